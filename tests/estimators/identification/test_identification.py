from copy import deepcopy

import numpy as np
import pytest

from loopwarden.estimators import parse_plant
from loopwarden.estimators.errors import FitError
from loopwarden.estimators.identification import Record, fit_plant
from support.data import data_file
from support.plants import estimate, estimator_for, example, random_plant, rmse, simulated

STEPS = {"u1": {"shape": "noise", "size": 1}, "u2": {"shape": "square", "size": 2, "period": 70}}


def fitted(y, u=None, **options):
    u = np.zeros((len(y), 0)) if u is None else u
    names = ([f"{letter}{i + 1}" for i in range(values.shape[1])] for letter, values in (("u", u), ("y", y)))
    return fit_plant(Record(*names, u, y, options.pop("seconds", None)), **options)


def one_step_errors(document, y, u):
    model = parse_plant(document).model
    x = estimator_for(document | {"estimator": {"kind": "kalman"}}).run(y, u).x
    u = u - model.u0
    return y[1:] - model.y0 - (x[:-1] @ model.A.T + u[:-1] @ model.B.T) @ model.C.T - u[1:] @ model.D.T


@pytest.mark.parametrize("feed_through", [False, True])
def test_the_model_predicts_new_data_nearly_as_well_as_the_true_one(feed_through):
    plant = random_plant(1, feed_through=feed_through)
    old, new = (simulated(plant, 4000, seed, commands=STEPS) for seed in (0, 1))
    result = fitted(old.y, old.u, period=1)
    error, best = (one_step_errors(document, new.y, new.u)[20:] for document in (result.document, plant))
    assert rmse(error, 0) < 1.1 * rmse(best, 0)
    assert [signal.error for signal in result.signals] == pytest.approx(error.std(axis=0), rel=0.08)
    assert ("D" in result.document["model"]) == feed_through
    assert not result.warnings


@pytest.mark.parametrize("rate", [None, 0.02])
def test_the_alarm_keeps_its_rate_on_errors_that_are_neither_gaussian_nor_white(rate):
    def log(seed):
        run, random = simulated(random_plant(2), 10_000, seed, commands=STEPS), np.random.default_rng(seed)
        spells = np.repeat(np.exp(0.5 * random.normal(size=1000)), 10)[:, None]
        run.y[:] += spells * random.standard_t(4, run.y.shape)
        return run

    old = log(0)
    result = fitted(old.y, old.u, false_alarm_rate=rate)
    assert result.supported_rate == 0.008
    stated = result.document["estimator"]["false_alarm_rate"]
    assert stated == (rate or 0.008)
    assert 0.3 * stated < estimate(result.document, log(1)).alarm.mean() < 2 * stated


@pytest.fixture(scope="module")
def fitted_keller():
    old = simulated(example("keller"), 3000, commands=STEPS)
    return fitted(old.y, old.u).document


@pytest.mark.parametrize("alone", [False, True])
def test_the_cause_names_the_attacked_channel(fitted_keller, alone):
    plant, document = example("keller"), deepcopy(fitted_keller)
    document["estimator"]["window"]["alone"] = alone
    for channel in parse_plant(plant).channels:
        attack = {"on": channel, "start": 100, "end": 300, "size": 5}
        results = estimate(document, simulated(plant, 700, 1, commands=STEPS, attacks=[attack]))
        assert np.mean(results.cause[120:300] == channel) > 0.9
        assert results.alarm[350:].mean() < 0.15
        np.testing.assert_allclose(sum(results.hypotheses.values()), 1)


def test_constant_and_collinear_columns_are_kept_as_evidence():
    run = simulated(example("keller"), 600, commands={"u1": STEPS["u1"]})
    y = np.column_stack([run.y, 2 * run.y[:, 0] - run.y[:, 1], np.zeros(600), np.full(600, 7.5)])
    u = np.column_stack([run.u, run.u[:, 0]])
    result = fitted(y[:400], u[:400], period=1)
    assert any("never change" in warning and "y5, y6" in warning for warning in result.warnings)
    assert any("never change" in warning and "u2" in warning for warning in result.warnings)
    assert estimator_for(result.document).run(y[400:], u[400:]).alarm.mean() < 0.1
    for column in (3, 4, 5):
        forged = y[400:].copy()
        forged[100:, column] += 0.1
        assert estimator_for(result.document).run(forged, u[400:]).alarm[102:].all()


def test_gaps_missing_readings_and_jitter_do_not_spoil_the_fit():
    plant = random_plant(3)
    run = simulated(plant, 5000, commands=STEPS, network={"missing_rate": 0.05})
    kept = run.k % 100 < 80
    seconds = 2.5 * run.k + np.random.default_rng(0).normal(0, 0.05, 5000)
    document = fitted(run.y[kept], run.u[kept], seconds=seconds[kept]).document
    assert document["period"] == 2.5
    new = simulated(plant, 2000, 1, commands=STEPS)
    error, best = (one_step_errors(each, new.y, new.u)[20:] for each in (document, plant))
    assert rmse(error, 0) < 1.25 * rmse(best, 0)


def test_a_growing_signal_without_inputs_gives_a_stable_model():
    y = 1.004 ** np.arange(300)[:, None] + np.random.default_rng(0).normal(0, 1e-3, (300, 1))
    assert np.abs(np.linalg.eigvals(fitted(y).document["model"]["A"])).max() < 1


def test_a_model_does_not_lean_on_digits_that_later_logs_lack():
    def log(seed):
        y = simulated(random_plant(4), 2000, seed, commands=STEPS).y
        return np.column_stack([y, 0.37 * y[:, 0] + 0.11 * y[:, 1]])

    shares = [
        estimator_for(fitted(log(0), resolution=resolution).document).run(log(1).round(1)).alarm.mean()
        for resolution in (None, 0.1)
    ]
    assert shares[0] > 0.9
    assert shares[1] < 0.05


def test_it_says_when_the_model_is_poor_or_the_rate_cannot_be_confirmed():
    warnings = " ".join(
        fitted(np.random.default_rng(0).normal(size=(300, 2)), false_alarm_rate=1e-5).warnings
    )
    assert "The model is poor for these: it predicts little of them" in warnings
    assert "too short to confirm a false-alarm rate of 1e-05" in warnings


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (30, {}, "has 30 rows"),
        (99, {"seconds": np.arange(99.0), "period": 60}, "given as 60 s, but the rows are 1 s apart"),
        (99, {"seconds": np.zeros(99)}, "the same time"),
    ],
)
def test_a_log_that_cannot_be_fitted_is_refused_with_the_reason(rows, options, message):
    with pytest.raises(FitError, match=message):
        fitted(np.random.default_rng(0).normal(size=(rows, 1)), **options)


@pytest.mark.parametrize(("name", "period"), [("mimo_steps_1s.txt", 1), ("mimo_steps_3s.txt", 3)])
def test_a_real_heater_board_is_predicted_better_than_by_its_last_reading(name, period):
    log = np.loadtxt(data_file(f"tclab/{name}"), delimiter=",", skiprows=1)
    seconds, u, y = log[:, 0], log[:, 1:3], log[:, 3:5]
    result = fitted(y, u, seconds=seconds)
    assert result.document["period"] == period
    assert np.abs(np.linalg.eigvals(result.document["model"]["A"])).max() < 1
    assert all(signal.error < signal.error_of_last for signal in result.signals)

    cut = len(y) * 3 // 4  # Rows that the fit has not seen at all.
    errors = one_step_errors(fitted(y[:cut], u[:cut]).document, y, u)
    assert rmse(errors[cut:], 0) < rmse(np.diff(y, axis=0)[cut:], 0)
