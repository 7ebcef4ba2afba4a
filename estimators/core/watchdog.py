"""Has the last word on every method's verdict, so that a plant that cannot be judged never looks healthy.

It keeps an alarm through a restart, raises `blind`, and raises `dos:readings` for a sensor that has stopped.
"""

import math

import numpy as np

from ..arrays import Flags, Floats, Integers
from ..kernels.compile import kernel, routine, step
from ..plant.plant import Plant
from . import dropouts
from .fault_values import LEAP_PENDING, Marks
from .records import Records, as_floats, records
from .results import NO_CAUSE, Output, ResultLayout
from .sample_batch import VALUES
from .snapshots import Arrays

CAUSES = ("blind", "dos:readings")  # They follow the method's own.

# How a filter came to begin again at a sample.
RECOVERED = 1  # On purpose, after a fault value.
DIVERGED = 2
FAILED = 3  # It diverged, and then could not take the sample either.

_HOLD = 20.0  # Samples with readings that a restarted filter gets to find its alarm again.
_GROSS = 1e3  # A misfit for each reading at which no hypothesis is near the truth,
_GROSS_SAMPLES = 3.0  # when it lasts so long.
_UNREAD = 100.0  # Usual intervals without any reading.
_BLAMED = 0.5  # A suspect's score.

_FIELDS = (
    "cause",  # Of the latest sample, leaving dropouts aside,
    "onset",  # and the step at which it began.
    "keeping",  # Samples for which that cause is still kept.
    "settling",  # Samples for which another divergence counts as a repeat.
    "restarting",  # Samples for which the filter is still taken to keep restarting.
    "gross",  # Samples in a row with a gross misfit.
    "unread",  # Samples in a row without any reading.
)


class Watchdog:
    def __init__(self, plant: Plant, layout: ResultLayout, judges_by_filter: bool) -> None:
        """`layout.causes` ends with `CAUSES`."""
        self._causes, self._channels, self._by_filter = layout.causes, plant.channels, judges_by_filter
        names = list(layout.hypotheses)
        self._hypotheses = np.array(
            [
                next((names.index(n) for n in (cause, "unexplained") if n in names), -1)
                for cause in self._causes
            ]
        )
        rate = plant.network.missing_rate or 0
        self._interval = 1 / (1 - rate) if rate < 1 else math.inf
        self._dropouts = plant.network.dropout_alarm
        self._state, self._sensors = records(1, _FIELDS), records(len(plant.outputs), dropouts.FIELDS)
        self._state["cause"] = NO_CAUSE
        self._suspicion = np.zeros(len(plant.channels))

    @property
    def sensors_out(self) -> Flags:
        return np.asarray(self._sensors["out"] > 0)

    def set_sensors_out(self, out: Flags) -> None:
        self._sensors["out"], self._sensors["away"][out] = out, 0

    def release(self, channel: int) -> bool:
        """Whether the present alarm may be this channel's doing. Another channel's alarm is kept a while."""
        state, index = self._state[0], int(self._state["cause"][0])
        state["gross"] = 0
        if not 0 <= index < len(self._causes):
            return False
        cause, suspect = self._causes[index], self._suspicion[channel] >= _BLAMED
        self._suspicion[channel] = 0
        unnamed = cause in ("unexplained", "blind") and (suspect or not self._suspicion.any())
        if cause == self._channels[channel] or unnamed:
            self._state.fill(0)
            state["cause"] = NO_CAUSE
            return True
        if not cause.startswith("dos:") and (
            suspect or cause not in (*self._channels, "unexplained", "blind")
        ):
            state["keeping"] = _HOLD
            return True
        return False

    def review(self, k: Integers, lines: Floats, restarts: Integers, marks: Marks, out: Output) -> None:
        """Change what the method wrote."""
        any_blind = _review(
            self._hypotheses,
            self._by_filter,
            self._interval,
            self._dropouts,
            self._state,
            self._sensors,
            self._suspicion,
            k,
            lines,
            restarts,
            marks.events,
            marks.faults,
            out.misfit,
            out.freedom,
            out.cause,
            out.age,
            out.probabilities,
            out.suspicion,
        )
        if any_blind:  # These would show a plant that behaves as it should.
            rows = out.cause == len(self._causes) - len(CAUSES)
            out.expected[rows] = out.expected_variance[rows] = out.sensor_bias[rows] = np.nan
            out.disturbance[rows] = out.disturbance_variance[rows] = np.nan

    def memory(self) -> Arrays:
        return {
            "watchdog.state": as_floats(self._state),
            "watchdog.sensors": as_floats(self._sensors),
            "watchdog.suspicion": self._suspicion,
        }


@kernel
def _review(
    hypotheses: Integers,
    by_filter: bool,
    interval: float,
    watch_dropouts: bool,
    states: Records,
    sensors: Records,
    kept_suspicion: Floats,
    k: Integers,
    lines: Floats,
    restarts: Integers,
    events: Integers,
    faults: Flags,
    misfit: Floats,
    freedom: Floats,
    cause: Integers,
    age: Floats,
    probabilities: Floats,
    suspicion: Floats,
) -> bool:
    """Returns whether any sample is blind."""
    state, blind, m, any_blind = states[0], len(hypotheses) - len(CAUSES), len(sensors), False
    for i in range(len(k)):
        y, scores = lines[i, VALUES : VALUES + m], suspicion[i]
        read, unread = _count_unread(states, sensors, y, interval)
        if by_filter:
            _note_filter(states, restarts[i], events[i] & LEAP_PENDING != 0, misfit[i], freedom[i])
        lost = state.gross >= _GROSS_SAMPLES
        for c in range(len(scores)):
            lost |= faults[i, c]

        quiet, imposed = cause[i] == NO_CAUSE, NO_CAUSE
        if state.restarting or (quiet and lost):
            imposed = blind
        elif quiet and state.keeping and 0 <= state.cause <= blind:
            imposed = int(state.cause)
        if imposed != NO_CAUSE:
            cause[i], age[i] = imposed, k[i] - state.onset if imposed == state.cause else 0.0
            _believe(probabilities[i], hypotheses[imposed])
            for c in range(len(scores)):
                scores[c] = kept_suspicion[c] if state.cause != NO_CAUSE else 0.0
        state.cause, state.onset = cause[i], k[i] - age[i]
        if cause[i] != NO_CAUSE:
            for c in range(len(scores)):
                kept_suspicion[c] = scores[c] = 1.0 if faults[i, c] else scores[c]
        if read:
            state.keeping, state.restarting = max(state.keeping - 1.0, 0.0), max(state.restarting - 1.0, 0.0)
            state.settling = max(state.settling - 1.0, 0.0)

        if watch_dropouts:
            since, all_stopped = _watch_sensors(sensors, y, k[i], interval, cause[i] == NO_CAUSE, scores)
            if cause[i] == NO_CAUSE and since < math.inf:
                cause[i], age[i] = blind + 1, k[i] - since
            elif cause[i] == NO_CAUSE and unread:
                cause[i], age[i] = blind, state.unread - 1.0
            if (all_stopped or unread) and len(probabilities[i]) and probabilities[i, 0] > 0.5:
                _believe(probabilities[i], hypotheses[blind])
        any_blind |= cause[i] == blind
    return any_blind


@step
def _count_unread(states: Records, sensors: Records, y: Floats, interval: float) -> tuple[bool, bool]:
    """Whether the sample has a reading, and whether none has come for too long."""
    read, expected, usual = False, False, math.inf
    for j in range(len(y)):
        read, expected = read or not math.isnan(y[j]), expected or not sensors[j].out
        if sensors[j].readings > 1.0 and not sensors[j].out:
            usual = min(usual, sensors[j].longest)
    states[0].unread = states[0].unread + 1.0 if expected and not read else 0.0
    return read, states[0].unread > _UNREAD * max(interval, usual if usual < math.inf else 1.0)


@step
def _note_filter(states: Records, restart: int, leap: bool, misfit: float, freedom: float) -> None:
    """One restart on ordinary samples, as after a long gap on an unstable plant, blinds nobody."""
    state, gross = states[0], freedom > 0.0 and not misfit <= _GROSS * freedom
    if restart:
        state.keeping = _HOLD
    if restart >= DIVERGED:
        troubled = restart == FAILED or leap or gross or state.gross > 0.0
        if state.settling or (troubled and state.cause == NO_CAUSE):
            state.restarting = _HOLD
        state.settling = _HOLD
    if freedom > 0.0:
        state.gross = state.gross + 1.0 if gross else 0.0


@routine
def _watch_sensors(
    sensors: Records, y: Floats, k: int, interval: float, quiet: bool, scores: Floats
) -> tuple[float, bool]:
    """Make suspects of the sensors that have stopped. Returns when the first did, and whether all have."""
    since, reporting, q = math.inf, False, len(scores) - len(y)
    for j in range(len(y)):
        if sensors[j].out:
            continue
        if not dropouts.has_stopped(sensors, j, not math.isnan(y[j]), k, interval):
            reporting |= sensors[j].readings > 0.0
            continue
        if quiet and since == math.inf:
            for c in range(len(scores)):
                scores[c] = 0.0
        since, scores[q + j] = min(since, sensors[j].since), 1.0
    return since, since < math.inf and not reporting


@routine
def _believe(probabilities: Floats, hypothesis: int) -> None:
    """Give all weight to a hypothesis, or for -1 share it among all but `nominal`, which is the first."""
    count = len(probabilities)
    for h in range(count):
        shared = (h > 0) / (count - 1.0) if count > 1 else math.nan
        probabilities[h] = shared if hypothesis < 0 else 1.0 * (h == hypothesis)
