import numpy as np
import pytest
from scipy.stats import chi2
from statsmodels.tsa.statespace.kalman_filter import KalmanFilter

from loopwarden.estimators import parse_plant
from support.plants import estimate, estimator_for, example, random_plant, simulated, unit_plant


@pytest.mark.parametrize("seed", range(5))
def test_equals_statsmodels_with_missing_entries(seed):
    document = random_plant(seed, feed_through=True, kind="kalman")
    run = simulated(
        document, 300, commands={"u1": {"shape": "noise", "size": 2}}, network={"missing_rate": 0.3}
    )
    model = parse_plant(document).model
    u = run.u - model.u0
    oracle = KalmanFilter(k_endog=3, k_states=4, tolerance=0)
    oracle.bind(np.ascontiguousarray(run.y - model.y0 - u @ model.D.T))
    oracle["transition"], oracle["design"], oracle["selection"] = model.A, model.C, np.eye(4)
    oracle["state_cov"], oracle["obs_cov"], oracle["state_intercept"] = model.Q, model.R, model.B @ u.T
    oracle.initialize_known(model.x0, model.P0)
    expected = oracle.filter()

    results = estimate(document, run)
    np.testing.assert_allclose(results.x, expected.filtered_state.T, atol=1e-10)
    np.testing.assert_allclose(results.x_std**2, np.diagonal(expected.filtered_state_cov), atol=1e-10)
    misfit = np.nansum(expected.standardized_forecasts_error**2, axis=0)
    np.testing.assert_allclose(results.p_value, chi2.sf(misfit, (~np.isnan(run.y)).sum(axis=1)), atol=1e-9)


@pytest.mark.parametrize(("test", "lowest"), [("chi-square", 0.85), ("cusum", 0.2), ("both", 0.5)])
@pytest.mark.parametrize("rate", [1e-2, 2e-3])
def test_the_share_of_false_alarms_follows_the_setting(test, lowest, rate):
    document = example("keller", kind="kalman", test=test, false_alarm_rate=rate)
    share = estimate(document, simulated(document, 400_000, network={"missing_rate": 0.1})).alarm.mean()
    assert lowest * rate < share < 1.1 * rate  # The chi-square limit is exact, so allow for sampling.


def test_cusum_names_a_small_bias_that_chi_square_misses_and_clears_after_it():
    cusum, single = (example("keller", kind="kalman", test=test) for test in ("cusum", "chi-square"))
    run = simulated(cusum, 700, attacks=[{"on": "sensor:y2", "start": 200, "end": 500, "size": 1.5}])
    results = estimate(cusum, run)
    assert set(results.cause[240:500]) == {"sensor:y2"}
    assert abs(results.onset[300] - 200) <= 5
    assert not results.alarm[:200].any()
    assert not results.alarm[540:].any()
    assert estimate(single, run).alarm.mean() < 0.01


def test_one_missing_sensor_leaves_the_other_in_use():
    results = estimator_for(unit_plant(2)).run([[2, None]])
    np.testing.assert_allclose(results.x, [[1, 0]])
    np.testing.assert_allclose(results.x_std**2, [[0.5, 1]])
    assert results.p_value[0] == pytest.approx(chi2.sf(2, 1))


def test_samples_with_nothing_measured_only_predict():
    results = estimator_for(unit_plant(A=[[0.5]], x0=[16], Q=1)).run([np.nan] * 5)
    np.testing.assert_allclose(results.x[:, 0], [16, 8, 4, 2, 1])
    np.testing.assert_allclose(results.x_std[:3, 0] ** 2, [1, 1.25, 1.3125])
    assert [row["p_value"] for row in results.rows()] == [None] * 5


def test_the_covariance_stays_positive_with_a_sharp_sensor_and_a_vague_prior():
    results = estimator_for(unit_plant(P0=1e8, R=1e-9)).run(np.ones(10**6))
    assert results.x_std[[0, -1], 0] ** 2 == pytest.approx([1e-9, 1e-15], rel=1e-6, abs=0)


def test_the_covariance_stays_symmetric_and_non_negative_for_a_million_steps():
    estimator = estimator_for(unit_plant(2, A=[[1, 1], [0, 1]], C=[[1, 0]], P0=1e8, R=1e-9, Q=[0, 1e-12]))
    assert not estimator.run(np.ones(10**6)).restarted.any()
    _, P = estimator._belief()
    assert (P == P.T).all()
    assert np.linalg.eigvalsh(P).min() > 0


def test_a_gap_is_predicted_across():
    results = estimator_for(unit_plant(Q=0.1)).run([0, 0, None], k=[0, 1, 4])
    assert results.x_std[2, 0] ** 2 == pytest.approx(0.6 / 1.6 + 3 * 0.1)


def test_a_gap_holds_the_command():
    results = estimator_for(unit_plant(B=[[1]])).run([0, None], u=[2, 2], k=[7, 7 + 10**9])
    assert results.x[1, 0] == 2e9


def test_a_command_acts_on_the_next_sample():
    results = estimator_for(unit_plant(B=[[1]])).run(y=[0, 1, 1], u=[1, 0, 0])
    assert results.p_value.tolist() == [1, 1, 1]


def test_the_estimate_includes_the_present_reading():
    assert estimator_for(unit_plant(A=[[0]], Q=1)).run([2, 2]).x[:, 0] == pytest.approx([1, 1])


def test_channels_of_very_different_size_do_not_disturb_each_other():
    results = estimator_for(unit_plant(2, P0=[1e10, 1e-12], R=[1e10, 1e-12])).run([[2e5, 2e-6]])
    np.testing.assert_allclose(results.x, [[1e5, 1e-6]], rtol=1e-12)


@pytest.mark.parametrize("kind", ["kalman", "monitor", "intermittent-input"])
def test_an_unstable_plant_restarts_with_a_flag_after_a_long_gap(kind):
    estimator = estimator_for(unit_plant(kind=kind, A=[[1.5]], B=[[1]], Q=0.1))
    results = estimator.run([0.1, 0.2, 3.0, 4.4], k=[0, 1, 10**6, 10**6 + 1])
    assert results.restarted.tolist() == [False, False, True, False]
    assert results.x[2, 0] == pytest.approx(3, abs=1e-3)
    assert not results.alarm.any()
