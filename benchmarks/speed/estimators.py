"""The estimators' time for each sample in a block, beside filterpy and statsmodels.

Ours is the whole of `Estimator.run`. A peer is set up outside the timing, is spared the commands,
and has filters of the same size. Times are the process's CPU time.
"""

import statistics
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter
from statsmodels.tsa.statespace import kalman_filter

from loopwarden.estimators import Plant, create_estimator, load_scenario, parse_plant, simulate
from loopwarden.estimators.core.gap_uncertainty import state_scale
from loopwarden.estimators.methods.monitor.hypotheses import build_bank
from loopwarden.estimators.methods.monitor.settings import MonitorSettings
from loopwarden.estimators.models.linear import LinearModel
from loopwarden.estimators.simulation.scenario import Scenario, parse_scenario

from .rows import Row

_SCENARIO = Path(__file__).parents[2] / "examples" / "scenarios" / "chabir-minimum-phase.yaml"
_ROUNDS = 9
_ANYTHING = 1e6  # The variance with which a plain Kalman filter stands in for an unknown input.
_NOISE = 1.3  # Two runs of the same work can differ by this much on a shared machine.

Timer = Callable[[], float]  # Does the work once, and returns the seconds for each sample.


class Traffic(NamedTuple):
    y: Any
    u: Any
    rho: Any

    def first(self, count: int) -> "Traffic":
        return Traffic(*(field[:count] for field in self))


def measure() -> list[Row]:
    scenario = load_scenario(_SCENARIO)
    attacked, quiet = _traffic(scenario, 100_000), _traffic(replace(scenario, attacks=[]), 20_000)
    intermittent, monitor = (_with(scenario.plant, kind) for kind in ("intermittent-input", "monitor"))
    return [
        *_beside_single_filters(intermittent, attacked.first(10_000)),
        *_beside_imm(monitor, {"no attack": quiet.first(5000), "attacked": attacked.first(5000)}),
        *_on_a_large_plant(),
        _at_ten_times(intermittent, attacked),
        _at_ten_times(monitor, quiet),
    ]


def _beside_single_filters(plant: Plant, traffic: Traffic) -> list[Row]:
    model, what = plant.model, "`intermittent-input`"
    size = f"{sum(model.B.shape)} states, {len(model.C)} outputs"
    ours, filterpy, statsmodels = _medians(
        _ours(plant, traffic),
        _stepping(lambda: _filterpy(model, model.B), traffic.y[:2000]),
        _statsmodels(model, traffic),
    )
    return [
        _faster(what, ours, f"filterpy's `KalmanFilter`, {size}", filterpy, 25),
        _faster(what, ours, f"statsmodels' compiled filter, time-varying, {size}", statsmodels, 3),
    ]


def _beside_imm(plant: Plant, traffics: dict[str, Traffic]) -> list[Row]:
    model, rows = plant.model, []
    (n, q), count = model.B.shape, len(build_bank(plant, MonitorSettings(), state_scale(model))[1])

    def imm() -> Any:
        filters = [_filterpy(model, model.B[:, [f % q]]) for f in range(count)]
        return IMMEstimator(filters, np.full(count, 1 / count), 0.99 * np.eye(count) + 0.01 / count)

    peer = f"filterpy's `IMMEstimator`, {count} filters of {n + 1} states, {len(model.C)} outputs"
    for name, traffic in traffics.items():
        ours, theirs = _medians(_ours(plant, traffic), _stepping(imm, traffic.y[:20]))
        rows.append(_faster(f"`monitor`, {count} filters, {name}", ours, peer, theirs, 100))
    return rows


def _on_a_large_plant(n: int = 30, m: int = 30, q: int = 10) -> list[Row]:
    random, rows = np.random.default_rng(0), []
    A = random.normal(size=(n, n))
    A *= 0.9 / np.abs(np.linalg.eigvals(A)).max()
    model = {
        "A": A,
        "B": random.normal(size=(n, q)),
        "C": random.normal(size=(m, n)),
        "Q": 0.01,
        "R": 1,
        "P0": 1,
    }
    inputs, outputs = [f"u{i}" for i in range(q)], [f"y{j}" for j in range(m)]
    document = {"period": 1, "inputs": inputs, "outputs": outputs, "model": model}
    quiet = {
        "plant": document,
        "steps": 500,
        "network": {"arrival_rate": 0.4},
        "commands": {name: {"shape": "noise", "size": 1} for name in inputs},
    }
    attack = {"on": "actuator:u0", "shape": "sine", "size": 5, "start": 50}
    for name, attacks in (("no attack", []), ("attacked", [attack])):
        scenario = parse_scenario(quiet | {"attacks": attacks})
        traffic = _traffic(scenario, scenario.steps)
        monitor, kalman = _medians(*(_ours(_with(scenario.plant, k), traffic) for k in ("monitor", "kalman")))
        what, ratio = f"`monitor` on {n} states, {m} outputs, {q} inputs, {name}", monitor / kalman
        rows.append(
            Row(
                what,
                _us(monitor),
                "`kalman` on that plant",
                _us(kalman),
                ratio,
                "at most 30 times",
                ratio <= 30,
            )
        )
    return rows


def _at_ten_times(plant: Plant, traffic: Traffic) -> Row:
    count = len(traffic.y)
    long, short = _medians(_ours(plant, traffic), _ours(plant, traffic.first(count // 10)))
    what, peer = f"`{plant.kind}`, in a block of {count:,}", f"in a block of {count // 10:,}"
    return Row(what, _us(long), peer, _us(short), long / short, f"at most {_NOISE}", long / short <= _NOISE)


def _traffic(scenario: Scenario, steps: int) -> Traffic:
    runs = list(simulate(scenario, steps=steps))
    return Traffic(*(np.concatenate([getattr(run, name) for run in runs]) for name in Traffic._fields))


def _with(plant: Plant, kind: str) -> Plant:
    return parse_plant({**plant.document, "estimator": {"kind": kind}})


def _ours(plant: Plant, traffic: Traffic) -> Timer:
    def timer() -> float:
        estimator = create_estimator(plant)
        return _seconds(lambda: estimator.run(*traffic)) / len(traffic.y)

    return timer


def _filterpy(model: LinearModel, B: Any) -> Any:
    """A filter for the state and for a random walk on each column of B."""
    (n, q), m = B.shape, len(model.C)
    peer = KalmanFilter(n + q, m)
    peer.F[:n], peer.H[:, :n], peer.Q[:n, :n], peer.R = np.hstack([model.A, B]), model.C, model.Q, model.R
    return peer


def _stepping(create: Callable[[], Any], y: Any) -> Timer:
    readings = list(y[:, :, None])  # Columns, which filterpy need not reshape.

    def timer() -> float:
        peer = create()

        def work() -> None:
            for reading in readings:
                peer.predict()
                peer.update(reading)

        return _seconds(work) / len(readings)

    return timer


def _statsmodels(model: LinearModel, traffic: Traffic) -> Timer:
    """The same problem as ours: a disturbance is new where its packet arrived, and held elsewhere."""
    (n, q), m = model.B.shape, len(model.C)
    entries, arrived = np.vstack([model.B, np.eye(q)]), traffic.rho[:, None, :]
    F = np.zeros((len(arrived), n + q, n + q))
    F[:, :n, :n], F[:, :, n:] = model.A, entries * ~arrived
    Q = np.pad(model.Q, (0, q)) + _ANYTHING * (entries * arrived) @ entries.T
    peer = kalman_filter.KalmanFilter(m, n + q)
    peer.bind(traffic.y)
    peer["transition"], peer["state_cov"] = (np.asfortranarray(M.transpose(1, 2, 0)) for M in (F, Q))
    peer["design"], peer["obs_cov"] = np.pad(model.C, ((0, 0), (0, q))), model.R
    peer["selection"] = np.eye(n + q)
    peer.initialize_known(np.pad(model.x0, (0, q)), np.pad(model.P0, (0, q)))
    return lambda: _seconds(peer.filter) / len(traffic.y)


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def _medians(*timers: Timer) -> list[float]:
    """They take turns, so that a change in the machine's load meets all alike. The first round warms up."""
    rounds = [[timer() for timer in timers] for _ in range(1 + _ROUNDS)]
    return [statistics.median(times) for times in zip(*rounds[1:], strict=True)]


def _faster(what: str, ours: float, peer: str, theirs: float, goal: int) -> Row:
    return Row(
        what, _us(ours), peer, _us(theirs), theirs / ours, f"{goal} times faster", theirs >= goal * ours
    )


def _us(seconds: float) -> str:
    micro = 1e6 * seconds
    return f"{micro:.3g} µs" if micro < 100 else f"{micro:,.0f} µs"


if __name__ == "__main__":
    for row in measure():
        print(*row[:4], f"{row.ratio:.3g}", row.goal, "met" if row.met else "missed", sep=" | ")
