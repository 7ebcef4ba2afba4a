import numpy as np
import pytest

from loopwarden.estimators import PlantError
from support.plants import estimate, estimator_for, example, rmse, simulated, unit_plant

TORQUE = {"torque": {"shape": "sine", "size": 2, "period": 2 * np.pi / 0.15}}
ATTACKS = {"injection_rate": 0.15, "injection_norm": [0.5, 1], "dos_rate": 0.1}


def pendulum(**settings):
    return example("pendulum", **example("pendulum")["estimator"] | settings)


def attacked(steps, seed=0):
    return simulated(pendulum(), steps, seed, commands=TORQUE, random_attacks=ATTACKS)


def test_the_bound_holds_at_every_step_and_is_of_use():
    runs = [attacked(200, seed) for seed in range(200)]
    results = [estimate(pendulum(method="bound"), run) for run in runs]
    errors = np.mean([(each.x - run.x) ** 2 for each, run in zip(results, runs, strict=True)], axis=0)
    assert (errors < np.mean([each.x_std**2 for each in results], axis=0)).all()
    assert np.sqrt(errors.mean()) < 0.25
    assert max(each.x_std.max() for each in results) < 1.5


def test_the_bound_holds_against_an_attacker_who_always_pushes_the_same_way():
    run = attacked(10_000)
    hit = run.cause == "injected"
    run.y[hit] = simulated(pendulum(), 10_000, commands=TORQUE).y[hit] + [1, 0]
    results = estimate(pendulum(method="bound"), run)
    assert (np.mean((results.x - run.x) ** 2, axis=0) < np.mean(results.x_std**2, axis=0)).all()


def test_the_mixture_is_nearly_as_good_as_a_filter_that_is_told_every_attack():
    run = attacked(20_000)
    results = estimate(pendulum(), run)
    plain = estimate(example("pendulum", kind="kalman"), run)
    hit = run.cause == "injected"
    run.y[hit] = np.nan
    told = estimate(example("pendulum", kind="kalman"), run)
    assert rmse(results.x, run.x) < min(0.065, 1.1 * rmse(told.x, run.x), 0.5 * rmse(plain.x, run.x))
    assert (results.hypotheses["blocked"] == (run.cause == "blocked")).all()
    assert ((results.hypotheses["injected"] > 0.5) == hit).mean() > 0.99
    assert np.mean(results.cause[hit] == "injected") > 0.95
    assert results.alarm[~hit].mean() < 1e-3


def test_one_sample_is_weighed_by_bayes_rule():
    settings = {"injection_rate": 0.1, "dos_rate": 0.5, "injection_bound": 3}
    results = estimator_for(unit_plant(kind="attack-ekf", settings=settings)).run([4])
    variances = np.array([2, 11])
    weights = np.array([0.4, 0.1]) * np.exp(-8 / variances) / np.sqrt(variances)
    weights /= weights.sum()
    mean = weights @ (4 / variances)
    assert results.hypotheses["injected"][0] == pytest.approx(weights[1])
    assert results.x[0, 0] == pytest.approx(mean)
    assert results.x_std[0, 0] ** 2 == pytest.approx(
        weights @ (1 - 1 / variances + (4 / variances - mean) ** 2)
    )
    assert results.sensor_bias[0, 0] == pytest.approx(weights[1] * 9 * 4 / 11)


@pytest.mark.parametrize("method", ["mixture", "bound"])
@pytest.mark.parametrize("blocked_as", ["zeros", "previous"])
def test_a_blocked_sample_in_another_form_counts_as_missing(method, blocked_as):
    run = attacked(300, seed=1)
    expected = estimate(pendulum(method=method), run).rows()
    for k in np.flatnonzero(run.cause == "blocked"):
        run.y[k] = 0 if blocked_as == "zeros" else run.y[k - 1]
    assert estimate(pendulum(method=method, blocked_as=blocked_as), run).rows() == expected


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"injection_bound": [1]}, "injection_bound: expected a list of 2"),
        ({"dos_rate": 0.9}, "sum to less than 1"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(PlantError, match=message):
        estimator_for(pendulum(**settings))
