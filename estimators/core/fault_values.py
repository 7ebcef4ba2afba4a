"""Finds fault values, such as -9999 or 65535, from the samples alone. A filter may come to believe them.

A value *leaps* when it is far outside all that its channel has shown. A leap is a fault while a reading
repeats it exactly, or while a command holds it and the readings do not follow.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..kernels.compile import kernel, routine, step
from ..plant.expected_outputs import expected_readings
from ..plant.plant import Plant
from .records import Records, as_floats, records
from .sample_batch import VALUES, K
from .snapshots import Arrays

# What a sample can be marked with. These are bits.
LEAP_BEGINS = 1  # No leap was pending before.
LEAP_PENDING = 2
SPIKE_ENDS = 4  # A single huge reading is over,
FAULT_ENDS = 8  # or a huge fault,
COMMAND_RETURNS = 16  # which was on a command.

_RANGES = 20.0  # A leap is this many widths of the channel's range outside that range,
_FAR = 100.0  # and for a reading this many deviations of its noise more.
_HUGE = 1000.0  # Deviations of a reading. A filter takes long to forget so large an error.
_VISIBLE = 20.0  # Deviations by which a command must be due to move a reading, to tell whether that follows.
_IGNORED, _FOLLOWED = 0.1, 0.5  # Shares of that move.
_LEEWAY = 0.05  # Of its size, added to both ends of a known range, so that a stop at zero is no leap.
_FULL_SCALE = 1e3  # The size taken for a signal that is known only at zero.
_PATIENCE = 30  # Samples after which a command's leap is accepted, unless it is a fault by then.

_FIELDS = (
    "low",  # The range of the accepted values.
    "high",
    "latest",  # The latest value, NaN before the first,
    "k",  # and its step.
    "before",  # `latest` before the pending leap of a command.
    "leap",  # For how many samples `latest` has been a leap.
    "fault",  # 1 or 0.
    "huge",  # 1 or 0.
)


class Marks(NamedTuple):
    """For each sample of a batch."""

    events: Integers
    faults: Flags  # For each channel.
    cuts: list[int]  # The samples at which a leap begins or ends.


class FaultValues:
    def __init__(self, plant: Plant) -> None:
        model = plant.model
        self._system = np.block([[model.A, model.B], [model.C, model.D]])
        with np.errstate(all="ignore"):
            self._system[: len(model.A), : len(model.A)] /= max(1, np.abs(np.linalg.eigvals(model.A)).max())
            self._gains, effect = np.abs(model.D), model.B
            for _ in model.A:
                self._gains, effect = self._gains + np.abs(model.C @ effect), model.A @ effect
            noise = np.diag(model.R + model.C @ model.Q @ model.C.T)
            self._deviations = np.sqrt([noise, noise + np.diag(model.C @ model.P0 @ model.C.T)])
        self._gains = np.ascontiguousarray(self._gains)
        # A linearisation says little about a large move.
        self._visible = _VISIBLE if plant.dynamics.is_linear else _HUGE
        self._channels = records(len(plant.channels), _FIELDS)
        readings = expected_readings(plant, model.x0[None], model.u0[None])
        given, steady = np.append(model.u0, readings), np.append(_steady_command(plant), readings)
        self._channels["low"], self._channels["high"] = np.minimum(given, steady), np.maximum(given, steady)
        self._channels["before"] = steady
        self._channels["latest"] = np.nan
        self._response = np.zeros((2, len(model.A)))  # Of the state to a command's leap, and scratch.

    def trust_ranges(self, low: Floats, high: Floats) -> None:
        """Take each channel's range as known. A command that leaps from it is then a fault at once."""
        size = np.maximum(np.abs(low), np.abs(high))
        margin = _LEEWAY * np.where(size > 0, size, _FULL_SCALE)
        self._channels["low"], self._channels["high"], self._visible = low - margin, high + margin, 0.0

    def forget(self, channel: int) -> bool:
        """Drop a channel's leap. Returns whether that was huge."""
        huge = bool(self._channels["leap"][channel] and self._channels["huge"][channel])
        for field in ("leap", "fault", "huge"):
            self._channels[field][channel] = 0
        return huge

    def mark(self, lines: Floats) -> Marks:
        events, faults = np.zeros(len(lines), np.int64), np.zeros((len(lines), len(self._channels)), np.bool_)
        design = self._system, self._gains, self._deviations, self._visible
        cut = _mark(*design, self._channels, self._response, lines, events, faults)
        return Marks(events, faults, np.flatnonzero(events & ~LEAP_PENDING).tolist() if cut else [])

    def memory(self) -> Arrays:
        return {"leaps.channels": as_floats(self._channels), "leaps.response": self._response[0]}


def _steady_command(plant: Plant) -> Floats:
    """The command that comes nearest to holding the plant at x0."""
    model = plant.model
    with np.errstate(all="ignore"):
        drift = np.nan_to_num(plant.dynamics.linearise(model.x0, model.u0)[1] - model.x0)
        return np.asarray(model.u0 - np.nan_to_num(np.linalg.pinv(model.B) @ drift))


@kernel
def _mark(
    system: Floats,
    gains: Floats,
    deviations: Floats,
    visible: float,
    channels: Records,
    response: Floats,
    lines: Floats,
    events: Integers,
    faults: Flags,
) -> bool:
    """Returns whether a leap began or ended."""
    m, q = gains.shape
    commands, readings, cut = channels[:q], channels[q:], False
    for i in range(len(lines)):
        line, was_pending = lines[i], _any_leap(channels)
        if not _any_leap(commands):
            for c in range(q + m):
                if not (math.isnan(channels[c].latest) or channels[c].leap):
                    channels[c].before = channels[c].latest
            for s in range(response.shape[1]):
                response[0, s] = 0.0
        for j in range(q):
            if line[VALUES + m + q + j] != 0.0 and not math.isnan(line[VALUES + m + j]):
                events[i] |= _take_command(commands, j, line[VALUES + m + j], gains, deviations, visible)
        for j in range(m):
            if not math.isnan(line[VALUES + j]):
                events[i] |= _take_reading(
                    readings, j, line[VALUES + j], line[K], commands, gains, deviations
                )
        if _any_leap(commands):
            _follow_commands(system, deviations[0], visible, commands, readings, response, line[VALUES:])
        if _any_leap(channels):
            events[i] |= LEAP_PENDING if was_pending else LEAP_PENDING | LEAP_BEGINS
            for c in range(q + m):
                faults[i, c] = channels[c].fault > 0.0
        cut |= events[i] & ~LEAP_PENDING != 0
    return cut


@step
def _any_leap(channels: Records) -> bool:
    total = 0.0
    for c in range(len(channels)):
        total += channels[c].leap
    return total > 0.0


@step
def _outside(channels: Records, c: int, value: float) -> float:
    return float(max(channels[c].low - value, value - channels[c].high))


@step
def _end_leap(channels: Records, c: int, accepted: bool) -> None:
    channel = channels[c]
    channel.leap = channel.fault = channel.huge = 0.0
    if accepted:
        channel.low, channel.high = min(channel.low, channel.latest), max(channel.high, channel.latest)


@routine
def _take_command(
    commands: Records, j: int, value: float, gains: Floats, deviations: Floats, visible: float
) -> int:
    command, event = commands[j], 0
    if value == command.latest:
        return 0
    if command.leap:
        event = FAULT_ENDS | COMMAND_RETURNS if command.fault and command.huge else 0
        _end_leap(commands, j, not command.fault)
    distance, effect = _outside(commands, j, value), 0.0
    leaps = distance > _RANGES * (command.high - command.low)
    if leaps:
        for r in range(len(gains)):
            effect = max(effect, distance * gains[r, j] / deviations[1, r])
    if math.isnan(command.latest) and visible and not effect > _HUGE:
        leaps = False  # The plant need not have been at u0 before.
        command.before = value
    command.latest = value
    if leaps:
        command.leap, command.fault = 1.0, not visible
    else:
        _end_leap(commands, j, True)
    return event


@routine
def _take_reading(
    readings: Records, j: int, value: float, k: float, commands: Records, gains: Floats, deviations: Floats
) -> int:
    reading, event = readings[j], 0
    unseen = math.isnan(reading.latest) or k - reading.k > _PATIENCE  # The plant may be anywhere by now.
    reading.k = k
    if value == reading.latest and reading.leap:
        reading.leap, reading.fault = reading.leap + 1.0, 1.0
        return 0
    margin = _HUGE * deviations[1, j] if unseen else _FAR * deviations[0, j]
    margin += _RANGES * (reading.high - reading.low)
    distance = _outside(readings, j, value)
    if distance > margin:
        for c in range(len(commands)):
            command = commands[c]
            moved = _outside(commands, c, command.latest) if command.leap and not command.fault else 0.0
            margin += _RANGES * gains[j, c] * (command.high - command.low + moved)
    leaps = distance > margin
    if reading.leap:
        near = abs(value - reading.latest) <= margin
        if leaps and (near or not reading.fault):  # It moves on, as a live sensor does.
            _end_leap(readings, j, True)
            leaps = False
        else:
            if reading.huge:
                event = FAULT_ENDS if reading.fault else SPIKE_ENDS
            _end_leap(readings, j, False)
    reading.latest = value
    if leaps:
        reading.leap, reading.huge = 1.0, distance > _HUGE * deviations[0, j]
    else:
        _end_leap(readings, j, True)
    return event


@routine
def _follow_commands(
    system: Floats,
    deviations: Floats,
    visible: float,
    commands: Records,
    readings: Records,
    response: Floats,
    y: Floats,
) -> None:
    """Compare the readings' moves since the leap with the model's response to the commands' moves."""
    n = response.shape[1]
    ignored, followed, huge = False, False, False
    for r in range(len(readings)):
        reading, due = readings[r], _respond(system[n + r], response[0], commands)
        huge |= abs(due) > _HUGE * deviations[r]
        if abs(due) > visible * deviations[r] + 0.5 * (reading.high - reading.low):
            share = (y[r] - reading.before) / due
            ignored, followed = ignored or abs(share) < _IGNORED, followed or share > _FOLLOWED
    for s in range(n):
        response[1, s] = _respond(system[s], response[0], commands)
    for s in range(n):
        response[0, s] = response[1, s]
    for j in range(len(commands)):
        command = commands[j]
        if command.leap:
            command.leap += 1.0
            command.fault, command.huge = max(command.fault, ignored), max(command.huge, huge)
            if visible and (followed or (command.leap > _PATIENCE and not command.fault)):
                _end_leap(commands, j, True)


@step
def _respond(row: Floats, x: Floats, commands: Records) -> float:
    total = 0.0
    for s in range(len(x)):
        total += row[s] * x[s]
    for j in range(len(commands)):
        if not math.isnan(commands[j].latest):
            total += row[len(x) + j] * (commands[j].latest - commands[j].before)
    return total
