"""The sample-mean method against its closed form, and on Su's two cases."""

import numpy as np
import pytest
from scipy.stats import norm

from loopwarden.estimators import PlantError
from support.plants import estimate, estimator_for, example, random_plant, simulated, unit_plant

FORGED = {"on": "sensor:y", "action": "replace", "keep": [0], "size": 2, "start": 100}


def test_the_mean_is_equation_4_30_whatever_is_read():
    y, k = np.random.default_rng(0).normal(size=50), np.arange(50)
    results = estimator_for(example("su-sample-mean-input")).run(y, u=np.ones(50))
    mean = 2 * 0.9**k + (1 - 0.9**k) / 0.1
    np.testing.assert_allclose(results.x[:, 0], mean)
    np.testing.assert_allclose(results.x_std[:, 0] ** 2, 0.01 * (1 - 0.81**k) / 0.19)
    np.testing.assert_allclose(results.sensor_bias[:, 0], y - (2 * mean + 1))


@pytest.mark.parametrize("window", [1, 5])
def test_the_threshold_is_the_quantile_of_the_averages_exact_distribution(window):
    k = np.array([0, 1, 2, 6, 7, 8, 9])
    variance = 0.01 * (1 - 0.81 ** np.minimum.outer(k, k)) / 0.19
    covariance = 9 * variance * 0.9 ** np.abs(np.subtract.outer(k, k)) + 0.01 * np.eye(len(k))
    weights = (1 - 1 / window) ** np.arange(len(k))[::-1] / window
    limit = norm.isf(1e-5 / 2) * np.sqrt(weights @ covariance @ weights)
    for factor in (0.999, 1.001):
        y = 6 * 0.9**k + (k == 9) * factor * limit * window
        results = estimator_for(example("su-sample-mean", kind="sample-mean", windows=[window])).run(y, k=k)
        assert results.alarm.tolist() == [False] * 6 + [factor > 1]


@pytest.mark.parametrize(
    ("name", "commands", "slowest"), [("su-sample-mean", {}, 80), ("su-sample-mean-input", {"u": 1}, 0)]
)
def test_sus_two_cases_are_detected_and_then_clear(name, commands, slowest):
    for seed in range(10):
        run = simulated(example(name), 400, seed, commands=commands, attacks=[FORGED | {"end": 250}])
        results = estimate(example(name), run)
        assert not results.alarm[:100].any()
        assert set(results.cause[100 + slowest : 250]) == {"sensor:y"}
        assert not results.alarm[330:].any()


def test_false_alarms_stay_under_their_rate():
    document = random_plant(4, feed_through=True, kind="sample-mean", false_alarm_rate=1e-2)
    commands = {"u1": {"shape": "noise", "size": 3}}
    run = simulated(document, 50_000, commands=commands, network={"missing_rate": 0.2})
    assert 2e-3 < estimate(document, run).alarm.mean() < 1.2e-2


def test_a_bad_window_is_named():
    with pytest.raises(PlantError, match=r"estimator.windows\[1\]: expected a number of at least 1, got 0"):
        estimator_for(unit_plant(1, "sample-mean", {"windows": [4, 0]}))
