import numpy as np
import pytest

from loopwarden.estimators import parse_plant
from support.plants import estimate, estimator_for, example, random_plant, simulated

KELLER = example("keller", kind="monitor")


def first_alarm(results):
    assert results.alarm.any()
    return int(results.k[results.alarm][0])


@pytest.mark.parametrize("channel", parse_plant(KELLER).channels)
@pytest.mark.parametrize("size", [3, -50, 1e6])
def test_a_step_is_named_with_its_size_and_onset_and_the_alarm_clears_after_it(channel, size):
    run = simulated(KELLER, 600, attacks=[{"on": channel, "start": 200, "end": 400, "size": size}])
    results = estimate(KELLER, run)
    assert 200 <= first_alarm(results) <= 215
    assert set(results.cause[230:400]) == {channel}
    assert abs(results.onset[300] - 200) <= (5 if size == 3 else 1)
    np.testing.assert_allclose(results.disturbance[399], run.disturbance[399], atol=0.6, rtol=1e-5)
    np.testing.assert_allclose(results.sensor_bias[399], run.sensor_bias[399], atol=0.6, rtol=1e-5)
    assert not results.alarm[470:].any()
    assert np.count_nonzero(np.diff(results.alarm)) == 2


def test_an_attack_on_a_command_with_feed_through_is_reported_for_the_step_just_ended():
    document = random_plant(2, feed_through=True)
    attack = {"on": "actuator:u1", "start": 50, "shape": "noise", "size": 100}
    run = simulated(document, 300, network={"arrival_rate": 0.6}, attacks=[attack])
    results = estimate(document, run)
    assert set(results.cause[70:]) == {"actuator:u1"}
    assert np.abs(results.disturbance - run.disturbance)[70:].max() < 5


def test_without_an_attack_it_is_the_kalman_filter():
    run = simulated(KELLER, 2000, commands={"u1": {"shape": "sine", "size": 5}})
    plain = estimate(example("keller", kind="kalman"), run)
    results = estimate(KELLER, run)
    assert np.median(np.abs(results.x - plain.x)) < 1e-3
    np.testing.assert_allclose(results.p_value, plain.p_value, atol=1e-9)


def test_it_is_as_quick_after_a_long_quiet_time_as_after_a_short_one():
    delays = {}
    for start in (50, 10_000):
        attack = {"on": "sensor:y1", "start": start, "end": start + 100, "size": 3}
        runs = [estimate(KELLER, simulated(KELLER, start + 200, seed, attacks=[attack])) for seed in range(9)]
        delays[start] = np.median([first_alarm(results) - start for results in runs])
        assert not any(results.alarm[-1] for results in runs)
    assert 0 <= delays[10_000] <= delays[50] + 2


def test_samples_with_nothing_measured_are_no_evidence():
    """The probabilities then move alike whatever the commands were, and an alarm neither rises nor falls."""
    run = simulated(KELLER, 100, attacks=[{"on": "sensor:y1", "start": 50, "size": 5}])
    for rows, alarm in ((slice(40), False), (slice(100), True)):
        outcomes = []
        for command in (0, 100):
            estimator = estimator_for(KELLER | {"network": KELLER["network"] | {"dropout_alarm": False}})
            before = estimate(KELLER, run, rows, estimator).hypotheses["nominal"][-1]
            results = estimator.run(np.full((500, 3), np.nan), np.full((500, 2), command))
            assert (results.alarm == alarm).all()
            assert results.hypotheses["nominal"][4] == pytest.approx(before, abs=1e-3)
            outcomes.append(np.array(list(results.hypotheses.values())))
        np.testing.assert_allclose(*outcomes, atol=1e-12)


def test_an_attack_cannot_begin_on_a_command_whose_packets_are_all_lost():
    document = example("chabir-minimum-phase", kind="monitor")
    run = simulated(document, 200, attacks=[{"on": "actuator:u1", "start": 50, "size": 5}])
    run.rho[:, 0] = False
    results = estimate(document, run)
    assert results.alarm[-1]
    assert not results.hypotheses["actuator:u1"].any()
