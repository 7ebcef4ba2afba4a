import numpy as np
import pytest

from loopwarden.estimators import parse_plant
from loopwarden.estimators.errors import FitError
from support.data import data_file
from support.fitted import fitted
from support.plants import estimator_for, example, random_plant, rmse, simulated

STEPS = {"u1": {"shape": "noise", "size": 1}, "u2": {"shape": "square", "size": 2, "period": 70}}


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
        estimator_for(fitted(log(0), resolution=resolution).document).run(log(1).round()).alarm.mean()
        for resolution in (None, 1)
    ]
    assert shares[0] > 0.9
    assert shares[1] < 0.05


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
