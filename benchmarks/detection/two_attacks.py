"""Two attacks at once on random plants with spare sensors: a step, and later a sine on another channel."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from loopwarden.estimators import Plant, Results, parse_plant
from loopwarden.estimators.arrays import Floats
from loopwarden.estimators.simulation.scenario import parse_scenario
from loopwarden.estimators.simulation.simulator import Run

from ..papers.runs import estimated, simulated
from .plants import Keys

STATES, COMMANDS = 4, 2
SENSORS = (3, 4, 6)
SIDES = ("sensor", "actuator")
STEP, SINE, PERIOD = 4.0, 6.0, 50
# The step lasts from the first to the end of the run, and the sine from the second to the third.
STEP_START, SINE_START, SINE_END, STEPS = 100, 250, 650, 850
SETTLING = 100
_BOTH, _AFTER = slice(SINE_START + SETTLING, SINE_END), slice(SINE_END + SETTLING, STEPS)


class Outcome(NamedTuple):
    """Of one run, over its settled samples."""

    named: float  # The share in which the two channels are the first two suspects.
    error: float  # RMS of the state, in multiples of that of a filter that is told both channels.
    released: (
        float  # The share, after the sine, in which the step's channel is the cause and the only suspect.
    )


def random_plant(seed: int, sensors: int) -> Keys:
    """Stable, with R = I, and with entries of B and C between 0.5 and 1.5 of either sign."""
    random = np.random.default_rng(seed)
    A = random.normal(size=(STATES, STATES))
    A *= random.uniform(0.5, 0.9) / np.abs(np.linalg.eigvals(A)).max()
    B, C = (
        random.uniform(0.5, 1.5, shape) * random.choice([-1, 1], shape)
        for shape in ((STATES, COMMANDS), (sensors, STATES))
    )
    return {
        "period": 1,
        "inputs": [f"u{i + 1}" for i in range(COMMANDS)],
        "outputs": [f"y{j + 1}" for j in range(sensors)],
        "model": {"A": A.tolist(), "B": B.tolist(), "C": C.tolist(), "Q": 0.02, "R": 1, "P0": 1},
    }


def outcome(seed: int, sensors: int, step_side: str, sine_side: str) -> Outcome:
    document = random_plant(seed, sensors)
    plant = parse_plant(document)
    stepped = next(name for name in plant.channels if name.startswith(step_side))
    swung = [name for name in plant.channels if name.startswith(sine_side)][-1]
    attacks = [
        {"on": stepped, "start": STEP_START, "size": STEP},
        {"on": swung, "start": SINE_START, "end": SINE_END, "shape": "sine", "size": SINE, "period": PERIOD},
    ]
    run = simulated(parse_scenario({"plant": document, "steps": STEPS, "attacks": attacks}), seed)
    results = estimated(plant, run)
    errors = [np.mean((x - run.x)[_BOTH] ** 2) for x in (results.x, _told(plant, run, stepped, swung))]
    suspects = [row["suspects"] or [] for row in results.rows()]
    named = [{each["name"] for each in row[:2]} == {stepped, swung} for row in suspects[_BOTH]]
    return Outcome(float(np.mean(named)), float(np.sqrt(errors[0] / errors[1])), _alone(results, stepped))


def _alone(results: Results, channel: str) -> float:
    others = np.max([score for name, score in (results.suspects or {}).items() if name != channel], axis=0)
    return float(np.mean(((results.cause == channel) & (others < 0.5))[_AFTER]))


def _told(plant: Plant, run: Run, stepped: str, swung: str) -> Floats:
    """The states by a Kalman filter that knows both channels and both onsets.

    It knows that the step is constant, and takes the sine for a random walk with changes of the right size.
    """
    model, attacked = plant.model, [plant.channels.index(name) for name in (stepped, swung)]
    m = len(model.C)
    into_state, into_readings = np.pad(model.B, ((0, 0), (0, m))), np.eye(m, COMMANDS + m, COMMANDS)
    A = np.block([[model.A, into_state[:, attacked]], [np.zeros((2, STATES)), np.eye(2)]])
    C = np.hstack([model.C, into_readings[:, attacked]])
    z, P, Q, states = np.zeros(len(A)), np.pad(model.P0, (0, 2)), np.pad(model.Q, (0, 2)), []
    for k, y in enumerate(run.y):
        P[-2, -2] += STEP**2 * (k == STEP_START)
        P[-1, -1] += (2 * np.pi * SINE / PERIOD) ** 2 / 2 * (k >= SINE_START)
        gain = np.linalg.solve(C @ P @ C.T + model.R, C @ P).T
        z, P = z + gain @ (y - C @ z), P - gain @ C @ P
        states.append(z[:STATES])
        z, P = A @ z, A @ P @ A.T + Q
    return np.array(states)


def table(plants: int) -> Iterator[list[str]]:
    """A row for each pair of sides, and a cell for each number of sensors."""
    for sides in product(SIDES, SIDES):
        cells = []
        for sensors in SENSORS:
            named, errors, released = np.transpose([outcome(seed, sensors, *sides) for seed in range(plants)])
            error = f"{np.median(errors):.1f} ({errors.max():.1f})"
            cells.append(f"{100 * named.mean():.0f} / {error} / {100 * released.mean():.0f}")
        yield [*sides, *cells]
