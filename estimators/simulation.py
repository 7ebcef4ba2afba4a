"""Runs a scenario: the samples that a monitor would get, and the truth behind them."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from .arrays import Flags, Floats, Integers
from .block import LARGEST_VALUE
from .errors import ScenarioError
from .kernels.algebra import add, assign, multiply
from .kernels.compile import kernel
from .kernels.dynamics import Dynamics, prepare_reading, prepare_step
from .matrices import root
from .results import nullable
from .scenario import Attack, Scenario

_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive steps. `k`, `y`, `u`, `rho` and `ids` are as `Estimator.run` takes them.

    The rest is the truth, timed as in a result. `cause` names the channel under attack at that step.
    """

    k: Integers
    y: Floats
    u: Floats
    rho: Flags
    ids: Floats
    x: Floats
    disturbance: Floats
    sensor_bias: Floats
    cause: NDArray[np.object_]

    def rows(self) -> list[dict[str, Any]]:
        """Samples as the service takes them, each with its `truth`."""
        flags = [None if flag != flag else bool(flag) for flag in self.ids.tolist()]
        samples = zip(
            self.k.tolist(), nullable(self.y, 0), self.u.tolist(), self.rho.tolist(), flags, strict=True
        )
        truth = {name: getattr(self, name).tolist() for name in ("x", "disturbance", "sensor_bias", "cause")}
        return [
            {
                "k": k,
                "y": y,
                "u": u,
                "rho": rho,
                "ids": ids,
                "truth": {name: v[i] for name, v in truth.items()},
            }
            for i, (k, y, u, rho, ids) in enumerate(samples)
        ]


def simulate(scenario: Scenario, seed: int | None = None, steps: int | None = None) -> Iterator[Run]:
    """The scenario in blocks, made as they are asked for. `seed` and `steps` override the file's."""
    simulator = _Simulator(scenario, scenario.seed if seed is None else seed)
    total = scenario.steps if steps is None else steps
    for start in range(0, total, _BLOCK):
        yield simulator.run(np.arange(start, min(start + _BLOCK, total), dtype=np.int64))


class _Simulator:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        self._generators: dict[str, np.random.Generator] = {}
        model = scenario.plant.model
        self._dynamics = Dynamics.of(model)
        self._x = model.x0 + self._noise("start", 1, model.P0)[0]
        self._held = model.u0.copy()  # As the monitor knows it.
        self._applied = model.u0.copy()  # As the plant got it.
        self._frozen: dict[int, float] = defaultdict(float)

    def run(self, k: Integers) -> Run:
        scenario, plant, model, count = (
            self._scenario,
            self._scenario.plant,
            self._scenario.plant.model,
            len(k),
        )
        q, m = len(plant.inputs), len(plant.outputs)
        u = np.tile(model.u0, (count, 1))
        for name, waveform in scenario.commands.items():
            u[:, plant.inputs.names.index(name)] = waveform.at(k, self._random(f"command {name}"))

        single = plant.network.channels == "single"
        forged = u.copy()
        lost = self._random("arrivals").random((count, 1 if single else q)) >= scenario.arrival_rate
        lost = np.broadcast_to(lost, (count, q)) | self._tamper(k, forged, 0)
        rho = ~(np.broadcast_to(lost.any(axis=1, keepdims=True), lost.shape) if single else lost)
        applied = _hold(self._applied, forged, rho)
        disturbance = (applied - _hold(self._held, u, rho))[:-1]

        x, clean = self._noise("process", count, model.Q), self._noise("readings", count, model.R)
        _advance(self._dynamics, self._x, applied[1:], x, clean, np.zeros(len(self._x) + m))
        wild = ~(np.abs(np.hstack([x, clean])) < LARGEST_VALUE).all(axis=1)
        if wild.any():
            raise ScenarioError(f"the plant's state is out of range at step {k[wild][0]}: is it unstable?")
        y = clean.copy()
        blocked = self._tamper(k, y, q)
        bias = y - clean
        for j, output in enumerate(plant.outputs):
            if output.resolution:
                y[:, j] = np.round(y[:, j] / output.resolution) * output.resolution
        y[blocked | (self._random("missing").random((count, m)) < scenario.missing_rate)] = np.nan

        cause = self._causes(k)
        ids = np.full(count, np.nan)
        if scenario.ids:
            chance = np.where(cause.astype(bool), scenario.ids.detection_rate, scenario.ids.false_alarm_rate)
            ids[:] = self._random("ids").random(count) < chance
        return Run(k, y, u, rho, ids, x, disturbance, bias, cause)

    def _tamper(self, k: Integers, values: Floats, first_channel: int) -> Flags:
        """Apply the attacks on the commands, or on the readings. Returns where they are blocked."""
        blocked = np.zeros(values.shape, dtype=np.bool_)
        for number, attack in enumerate(self._scenario.attacks):
            j = self._scenario.plant.channels.index(attack.on) - first_channel
            if not 0 <= j < values.shape[1]:
                continue
            rows = np.flatnonzero(attack.active(k))
            elapsed = attack.elapsed(k[rows])
            if attack.action == "block":
                blocked[rows, j] = True
            elif attack.action == "freeze":
                began = np.maximum.accumulate(np.where(elapsed == 0, rows, -1))
                values[rows, j] = np.where(began < 0, self._frozen[number], values[began, j])
                self._frozen[number] = values[-1, j]
            else:
                signal = attack.at(elapsed, self._random(f"attack {number}"))
                values[rows, j] = signal + (values[rows, j] if attack.action == "add" else 0)
        return blocked

    def _causes(self, k: Integers) -> NDArray[np.object_]:
        causes = np.full(len(k), None, dtype=object)
        for attack in self._scenario.attacks:
            rows, name = attack.active(k), _cause_of(attack)
            causes[rows] = np.where(causes[rows].astype(bool) & (causes[rows] != name), "unexplained", name)
        return causes

    def _random(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that adding an attack leaves the noise as it was."""
        if purpose not in self._generators:
            self._generators[purpose] = np.random.default_rng([self._seed, crc32(purpose.encode())])
        return self._generators[purpose]

    def _noise(self, purpose: str, count: int, covariance: Floats) -> Floats:
        return self._random(purpose).standard_normal((count, len(covariance))) @ root(covariance).T


def _cause_of(attack: Attack) -> str:
    if attack.action != "block":
        return attack.on
    return "dos:commands" if attack.on.startswith("actuator:") else "dos:readings"


def _hold(latest: Floats, sent: Floats, arrived: Flags) -> Floats:
    """The commands in force, beginning with `latest`, which is then moved on."""
    source = np.maximum.accumulate(np.where(arrived, np.arange(1, len(sent) + 1)[:, None], 0))
    held = np.vstack([latest, np.take_along_axis(np.vstack([latest, sent]), source, axis=0)])
    latest[:] = held[-1]
    return held


@kernel
def _advance(dynamics: Dynamics, state: Floats, u: Floats, x: Floats, y: Floats, scratch: Floats) -> None:
    """`x` and `y` come as the noises w and v, and leave as the states and the readings."""
    following, reading = scratch[: len(state)], scratch[len(state) :]
    for i in range(len(u)):
        prepare_reading(dynamics, state, u[i])
        multiply(reading, dynamics.C, state)
        add(y[i], 1.0, reading)
        add(y[i], 1.0, dynamics.offset)
        prepare_step(dynamics, state, u[i])
        multiply(following, dynamics.A, state)
        add(following, 1.0, dynamics.drift)
        add(following, 1.0, x[i])
        assign(x[i], 1.0, state)
        assign(state, 1.0, following)
