"""What Prometheus scrapes. docs/operations.md lists it."""

from collections.abc import Iterator, Sequence
from importlib.metadata import version

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..queries.status import Row

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10)
# The key in a plant's status, the metric's name, and its meaning.
_PLANT_GAUGES = (
    ("healthy", "healthy", "1 if the plant is in service, with fresh data and no alarm."),
    ("alarm", "alarm", "1 if the plant is in alarm."),
    ("unacknowledged", "unacknowledged_alarms", "Alarms that wait for an operator."),
    ("out_of_service", "out_of_service", "1 if an operator has taken the plant out of service."),
    ("sensors_out", "sensors_out_of_service", "Sensors that an operator has taken out of service."),
    ("stale", "stale", "1 if the plant's data is too old, or there is none."),
    ("data_age", "data_age_seconds", "The age of the latest reading."),
    ("attack_probability", "attack_probability", "One minus the probability of `nominal`."),
)


class Metrics:
    """One server's. Plants are read from their status at each scrape, so a sample pays nothing."""

    def __init__(self) -> None:
        registry = self._registry = CollectorRegistry()
        labels = ("method", "route")
        self.requests = Counter(
            "loopwarden_requests",
            "Finished requests and sockets.",
            (*labels, "status"),
            registry=registry,
        )
        self.durations = Histogram(
            "loopwarden_request_duration_seconds",
            "From an HTTP request's headers to the end of its reply.",
            labels,
            buckets=_SECONDS,
            registry=registry,
        )
        self.sockets = Gauge("loopwarden_open_sockets", "Open WebSockets.", registry=registry)
        build = Gauge("loopwarden_build_info", "The running version.", ("version",), registry=registry)
        build.labels(version("loopwarden")).set(1)
        ProcessCollector(registry=registry)

    def render(self, plants: Sequence[Row], others: Sequence[Metric]) -> bytes:
        return generate_latest(_Scrape(self._registry, plants, others))


class _Scrape(Collector):
    def __init__(self, registry: CollectorRegistry, plants: Sequence[Row], others: Sequence[Metric]) -> None:
        self._registry = registry
        self._plants = plants
        self._others = others

    def collect(self) -> Iterator[Metric]:
        for family in self._registry.collect():
            family.samples = [sample for sample in family.samples if not sample.name.endswith("_created")]
            yield family
        yield from self._others
        yield GaugeMetricFamily("loopwarden_plants", "Plants.", len(self._plants))
        samples = CounterMetricFamily(
            "loopwarden_plant_samples", "Samples in the plant's current revision.", labels=["plant"]
        )
        for row in self._plants:
            samples.add_metric([row["id"]], row["samples"])
        yield samples
        for key, name, meaning in _PLANT_GAUGES:
            gauge = GaugeMetricFamily(f"loopwarden_plant_{name}", meaning, labels=["plant"])
            for row in self._plants:
                if row[key] is not None:
                    gauge.add_metric([row["id"]], float(row[key]))
            yield gauge
