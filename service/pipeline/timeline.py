"""Gives each sample its step `k`, and tells new samples from repeats and conflicts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...estimators.core.limits import LARGEST_K
from ..errors import InvalidSample, RefusedSample, SampleConflict, quote
from .samples import Sample
from .time_grid import nearest_slot

_JUMP = 100  # Periods.


@dataclass(slots=True)
class PlacedSample:
    """A sample at its step. `result` is its owner's to fill, in the form that the owner replies with."""

    k: int
    sample: Sample
    result: Any = None


class Position(NamedTuple):
    """How far a plant has come: the next step, and the step and time of the last sample with a time."""

    next_k: int | None = None
    timed_k: int = 0
    seconds: float | None = None

    def has_passed(self, sample: Sample) -> bool:
        """Whether the sample claims a place that is behind, and so is a repeat or a conflict."""
        if sample.k is not None:
            return self.next_k is not None and sample.k < self.next_k
        return sample.seconds is not None and self.seconds is not None and sample.seconds <= self.seconds


class Timeline:
    """A plant's position, and the past entries that a repeat can be compared with."""

    def __init__(self, period: float, sets_ids: bool = False) -> None:
        """Where the server `sets_ids`, a repeat need not carry the flag that its original was given."""
        self._sets_ids = sets_ids
        self.position = Position()
        self._previous = Position()  # Before the latest sample.
        self._period = period
        self._by_k: dict[int, PlacedSample] = {}
        self._by_time: dict[float, PlacedSample] = {}

    def place(self, samples: Sequence[Sample]) -> tuple[list[PlacedSample], list[PlacedSample]]:
        """Take all the samples or none. Returns an entry for each, and those entries that are new."""
        start, previous = self.position, self._previous
        earlier_times: dict[float, PlacedSample | None] = {}
        entries: list[PlacedSample] = []
        new: list[PlacedSample] = []
        try:
            for sample in samples:
                if self.position.has_passed(sample):
                    entries.append(self._original(sample))
                    continue
                previous = self.position
                entry = self._advance(sample)
                self._by_k[entry.k] = entry
                if sample.seconds is not None:
                    if sample.seconds not in earlier_times:
                        earlier_times[sample.seconds] = self._by_time.get(sample.seconds)
                    self._by_time[sample.seconds] = entry
                entries.append(entry)
                new.append(entry)
        except RefusedSample as error:
            self.rewind(start, new)
            self.remember(entry for entry in earlier_times.values() if entry is not None)
            error.index, error.next_k = len(entries), start.next_k
            raise
        self._previous = previous
        return entries, new

    @property
    def has_just_jumped(self) -> bool:
        """Whether the latest sample lay far beyond the one before it."""
        return self._is_far_ahead_of(self._previous.next_k, self._previous.seconds)

    def is_stranded(self, sample: Sample) -> bool:
        """Whether only the latest sample stands in this one's way, from far ahead."""
        previous, seconds = self._previous, sample.seconds
        earlier = seconds is not None and previous.seconds is not None and seconds < previous.seconds
        return not (earlier or previous.has_passed(sample)) and self._is_far_ahead_of(sample.k, seconds)

    def _is_far_ahead_of(self, k: int | None, seconds: float | None) -> bool:
        now = self.position
        if k is not None and now.next_k is not None and now.next_k - k > _JUMP:
            return True
        return (
            seconds is not None and now.seconds is not None and now.seconds - seconds > _JUMP * self._period
        )

    def rewind(self, position: Position, new: Iterable[PlacedSample]) -> None:
        """Undo a `place` that began at `position`."""
        self.position = position
        for entry in new:
            self._drop(entry)

    def resume(self, position: Position) -> None:
        """Go on from a snapshot."""
        self.position = self._previous = position
        self.forget()

    def remember(self, entries: Iterable[PlacedSample]) -> None:
        """Add past entries, oldest first."""
        for entry in entries:
            self._by_k[entry.k] = entry
            if entry.sample.seconds is not None:
                self._by_time[entry.sample.seconds] = entry

    def forget(self, keep: int = 0) -> None:
        """Keep only the entries added last."""
        known, self._by_k, self._by_time = self._by_k, {}, {}
        if keep:
            self.remember(list(known.values())[-keep:])

    def __len__(self) -> int:
        return len(self._by_k)

    def _drop(self, entry: PlacedSample) -> None:
        del self._by_k[entry.k]
        seconds = entry.sample.seconds
        if seconds is not None and self._by_time.get(seconds) is entry:
            del self._by_time[seconds]

    def _advance(self, sample: Sample) -> PlacedSample:
        next_k, timed_k, seconds = self.position
        k = (next_k or 0) if sample.k is None else sample.k
        if sample.seconds is not None:
            if seconds is not None and sample.seconds < seconds:
                raise self._earlier(sample)
            if seconds is not None and sample.k is None:
                elapsed = min(sample.seconds - seconds, 2.0 * LARGEST_K * self._period)
                k = max(k, timed_k + nearest_slot(elapsed, self._period))
            timed_k, seconds = k, sample.seconds
        if k > LARGEST_K:
            raise InvalidSample(f"k: this sample would pass the last step, {LARGEST_K}; reset the plant")
        self.position = Position(k + 1, timed_k, seconds)
        return PlacedSample(k, sample)

    def _original(self, sample: Sample) -> PlacedSample:
        if sample.k is None:
            assert sample.seconds is not None
            entry = self._by_time.get(sample.seconds)
            if entry is None:
                raise self._earlier(sample)
        else:
            entry = self._by_k.get(sample.k)
            if entry is None:
                raise SampleConflict(
                    f"k: step {sample.k} has passed, and the next is {self.position.next_k}; "
                    "it lay in a gap or has expired; if the counter has restarted, reset the plant",
                    sample.k,
                )
        field = sample.difference(entry.sample)
        if field and not (field == "ids" and self._sets_ids and not sample.ids):
            used = f"t: the time {quote(sample.t)}" if sample.k is None else f"k: step {sample.k}"
            raise SampleConflict(f"{used} already has a sample, with a different {field}", sample.k)
        return entry

    def _earlier(self, sample: Sample) -> SampleConflict:
        return SampleConflict(
            f"t: {quote(sample.t)} is earlier than the time of step {self.position.timed_k}", sample.k
        )
