"""Which filters the monitor runs on a plant, and their priors."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Integers
from ...kernels.simd import widened
from ...models.attack_signatures import step_signatures
from ...models.linear import LinearModel
from ...plant.plant import Plant
from .kinds import CHANNEL_KINDS, PLANT_KINDS, SWITCHING, UNEXPLAINED, Kind, Traits
from .settings import MonitorSettings

NO_CHANNEL = -1

_LARGEST_ONSET_CHANCE = 2e-3  # For each step. Below this, the chance is `false_alarm_rate`.
_ONSET_BESIDE_WINDOW = 1e-6  # With a window, `false_alarm_rate` is left to the window's alarm.
_HORIZON = 256  # Steps of a signature that set a channel's scale.
_COLUMNS = 4
_TRAITS = np.dtype([(name, np.bool_) for name in Traits._fields])


class Bank(NamedTuple):
    """One entry for each filter, then one row for each channel (the commands, then the readings).

    On a nonlinear plant the rows of the commands follow the linearisation.
    """

    traits: NDArray[np.void]  # Records with the fields of `Traits`.
    channel: Integers
    hypothesis: Integers  # The index of the hypothesis that the filter's probability counts towards.
    log_share: Floats  # Of all onsets.
    onset_variance: Floats
    drive_floor: Floats  # The least variance of what changes a in one step.

    state_effect: Floats  # What a adds to the next [x; a].
    onset_effect: Floats  # How a change of a enters the predicted [x; a].
    output_effect: Floats  # What a adds to the readings.
    feed_through: Flags  # Whether `output_effect` is not zero.

    variance_floor: Floats  # A variance of each state that is too small to matter.
    inputs: int
    log_onset: float
    penalty: float  # Nats that every attack pays in each step.


def columns_kept(states: int) -> int:
    """The rank of the covariance that a filter holds over and above the shared one."""
    return min(states + 1, _COLUMNS)


def _typical_model(plant: Plant) -> LinearModel:
    """The linearisation at x0 and u0, unless a command has no effect just there, as a valve without flow."""
    model = plant.model
    if not np.vstack([model.B, model.D]).any(axis=0).all():
        nearby = plant.dynamics.linearise(model.x0 + np.sqrt(np.diag(model.P0)), model.u0 + 1)[0]
        return nearby if np.isfinite(nearby.A + nearby.Q).all() else model
    return model


def hypothesis_names(plant: Plant) -> list[str]:
    return ["nominal", *plant.channels, *(f"mode:{name}" for name in plant.modes), "unexplained"]


def filter_label(plant: Plant, kind: str, channel: int) -> str:
    """Such as "step sensor:level"."""
    return kind if channel == NO_CHANNEL else f"{kind} {plant.channels[channel]}"


def build_bank(plant: Plant, settings: MonitorSettings, scale: Floats) -> tuple[Bank, list[Kind]]:
    """The bank, and the kind of each of its filters."""
    model, n, q, m = _typical_model(plant), len(plant.states), len(plant.inputs), len(plant.outputs)
    steps = step_signatures(model, scale, _HORIZON)
    with np.errstate(all="ignore"):
        step_variance = 1 / (steps**2).sum(axis=1).max(axis=0)
        pulse_variance = 1 / (np.diff(steps, axis=0, prepend=0) ** 2).sum(axis=(0, 1))

    filters = [(kind, NO_CHANNEL) for kind in PLANT_KINDS]
    for c in range(q + m):
        if 0 < step_variance[c] < 1e250:  # Else no reading shows this command, and it is never blamed.
            filters += [(kind, c) for kind in CHANNEL_KINDS if c >= q or not kind.sensors_only]
    if plant.modes:
        filters.append((SWITCHING._replace(share=SWITCHING.share * (q + m)), NO_CHANNEL))
    kinds, channel = [kind for kind, _ in filters], np.array([c for _, c in filters], np.int64)
    hypothesis = channel + 1
    hypothesis[UNEXPLAINED] = len(hypothesis_names(plant)) - 1
    share, onset, drive = np.array([(kind.share, kind.onset, kind.drive) for kind in kinds]).T
    unit = np.where([kind.sized_by_pulse for kind in kinds], pulse_variance[channel], step_variance[channel])
    unit[channel == NO_CHANNEL] = 0

    state_effect = np.vstack([model.B.T, np.zeros((m, n))])
    output_effect = np.vstack([model.D.T, np.eye(m)])
    feed_through = np.append(plant.dynamics.feed_through(), np.ones(m, np.bool_))
    with np.errstate(divide="ignore"):
        log_share = np.log(share / share.sum())
    bank = Bank(
        traits=np.array([tuple(kind.traits) for kind in kinds], _TRAITS),
        channel=channel,
        hypothesis=hypothesis,
        log_share=log_share,
        onset_variance=onset**2 * unit,
        drive_floor=drive**2 * unit,
        state_effect=widened(np.hstack([state_effect, np.ones((q + m, 1))]), n + 1),
        onset_effect=widened(np.hstack([state_effect * ~feed_through[:, None], np.ones((q + m, 1))]), n + 1),
        output_effect=np.ascontiguousarray(output_effect),
        feed_through=feed_through,
        variance_floor=1e-12 * scale,
        inputs=q,
        log_onset=math.log(
            min(settings.false_alarm_rate, _ONSET_BESIDE_WINDOW if settings.window else _LARGEST_ONSET_CHANCE)
        ),
        penalty=settings.tolerance**2 / 2,
    )
    return bank, kinds
