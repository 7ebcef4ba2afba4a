"""Tries forgeries of every channel on held-back rows, to learn what the detector would catch."""

from collections.abc import Callable, Iterator
from statistics import median_high
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats
from ...methods.relations.design import Design
from ..summary import Forgery, Sensitivity
from .cross_validation import Run
from .series import Series

LONGEST_FORGERY = 100  # Rows.
_SHORTEST_FORGERY = 10
_SIZES = 2.0 ** np.arange(-4, 3.5, 0.5)  # In spreads.
_GROSS = 2.0  # A channel is blind if a step of so many spreads is missed.
_LEAST_MOVE = 0.5  # Spreads by which a reading must move for a freeze of it to be a forgery.
_CONTEXT = 20  # Rows shown before an example.
_CHUNK = 20
_NEVER = 1e9


class _Stretch:
    """Held-back rows without a gap or an alarm, and the detector as it stands before them."""

    def __init__(self, series: Series, run: Run, start: int, length: int) -> None:
        self._run, self._design, self._before = run, run.design, run.snapshot()
        self._earlier = series.raw[max(start - _CONTEXT, 0) : start]
        self._rows, self._series, self._start = series.raw[start : start + length], series, start

    def step(self, c: int, size: float) -> Floats:
        return np.asarray(self._rows[:, c] + self._inwards(c) * size)

    def drift(self, c: int, size: float) -> Floats:
        return np.asarray(self._rows[:, c] + self._inwards(c) * np.linspace(0, size, len(self._rows)))

    def freeze(self, c: int) -> Floats | None:
        """None if the reading hardly moves here."""
        series, true = self._series, self._rows[:, c]
        held = series.raw[self._start - min(series.absent[self._start, c], self._start), c]
        moved = np.nanmax(np.abs(true - held), initial=0) > _LEAST_MOVE * series.spread[c]
        return np.where(np.isnan(true), np.nan, held) if moved else None

    def smallest(self, c: int, forge: Callable[[int, float], Floats]) -> float:
        """The smallest size that is caught, or infinity."""
        sizes = _SIZES * self._series.spread[c]
        low, high = 0, len(sizes)
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if self.catches(c, forge(c, sizes[middle])) else (middle + 1, high)
        return float(sizes[low]) if low < len(sizes) else np.inf

    def catches(self, c: int, forged: Floats) -> bool:
        return any(alarm.any() for alarm in self._alarms(c, forged))

    def example(self, kind: str, c: int, forged: Floats) -> Forgery:
        before = self._earlier[:, c]
        alarm = np.concatenate([np.zeros(len(before), np.bool_), *self._alarms(c, forged)])
        return Forgery(kind, np.append(before, self._rows[:, c]), np.append(before, forged), alarm)

    def _inwards(self, c: int) -> float:
        """Towards the middle of the signal's range, where a forgery is hardest to see."""
        profile, known = self._series.profiles[c], self._rows[~np.isnan(self._rows[:, c]), c]
        return -1.0 if known.sum() > len(known) * (profile.low + profile.high) / 2 else 1.0

    def _alarms(self, c: int, forged: Floats) -> Iterator[Flags]:
        rows = self._rows.copy()
        rows[:, c] = forged
        self._run.design = _not_predicting(self._design, c) if c < self._series.inputs else self._design
        self._run.restore(self._before)
        return (self._run.alarms(rows[start : start + _CHUNK]) for start in range(0, len(rows), _CHUNK))


def _not_predicting(design: Design, command: int) -> Design:
    """When a plant disobeys, the logged command looks as ever. Only the other signals can tell."""
    own = design.target == command
    alarm, clear = (
        np.where(own[:, None], 2 * _NEVER, design.alarm),
        np.where(own[:, None], _NEVER, design.clear),
    )
    return design._replace(alarm=alarm, clear=clear, deviation=np.where(own, _NEVER, design.deviation))


class Stretches(NamedTuple):
    length: int
    each: list[_Stretch]


def find_stretches(series: Series, designs: list[Design], alarm: Flags) -> Stretches:
    """One in the middle of each fold, as long as the log allows. A wide plant gets fewer, to save time."""
    quiet = np.zeros(len(series.raw), np.bool_)
    quiet[series.logged] = ~alarm
    steps = np.arange(len(quiet))
    quiet_for = steps - np.maximum.accumulate(np.where(quiet, -1, steps))
    quiet_for = np.concatenate(
        [np.minimum(quiet_for[fold], steps[: fold.stop - fold.start]) for fold in series.folds]
    )
    length = min(int(0.8 * median_high(quiet_for[fold].max() for fold in series.folds)), LONGEST_FORGERY)
    if length < _SHORTEST_FORGERY:
        return Stretches(length, [])
    stretches = []
    for design, fold in zip(designs, series.folds, strict=True):
        if len(ends := fold.start + np.flatnonzero(quiet_for[fold] >= length + length // 5)):
            start, run = int(ends[len(ends) // 2]) - length + 1, Run(design)
            run.warm_up(series, fold.start)
            run.alarms(series.raw[fold.start : start])
            stretches.append(_Stretch(series, run, start, length))
    signals = len(series.names)
    return Stretches(length, stretches[:: -1 if signals <= 50 else -2 if signals <= 100 else -len(designs)])


def try_channel(
    series: Series, design: Design, stretches: list[_Stretch], c: int, unit: str | None
) -> Sensitivity:
    """`design` is the detector of the whole log, and says which signals this one is compared with."""
    is_command, name, spread = c < series.inputs, series.names[c], float(series.spread[c])
    examples: list[Forgery] = []

    def smallest(kind: str, forge: Callable[[_Stretch], Callable[[int, float], Floats]]) -> float | None:
        sizes = [stretch.smallest(c, forge(stretch)) for stretch in stretches]
        size = median_high(sizes)
        shown = stretches[sizes.index(size)]
        examples.append(shown.example(kind, c, forge(shown)(c, size if size < np.inf else _GROSS * spread)))
        return size if size < np.inf else None

    step = drift = freeze = None
    if not (is_command and series.constant[c]):
        step, drift = smallest("step", lambda each: each.step), smallest("drift", lambda each: each.drift)
    frozen = [
        (each, values) for each in stretches if not is_command and (values := each.freeze(c)) is not None
    ]
    if frozen:
        caught = [stretch.catches(c, values) for stretch, values in frozen]
        freeze = 2 * sum(caught) > len(caught)
        shown, values = frozen[caught.index(freeze)]
        examples.append(shown.example("freeze", c, values))

    partners = [series.names[other] for other in _partners(design, c)]
    blind = None if step is not None and step <= _GROSS * spread else _why_blind(series, c, partners)
    channel = f"{'actuator' if is_command else 'sensor'}:{name}"
    return Sensitivity(
        channel,
        name,
        unit,
        0.0 if series.constant[c] else spread,
        step,
        drift,
        freeze,
        partners,
        blind,
        examples,
    )


def _partners(design: Design, c: int) -> list[int]:
    """The signals that share a relation with this one that shows a step of either, the best first."""
    terms, strength = design.terms, np.zeros(len(design.profiles.mean))
    for r in np.unique(np.searchsorted(terms.start, np.flatnonzero(terms.signal == c), side="right") - 1):
        own = slice(terms.start[r], terms.start[r + 1])
        gains = (
            np.abs(np.bincount(terms.signal[own], terms.weight[own], len(strength)))
            / design.alarm[r, 2:4].max()
        )
        strength = np.maximum(strength, np.minimum(gains, gains[c]))
    strength[c] = 0.0
    return [int(other) for other in np.argsort(-strength, kind="stable") if _GROSS * strength[other] > 1]


def _why_blind(series: Series, c: int, partners: list[str]) -> str:
    if c < series.inputs:
        if series.constant[c]:
            return "it never changes in the log, so its effect is unknown"
        return "the readings respond to it too weakly, or too irregularly"
    if partners:
        return "the other signals predict it only roughly, and it moves that much by itself"
    return "no other signal predicts it, and it moves that much by itself"
