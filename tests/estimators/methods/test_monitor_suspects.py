"""The monitor's suspects and expected readings, under one attack and under several."""

import base64
import json

import numpy as np
import pytest

from loopwarden.estimators import SnapshotError
from support.plants import estimate, estimator_for, example, random_plant, rmse, simulated

SPARE = random_plant(1, m=5)
BUSY = {"u1": {"shape": "square", "size": 1, "period": 200}, "u2": {"shape": "sine", "size": 2, "period": 77}}
PUMP = {"pump": {"shape": "sine", "size": 15, "offset": 50}}
SHAPES = {
    "step": {"size": 5},
    "ramp": {"shape": "ramp", "size": 0.1},
    "sine": {"shape": "sine", "size": 6, "period": 50},
    "noise": {"shape": "noise", "size": 6},
    "freeze": {"action": "freeze"},
    "huge": {"size": 1e6},
}
STEP_THEN_SINE = [
    {"on": "sensor:y1", "start": 100, **SHAPES["step"]},
    {"on": "actuator:u1", "start": 200, **SHAPES["sine"]},
]


def share_naming(results, rows, *channels):
    """The share of samples in which just these channels have a score above one half."""
    suspected = [(score[rows] > 0.5) == (name in channels) for name, score in results.suspects.items()]
    return np.mean(np.all(suspected, axis=0) & results.alarm[rows])


def deviations(results, run, rows):
    """Of the true readings from the expected ones, in the band's units."""
    return ((run.y - run.sensor_bias - results.expected) / results.expected_std)[rows]


@pytest.mark.parametrize("shape", SHAPES)
def test_a_forged_sensor_is_the_one_suspect_and_its_true_reading_is_expected(shape):
    run = simulated(SPARE, 600, commands=BUSY, attacks=[{"on": "sensor:y2", "start": 100, **SHAPES[shape]}])
    results = estimate(SPARE, run)
    assert share_naming(results, slice(200, None), "sensor:y2") > 0.98
    assert deviations(results, run, slice(200, None)).std(axis=0) == pytest.approx(1, abs=0.15)
    assert all(row["suspects"] for row in results.rows() if row["alarm"])


@pytest.mark.parametrize("feed_through", [False, True])
def test_under_a_forged_command_the_true_readings_stay_in_their_band(feed_through):
    document = random_plant(1, m=5, feed_through=feed_through)
    run = simulated(document, 600, attacks=[{"on": "actuator:u2", "start": 100, "size": 5}])
    results = estimate(document, run)
    assert share_naming(results, slice(150, None), "actuator:u2") == 1
    assert rmse(deviations(results, run, slice(150, None)), 0) == pytest.approx(1, abs=0.1)


def test_a_missing_reading_is_expected_all_the_same_and_every_blocked_sensor_is_a_suspect():
    document = SPARE | {"network": {"missing_rate": 0.01}}
    run = simulated(document, 400, commands=BUSY, network={"missing_rate": 0})
    true = run.y.copy()
    run.y[100:, :2] = np.nan
    results = estimate(document, run)
    assert set(results.cause[130:]) == {"dos:readings"}
    assert share_naming(results, slice(130, None), "sensor:y1", "sensor:y2") == 1
    assert rmse((true - results.expected)[100:] / results.expected_std[100:], 0) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("first", SHAPES)
@pytest.mark.parametrize("second", SHAPES)
def test_two_forged_sensors_are_both_suspects_and_neither_is_believed(first, second):
    attacks = [
        {"on": "sensor:y1", "start": 100, **SHAPES[first]},
        {"on": "sensor:y4", "start": 250, **SHAPES[second]},
    ]
    run, settled = simulated(SPARE, 650, commands=BUSY, attacks=attacks), slice(350, None)
    results = estimate(SPARE, run)
    assert share_naming(results, settled, "sensor:y1", "sensor:y4") >= 0.9
    assert rmse(deviations(results, run, settled), 0) < 1.15
    run.y[:, [0, 3]] = np.nan
    told = estimate(SPARE | {"estimator": {"kind": "kalman"}}, run)
    assert rmse(results.x[settled], run.x[settled]) < 1.5 * rmse(told.x[settled], run.x[settled])


@pytest.mark.parametrize("feed_through", [False, True])
def test_three_attacks_are_found_sized_and_trusted_again_one_by_one(feed_through):
    document = random_plant(1, m=5, feed_through=feed_through)
    attacks = [
        {"on": "sensor:y1", "start": 100, "end": 600, "size": 5},
        {"on": "actuator:u2", "start": 200, "end": 1000, "size": -4},
        {"on": "sensor:y3", "start": 300, "end": 800, **SHAPES["sine"]},
    ]
    run = simulated(document, 1200, commands=BUSY, network={"arrival_rate": 0.7}, attacks=attacks)
    results = estimate(document, run)
    assert share_naming(results, slice(380, 600), "sensor:y1", "actuator:u2", "sensor:y3") > 0.95
    assert share_naming(results, slice(700, 800), "actuator:u2", "sensor:y3") > 0.95
    assert set(results.cause[900:1000]) == {"actuator:u2"}
    assert not results.alarm[1100:].any()
    assert (results.cause[500], results.onset[500]) == ("unexplained", pytest.approx(100, abs=2))
    assert (results.sensor_bias[599, 0], results.disturbance[599, 1]) == pytest.approx((5, -4), abs=0.8)
    np.testing.assert_allclose(sum(results.hypotheses.values()), 1)


def test_two_forged_sensors_of_a_nonlinear_plant_are_both_suspects():
    document, sensors = example("tanks", kind="monitor"), ("sensor:upper_level", "sensor:lower_level")
    attacks = [
        {"on": name, "start": start, "size": 0.1} for name, start in zip(sensors, (100, 250), strict=True)
    ]
    run = simulated(document, 600, commands=PUMP, attacks=attacks)
    results = estimate(document, run)
    assert share_naming(results, slice(300, None), *sensors) > 0.95
    assert rmse(deviations(results, run, slice(300, None)), 0) < 1.3


def test_both_suspects_outlast_a_gap_and_a_spike():
    run = simulated(SPARE, 600, attacks=[STEP_THEN_SINE[0], {"on": "actuator:u1", "start": 200, "size": 3}])
    run.y[450, 2] = 1e4
    results = estimate(SPARE, run, np.r_[:350, 380:600])
    assert share_naming(results, slice(250, None), "sensor:y1", "actuator:u1") > 0.98
    assert results.onset[-1] == pytest.approx(100, abs=2)


def test_results_under_several_attacks_do_not_depend_on_blocks_or_on_a_snapshot():
    run = simulated(SPARE, 300, attacks=STEP_THEN_SINE)
    estimator, rows = estimator_for(SPARE), []
    for start in range(0, 300, 7):
        rows += estimate(SPARE, run, slice(start, start + 7), estimator).rows()
        snapshot, estimator = estimator.snapshot(), estimator_for(SPARE)
        estimator.restore(snapshot)
    assert rows[-1]["cause"] == "unexplained"
    assert rows == estimate(SPARE, run).rows()


def test_a_snapshot_with_a_channel_that_the_plant_lacks_is_refused():
    estimator = estimator_for(SPARE)
    document = json.loads(estimator.snapshot())
    channels = np.frombuffer(base64.b64decode(document["arrays"]["sets.channels"]), "<i8") + 99
    document["arrays"]["sets.channels"] = base64.b64encode(channels.tobytes()).decode()
    with pytest.raises(SnapshotError, match="damaged"):
        estimator.restore(json.dumps(document).encode())


def test_a_sine_on_a_slow_plants_sensor_ties_with_the_heater_and_is_not_expected():
    document = example("tclab", kind="monitor")
    heater, sensor = (name for name in estimator_for(document).plant.channels if name.endswith("1"))
    size = 4 * np.sqrt(estimator_for(document).plant.model.R[0, 0])
    attack = {"on": sensor, "start": 200, "shape": "sine", "size": size, "period": 50}
    run = simulated(document, 600, attacks=[attack])
    results = estimate(document, run)
    assert np.mean(results.suspects[sensor][300:] > 0.9 * results.suspects[heater][300:]) > 0.9
    assert rmse(deviations(results, run, slice(300, None))[:, 0], 0) < 1.5


def test_a_sine_on_a_command_that_other_readings_show_is_no_tie():
    run = simulated(SPARE, 500, attacks=[STEP_THEN_SINE[1]])
    assert estimate(SPARE, run).suspects["actuator:u1"][300:].mean() > 0.95


def test_with_a_calibrated_window_two_attacks_are_ranked_under_unexplained():
    document = SPARE | {"estimator": {"window": {"length": 20, "usual": 1, "limit": 1, "alone": True}}}
    attacks = [STEP_THEN_SINE[0], {"on": "sensor:y4", "start": 200, **SHAPES["noise"]}]
    results = estimate(document, simulated(document, 500, attacks=attacks))
    assert share_naming(results, slice(130, 200), "sensor:y1") > 0.9
    assert share_naming(results, slice(300, None), "sensor:y1", "sensor:y4") > 0.9
