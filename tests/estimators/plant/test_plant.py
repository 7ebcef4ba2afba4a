import json

import numpy as np
import pytest

from loopwarden.estimators import PlantError, create_estimator, load_plant, parse_plant
from support.plants import EXAMPLES, unit_plant

SMALLEST = "period: 1\noutputs: [on]\nmodel: {A: [[1]], C: [[1]], Q: 1e-5, R: 010, P0: 1}\n"


@pytest.mark.parametrize("path", sorted((EXAMPLES / "plants").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_loads_and_runs(path):
    plant = load_plant(path)
    assert len(create_estimator(plant).run(np.zeros((3, len(plant.outputs))))) == 3


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_yaml_is_read_by_the_rules_of_version_1_2_in_any_usual_encoding(tmp_path, encoding):
    (tmp_path / "p.yaml").write_text(SMALLEST + "states: [{name: no, unit: °C}]", encoding=encoding)
    plant = load_plant(tmp_path / "p.yaml")
    assert (plant.outputs.names, plant.states.names, plant.states[0].unit) == (("on",), ("no",), "°C")
    assert (plant.model.Q[0, 0], plant.model.R[0, 0], plant.kind) == (1e-5, 10, "monitor")


def test_json_with_tabs_is_read(tmp_path):
    document = parse_plant(unit_plant()).document
    (tmp_path / "p.json").write_text(json.dumps(document, indent="\t"))
    assert load_plant(tmp_path / "p.json").document == document


ALIASES = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SMALLEST + "period: 2", "line 4: the key 'period' appears twice"),
        ('{"period": 1, "period": 2}', "the key 'period' appears twice"),
        ("period: 1\n\toutputs: [y]", "line 2, column 1"),
        ("", "expected a mapping of keys to values, got nothing"),
        ("period: !!python/name:os.getcwd", "not valid YAML"),
        ("[" * 5000, "nested|not valid"),
        ("a: &a [*a]", "nested more than"),
        (ALIASES, "holds more than"),
        (SMALLEST.replace("1e-5", ".nan"), "model.Q: .* not finite"),
    ],
    ids=range(9),
)
def test_a_file_that_cannot_be_read_is_refused_with_its_name(tmp_path, text, message):
    (tmp_path / "p.yaml").write_text(text)
    with pytest.raises(PlantError, match=rf"p\.yaml: .*({message})"):
        load_plant(tmp_path / "p.yaml")


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (unit_plant() | {"peroid": 1}, "unknown key 'peroid'; did you mean 'period'?"),
        (unit_plant() | {"period": 0}, "period: expected a number of at least 1e-06, got 0"),
        (unit_plant() | {"outputs": [3]}, "outputs[0]: expected a name"),
        (unit_plant(2) | {"outputs": ["y", "y"]}, "outputs: expected each name once, got 'y' 2 times"),
        (unit_plant(B=[[1]]) | {"inputs": [{"name": "u", "tag": "y1"}]}, "each tag or name once"),
        (unit_plant() | {"inputs": ["u"]}, "model.B: expected a 1 x 1 matrix (states x inputs)"),
        (unit_plant(2, C=[[1, 0, 0]]), "model.C: expected a 1 x 2 matrix (outputs x states), got 1 x 3"),
        (
            unit_plant(2, A=[[1, 0], [1]]),
            "model.A: expected a 2 x 2 matrix (states x states), got rows of 1 to 2",
        ),
        (unit_plant(A=[["1,5"]]), "model.A[0][0]: expected a number, got '1,5'"),
        (unit_plant(A=[[True]]), "model.A[0][0]: expected a number, got true"),
        (unit_plant(2, x0=[1]), "model.x0: expected a list of 2 (one for each state), got a list of 1"),
        (unit_plant(p0=1), "model: unknown key 'p0'; did you mean 'P0'?"),
        (unit_plant(time="sampled"), "model.time: expected 'discrete' or 'continuous', got 'sampled'"),
        (unit_plant(Q=-1), "model.Q: expected a positive semidefinite covariance, got a variance of -1"),
        (unit_plant(2, Q=[[1, 2], [2, 1]]), "negative eigenvalue"),
        (unit_plant(2, Q=[[1, 0.5], [0, 1]]), "not symmetric"),
        (
            unit_plant(C=[[1], [1]], R=0),
            "model.R: expected a positive definite covariance, got a variance of 0",
        ),
        (
            unit_plant(2, R=[[1, 1], [1, 1]]),
            "model.R: expected a positive definite covariance, got a singular",
        ),
        (unit_plant(A=[[1e4]], time="continuous"), "model.A: the state overflows"),
        (unit_plant(kind="kalmann"), "estimator.kind: expected one of monitor, relations, kalman"),
        (unit_plant(settings={"use_acks": False}), "estimator: unknown key 'use_acks'"),
        (
            unit_plant(settings={"false_alarm_rate": 2}),
            "estimator.false_alarm_rate: expected a number below 1",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_an_error_names_the_key_what_was_expected_and_what_came(document, message):
    with pytest.raises(PlantError) as raised:
        parse_plant(document)
    assert message in str(raised.value)


def test_continuous_noise_is_a_density():
    model = parse_plant(unit_plant(A=[[-1]], B=[[1]], Q=1, time="continuous") | {"period": 0.1}).model
    assert [model.A[0, 0], model.B[0, 0], model.Q[0, 0]] == pytest.approx(
        [0.904837, 0.095163, 0.090635], abs=1e-6
    )
    assert model.R[0, 0] == 1


def test_a_stiff_model_is_discretised_exactly():
    rates = np.array([1e6, 1e-3])
    model = parse_plant(unit_plant(2, A=-np.diag(rates), B=[[1], [1]], Q=1, time="continuous")).model
    np.testing.assert_allclose(np.diag(model.A), np.exp(-rates), rtol=1e-8)
    np.testing.assert_allclose(model.B[:, 0], -np.expm1(-rates) / rates, rtol=1e-8)
    np.testing.assert_allclose(np.diag(model.Q), -np.expm1(-2 * rates) / (2 * rates), rtol=1e-8)


def test_a_double_integrator_gets_its_textbook_noise():
    model = parse_plant(unit_plant(2, A=[[0, 1], [0, 0]], Q=[0, 1], time="continuous") | {"period": 3}).model
    np.testing.assert_allclose(model.Q, [[9, 4.5], [4.5, 3]])


def test_a_reading_is_at_least_as_noisy_as_its_rounding():
    outputs = [{"name": "coarse", "resolution": 6}, {"name": "fine", "resolution": 0.1}]
    assert np.diag(parse_plant(unit_plant(2) | {"outputs": outputs}).model.R).tolist() == [3, 1]


def test_a_plant_whose_commands_would_overflow_its_estimates_is_refused():
    with pytest.raises(PlantError, match="times its noise"):
        parse_plant(unit_plant(kind="monitor", A=[[0.5]], B=[[1e78]], C=[[1e78]], Q=1))
