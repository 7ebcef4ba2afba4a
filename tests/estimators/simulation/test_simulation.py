import numpy as np
import pytest

from loopwarden.estimators import ScenarioError, load_scenario, parse_plant, simulate
from support.plants import EXAMPLES, example, random_plant, simulated, unit_plant

KELLER = example("keller")


@pytest.mark.parametrize("path", sorted((EXAMPLES / "scenarios").glob("*.yaml")), ids=lambda path: path.stem)
def test_every_example_is_the_same_for_one_seed_and_differs_for_another(path):
    scenario = load_scenario(path)
    first, again, other = (next(simulate(scenario, seed)).rows() for seed in (1, 1, 2))
    assert first == again != other


def test_the_truth_obeys_the_model_across_blocks():
    document = random_plant(0, feed_through=True)
    run = simulated(
        document,
        30_000,
        commands={"u1": {"shape": "noise", "size": 3}},
        network={"arrival_rate": 0.6},
        attacks=[
            {"on": "actuator:u2", "shape": "sine", "size": 9},
            {"on": "sensor:y1", "shape": "ramp", "size": 1},
        ],
    )
    model = parse_plant(document).model
    held = [model.u0]
    for u, rho in zip(run.u, run.rho, strict=True):
        held.append(np.where(rho, u, held[-1]))
    applied = np.array(held[1:-1]) + run.disturbance[1:] - model.u0
    w = run.x[1:] - run.x[:-1] @ model.A.T - applied @ model.B.T
    v = (run.y - run.sensor_bias - model.y0 - run.x @ model.C.T)[:-1] - applied @ model.D.T
    np.testing.assert_allclose(w.T @ w / len(w), model.Q, atol=0.002)
    np.testing.assert_allclose(v.T @ v / len(v), model.R, atol=0.04)
    assert (np.diff(run.disturbance, axis=0)[~run.rho[:-1]] == 0).all()


def test_losses_and_ids_errors_come_at_their_rates():
    run = simulated(
        KELLER,
        40_000,
        network={"arrival_rate": 0.3, "missing_rate": 0.1},
        ids={"detection_rate": 0.8, "false_alarm_rate": 0.05},
        attacks=[{"on": "sensor:y1", "start": 20_000, "size": 1}],
    )
    rates = [run.rho.mean(), np.isnan(run.y).mean(), run.ids[:20_000].mean(), run.ids[20_000:].mean()]
    assert rates == pytest.approx([0.3, 0.1, 0.05, 0.8], abs=0.01)
    assert (run.rho[:, 0] == run.rho[:, 1]).all()


def test_attacks_act_when_they_say_and_leave_the_noise_as_it_was():
    attacks = [
        {"on": "sensor:y1", "action": "freeze", "start": 4000, "end": 4200},
        {"on": "sensor:y2", "action": "replace", "size": 7, "start": 10, "end": 12, "every": 1000},
        {"on": "sensor:y3", "action": "block", "start": 11, "end": 13},
    ]
    run, expected = simulated(KELLER, 5000, attacks=attacks), simulated(KELLER, 5000).y
    expected[4000:4200, 0] = expected[4000, 0]
    expected[10::1000, 1] = expected[11::1000, 1] = 7
    expected[11:13, 2] = np.nan
    np.testing.assert_array_equal(run.y, expected)
    assert run.cause[9:14].tolist() == [None, "sensor:y2", "unexplained", "dos:readings", None]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"attacks": [{"on": "y1", "size": 1}]}, r"attacks\[0\].on: expected one of actuator:u1"),
        ({"attacks": [{"on": "sensor:y1"}]}, r"attacks\[0\].size"),
        ({"attacks": [{"on": "sensor:y1", "size": 1, "start": 5, "end": 5}]}, r"attacks\[0\].end"),
        ({"commands": {"u9": 1}}, "commands: .* got 'u9'"),
        ({"network": {"arival_rate": 1}}, "did you mean 'arrival_rate'"),
        ({"plant": "nowhere.yaml"}, "plant: nowhere.yaml: cannot be read"),
        ({"plant": unit_plant(A=[[10]])}, "out of range at step"),
    ],
)
def test_a_wrong_scenario_is_refused_with_the_key_named(scenario, message):
    with pytest.raises(ScenarioError, match=message):
        simulated(KELLER, 500, **scenario)
