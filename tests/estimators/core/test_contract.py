"""What every registered estimator does."""

import base64
import copy
import json

import numpy as np
import pytest
from scipy.linalg import block_diag

from loopwarden.estimators import SampleError, SnapshotError
from loopwarden.estimators.methods.registry import ESTIMATORS
from support.fault_values import FAULT_VALUES, assert_alarms_during
from support.fitted import relations_for
from support.plants import estimate, estimator_for, random_plant, simulated

STEPS = 400
KEYS = {"k", "t", "x", "x_std", "disturbance", "disturbance_std", "sensor_bias", "hypotheses"}
KEYS |= {
    "p_value",
    "alarm",
    "cause",
    "onset",
    "restarted",
    "suspects",
    "unfamiliar",
    "expected",
    "expected_std",
    "symptoms",
}
# Gaps of 1 and 12 steps, the second in the middle of an attack.
KEPT = np.setdiff1d(np.arange(STEPS), [40, *range(270, 282)])

pytestmark = pytest.mark.parametrize("kind", ESTIMATORS)


def plant_for(kind):
    document = random_plant(1, kind=kind)
    if kind == "switched-observer":
        model = document["model"]
        document["modes"] = {
            "sluggish": {"A": 0.5 * model["A"]},
            "rescaled": {"C": model["C"] * [[1], [3], [1]], "y0": model["y0"] + [0, 15, 0]},
        }
    if kind == "relations":
        document["estimator"] = relations_for(1)
    return document


def traffic(document):
    return simulated(
        document,
        STEPS,
        commands={"u1": {"shape": "sine", "size": 2, "period": 30}, "u2": {"shape": "noise", "size": 1}},
        network={"arrival_rate": 0.7, "missing_rate": 0.1},
        ids={"detection_rate": 0.8, "false_alarm_rate": 0.1},
        attacks=[
            {"on": "actuator:u1", "start": 100, "end": 160, "size": 12},
            {"on": "sensor:y2", "start": 250, "end": 330, "size": 15},
        ],
    )


def test_any_split_into_blocks_gives_the_same_results(kind):
    document = plant_for(kind)
    run = traffic(document)
    whole = estimate(document, run, KEPT).rows()
    assert any(row["alarm"] for row in whole)
    for cuts in (np.arange(1, len(KEPT)), np.sort(np.random.default_rng(0).choice(len(KEPT), 25))):
        estimator = estimator_for(document)
        parts = [estimate(document, run, rows, estimator).rows() for rows in np.split(KEPT, cuts)]
        assert [row for part in parts for row in part] == whole


@pytest.mark.parametrize("cut", [0, 1, 40, 130, 269, 270])
def test_restore_equals_an_unbroken_run(kind, cut):
    document = plant_for(kind)
    run = traffic(document)
    before, after = estimator_for(document), estimator_for(document)
    estimate(document, run, KEPT[:cut], before)
    estimate(document, run, KEPT[:300], after)  # What it remembered is replaced.
    after.restore(before.snapshot())
    assert estimate(document, run, KEPT[cut:], after).rows() == estimate(document, run, KEPT).rows()[cut:]


def test_a_deep_copy_goes_on_by_itself(kind):
    document = plant_for(kind)
    run, original = traffic(document), estimator_for(document)
    estimate(document, run, KEPT[:130], original)
    twin = copy.deepcopy(original)
    onward = estimate(document, run, KEPT[130:], original).rows()
    assert estimate(document, run, KEPT[130:], twin).rows() == onward


def test_a_snapshot_of_something_else_is_refused_and_changes_nothing(kind):
    document = plant_for(kind)
    estimator = estimator_for(document)
    estimate(document, traffic(document), slice(50), estimator)
    good = estimator.snapshot()
    fresh = json.loads(estimator_for(document).snapshot())
    fresh["arrays"].popitem()
    for bad, message in [
        (estimator_for({**document, "period": 2}).snapshot(), "another plant file"),
        (json.dumps({**json.loads(good), "format": 99}).encode(), "format 99"),
        (json.dumps(fresh).encode(), "damaged"),
        (good[:-20], "damaged"),
    ]:
        with pytest.raises(SnapshotError, match=message):
            estimator.restore(bad)
        assert estimator.snapshot() == good


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"y": [[0, 0, 0], [0, np.inf, 0]]}, r"y\[1\]\[1\]"),
        ({"y": np.zeros((2, 2))}, r"y: .*3.*\(2, 2\)"),
        ({"y": [["1", "2", "3"]]}, "y: expected real numbers"),
        ({"u": np.zeros((3, 2))}, r"u: .*\(2, 2\).*\(3, 2\)"),
        ({"rho": [1, 2]}, "rho: .* got 2"),
        ({"ids": [1]}, "ids"),
        ({"k": [60, 60]}, "k: expected it to rise"),
        ({"k": [49, 60]}, "k: expected 50 or later"),
        ({"k": [50, 51.5]}, "k: expected whole numbers"),
    ],
)
def test_a_refused_block_changes_nothing(kind, wrong, message):
    document = plant_for(kind)
    estimator = estimator_for(document)
    estimate(document, traffic(document), slice(50), estimator)
    before = estimator.snapshot()
    with pytest.raises(SampleError, match=message):
        estimator.run(**{"y": np.zeros((2, 3)), **wrong})
    assert estimator.snapshot() == before


def transformed(document, Tx, Tu, Ty):
    """The same plant with x, u and y in other units or another order."""
    document = copy.deepcopy(document)
    back_x, back_u = np.linalg.inv(Tx), np.linalg.inv(Tu)
    sides = {"A": (Tx, back_x), "B": (Tx, back_u), "C": (Ty, back_x), "D": (Ty, back_u)}
    sides |= {"Q": (Tx, Tx.T), "P0": (Tx, Tx.T), "R": (Ty, Ty.T)}
    sides |= {"x0": (Tx, 1), "u0": (Tu, 1), "y0": (Ty, 1)}
    for model in (document["model"], *document.get("modes", {}).values()):
        for key in model.keys() & sides.keys():
            model[key] = np.dot(sides[key][0] @ model[key], sides[key][1])
    if profiles := document["estimator"].get("signals"):
        units = block_diag(Tu, Ty)
        for profile, unit in zip(profiles, units.sum(axis=0), strict=True):
            profile |= {key: unit * profile[key] for key in profile.keys() - {"name", "interval", "steady"}}
        profiles[:] = [profiles[i] for i in units.argmax(axis=1)]
    for key, T in (("inputs", Tu), ("outputs", Ty)):
        document[key] = [document[key][i] for i in np.abs(T).argmax(axis=1)]
    return document


@pytest.mark.parametrize(
    ("x_units", "u_units", "y_units", "u_order", "y_order"),
    [
        ([1e-5, 1, 3e4, 7], [1e3, 1e-4], [1e6, 0.3, 1e-6], [0, 1], [0, 1, 2]),
        ([1, 1, 1, 1], [1, 1], [1, 1, 1], [1, 0], [2, 0, 1]),
    ],
    ids=["units", "order"],
)
def test_units_and_the_order_of_channels_do_not_matter(kind, x_units, u_units, y_units, u_order, y_order):
    document = plant_for(kind)
    run = traffic(document)
    other = transformed(document, np.diag(x_units), np.diag(u_units)[u_order], np.diag(y_units)[y_order])
    y, u = (run.y * y_units)[:, y_order], (run.u * u_units)[:, u_order]
    expected = estimate(document, run, KEPT)
    got = estimator_for(other).run(y[KEPT], u[KEPT], run.rho[KEPT][:, u_order], run.ids[KEPT], KEPT)

    close = {"rtol": 1e-5, "atol": 1e-5}
    np.testing.assert_allclose(got.x / x_units, expected.x, **close)
    np.testing.assert_allclose(got.p_value, expected.p_value, **close)
    if expected.disturbance is not None:
        np.testing.assert_allclose(
            got.disturbance[:, np.argsort(u_order)] / u_units, expected.disturbance, **close
        )
    for name, probabilities in (expected.hypotheses or {}).items():
        np.testing.assert_allclose(got.hypotheses[name], probabilities, **close)
    assert got.cause.tolist() == expected.cause.tolist()


def assert_well_formed(results):
    for row in results.rows():
        json.dumps(row, allow_nan=False)
        assert row.keys() == KEYS
        assert row["alarm"] == (row["cause"] is not None) == (row["onset"] is not None)
        assert not row["alarm"] or row["onset"] <= row["k"]
        assert row["p_value"] is None or 0 <= row["p_value"] <= 1
        if row["hypotheses"] is not None:
            assert sum(row["hypotheses"].values()) == pytest.approx(1, abs=1e-9)
            assert min(row["hypotheses"].values()) >= 0


def test_probabilities_sum_to_one_and_nothing_is_nan(kind):
    document = plant_for(kind)
    assert_well_formed(estimate(document, traffic(document), KEPT))


@pytest.mark.parametrize("size", [1e4, 1e12, 1e100])
def test_absurd_values_and_gaps_give_finite_results(kind, size):
    document = plant_for(kind)
    run = traffic(document)
    run.y[20, 0] = run.y[50:55] = run.u[80] = size
    run.y[52] = -size
    run.y[120:140] = np.nan
    run.k[200:] += 10**15
    assert_well_formed(estimate(document, run))


def test_the_held_command_and_the_sent_one_give_the_same_results(kind):
    document = plant_for(kind)
    run = traffic(document)
    sent = estimate(document, run).rows()
    run.u[~run.rho] = np.nan
    assert estimate(document, run).rows() == sent


@pytest.mark.parametrize("length", [1, 5, 60])
@pytest.mark.parametrize("busy_before", [True, False])
def test_a_gap_in_which_the_commands_moved_is_no_attack(kind, length, busy_before):
    document = plant_for(kind)
    steps = [
        {"on": "actuator:u1", "start": 100, "end": 100 + length, "size": 40}
    ]  # Unseen, so not an attack.
    commands = {"u1": {"shape": "square", "size": 30, "period": 20}} if busy_before else {}
    run = simulated(document, 300, commands=commands, attacks=steps)
    results = estimate(document, run, (run.k < 100) | (run.k >= 100 + length))
    assert not results.alarm.any()


def quiet_traffic(document):
    return simulated(document, STEPS, commands={"u1": {"shape": "sine", "size": 2, "period": 30}})


@pytest.mark.parametrize("value", FAULT_VALUES)
@pytest.mark.parametrize("signal", ["y", "u"])
def test_a_fault_value_alarms_while_it_lasts_in_any_split(kind, signal, value):
    document = plant_for(kind)
    run = quiet_traffic(document)
    getattr(run, signal)[100:250, 0] = value
    results = estimate(document, run)
    assert_well_formed(results)
    assert_alarms_during(results, 100, 250)
    assert not results.alarm[320:].any()
    assert one_by_one_through_snapshots(document, run) == results.rows()


def one_by_one_through_snapshots(document, run):
    estimators, rows = [estimator_for(document), estimator_for(document)], []
    for i in range(len(run.k)):
        rows += estimate(document, run, [i], estimators[i % 2]).rows()
        estimators[1 - i % 2].restore(estimators[i % 2].snapshot())
    return rows


def test_a_restart_keeps_the_alarm(kind):
    document = plant_for(kind)
    run = quiet_traffic(document)
    run.y[100:, 1] += 25
    estimator = estimator_for(document)
    before = estimate(document, run, slice(104), estimator).rows()[-1]
    assert before["alarm"]
    snapshot = json.loads(estimator.snapshot())
    for key in snapshot["arrays"].keys() & {"x", "X", "means"}:  # The estimate overflows.
        size = len(base64.b64decode(snapshot["arrays"][key])) // 8
        snapshot["arrays"][key] = base64.b64encode(np.full(size, 1e200).tobytes()).decode()
    estimator.restore(json.dumps(snapshot).encode())
    after = estimate(document, run, slice(104, 120), estimator)
    assert after.restarted[0]
    assert_alarms_during(after, 0, len(after), allowed=0)


def test_a_sensor_that_stops_is_named_until_it_is_back(kind):
    document = plant_for(kind)
    run = quiet_traffic(document)
    run.y[100:200, 1] = np.nan
    rows = estimate(document, run).rows()
    assert [row["k"] for row in rows if row["alarm"]] == list(range(120, 200))
    for row in rows[120:200]:
        assert (row["cause"], row["onset"]) == ("dos:readings", 100)
        assert row["suspects"] == [{"name": "sensor:y2", "score": 1}]
    assert one_by_one_through_snapshots(document, run) == rows
    assert not estimate(document | {"network": {"dropout_alarm": False}}, run).alarm.any()


@pytest.mark.parametrize(("start", "cause"), [(0, "blind"), (100, "dos:readings")])
def test_a_plant_without_any_reading_is_not_nominal(kind, start, cause):
    document = plant_for(kind)
    run = quiet_traffic(document)
    run.y[start:] = np.nan
    results = estimate(document, run)
    assert_well_formed(results)
    assert_alarms_during(results, 120, STEPS, allowed=0)
    assert set(results.cause[120:]) == {cause}


@pytest.mark.parametrize("error", [25, -9999, 3.4e38])
def test_a_sensor_that_was_out_of_service_comes_back_without_its_old_fault(kind, error):
    document = plant_for(kind) | {"network": {"missing_rate": 0.01}}
    run, estimator = quiet_traffic(document), estimator_for(document)
    run.y[100:150, 1] = run.y[100:150, 1] + error if error == 25 else error
    run.y[150:200, 1] = np.nan
    run.y[350:, 1] += 25
    assert estimate(document, run, slice(150), estimator).alarm[110:].any()
    estimator.set_sensors_out(["y2"])
    assert not estimate(document, run, slice(150, 200), estimator).alarm[20:].any()
    estimator.set_sensors_out([])
    assert not estimate(document, run, slice(200, 350), estimator).alarm.any()
    assert estimate(document, run, slice(350, None), estimator).alarm.any()
