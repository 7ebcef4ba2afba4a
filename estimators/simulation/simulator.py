"""Runs a scenario: the samples that a monitor would get, and the truth behind them."""

import math
from bisect import bisect
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any
from zlib import crc32

import numpy as np
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Integers
from ..core.conditioning import Conditioner
from ..core.input_hold import hold_commands
from ..core.limits import LARGEST_VALUE
from ..core.results import nullable
from ..errors import ScenarioError
from ..kernels.compile import kernel, step
from ..kernels.dynamics import Dynamics, prepare_reading, prepare_step
from ..kernels.linearisation import NonlinearTerms, is_nonlinear, linearise_reading, linearise_step
from ..kernels.simd import assign, dot, fill
from ..linalg import root
from .scenario import Attack, Scenario

_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class Run:
    """Consecutive steps. `k`, `y`, `u`, `rho` and `ids` are as `Estimator.run` takes them.

    The rest is the truth, timed as in a result. `cause` names what is under attack at that step, and
    `mode` is the index of the dynamics in force there, with zero for nominal.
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
    mode: Integers

    def rows(self) -> list[dict[str, Any]]:
        """Samples as the service takes them, each with its `truth`."""
        flags = [None if flag != flag else bool(flag) for flag in self.ids.tolist()]
        samples = zip(
            self.k.tolist(),
            map(nullable, self.y.tolist()),
            self.u.tolist(),
            self.rho.tolist(),
            flags,
            strict=True,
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
    simulator = Simulator(scenario, scenario.seed if seed is None else seed)
    total = scenario.steps if steps is None else steps
    for start in range(0, total, _BLOCK):
        yield simulator.run(start, min(_BLOCK, total - start), dict(enumerate(scenario.attacks)))


class Simulator:
    """A scenario's plant in motion. The attacks may change from one block to the next."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        self._generators: dict[str, np.random.Generator] = {}
        model = scenario.plant.model
        models = [model, *scenario.plant.modes.values()]
        self._dynamics = [each.affine() for each in models]
        self._roots = np.array([root(each.R) for each in models])
        self._nonlinear = scenario.plant.dynamics.kernel_arrays()[1]
        self._x = model.x0 + root(model.P0) @ self._random("start").standard_normal(len(model.x0))
        self._mode = 0
        self._held = model.u0.copy()  # As the monitor knows it.
        self._applied = model.u0.copy()  # As the plant got it.
        self._actuators = Conditioner.of(scenario.plant), Conditioner.of(scenario.plant)  # For those two.
        self._totals = np.zeros(len(model.R))  # Of the readings that are counters.
        self._frozen: dict[int, float] = defaultdict(float)
        self._attacks: Mapping[int, Attack] = {}

    def state(self) -> dict[str, Any]:
        """Where the plant is, as plain data. The noise to come is no part of it."""
        vectors = {"x": self._x, "held": self._held, "applied": self._applied}
        frozen = [[number, float(value)] for number, value in self._frozen.items()]
        return {name: each.tolist() for name, each in vectors.items()} | {
            "mode": self._mode,
            "frozen": frozen,
        }

    def restore(self, state: Mapping[str, Any]) -> None:
        self._x[:], self._held[:], self._applied[:] = state["x"], state["held"], state["applied"]
        self._mode, self._frozen = state["mode"], defaultdict(float, state["frozen"])

    def run(self, start: int, count: int, attacks: Mapping[int, Attack]) -> Run:
        """The next `count` steps. An attack keeps its noise and its frozen value under its number."""
        scenario, plant, model = self._scenario, self._scenario.plant, self._scenario.plant.model
        k, self._attacks = np.arange(start, start + count, dtype=np.int64), attacks
        q, m = len(plant.inputs), len(plant.outputs)
        u = np.tile(model.u0, (count, 1))
        for name, waveform in scenario.commands.items():
            u[:, plant.inputs.names.index(name)] = waveform.at(k, self._random(f"command {name}"))

        single = plant.network.channels == "single"
        forged = u.copy()
        lost = self._random("arrivals").random((count, 1 if single else q)) >= scenario.arrival_rate
        lost = np.broadcast_to(lost, (count, q)) | self._tamper(k, forged, 0, u, u)
        rho = ~(np.broadcast_to(lost.any(axis=1, keepdims=True), lost.shape) if single else lost)
        held = self._in_force(self._held, self._actuators[0], k, np.where(rho, u, np.nan))
        applied = self._in_force(self._applied, self._actuators[1], k, np.where(rho, forged, np.nan))
        disturbance = (applied - held)[:-1]

        mode = self._modes(k)
        v = np.einsum("kij,kj->ki", self._roots[mode], self._random("readings").standard_normal((count, m)))
        x, clean = self._random("process").standard_normal((count, len(self._x))), v.copy()
        for rows in np.split(np.arange(count), np.flatnonzero(np.diff(mode)) + 1):
            part, scratch = slice(rows[0], rows[-1] + 1), np.zeros((len(self._x) + 1, len(self._x)))
            _advance(
                self._nonlinear,
                self._dynamics[mode[rows[0]]],
                self._x,
                applied[1:][part],
                x[part],
                clean[part],
                scratch,
            )
        out_of_range = ~(np.abs(np.hstack([x, clean])) < LARGEST_VALUE).all(axis=1)
        if out_of_range.any():
            raise ScenarioError(
                f"the state is out of range at step {k[out_of_range][0]}: it is unstable or left its domain"
            )
        y = clean.copy()
        blocked = self._tamper(k, y, q, x, v)
        struck = self._strike(y, blocked)
        bias = y - clean
        for j, output in enumerate(plant.outputs):
            if output.counter:
                y[:, j] = np.cumsum(np.append(self._totals[j], y[:, j]))[1:]
                self._totals[j] = y[-1, j]
                if output.wrap:
                    low, high = output.wrap if isinstance(output.wrap, list) else (0, output.wrap)
                    y[:, j] = low + (y[:, j] - low) % (high - low)
            if output.resolution:
                y[:, j] = np.round(y[:, j] / output.resolution) * output.resolution
        y[blocked | (self._random("missing").random((count, m)) < scenario.missing_rate)] = np.nan

        cause = self._causes(k, mode, struck)
        ids = np.full(count, np.nan)
        if scenario.ids:
            chance = np.where(cause.astype(bool), scenario.ids.detection_rate, scenario.ids.false_alarm_rate)
            ids[:] = self._random("ids").random(count) < chance
        return Run(k, y, u, rho, ids, x, disturbance, bias, cause, mode)

    def _in_force(self, latest: Floats, actuator: Conditioner | None, k: Integers, u: Floats) -> Floats:
        """The commands after their limits and dead time, beginning with `latest`, which is then moved on."""
        if actuator:
            u = actuator.convert(k, np.full((len(k), len(self._totals)), np.nan), u)[1]
        return np.vstack([latest.copy(), hold_commands(latest, u)])

    def _tamper(self, k: Integers, values: Floats, first_channel: int, x: Floats, v: Floats) -> Flags:
        """Apply the attacks on the commands, or on the readings. Returns where they are blocked.

        The states x and the noises v serve a replaced reading that keeps a part of them.
        """
        blocked = np.zeros(values.shape, dtype=np.bool_)
        for number, attack in self._attacks.items():
            channels = self._scenario.plant.channels
            j = channels.index(attack.on) - first_channel if attack.on in channels else -1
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
                if attack.keep is not None:
                    signal += x[rows] @ attack.keep + v[rows, j]
                values[rows, j] = signal + (values[rows, j] if attack.action == "add" else 0)
        return blocked

    def _strike(self, y: Floats, blocked: Flags) -> dict[str, Flags]:
        """Apply the random attacks. Returns the samples that each sort hit."""
        attacks, draw = self._scenario.random_attacks, self._random("strikes").random(len(y))
        dos, injected = draw < attacks.dos_rate, draw >= 1 - attacks.injection_rate
        direction = self._random("directions").standard_normal((injected.sum(), y.shape[1]))
        low, high = attacks.injection_norm
        norm = low + (high - low) * self._random("norms").random((len(direction), 1))
        y[injected] += norm * direction / np.linalg.norm(direction, axis=1, keepdims=True)
        blocked[dos] = True
        return {"injected": injected, "blocked": dos}

    def _modes(self, k: Integers) -> Integers:
        plant, mode = self._scenario.plant, np.zeros(len(k), dtype=np.int64)
        if self._scenario.switching and plant.mode_transitions is not None:
            bounds = plant.mode_transitions.cumsum(axis=1)[:, :-1].tolist()
            for i, draw in enumerate(self._random("modes").random(len(k)).tolist()):
                mode[i], self._mode = self._mode, bisect(bounds[self._mode], draw)
        for index, name in enumerate(plant.modes, 1):
            for attack in self._attacks.values():
                if attack.on == f"mode:{name}":
                    mode[attack.active(k)] = index
        return mode

    def _causes(self, k: Integers, mode: Integers, struck: dict[str, Flags]) -> NDArray[np.object_]:
        scenario = self._scenario
        causes = np.array([None, *(f"mode:{name}" for name in scenario.plant.modes)], dtype=object)[mode]
        for name, rows in [
            *struck.items(),
            *((_cause_of(attack), attack.active(k)) for attack in self._attacks.values()),
        ]:
            causes[rows] = np.where(causes[rows].astype(bool) & (causes[rows] != name), "unexplained", name)
        return causes

    def _random(self, purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that adding an attack leaves the noise as it was."""
        if purpose not in self._generators:
            self._generators[purpose] = np.random.default_rng([self._seed, crc32(purpose.encode())])
        return self._generators[purpose]


def _cause_of(attack: Attack) -> str:
    if attack.action != "block":
        return attack.on
    return "dos:commands" if attack.on.startswith("actuator:") else "dos:readings"


@kernel
def _advance(
    nonlinear: NonlinearTerms,
    dynamics: Dynamics,
    state: Floats,
    u: Floats,
    x: Floats,
    y: Floats,
    scratch: Floats,
) -> None:
    """`x` comes as unit noise and `y` as the noise v. They leave as the states and the readings."""
    factor, following = scratch[:-1], scratch[-1]
    for i in range(len(u)):
        if is_nonlinear(nonlinear):
            for row in range(len(factor)):
                fill(factor[row], 0.0)
            linearise_reading(nonlinear, dynamics, state, u[i])
            linearise_step(nonlinear, dynamics, state, factor, u[i])
        else:
            prepare_reading(dynamics, state, u[i])
            prepare_step(dynamics, state, u[i])
        if i == 0 or is_nonlinear(nonlinear):
            _factorise(dynamics.Q, factor)
        for j in range(y.shape[1]):
            y[i, j] += dot(dynamics.C[j], state) + dynamics.offset[j]
        for j in range(len(state)):
            following[j] = dot(dynamics.A[j], state) + dynamics.drift[j] + dot(factor[j, : j + 1], x[i])
        assign(x[i], 1.0, state)
        assign(state, 1.0, following)


@step
def _factorise(Q: Floats, L: Floats) -> None:
    """The lower triangle of L with L Lᵀ = Q, for a Q that may be singular."""
    for i in range(len(Q)):
        for j in range(i):
            L[i, j] = (Q[i, j] - dot(L[i, :j], L[j])) / L[j, j] if L[j, j] > 0.0 else 0.0
        rest = Q[i, i] - dot(L[i, :i], L[i])
        L[i, i] = math.sqrt(rest) if rest > 1e-12 * Q[i, i] else 0.0
