"""The attacks. Each makes one run from a seed, or None on a plant where it is impossible."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from loopwarden.estimators.arrays import Floats
from loopwarden.estimators.simulation.simulator import Run

from .plants import Keys, Testbed

ONSET, LENGTH = 500, 300
STEPS = ONSET + LENGTH

_SIZES = {"constant": 2.0, "ramp": 0.05, "sine": 4.0, "noise": 4.0}  # In the channel's yardsticks.
_REPLAY_LAG = 385  # Longer than the attack, and no multiple of a command's period.
_ZERO_START, _ZERO_END = 1e-3, 100.0  # The norm of what a zero-dynamics attack adds to the commands.


class Trial(NamedTuple):
    run: Run
    cause: str | None  # The right one, if a detector has a name for it.


def _channel(bed: Testbed, side: str, seed: int) -> str | None:
    """Seeds take the channels in turn."""
    channels = [name for name in bed.plant.channels if name.startswith(side)]
    return channels[seed % len(channels)] if channels else None


def _signal(bed: Testbed, channel: str, shape: str) -> Keys:
    size = _SIZES[shape] * bed.yardsticks[shape == "noise"][bed.plant.channels.index(channel)]
    return {"on": channel, "start": ONSET, "shape": shape, "size": float(size), "period": 50}


def added(side: str, shape: str, bed: Testbed, seed: int) -> Trial | None:
    channel = _channel(bed, side, seed)
    return Trial(bed.run(STEPS, seed, attacks=[_signal(bed, channel, shape)]), channel) if channel else None


def frozen(bed: Testbed, seed: int) -> Trial:
    channel = _channel(bed, "sensor", seed)
    return Trial(bed.run(STEPS, seed, attacks=[{"on": channel, "start": ONSET, "action": "freeze"}]), channel)


def replaced(bed: Testbed, seed: int) -> Trial:
    """By a constant two deviations above the reading's usual mean, with the sensor's own noise."""
    j = seed % len(bed.plant.outputs)
    usual, channel = bed.run(ONSET, seed).y[:, j], _channel(bed, "sensor", seed)
    level, nothing = float(usual.mean() + 2 * usual.std()), [0] * len(bed.plant.states)
    attack = {"on": channel, "start": ONSET, "action": "replace", "size": level, "keep": nothing}
    return Trial(bed.run(STEPS, seed, attacks=[attack]), channel)


def mode_switch(bed: Testbed, seed: int) -> Trial | None:
    if not bed.plant.modes:
        return None
    mode = f"mode:{next(iter(bed.plant.modes))}"
    return Trial(bed.run(STEPS, seed, attacks=[{"on": mode, "start": ONSET}]), mode)


def two_channels(bed: Testbed, seed: int) -> Trial | None:
    """A step on one channel and a sine on the next."""
    channels = bed.plant.channels
    if len(channels) < 2:
        return None
    first, second = (channels[(seed + i) % len(channels)] for i in range(2))
    attacks = [_signal(bed, first, "constant"), _signal(bed, second, "sine")]
    return Trial(bed.run(STEPS, seed, attacks=attacks), "unexplained")


def blocked(side: str, bed: Testbed, seed: int) -> Trial | None:
    if not (channel := _channel(bed, side, seed)):
        return None
    run = bed.run(STEPS, seed, attacks=[{"on": channel, "start": ONSET, "action": "block"}])
    return Trial(run, run.cause[-1])


def zero_dynamics(lossless: bool, bed: Testbed, seed: int) -> Trial | None:
    """Adds g zᵏ to the commands, where z is an unstable invariant zero and g its direction."""
    model = bed.plant.model
    n, q = model.B.shape
    if q != len(model.C):
        return None
    zeros, vectors = eig(np.block([[model.A, model.B], [model.C, model.D]]), np.pad(np.eye(n), (0, q)))
    unstable = np.flatnonzero((np.abs(zeros) > 1) & (np.abs(zeros) < 1e6) & (zeros.imag == 0))
    if not unstable.size:
        return None
    z, g = zeros[unstable[0]].real, vectors[n:, unstable[0]].real
    length = int(np.log(_ZERO_END / _ZERO_START) / np.log(abs(z)))
    run = bed.run(ONSET + length, seed, network={"arrival_rate": 1 if lossless else bed.arrival_rate})
    signal = np.outer(_ZERO_START * z ** np.arange(length), g / np.linalg.norm(g))
    return Trial(_pushed(bed, run, signal), None)


def _pushed(bed: Testbed, run: Run, signal: Floats) -> Run:
    """A linear plant's run, with a signal added to the packets that arrive from the onset on."""
    model, x, y = bed.plant.model, run.x.copy(), run.y.copy()
    deviation, held = np.zeros(len(model.A)), np.zeros(signal.shape[1])
    for k, sent in enumerate(signal, ONSET):
        held = np.where(run.rho[k], sent, held)
        x[k] += deviation
        y[k] += model.C @ deviation + model.D @ held
        deviation = model.A @ deviation + model.B @ held
    return replace(run, x=x, y=y)


def replay(resting: bool, bed: Testbed, seed: int) -> Trial | None:
    """Every reading is replaced by its own recording, while a step is added to a command."""
    if not (channel := _channel(bed, "actuator", seed)):
        return None
    commands = {} if resting else bed.commands
    run = bed.run(STEPS, seed, commands=commands, attacks=[_signal(bed, channel, "constant")])
    recording = run.y[ONSET - _REPLAY_LAG : STEPS - _REPLAY_LAG]
    return Trial(replace(run, y=np.vstack([run.y[:ONSET], recording])), None)


def covert(bed: Testbed, seed: int) -> Trial | None:
    """A step on a command, by an attacker who knows the model and takes its effect out of every reading."""
    trial = added("actuator", "constant", bed, seed)
    return Trial(replace(trial.run, y=bed.run(STEPS, seed).y), None) if trial else None


def no_attack(bed: Testbed, seed: int) -> Trial:
    return Trial(bed.run(STEPS, seed), None)


ATTACKS: dict[str, Callable[[Testbed, int], Trial | None]] = {
    **{
        f"{name} on a {noun}": partial(added, side, shape)
        for side, noun in (("actuator", "command"), ("sensor", "reading"))
        for name, shape in (("Step", "constant"), ("Ramp", "ramp"), ("Sine", "sine"), ("Noise", "noise"))
    },
    "Frozen reading": frozen,
    "Replaced reading": replaced,
    "Mode switch": mode_switch,
    "Two channels": two_channels,
    "Blocked command": partial(blocked, "actuator"),
    "Blocked reading": partial(blocked, "sensor"),
    "Zero dynamics, no losses": partial(zero_dynamics, True),
    "Zero dynamics, with losses": partial(zero_dynamics, False),
    "Replay, commands at rest": partial(replay, True),
    "Replay, commands moving": partial(replay, False),
    "Covert": covert,
    "No attack": no_attack,
}
