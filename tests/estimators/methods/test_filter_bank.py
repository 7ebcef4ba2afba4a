"""The filter bank against textbook banks, Su's cases, and the faults of other banks."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from loopwarden.estimators import PlantError, parse_plant
from support.plants import estimate, estimator_for, example, random_plant, simulated, unit_plant

KEEP = {"first": [0.05], "second": [0, 0.1]}
ONSET = {"first": 100, "second": 250}
SIGNALS = {"constant": {"size": 10}, "ramp": {"shape": "ramp", "offset": 1, "size": 0.1}}


def su_run(order, signal, seed=0, start=None, end=None, after=150):
    document, start = example(f"su-{order}-order"), start or ONSET[order]
    document["model"] |= {"x0": [2] * len(KEEP[order]), "P0": 0}
    attack = {"on": "sensor:y", "action": "replace", "keep": KEEP[order], "start": start, "end": end}
    return simulated(document, start + after, seed, attacks=[attack | signal])


def delay(results, start):
    assert not results.alarm[:start].any()
    assert results.alarm[start:].any()
    return int(results.alarm[start:].argmax())


def textbook_bank(models, transitions, probabilities, run):
    """The interacting multiple-model filter. With T = I it is Su's equation (2.18)."""
    x, P, rows = np.array([M.x0 for M in models]), np.array([M.P0 for M in models]), []
    for k, y in enumerate(run.y):
        if k:
            joint = probabilities[:, None] * transitions
            probabilities = joint.sum(axis=0)
            weights = joint / probabilities
            spread = x[:, None] - (x := weights.T @ x)
            P = np.einsum("ij,iab->jab", weights, P) + np.einsum("ij,ija,ijb->jab", weights, spread, spread)
        seen, likelihoods = ~np.isnan(y), np.ones(len(models))
        for j, M in enumerate(models):
            if k:
                x[j], P[j] = M.A @ x[j] + M.B @ (run.u[k - 1] - M.u0), M.A @ P[j] @ M.A.T + M.Q
            if seen.any():
                C, e = M.C[seen], (y - M.y0 - M.C @ x[j] - M.D @ (run.u[k] - M.u0))[seen]
                S = C @ P[j] @ C.T + M.R[np.ix_(seen, seen)]
                K = P[j] @ C.T @ np.linalg.inv(S)
                x[j], P[j] = x[j] + K @ e, P[j] - K @ S @ K.T
                likelihoods[j] = multivariate_normal.pdf(e, cov=S)
        probabilities = probabilities * likelihoods / (probabilities @ likelihoods)
        mean = probabilities @ x
        variance = probabilities @ (np.diagonal(P, axis1=1, axis2=2) + (x - mean) ** 2)
        rows.append([*probabilities, *mean, *np.sqrt(variance)])
    return np.array(rows)


@pytest.mark.parametrize("switching", [True, False])
def test_over_the_plants_modes_it_equals_the_textbook_bank(switching):
    document = random_plant(3, feed_through=True, kind="filter-bank", switching=switching)
    model, T = document["model"], np.array([[0.8, 0.15, 0.05], [0.1, 0.9, 0], [0.2, 0.1, 0.7]])
    document["modes"] = {"slow": {"A": 0.6 * model["A"]}, "noisy": {"Q": 9 * model["Q"], "R": 2 * model["R"]}}
    document["mode_transitions"] = T
    commands = {"u1": {"shape": "noise", "size": 1}}
    run = simulated(document, 80, commands=commands, switching=True, network={"missing_rate": 0.3})
    plant, results = parse_plant(document), estimate(document, run)
    chances = (T, T[0]) if switching else (np.eye(3), np.full(3, 1 / 3))
    expected = textbook_bank([plant.model, *plant.modes.values()], *chances, run)
    assert list(results.hypotheses) == ["nominal", "mode:slow", "mode:noisy"]
    got = np.column_stack([*results.hypotheses.values(), results.x, results.x_std])
    np.testing.assert_allclose(got, expected, atol=1e-9)
    assert results.sensor_bias is None


@pytest.mark.parametrize("order", ["first", "second"])
@pytest.mark.parametrize("signal", ["constant", "ramp"])
def test_sus_four_cases_are_detected_and_measured(order, signal):
    document, start = example(f"su-{order}-order-{signal}-bank"), ONSET[order]
    model = parse_plant(document).model
    for seed in range(5):
        run = su_run(order, SIGNALS[signal], seed)
        results = estimate(document, run)
        assert delay(results, start) <= (5 if signal == "constant" else 60)
        assert set(results.cause[start + 60 :]) == {signal}
        # The reading less the estimated addition is the true reading of the estimated state, and noise.
        left = (run.y - results.sensor_bias - results.x @ model.C.T)[start + 60 :]
        assert left.std() == pytest.approx(np.sqrt(model.R[0, 0]), rel=0.3)
        assert abs(left.mean()) < np.sqrt(model.R[0, 0])


@pytest.mark.parametrize("declared", [True, False])
def test_it_is_at_least_as_fast_as_table_4_2(declared):
    name = "su-second-order-constant-bank"
    document = example(name) if declared else example(name, kind="filter-bank")
    for size, printed in {3: 369, 5: 278, 10: 266, 15: 257, 20: 254, 25: 254, 30: 254}.items():
        runs = (su_run("second", {"size": size}, seed) for seed in range(9))
        assert np.median([delay(estimate(document, run), 250) for run in runs]) <= printed - 250


def test_it_is_as_fast_after_a_long_quiet_as_after_a_short_one_and_then_clears():
    document = example("su-second-order-constant-bank")
    run = su_run("second", {"size": 5}, start=10_000, end=10_100, after=300)
    long, short = estimate(document, run), estimate(document, run, slice(9_950, None))
    assert delay(long, 10_000) == delay(short, 50) <= 28
    assert long.alarm[10_030:10_100].all()
    assert abs(long.onset[10_050] - 10_000) <= 3
    assert not long.alarm[10_110:].any()


def test_the_static_bank_is_as_slow_as_the_printed_equations():
    document = example("su-second-order-constant-bank")
    document["estimator"]["switching"] = False
    runs = [estimate(document, su_run("second", {"size": 10}, seed, after=300)) for seed in range(15)]
    delays = [(results.hypotheses["constant"][250:] > 0.99).argmax() for results in runs]
    assert np.median(delays) == pytest.approx(76, rel=0.2)  # From an independent implementation.
    for results in runs:
        assert results.cause[-1] == "constant"
        assert 249 <= results.onset[-1] <= 250 + delay(results, 250)


def test_an_added_signal_is_measured_on_the_right_sensor():
    hypotheses = {name: {"sensor": name, "keep": 1} for name in ("y1", "y2", "y3")}
    document = random_plant(1, feed_through=True, kind="filter-bank", hypotheses=hypotheses)
    run = simulated(
        document, 400, commands={"u1": 500}, attacks=[{"on": "sensor:y2", "start": 100, "size": 6}]
    )
    results = estimate(document, run)
    assert results.cause[-1] == "y2"
    np.testing.assert_allclose(results.sensor_bias[-1], [0, 6, 0], atol=0.3)


def test_a_reading_stuck_near_a_high_level_is_found():
    document = unit_plant(1, "filter-bank", A=[[0.9]], B=[[1]], Q=1, R=0.01, x0=[1e6])
    attack = {"on": "sensor:y1", "action": "replace", "keep": [0], "size": 1e6, "start": 100}
    assert (
        delay(estimate(document, simulated(document, 200, commands={"u1": 1e5}, attacks=[attack])), 100) < 25
    )


@pytest.mark.parametrize("switching", [True, False])
def test_likelihoods_do_not_underflow(switching):
    settings = {"hypotheses": {"one": {"x0": [1]}}, "switching": switching}
    results = estimator_for(unit_plant(1, "filter-bank", settings, P0=0)).run([100])
    assert results.hypotheses["one"][0] > 0.99
    assert results.p_value[0] < 1e-100
    assert not results.restarted[0]


@pytest.mark.parametrize("k", [range(6), [0, 5], [0, 3, 4, 5]], ids=["missing", "gap", "both"])
def test_a_missing_sample_is_no_evidence(k):
    T = np.array([[0.8, 0.2], [0.1, 0.9]])
    document = unit_plant(1, "filter-bank") | {"modes": {"loud": {"R": 9}}, "mode_transitions": T}
    results = estimator_for(document).run([3] + [np.nan] * (len(k) - 1), k=k)
    first, *_, last = np.transpose(list(results.hypotheses.values()))
    np.testing.assert_allclose(last, first @ np.linalg.matrix_power(T, 5))
    assert np.isnan(results.p_value[1:]).all()


@pytest.mark.parametrize("rate", [1e-2, 1e-4])
def test_false_alarms_stay_under_their_rate(rate):
    document = example("su-second-order", kind="filter-bank", false_alarm_rate=rate)
    assert estimate(document, simulated(document, 100_000)).alarm.mean() <= rate


@pytest.mark.parametrize(
    ("hypotheses", "message"),
    [
        ({"a": {"sensor": "z"}}, "estimator.hypotheses.a.sensor: expected one of y1, got 'z'"),
        ({"a": {"Q": 2, "signal": "ramp"}}, "estimator.hypotheses.a.sensor: .* got nothing"),
        ({"a": {}}, "estimator.hypotheses.a.sensor: .* got nothing"),
        ({"a": {"sensor": "y1", "keep": [1, 2]}}, "estimator.hypotheses.a.keep: .* got a list of 2"),
        ({"a": {"A": [[1, 2]]}}, "estimator.hypotheses.a.A: expected a 1 x 1"),
        ({"nominal": {"Q": 2}}, "estimator.hypotheses: 'nominal'"),
        ({}, "estimator.hypotheses: expected at least 1"),
    ],
)
def test_bad_settings_are_named(hypotheses, message):
    with pytest.raises(PlantError, match=message):
        estimator_for(unit_plant(1, "filter-bank", {"hypotheses": hypotheses}))
