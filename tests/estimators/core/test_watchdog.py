"""No plant looks healthy while it cannot be judged, and no healthy one alarms for it."""

import itertools

import numpy as np
import pytest

from loopwarden.estimators import PlantError, load_plant
from loopwarden.estimators.methods.registry import ESTIMATORS
from support.fault_values import FAULT_VALUES, assert_alarms_during
from support.fitted import fitted
from support.plants import EXAMPLES, estimator_for, example, simulated, unit_plant

PLANTS = sorted([*EXAMPLES.glob("plants/*.yaml"), *EXAMPLES.parent.glob("clients/demo/plants/*.yaml")])


def busy_run(plant, steps, seed):
    levels = zip(plant.inputs.names, plant.model.u0.tolist(), strict=True)
    commands = {name: {"shape": "noise", "size": 0.3, "offset": level} for name, level in levels}
    return simulated(plant.document, steps, seed, commands=commands)


def estimators_of(plant):
    """Each estimator that can run the plant."""
    for kind in ESTIMATORS:
        document = plant.document if kind == plant.kind else plant.document | {"estimator": {"kind": kind}}
        if kind == "relations":
            log = busy_run(plant, 1000, 2)
            document = fitted(log.y, log.u).document
        try:
            yield estimator_for(document)
        except PlantError:
            assert kind not in ("monitor", "kalman", "relations")


@pytest.mark.parametrize("path", PLANTS, ids=lambda path: path.stem)
def test_a_fault_value_on_any_signal_of_a_shipped_plant_alarms_until_it_is_over(path):
    plant = load_plant(path)
    run, m = busy_run(plant, 500, 1), len(plant.outputs)
    for estimator in estimators_of(plant):
        estimator.run(run.y[:100], run.u[:100])
        before = estimator.snapshot()
        usual = estimator.run(run.y[100:], run.u[100:]).alarm
        for column, value in itertools.product(range(len(plant.channels)), FAULT_VALUES):
            values = np.hstack([run.y, run.u])[100:]
            values[:200, column] = value
            estimator.restore(before)
            results = estimator.run(values[:, :m], values[:, m:])
            assert_alarms_during(results, 0, 200)
            assert (results.alarm & ~usual)[300:].mean() < 0.1, (estimator.plant.kind, column, value)


@pytest.mark.parametrize("kind", ["monitor", "kalman", "attack-ekf"])
def test_a_filter_that_keeps_restarting_is_blind(kind):
    document = unit_plant(2, kind, A=np.diag([0.5, 10]), C=[[1, 0]], Q=1)
    results = estimator_for(document).run(np.zeros(100))
    assert results.restarted.sum() > 10
    assert set(results.cause[20:]) == {"blind"}
    assert results.expected is None or np.isnan(results.expected[20:]).all()
    assert_alarms_during(results, 20, 100, allowed=0)


def test_readings_that_fit_no_mode_are_blind_even_if_they_vary():
    document = example("martynova")
    run = simulated(document, 200, 1)
    run.y[100:] -= 9999
    assert_alarms_during(estimator_for(document).run(run.y, run.u), 100, 200)


@pytest.mark.parametrize("kind", ["monitor", "kalman", "intermittent-input"])
def test_a_large_first_move_of_a_command_that_the_plant_follows_is_no_fault(kind):
    u = np.repeat([0, 65535, 0], 100)
    y = np.append(0, u[:-1])  # Without noise, so the reading repeats its leap too.
    results = estimator_for(unit_plant(kind=kind, A=[[0]], B=[[1]], Q=1)).run(y, u)
    assert not results.alarm.any()
    assert not results.restarted.any()


def dropouts(present, k=None, **network):
    y = np.column_stack([np.zeros(len(present)), np.where(present, 0, np.nan)])
    document = unit_plant(2, A=0.5 * np.eye(2), Q=1) | {"network": network}
    return estimator_for(document).run(y, k=k).alarm


@pytest.mark.parametrize("interval", [2, 15, 60, 600])
def test_a_slow_sensor_is_missed_after_five_of_its_intervals(interval):
    steps = np.arange(40 * interval)
    alarm = dropouts((steps % interval == 0) & (steps <= 20 * interval))
    assert np.flatnonzero(alarm)[0] == 20 * interval + max(5 * interval, 20) + 1


@pytest.mark.parametrize("share", [0.99, 0.7, 0.3, 0.05, 0.005])
def test_random_loss_is_quiet(share):
    for seed in range(10):
        assert not dropouts(np.random.default_rng(seed).random(20_000) < share).any()


def test_a_sensor_that_never_reported_and_a_gap_are_quiet():
    assert not dropouts(np.zeros(1000, bool)).any()
    assert not dropouts(np.arange(200) != 100, k=np.arange(200) + 10**6 * (np.arange(200) >= 100)).any()


def test_one_long_outage_does_not_hide_the_next_but_a_habit_is_learned():
    assert dropouts(np.repeat([1, 0, 1, 0], [500, 5000, 500, 100]) == 1)[-1]
    assert not dropouts(np.tile(np.repeat([True, False], [100, 500]), 10))[3000:].any()
