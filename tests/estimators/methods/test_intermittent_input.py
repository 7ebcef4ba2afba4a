import numpy as np
import pytest
from scipy.linalg import solve_triangular

from loopwarden.estimators import PlantError, SampleError, parse_plant
from support.plants import estimate, estimator_for, example, random_plant, rmse, simulated, unit_plant

KIND = "intermittent-input"


def least_squares(model, y, u, rho, free):
    """x and ν at the last sample, from one weighted solve over x0, every w and each free ν."""
    (n, q), steps = model.B.shape, len(y)
    size = n * steps + int(free[:-1].sum())
    unknowns = iter(np.eye(size))
    equations, targets = [], []

    def take(count):
        return np.array([next(unknowns) for _ in range(count)])

    def weigh(rows, values, covariance):
        factor = np.linalg.cholesky(covariance)
        equations.append(solve_triangular(factor, rows, lower=True))
        targets.append(solve_triangular(factor, values, lower=True))

    x, known, nu, held = take(n), np.zeros(n), np.zeros((q, size)), model.u0
    weigh(x, model.x0, model.P0)
    for k in range(steps):
        seen = ~np.isnan(y[k])
        if seen.any():
            weigh(model.C[seen] @ x, (y[k] - model.y0 - model.C @ known)[seen], model.R[np.ix_(seen, seen)])
        if k < steps - 1:
            held = np.where(rho[k], u[k], held)
            for i in np.flatnonzero(free[k]):
                nu[i] = next(unknowns)
            w = take(n)
            weigh(w, np.zeros(n), model.Q)
            x, known = model.A @ x + model.B @ nu + w, model.A @ known + model.B @ (held - model.u0)
    solver, wanted = np.linalg.pinv(np.vstack(equations)), np.vstack([x, nu])
    mean = wanted @ solver @ np.concatenate(targets) + np.pad(known, (0, q))
    return mean, np.linalg.norm(wanted @ solver, axis=1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("channels", "use_acks"), [("separate", True), ("single", True), ("separate", False)]
)
def test_equals_the_batch_least_squares_solution(seed, channels, use_acks):
    document = random_plant(seed, m=4, kind=KIND, use_acks=use_acks) | {"network": {"channels": channels}}
    attack = {"on": "actuator:u2", "shape": "noise", "size": 5}
    commands = {"u1": {"shape": "noise", "size": 1}}
    run = simulated(document, 25, seed, commands=commands, network={"arrival_rate": 0.5}, attacks=[attack])
    run.y[np.arange(0, 25, 3), np.arange(9) % 4] = np.nan
    results, model = estimate(document, run), parse_plant(document).model
    for stop in range(1, 26):
        free = run.rho[:stop] | (not use_acks)
        mean, deviation = least_squares(model, run.y[:stop], run.u[:stop], run.rho[:stop], free)
        np.testing.assert_allclose(np.hstack([results.x, results.disturbance])[stop - 1], mean, atol=1e-9)
        np.testing.assert_allclose(
            np.hstack([results.x_std, results.disturbance_std])[stop - 1], deviation, atol=1e-9
        )


def errors(name, arrival_rate, use_acks):
    document = example(name, kind=KIND, use_acks=use_acks)
    attacks = [
        {"on": "actuator:u1", "shape": "sine", "size": 5},
        {"on": "actuator:u2", "shape": "noise", "size": 2},
    ]
    run = simulated(document, 20_000, network={"arrival_rate": arrival_rate}, attacks=attacks)
    results = estimate(document, run)
    return results, run, (rmse(results.x, run.x), rmse(results.disturbance, run.disturbance))


@pytest.mark.parametrize(
    ("name", "arrival_rate", "use_acks", "expected"),
    [
        ("keller", 0.3, True, (0.60, 0.70)),
        ("keller", 0.3, False, (0.77, 1.14)),
        ("chabir-minimum-phase", 0.4, True, (1.92, 1.15)),
        ("chabir-minimum-phase", 0.4, False, (2.26, 1.66)),
        ("chabir-non-minimum-phase", 0.4, True, (3.9, 2.2)),
    ],
)
def test_reaches_the_reference_errors_and_knows_its_own(name, arrival_rate, use_acks, expected):
    results, run, measured = errors(name, arrival_rate, use_acks)
    assert measured == pytest.approx(expected, rel=0.06)
    assert rmse((results.x - run.x) / results.x_std, 0) == pytest.approx(1, abs=0.04)
    assert not results.restarted.any()


def test_an_unstable_zero_makes_it_diverge_without_acknowledgements():
    results, _, (state_error, _) = errors("chabir-non-minimum-phase", 0.4, use_acks=False)
    assert state_error > 1000
    assert 0 < results.restarted.mean() < 0.05


def test_the_tests_name_the_channel_and_keep_their_false_alarm_rate():
    document = example("keller", kind=KIND, false_alarm_rate=1e-3)
    attack = {"on": "actuator:u2", "start": 200_000, "size": 12}
    results = estimate(
        document, simulated(document, 200_100, network={"arrival_rate": 0.7}, attacks=[attack])
    )
    assert results.alarm[:200_000].mean() == pytest.approx(1e-3, rel=0.25)
    assert set(results.cause[200_010:]) == {"actuator:u2"}
    assert 200_000 <= results.onset[-1] <= 200_003


def test_a_channel_that_missing_readings_hide_is_not_estimated_until_they_return():
    document = example("keller")
    run = simulated(document, 100, attacks=[{"on": "actuator:u2", "size": 20}])
    run.y[50:53, 2] = np.nan  # The only reading that shows u2 at once.
    results = estimate(document, run)
    assert [row["disturbance"][1] for row in results.rows()[50:53]] == [None] * 3
    assert results.disturbance_std[50, 0] < 2
    assert np.abs(results.disturbance - run.disturbance)[55:].max() < 5
    assert results.disturbance_std[56:].max() < 2


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ({"B": np.eye(2), "D": [[0, 1], [0, 0]]}, "D = 0.* 'u2'"),
        ({"B": np.eye(2), "C": [[1, 0]]}, r"rank\(CB\) = 2, got 1.* apart, 'u2'\."),
        ({"B": [[1, 2], [1, 2]]}, "apart, 'u1', 'u2'"),
        ({}, "there are none"),
    ],
)
def test_a_plant_it_cannot_work_on_is_refused_with_the_channels_named(model, message):
    with pytest.raises(PlantError, match=message):
        estimator_for(unit_plant(2, kind=KIND, **model))


def test_one_packet_cannot_half_arrive():
    with pytest.raises(SampleError, match=r"network\.channels is single"):
        estimator_for(example("keller")).run([[0, 0, 0]], rho=[[True, False]])
