"""Gives each signal of a log the keys that it needs, and says why."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Flags, Floats
from ..core.conditioning import Conditioner
from ..plant.schema import Signal
from .recognition.bad_values import find_glitches, find_sentinels
from .recognition.dead_time import find_dead_times
from .recognition.sampling import find_compression, joined_by_lines, reading_interval
from .recognition.saturation import find_limits
from .recognition.wrapping import find_angle, find_counter, rounding_step
from .timeline import BREAK
from .training_data import Record, hold_missing

_NOISE_SHARE = 0.5  # Of an archive's deviation, which is set wide enough to drop the noise.


class SignalKeys:
    """Each step finds keys, and leaves `u`, `y` and `k` as an estimator with those keys would see them."""

    def __init__(self, log: Record, period: float) -> None:
        assert log.k is not None
        self.u, self.y, self.k = log.u.astype(np.float64), log.y.astype(np.float64), log.k
        self.inputs: list[dict[str, Any]] = [{} for _ in log.inputs]
        self.outputs: list[dict[str, Any]] = [{} for _ in log.outputs]
        self.noise_floor = np.zeros(len(log.outputs))
        self.notes: list[str] = []
        self._log, self._period = log, period

    def find_sentinels(self) -> None:
        for name, column, keys in self._signals():
            if codes := find_sentinels(column):
                rows = np.isclose(column[:, None], codes, rtol=1e-7, atol=0).any(axis=1)
                keys["missing"], column[rows] = codes, np.nan
                listed = " and ".join(f"{code:.10g}" for code in codes)
                self.notes.append(
                    f"In {name!r}, {listed} stands for no value, in {rows.sum():,} of the rows."
                )

    def find_angles_and_counters(self) -> None:
        for name, column, keys in self._signals():
            is_reading, angle = name in self._log.outputs, find_angle(column, self.k)
            if angle and (is_reading or "counter" not in angle):
                keys |= angle
                self.notes.append(_angle_note(name, angle))
            elif is_reading and (counter := find_counter(column, self.k)):
                keys |= counter
                self.notes.append(_counter_note(name, counter))
        self._apply("wrap", "counter")
        for i, keys in enumerate(self.outputs):
            if "counter" in keys:  # The difference of two rounded values.
                self.noise_floor[i] = rounding_step(self.y[:, i]) / 6**0.5

    def find_sparse_readings(self) -> None:
        for i, (name, column, keys) in enumerate(zip(self._log.outputs, self.y.T, self.outputs, strict=True)):
            if (rows := reading_interval(column)) > 1:
                self.notes.append(f"{name!r} is a slow sensor, with a reading every {rows:,} rows.")
            elif self._log.held is not None and not keys:
                held = self._log.held[:, i]
                if deviation := find_compression(column, held):
                    keys["interpolate"], column[:] = True, joined_by_lines(column, held, self.k)
                    self.noise_floor[i] = _NOISE_SHARE * deviation
                    self.notes.append(
                        f"{name!r} comes from a compressed archive, so its points were joined by lines. "
                        f"Live readings are allowed a noise of {self.noise_floor[i]:.2g}, which it may hide."
                    )

    def drop_glitches(self) -> None:
        glitches = find_glitches(self.u, self.y)
        for name, column, rows in zip(self._log.outputs, self.y.T, glitches.T, strict=True):
            if rows.any():
                self.notes.append(
                    f"Wild single values of {name!r}, such as {column[rows][0]:g}, were not learnt from "
                    f"({rows.sum():,} in all). Another like them will raise an alarm."
                )
        self.y[glitches] = np.nan

    def find_dead_times(self) -> None:
        for j, i, steps, for_all in find_dead_times(hold_missing(self.u), self.y, self.k):
            seconds = float(f"{steps * self._period:.12g}")
            note = (
                f"{self._log.outputs[i]!r} follows {self._log.inputs[j]!r} after a dead time of {seconds:g} s"
            )
            if for_all:
                self.inputs[j]["delay"] = seconds
            rest = "" if for_all else ", but other readings may follow sooner, so the command gets no `delay`"
            self.notes.append(f"{note} ({steps} rows){rest}.")
        known = ~self._apply("delay")
        self.u, self.y, self.k = self.u[known], self.y[known], self.k[known]

    def find_limits(self) -> None:
        for j, limits in find_limits(hold_missing(self.u), self.y, self.k).items():
            self.inputs[j]["limits"] = limits
            sides = zip(("below", "above"), limits, strict=True)
            beyond = " or ".join(f"{side} {end:g}" for side, end in sides if end is not None)
            self.notes.append(f"{self._log.inputs[j]!r} saturates: it has no further effect {beyond}.")
        self._apply("limits")

    def _signals(self) -> Iterator[tuple[str, Floats, dict[str, Any]]]:
        names = [*self._log.inputs, *self._log.outputs]
        return zip(names, [*self.u.T, *self.y.T], [*self.inputs, *self.outputs], strict=True)

    def _apply(self, *names: str) -> Flags:
        """Apply these keys, anew in each run of the log. Returns the rows with an unknown command."""
        unknown = np.zeros(len(self.k), np.bool_)
        if not any(name in keys for keys in self.inputs + self.outputs for name in names):
            return unknown
        inputs, outputs = (
            [Signal(name="signal", **{name: keys[name] for name in names if name in keys}) for keys in side]
            for side in (self.inputs, self.outputs)
        )
        for rows in np.split(np.arange(len(self.k)), np.flatnonzero(np.diff(self.k) >= BREAK) + 1):
            conditioner = Conditioner(inputs, outputs, self._period, np.zeros(len(inputs) + len(outputs)))
            self.y[rows], self.u[rows], unsent = conditioner.convert(self.k[rows], self.y[rows], self.u[rows])
            unknown[rows] = unsent.any(axis=1)
        return unknown


def _angle_note(name: str, keys: dict[str, Any]) -> str:
    wrap = keys["wrap"]
    turn = wrap[1] - wrap[0] if isinstance(wrap, list) else wrap
    angle = f"{name!r} is an angle in {'degrees' if turn > 7 else 'radians'}"
    if isinstance(wrap, list):
        return f"{angle}, and is taken from {wrap[0]:g} to {wrap[1]:g} so that it does not jump."
    return f"{angle} that goes all the way round, so its change from row to row is watched, not its position."


def _counter_note(name: str, keys: dict[str, Any]) -> str:
    if "wrap" in keys:
        return f"{name!r} is a counter that rolls over at {keys['wrap']:.10g}, so its increments are watched."
    if keys["counter"] == "resets":
        return f"{name!r} is a counter that is reset to zero, so its increments are watched."
    return (
        f"{name!r} is a counter, so its increments are watched. It never falls in this log: "
        "if it can roll over or be reset, say so in the plant file, or that will raise an alarm."
    )
