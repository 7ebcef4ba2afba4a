"""How well a series of alarms fits the attacks that really happened. Everything is counted in rows.

A figure whose denominator is zero is None.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags


class Attack(NamedTuple):
    """Rows counted from 0, both ends included."""

    first: int
    last: int

    @property
    def rows(self) -> int:
        return self.last - self.first + 1


@dataclass(frozen=True)
class Score:
    """With BATADAL's S = (S_TTD + S_CM) / 2, where S_CM = (TPR + TNR) / 2 and
    S_TTD = 1 - mean(rows to the first alarm / rows of the attack), counting 1 for a missed attack.
    """

    tp: int
    fp: int
    tn: int
    fn: int
    attacks: tuple[Attack, ...]
    delays: tuple[int | None, ...]  # Rows from each attack's first row to its first alarm; None if missed.
    false_alarms: int  # Episodes of alarm that began outside every attack.

    @property
    def found(self) -> int:
        return sum(delay is not None for delay in self.delays)

    @property
    def tpr(self) -> float | None:
        return _share(self.tp, self.tp + self.fn)

    @property
    def tnr(self) -> float | None:
        return _share(self.tn, self.tn + self.fp)

    @property
    def precision(self) -> float | None:
        return _share(self.tp, self.tp + self.fp)

    @property
    def f1(self) -> float | None:
        return _share(2 * self.tp, 2 * self.tp + self.fp + self.fn)

    @property
    def s_ttd(self) -> float | None:
        pairs = zip(self.attacks, self.delays, strict=True)
        return _share(sum(1 - d / attack.rows for attack, d in pairs if d is not None), len(self.attacks))

    @property
    def s_cm(self) -> float | None:
        return _halfway(self.tpr, self.tnr)

    @property
    def s(self) -> float | None:
        return _halfway(self.s_ttd, self.s_cm)


def score_alarms(alarm: Flags, attacks: Sequence[Attack], quiet: int = 1) -> Score:
    """Attacks may overlap. An episode of alarm ends after `quiet` rows without one."""
    alarm = np.asarray(alarm, dtype=bool)
    attacked = np.zeros(len(alarm), dtype=bool)
    delays = []
    for first, last in attacks:
        if not 0 <= first <= last < len(alarm):
            raise ValueError(f"expected an attack within rows 0 to {len(alarm) - 1}, got {first} to {last}")
        attacked[first : last + 1] = True
        during = alarm[first : last + 1]
        delays.append(int(during.argmax()) if during.any() else None)
    raised = np.flatnonzero(alarm)
    beginnings = raised[np.diff(raised, prepend=-quiet - 1) > quiet]
    return Score(
        tp=int(np.sum(alarm & attacked)),
        fp=int(np.sum(alarm & ~attacked)),
        tn=int(np.sum(~alarm & ~attacked)),
        fn=int(np.sum(~alarm & attacked)),
        attacks=tuple(Attack(*attack) for attack in attacks),
        delays=tuple(delays),
        false_alarms=int(np.sum(~attacked[beginnings])),
    )


def _share(part: float, whole: int) -> float | None:
    return part / whole if whole else None


def _halfway(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else (one + other) / 2
