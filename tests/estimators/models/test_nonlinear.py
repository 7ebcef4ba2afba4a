import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from loopwarden.estimators import PlantError, parse_plant
from support.plants import estimate, estimator_for, example, random_plant, rmse, simulated

KINDS = ["kalman", "monitor", "attack-ekf"]
TORQUE = {"torque": {"shape": "sine", "size": 2, "period": 2 * np.pi / 0.15}}
PUMP = {"pump": {"shape": "square", "size": 15, "offset": 50, "period": 330}}


def plant_with(f="a", h="a", kind="kalman", **model):
    model = {
        "kind": "nonlinear",
        "f": [f, "b"],
        "h": [h],
        "Q": 0.01,
        "R": 1,
        "P0": 1,
        "x0": [0.3, 0.7],
        **model,
    }
    signals = {"states": ["a", "b"], "inputs": ["u"], "outputs": ["y"]}
    return {"period": 1, **signals, "model": {"u0": [1.9], **model}, "estimator": {"kind": kind}}


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("a - b - u / a / 2", lambda a, b, u: a - b - u / a / 2),
        ("-a^2 + 2**-b * u^a^b", lambda a, b, u: -(a**2) + 2**-b * u**a**b),
        ("(a - 1)^3 * +.5e1 - -pi", lambda a, b, u: (a - 1) ** 3 * 5 + np.pi),
        ("sin(a) * cos(b) + tan(a*u)", lambda a, b, u: np.sin(a) * np.cos(b) + np.tan(a * u)),
        ("asin(a) + acos(b) * atan(u)", lambda a, b, u: np.arcsin(a) + np.arccos(b) * np.arctan(u)),
        ("sinh(a) / cosh(b) - tanh(u)", lambda a, b, u: np.sinh(a) / np.cosh(b) - np.tanh(u)),
        ("sqrt(a) * exp(-b) + log(u)", lambda a, b, u: np.sqrt(a) * np.exp(-b) + np.log(u)),
        ("abs(a - b) * sign(-u) + pow(b, u)", lambda a, b, u: (a - b) + b**u),
        ("min(a, b) * max(b, u) + atan2(a, b)", lambda a, b, u: a * u + np.arctan(a / b)),
        ("sqrt(max(-a, 0)) + b", lambda a, b, u: b + 0 * a),
        (4, lambda a, b, u: 4 + 0 * a),
    ],
)
def test_values_and_jacobians_equal_complex_step_derivatives(text, function):
    plant = parse_plant(plant_with(f=text))
    model, following, _ = plant.dynamics.linearise(plant.model.x0, plant.model.u0)
    point = np.array([0.3, 0.7, 1.9])
    assert following[0] == pytest.approx(function(*point), rel=1e-13)
    slopes = [function(*(point + 1e-30j * along)).imag / 1e-30 for along in np.eye(3)]
    np.testing.assert_allclose([*model.A[0], *model.B[0]], slopes, rtol=1e-13)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"f": "__import__('os')"}, "model.f[0]: expected one of the functions abs"),
        ({"f": "a.real"}, "expected an operator, got '.' at character 2"),
        ({"f": "[a]"}, "expected a number, a name or '('"),
        ({"h": "a + c"}, "model.h[0]: expected the name of a state, an input or a parameter, got 'c'"),
        ({"f": "min(a)"}, "expected ',', got ')'"),
        ({"f": "(a"}, "expected ')', got the end"),
        ({"f": "2 a"}, "expected an operator"),
        ({"f": "1e999"}, "not finite"),
        ({"f": "(" * 900 + "a" + ")" * 900}, "levels of nesting"),
        ({"f": "-" * 900 + "a"}, "levels of nesting"),
        ({"f": "a" + " + a" * 600}, "at most 2000 characters"),
        ({"f": "9^9^9^9"}, "model.f: it has no finite value at x0"),
        ({"h": "log(-a)"}, "model.h: it has no finite value at x0"),
        ({"f": "-1e5 * a", "time": "continuous"}, "too stiff"),
        ({"parameters": {"a": 1}}, "'a' is also the name of a state"),
        ({"A": [[1]]}, "model.A: a model of kind 'nonlinear' has no such key"),
        ({"state_noise": [{"Pi": 1, "Gamma": [1]}]}, "model.state_noise[0].Gamma: expected a list of 2"),
        ({"kind": "intermittent-input"}, "needs a linear model"),
    ],
    ids=lambda value: value[:25] if isinstance(value, str) else "",
)
def test_anything_but_arithmetic_is_refused_with_its_place(change, message):
    with pytest.raises(PlantError) as raised:
        estimator_for(plant_with(**change))
    assert message in str(raised.value)


def as_expressions(document):
    model = dict(document["model"])
    A, B, C, D, y0 = (model.pop(key) for key in ("A", "B", "C", "D", "y0"))
    names = [f"x{i + 1}" for i in range(len(A))] + [f"(u{j + 1} - {u0})" for j, u0 in enumerate(model["u0"])]
    f, h = ([" + ".join(map("{} * {}".format, row, names)) for row in np.hstack(M)] for M in ((A, B), (C, D)))
    return document | {
        "model": model | {"kind": "nonlinear", "f": f, "h": list(map("{} + {}".format, h, y0))}
    }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_a_linear_model_written_as_expressions_gives_the_linear_results(kind, time):
    linear = random_plant(3, feed_through=True, kind=kind)
    if time == "continuous":
        linear["model"] |= {"time": time, "A": linear["model"]["A"] - np.eye(4)}
    run = simulated(
        linear,
        300,
        commands={"u1": {"shape": "sine", "size": 3}},
        network={"arrival_rate": 0.7, "missing_rate": 0.1},
        attacks=[{"on": "actuator:u2", "start": 150, "size": 8}],
    )
    rows = (run.k < 50) | (run.k > 60)
    expected, got = estimate(linear, run, rows), estimate(as_expressions(linear), run, rows)
    np.testing.assert_allclose(got.x, expected.x, atol=1e-4)
    np.testing.assert_allclose(got.x_std, expected.x_std, atol=1e-4)
    assert got.cause.tolist() == expected.cause.tolist()


def test_a_continuous_model_is_integrated_accurately():
    plant = parse_plant(plant_with(time="continuous") | {"period": 0.5})
    plant = parse_plant(
        plant.document | {"model": plant.document["model"] | {"f": ["b", "-30*sin(a) - b + u"]}}
    )

    def flow(a, b, u):
        return solve_ivp(
            lambda _, x: [x[1], -30 * np.sin(x[0]) - x[1] + u], (0, 0.5), [a, b], rtol=1e-12, atol=1e-12
        ).y[:, -1]

    point = np.array([0.3, 0.7, 1.9])
    model, following, _ = plant.dynamics.linearise(point[:2], point[2:])
    np.testing.assert_allclose(following, flow(*point), atol=1e-5)
    slopes = [(flow(*point + shift) - flow(*point - shift)) / 2e-5 for shift in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(np.hstack([model.A, model.B]), np.transpose(slopes), atol=5e-5)


def test_state_dependent_noise_has_its_second_moment():
    document = plant_with(state_noise=[{"Pi": [0, 2], "Gamma": [3, 0]}])
    results = estimator_for(document).run([None, None])
    assert results.x_std[1] ** 2 == pytest.approx([1.01, 1.01 + 2 * 3 * (0.3**2 + 1)])


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "model", [{"f": "sqrt(a)"}, {"h": "log(a)"}, {"h": "a + log(u)"}, {"f": "exp(a * a)"}]
)
def test_a_domain_error_is_a_flagged_restart_and_never_nan(kind, model):
    estimator = estimator_for(plant_with(kind=kind, **model))
    results = estimator.run([0.5] + [-80] * 20 + [0.5] * 5, u=[1] * 3 + [-1] * 5 + [1] * 18)
    assert results.restarted.any() or (
        kind != "kalman" and results.alarm.any()
    )  # They can reject the readings.
    json.dumps(results.rows(), allow_nan=False)


@pytest.mark.parametrize("kind", ["kalman", "monitor"])
@pytest.mark.parametrize(
    ("name", "length"), [("pendulum", 3), ("pendulum", 10), ("tanks", 100), ("tanks", 2000)]
)
def test_the_extended_filter_knows_its_error_and_crosses_a_gap_without_alarm(kind, name, length):
    document = example(name, kind=kind)
    run = simulated(document, 3000 + length, commands=TORQUE if name == "pendulum" else PUMP)
    rows = (run.k < 500) | (run.k >= 500 + length)
    results = estimate(document, run, rows)
    assert rmse((results.x - run.x[rows]) / results.x_std, 0) == pytest.approx(1, abs=0.1)
    assert not results.alarm.any()
