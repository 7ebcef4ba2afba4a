"""Loopwarden and its peers. Each is fitted to a plant's normal log, and then streams."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from loopwarden.estimators import create_estimator, load_plant

from ..public import commands
from ..public.pca import Pca
from .plants import FieldPlant, Log, columns, write_log

Result = dict[str, Any]
"""As Loopwarden gives it. A peer fills `alarm`, `cause` and `suspects`."""

MARGIN = 1.5  # The plain rules alarm at this multiple of the worst that the normal log shows.
LEAST_STEADY = 5  # Rows. A noisy reading repeats a value now and then by chance.
OFF_DELAY = 15  # Rows for which a peer's alarm stays on, so that it does not chatter.


class Detector(Protocol):
    def run(self, log: Log) -> list[Result]: ...
    def snapshot(self) -> Any: ...
    def restore(self, snapshot: Any) -> None: ...


class Loopwarden:
    """Fitted by the command with its defaults, and run by the library."""

    def __init__(self, plant: FieldPlant) -> None:
        with tempfile.TemporaryDirectory() as work:
            log, out = Path(work, "normal.csv"), Path(work, "plant.yaml")
            write_log(log, plant.normal)
            signals = ["--outputs", ",".join(plant.outputs)]
            signals += ["--inputs", ",".join(plant.inputs)] if plant.inputs else []
            began = time.perf_counter()
            commands.loopwarden("fit", log, *signals, *plant.flags, "--out", out)
            self.fit_seconds = time.perf_counter() - began
            self._plant = load_plant(out)
        self._estimator = create_estimator(self._plant)
        self.snapshot, self.restore = self._estimator.snapshot, self._estimator.restore

    def run(self, log: Log) -> list[Result]:
        inputs, outputs = list(self._plant.inputs.names), list(self._plant.outputs.names)
        u = columns(log, inputs) if inputs else None
        return self._estimator.run(y=columns(log, outputs), u=u, k=log["k"].astype(int)).rows()


class PlainRules:
    """A reading's distance from the middle of its range, its change in a row, and its time standing still."""

    def __init__(self, plant: FieldPlant) -> None:
        self._names = plant.outputs
        self._channels = [plant.channels[name] for name in self._names]
        self._previous = self._fresh()
        values = columns(plant.normal, self._names)
        self._middle = (np.nanmin(values, axis=0) + np.nanmax(values, axis=0)) / 2
        self._limits = np.maximum(MARGIN * np.nanmax(self._statistics(plant.normal), axis=0), 1e-12)
        self._limits[2] = np.maximum(self._limits[2], LEAST_STEADY)
        self._previous = self._fresh()

    def run(self, log: Log) -> list[Result]:
        excess = np.nan_to_num(self._statistics(log) / self._limits).max(axis=1)
        return _results((excess > 1).any(axis=1), np.where(excess > 1, excess, 0), self._channels)

    def snapshot(self) -> Any:
        return self._previous

    def restore(self, snapshot: Any) -> None:
        self._previous = snapshot

    def _fresh(self) -> tuple[float, NDArray[np.float64], NDArray[np.float64]]:
        """The last step, its values, and the rows for which each has stood."""
        return np.nan, np.full(len(self._names), np.nan), np.zeros(len(self._names))

    def _statistics(self, log: Log) -> NDArray[np.float64]:
        """By row, rule and reading. Nothing is compared across a gap."""
        statistics = np.empty((len(log["k"]), 3, len(self._names)))
        for row, k, values in zip(statistics, log["k"], columns(log, self._names), strict=True):
            last_k, last, steady = self._previous
            change = np.abs(values - last) if k == last_k + 1 else np.full(len(values), np.nan)
            steady = np.where(change == 0, steady + 1, 1)
            row[:] = np.abs(values - self._middle), change, steady
            self._previous = k, values, steady
        return statistics


class PrincipalComponents:
    """T² and Q over readings and commands. The largest contribution names the channel."""

    def __init__(self, plant: FieldPlant, quantile: float) -> None:
        self._channels = plant.channels
        self._pca = Pca(columns(plant.normal, list(self._channels)), quantile)

    def run(self, log: Log) -> list[Result]:
        rows = columns(log, list(self._channels))
        return _results(self._pca.alarms(rows), self._pca.contributions(rows), list(self._channels.values()))

    def snapshot(self) -> None:
        """It has no memory."""

    def restore(self, snapshot: None) -> None:
        pass


class OffDelay:
    """Repeats a detector's last alarm for `OFF_DELAY` rows."""

    def __init__(self, detector: Detector) -> None:
        self._detector = detector
        self._last: Result = {}
        self._left = 0

    def run(self, log: Log) -> list[Result]:
        results = self._detector.run(log)
        for row, result in enumerate(results):
            if result["alarm"]:
                self._last, self._left = result, OFF_DELAY
            elif self._left:
                results[row], self._left = self._last, self._left - 1
        return results

    def snapshot(self) -> Any:
        return self._detector.snapshot(), self._last, self._left

    def restore(self, snapshot: Any) -> None:
        inner, self._last, self._left = snapshot
        self._detector.restore(inner)


def _results(alarms: NDArray[np.bool_], scores: NDArray[np.float64], channels: list[str]) -> list[Result]:
    results: list[Result] = []
    for alarm, row in zip(alarms.tolist(), scores, strict=True):
        ranked = [channels[i] for i in np.argsort(-row, kind="stable") if row[i] > 0] if alarm else []
        suspects = [{"name": name} for name in ranked]
        results.append({"alarm": alarm, "cause": ranked[0] if ranked else None, "suspects": suspects})
    return results


DETECTORS: dict[str, Callable[[FieldPlant], Detector]] = {
    "loopwarden": Loopwarden,
    "rules": lambda plant: OffDelay(PlainRules(plant)),
    "pca-99": lambda plant: OffDelay(PrincipalComponents(plant, 0.99)),
    "pca-100": lambda plant: OffDelay(PrincipalComponents(plant, 1.0)),
}
