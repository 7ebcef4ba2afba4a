"""What a report keeps of a replay. Its memory does not depend on the log's length."""

from collections import deque
from typing import Any

import numpy as np

from ...estimators import Plant
from ...estimators.arrays import Floats
from ...service.alarms.cause_summary import Finding, note
from ...service.alarms.episode_summary import Suspect, summarise
from ...service.pipeline.samples import Sample, parse_sample
from ..replay.episodes import Episodes
from .thinning import MinMaxBuckets
from .traces import Result, Traces

_BLOCK = 512  # samples
_CELLS = 2_000_000  # Buckets times columns: this bounds the file.
_EPOCH_TIMES = (1e9, 1e11)  # Such numbers of seconds count from 1970.
_FEWEST_BUCKETS, _MOST_BUCKETS = 1024, 16384


class Recording:
    """Tell it each sample with `expect`, and each result, in the same order, with `add`. Then `finish`."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.episodes = Episodes(plant)
        self.findings: dict[str, Finding] = {}  # Of all episodes together.
        self.hypotheses: list[str] = []
        self.timed = True  # Whether every sample had a time.
        self.dated = False  # Whether the times are dates.
        self.thinned = MinMaxBuckets(0, 0)
        self._traces = Traces(plant)
        self.alarms_by_cause = self._traces.alarms_by_cause
        self._groups: dict[str, range] = {}
        self._waiting: deque[dict[str, Any]] = deque()
        self._samples: list[Sample] = []
        self._results: list[Result] = []

    def expect(self, sample: dict[str, Any]) -> None:
        self._waiting.append(sample)

    def add(self, result: Result) -> None:
        sample, last = self._waiting.popleft(), self.episodes.last
        if last is not None and result["k"] <= last.k:
            return  # a repeated row
        self.episodes.add(result)
        if result["alarm"]:
            note(self.findings, self.plant, result)
        self._samples.append(parse_sample(self.plant, sample))
        self._results.append(result)
        if len(self._results) == _BLOCK:
            self.finish()

    def finish(self) -> None:
        """Take in the results that still wait for their block to fill."""
        if not self._results:
            return
        groups = self._traces.of(self._samples, self._results)
        if not self._groups:
            self._begin(groups, self._results[0])
        self.timed &= not np.isnan(groups["seconds"]).any()
        self.thinned.add(np.hstack(list(groups.values())))
        self._samples, self._results = [], []

    @property
    def gives_expected(self) -> bool:
        return self._traces.gives_expected

    def suspects(self) -> list[Suspect]:
        """The main ones of all alarms together."""
        return (summarise(self.findings.values()).suspects if self.findings else None) or []

    def extremes(self, group: str, index: int = 0) -> tuple[Floats, Floats]:
        """The least and the greatest value of one trace, for each bucket."""
        column = self._groups[group][index]
        return self.thinned.low[:, column], self.thinned.high[:, column]

    def _begin(self, groups: dict[str, Floats], first: Result) -> None:
        columns = 0
        for name, group in groups.items():
            self._groups[name] = range(columns, columns + group.shape[1])
            columns += group.shape[1]
        self.thinned = MinMaxBuckets(columns, min(max(_CELLS // columns, _FEWEST_BUCKETS), _MOST_BUCKETS))
        self.hypotheses = list(first["hypotheses"] or ())
        self.dated = (
            isinstance(first["t"], str) or _EPOCH_TIMES[0] < groups["seconds"][0, 0] < _EPOCH_TIMES[1]
        )
