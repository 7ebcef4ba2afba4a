"""What Prometheus learns of the store, its outbox and the cluster."""

from prometheus_client.core import GaugeMetricFamily, Metric

from ..delivery.outbox import Backlogs
from ..errors import StorageError
from ..sessions.forwarding import ClusterForwarder
from ..storage.interface import Store
from ..storage.retention import Retention


class StoreMetrics:
    def __init__(
        self, store: Store, retention: Retention, backlogs: Backlogs, cluster: ClusterForwarder | None
    ) -> None:
        self._cluster = cluster
        self._store, self._retention, self._backlogs = store, retention, backlogs

    async def read(self) -> list[Metric]:
        """The sizes are those of retention's last pass, so a scrape does not pay for them."""
        used, oldest, free = self._retention.usage or (None, None, None)
        gauges = (
            ("ok", "1 if the store takes writes and is not known to be damaged.", await self._is_ok()),
            ("bytes", "What the stored data takes.", used),
            ("limit_bytes", "The limit of --keep-size.", self._retention.policy.size),
            ("disk_free_bytes", "Room left on the store's disk.", free),
            ("oldest_timestamp_seconds", "When the oldest sample that may expire was stored.", oldest),
        )
        backlog = GaugeMetricFamily(
            "loopwarden_delivery_backlog_events", "Events that the target has not reached.", labels=["target"]
        )
        for target, count in (await self._backlogs()).items():
            backlog.add_metric([target], count)
        return [
            *(
                GaugeMetricFamily(f"loopwarden_store_{name}", meaning, value)
                for name, meaning, value in gauges
                if value is not None
            ),
            *(
                GaugeMetricFamily(f"loopwarden_cluster_{name}", meaning, value)
                for name, meaning, value in (self._cluster.gauges() if self._cluster else ())
            ),
            backlog,
        ]

    async def _is_ok(self) -> bool:
        try:
            await self._store.check()
        except StorageError:
            return False
        return True
