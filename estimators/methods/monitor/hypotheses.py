"""Which filters the monitor runs on a plant, and their priors."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Integers
from ...kernels.simd import widened
from ...models.attack_signatures import step_signatures
from ...models.linear import LinearModel
from ...plant.plant import Plant
from .settings import MonitorSettings

# What a filter takes the attack a(k) on its channel to be.
NONE = 0
STEP = 1  # A constant.
WANDER = 2  # A random walk, whose speed it learns: ramps, sines and drift.
NOISE = 3  # White, with a variance that it learns.
STUCK = 4  # Whatever makes the reading a constant: a frozen or replaced sensor.
ANYTHING = 5  # No one channel: the innovations have a mean and variances of their own.
SWITCHING = 6  # No channel: the plant moves between its declared modes.

# The filters that every plant has come first.
QUIET = 0  # The plain Kalman filter, as if there had been no attack.
RECOVERED = 1  # No attack now, after one that has just ended.
UNEXPLAINED = 2

NO_CHANNEL = -1

# Deviations of the attack, where one is the size that moves the innovation by its own deviation.
ONSET_SIZE = 4.0
_SLOWEST_WANDER = 0.2
_FAINTEST_NOISE = 3.0
_SHARES = {STEP: 0.5, WANDER: 0.2, NOISE: 0.15, STUCK: 0.15}  # Of a channel's attacks.
_LARGEST_ONSET_CHANCE = 2e-3  # For each step. Below this, the chance is `false_alarm_rate`.
_ONSET_BESIDE_WINDOW = 1e-6  # There the rate is the window's to spend.
_HORIZON = 256  # Steps of a signature that set a channel's scale.
_COLUMNS = 4


class Bank(NamedTuple):
    """One entry for each filter, then one row for each channel (the commands, then the readings).

    On a nonlinear plant the rows of the commands follow the linearisation.
    """

    kind: Integers
    channel: Integers
    hypothesis: Integers
    log_share: Floats  # Of all onsets.
    onset_variance: Floats
    least_drive: Floats  # The floor under the variance of what changes a in one step.

    push: Floats  # What a adds to the next [x; a].
    entry: Floats  # How a change of a enters the predicted [x; a].
    sight: Floats  # What a adds to the readings.
    direct: Flags  # Whether `sight` is not zero.

    yardstick: Floats  # A variance of each state that is too small to matter.
    inputs: int
    log_onset: float
    handicap: float


def columns_kept(states: int) -> int:
    """The rank of the covariance that a filter holds over and above the shared one."""
    return min(states + 1, _COLUMNS)


def _typical_model(plant: Plant) -> LinearModel:
    """The linearisation at x0 and u0, unless a command has no effect just there, as a valve without flow."""
    model = plant.model
    if plant.nonlinear and not np.vstack([model.B, model.D]).any(axis=0).all():
        nearby = plant.nonlinear.around(model, model.x0 + np.sqrt(np.diag(model.P0)), model.u0 + 1)[0]
        return nearby if np.isfinite(nearby.A + nearby.Q).all() else model
    return model


def build_bank(plant: Plant, settings: MonitorSettings, scale: Floats) -> Bank:
    model, n, q, m = _typical_model(plant), len(plant.states), len(plant.inputs), len(plant.outputs)
    steps = step_signatures(model, scale, _HORIZON)
    with np.errstate(all="ignore"):
        step_variance = 1 / (steps**2).sum(axis=1).max(axis=0)
        pulse_variance = 1 / (np.diff(steps, axis=0, prepend=0) ** 2).sum(axis=(0, 1))

    filters = [(NONE, NO_CHANNEL, 0, 0.0, 0.0, 0.0)] * 2 + [
        (ANYTHING, NO_CHANNEL, q + m + len(plant.modes) + 1, 0.5, 0.0, 0.0)
    ]
    for c in range(q + m):
        if not 0 < step_variance[c] < 1e250:
            continue  # The readings never show this command, so its hypothesis keeps probability zero.
        wide, noisy = ONSET_SIZE**2 * step_variance[c], _FAINTEST_NOISE**2 * pulse_variance[c]
        priors = {
            STEP: (wide, 0.0),
            WANDER: (wide, _SLOWEST_WANDER**2 * step_variance[c]),
            NOISE: (noisy, noisy),
        }
        if c >= q:
            priors[STUCK] = (wide, wide)
        filters += [(kind, c, c + 1, _SHARES[kind], *prior) for kind, prior in priors.items()]
    if plant.modes:
        filters.append((SWITCHING, NO_CHANNEL, 0, float(q + m), 0.0, 0.0))
    kind, channel, hypothesis, share, onset_variance, least_drive = map(np.array, zip(*filters, strict=True))

    push = np.vstack([model.B.T, np.zeros((m, n))])
    sight = np.vstack([model.D.T, np.eye(m)])
    direct = np.asarray(sight.any(axis=1))
    if plant.nonlinear:
        direct[:q] = plant.nonlinear.feed_through()
    with np.errstate(divide="ignore"):
        log_share = np.log(share / share.sum())
    return Bank(
        kind=kind.astype(np.int64),
        channel=channel.astype(np.int64),
        hypothesis=hypothesis.astype(np.int64),
        log_share=log_share,
        onset_variance=onset_variance,
        least_drive=least_drive,
        push=widened(np.hstack([push, np.ones((q + m, 1))]), n + 1),
        entry=widened(np.hstack([push * ~direct[:, None], np.ones((q + m, 1))]), n + 1),
        sight=np.ascontiguousarray(sight),
        direct=direct,
        yardstick=1e-12 * scale,
        inputs=q,
        log_onset=math.log(
            min(settings.false_alarm_rate, _ONSET_BESIDE_WINDOW if settings.window else _LARGEST_ONSET_CHANCE)
        ),
        handicap=settings.tolerance**2 / 2,
    )
