"""Applies the keys of a plant's signals: `missing`, `wrap`, `counter`, `limits` and `delay`."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..kernels.compile import kernel, step
from ..plant.expected_outputs import expected_readings
from ..plant.plant import Plant
from ..plant.schema import Signal
from .sample_batch import VALUES, K
from .snapshots import Arrays

_SINGLE_PRECISION = 1e-7  # 888.8 may come as 888.79998779.
_INTERRUPTED = 1.5  # An interval between readings that is this many times the one before.
_PLAUSIBLE = 2.0  # Times the largest increment so far.


class _Keys(NamedTuple):
    """One entry for each reading, then for each command, as in a line of samples."""

    missing: Floats  # A row for each signal, filled up with NaN.
    turn: Floats  # Zero without `wrap`.
    centre: Floats
    counter: Flags
    resets: Flags
    low: Floats
    high: Floats


class _Counters(NamedTuple):
    total: Floats  # The latest reading; NaN before the first.
    k: Floats  # Its step.
    interval: Floats  # Steps between it and the one before; zero if that increment was withheld.
    largest: Floats  # The size of the largest increment so far.


class _DelayLines(NamedTuple):
    """Command j has a ring from `start[j]` to `start[j + 1]`, with one place for each step of its delay."""

    start: Integers
    k: Floats  # The step at which the entry was sent.
    u: Floats
    rho: Floats
    newest: Floats  # For each command, the latest that arrived.


class Conditioner:
    """Turns samples as they were sent into what the model describes, alike for any split into blocks."""

    def __init__(
        self, inputs: Sequence[Signal], outputs: Sequence[Signal], period: float, operating_point: Floats
    ) -> None:
        """`operating_point` has the readings, then the commands, around which a `wrap` is centred."""
        signals, m = [*outputs, *inputs], len(outputs)
        missing = np.full((len(signals), max(len(signal.missing) for signal in signals)), np.nan)
        turn, centre = np.zeros(len(signals)), operating_point.copy()
        for c, signal in enumerate(signals):
            missing[c, : len(signal.missing)] = signal.missing
            if isinstance(signal.wrap, list):
                turn[c], centre[c] = signal.wrap[1] - signal.wrap[0], sum(signal.wrap) / 2
            else:
                turn[c] = signal.wrap or 0
        counter = np.array([bool(signal.counter) for signal in signals])
        resets = np.array([signal.counter == "resets" for signal in signals])
        # A side without a limit is NaN, which no value passes.
        low, high = np.array([signal.limits or [None, None] for signal in signals], np.float64).T.copy()
        self._keys = _Keys(missing, turn, centre, counter, resets, low, high)
        self._counters = _Counters(np.full(m, np.nan), np.zeros(m), np.ones(m), np.zeros(m))
        delays = [signal.delay_steps(period) for signal in inputs]
        rings = [np.full(sum(delays), np.nan) for _ in range(3)]
        newest = np.full(len(inputs), np.nan)
        self._delays = _DelayLines(np.cumsum([0, *delays]), rings[0], rings[1], rings[2], newest)
        self.longest_delay = max(delays, default=0)

    @staticmethod
    def of(plant: Plant) -> "Conditioner | None":
        """None if no signal has such a key."""
        if not any(
            s.missing or s.wrap or s.counter or s.limits or s.delay for s in plant.inputs + plant.outputs
        ):
            return None
        x0, u0 = plant.model.x0, plant.model.u0
        operating_point = np.append(expected_readings(plant, x0[None], u0[None]), u0)
        return Conditioner(plant.inputs, plant.outputs, plant.period, operating_point)

    def apply(self, lines: Floats) -> tuple[Flags, Floats]:
        """Change valid lines in place.

        Returns, for each line and command, whether the one that now takes effect is unknown, and the newest.
        """
        shape = len(lines), len(self._delays.newest)
        unknown, newest = np.zeros(shape, np.bool_), np.empty(shape)
        _condition(self._keys, self._counters, self._delays, lines, unknown, newest)
        return unknown, newest

    def convert(self, k: Integers, y: Floats, u: Floats) -> tuple[Floats, Floats, Flags]:
        """The same for arrays, with NaN for a command that is held or lost. Returns y, u and the unknown."""
        lines = np.ascontiguousarray(np.column_stack([k, np.zeros(len(k)), y, u, np.ones(u.shape)]))
        unknown = self.apply(lines)[0]
        commands = VALUES + y.shape[1]
        return lines[:, VALUES:commands].copy(), lines[:, commands : commands + u.shape[1]].copy(), unknown

    def memory(self) -> Arrays:
        counters = {f"counters.{key}": array for key, array in self._counters._asdict().items()}
        return counters | {f"delays.{key}": getattr(self._delays, key) for key in ("k", "u", "rho", "newest")}


@kernel
def _condition(
    keys: _Keys, counters: _Counters, delays: _DelayLines, lines: Floats, unknown: Flags, newest: Floats
) -> None:
    m, q = len(counters.total), len(delays.newest)
    for i in range(len(lines)):
        line = lines[i]
        for c in range(m + q):
            value = float(line[VALUES + c])
            for sentinel in keys.missing[c]:
                if abs(value - sentinel) <= _SINGLE_PRECISION * abs(sentinel):
                    value = math.nan
            if math.isnan(value):
                pass
            elif keys.counter[c]:
                value = _increment(keys, counters, c, line[K], value)
            else:
                value = _nearest_turn(value, keys.centre[c], keys.turn[c])
                value = (
                    keys.low[c] if value < keys.low[c] else keys.high[c] if value > keys.high[c] else value
                )
            line[VALUES + c] = value
        for j in range(q):
            unknown[i, j] = _delay(delays, j, line, VALUES + m + j, VALUES + m + q + j)
            newest[i, j] = delays.newest[j]


@step
def _nearest_turn(value: float, centre: float, turn: float) -> float:
    return float(value - turn * np.floor((value - centre) / turn + 0.5)) if turn else value


@step
def _increment(keys: _Keys, counters: _Counters, c: int, k: float, total: float) -> float:
    """The mean increment for each step since the last reading, or NaN where that is not this step's.

    That is so after an interruption and at a reset. But a change that the counter could not have made in
    the time is passed on, and two increments in a row are never withheld, so neither hides a forgery.
    """
    before, steps = counters.total[c], k - counters.k[c]
    counters.total[c], counters.k[c] = total, k
    if math.isnan(before):
        return math.nan
    digits = 10.0 ** (13.0 - np.floor(np.log10(max(abs(total), abs(before), 1e-50))))
    change = np.rint(_nearest_turn(total - before, 0.0, keys.turn[c]) * digits) / digits  # Less float error.
    reach = _PLAUSIBLE * steps * counters.largest[c] if counters.largest[c] else math.inf
    reset = keys.resets[c] and total < before and 0.0 <= total <= reach
    possible = abs(change) <= reach and (change >= 0.0 or keys.turn[c] > 0.0)
    interval = counters.interval[c]
    if interval and (reset or (possible and steps > _INTERRUPTED * interval)):
        counters.interval[c] = 0.0
        return math.nan
    counters.interval[c] = steps
    if possible or change > 0.0:
        counters.largest[c] = max(counters.largest[c], abs(change) / steps)
    return float(change / steps)


@step
def _delay(delays: _DelayLines, j: int, line: Floats, u: int, rho: int) -> bool:
    """Swap the line's command for the one that now takes effect. Returns whether that one is unknown."""
    if line[rho] != 0.0 and not math.isnan(line[u]):
        delays.newest[j] = line[u]
    length = delays.start[j + 1] - delays.start[j]
    if not length:
        return False
    at = delays.start[j] + int(line[K]) % length
    known = delays.k[at] == line[K] - length
    due, arrived = (delays.u[at], delays.rho[at]) if known else (math.nan, math.nan)
    # The newest is stored, so a command that was sent only once is not lost where a gap hides its step.
    delays.k[at], delays.u[at], delays.rho[at] = line[K], delays.newest[j], line[rho]
    line[u], line[rho] = due, arrived
    return not known
