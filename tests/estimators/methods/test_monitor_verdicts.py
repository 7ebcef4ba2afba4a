"""The monitor against every kind of attack, and against things that are none."""

import numpy as np
import pytest

from loopwarden.estimators import parse_plant
from support.plants import estimate, example, random_plant, rmse, simulated

KELLER = example("keller", kind="monitor")
MARTYNOVA = example("martynova", kind="monitor")
PLANTS = {"keller": KELLER, "chabir": example("chabir-minimum-phase", kind="monitor")}
PLANTS |= {f"random{seed}": random_plant(seed) for seed in range(3)}
SHAPES = {
    "step": {"size": 3},
    "ramp": {"shape": "ramp", "size": 0.05},
    "sine": {"shape": "sine", "size": 6, "period": 50},
    "noise": {"shape": "noise", "size": 6},
}
BUSY = {"u1": {"shape": "square", "size": 1, "period": 200}, "u2": {"shape": "sine", "size": 1, "period": 77}}
SWING = {"u": {"shape": "sine", "size": 20, "offset": 20, "period": 100}}


def rises(results):
    return np.count_nonzero(np.diff(results.alarm.astype(int), prepend=0) > 0)


def delay(results, start):
    assert results.alarm.any()
    return int(results.alarm.argmax()) - start


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("name", PLANTS)
def test_every_shape_on_every_channel_is_named_in_one_alarm_that_clears(name, shape):
    document = PLANTS[name]
    for seed, channel in enumerate(parse_plant(document).channels):
        attack = {"on": channel, "start": 100, "end": 600, **SHAPES[shape]}
        run = simulated(document, 750, seed, commands=BUSY, network={"arrival_rate": 0.7}, attacks=[attack])
        results = estimate(document, run)
        assert np.mean(results.cause[200:600] == channel) >= 0.95
        assert rises(results) == 1
        assert not results.alarm[700:].any()


@pytest.mark.parametrize(("size", "most"), [(3, 20), (5, 8), (10, 2), (20, 1)])
@pytest.mark.parametrize(("start", "seeds"), [(250, 41), (3000, 11)])
def test_a_replaced_reading_on_sus_plant_is_found_quickly_however_late(size, most, start, seeds):
    document = example("su-second-order")
    attack = {"on": "sensor:y", "action": "replace", "keep": [0, 0.1], "size": size, "start": start}
    runs = [simulated(document, start + 60, seed, attacks=[attack]) for seed in range(seeds)]
    assert 0 <= np.median([delay(estimate(document, run), start) for run in runs]) <= most


@pytest.mark.parametrize("rate", [1e-2, 1e-3, 1e-5])
@pytest.mark.parametrize("lossy", [False, True])
def test_the_share_of_false_alarms_is_within_the_setting(rate, lossy):
    document = example("keller", kind="monitor", false_alarm_rate=rate)
    if lossy:
        document["network"] |= {"arrival_rate": 0.7, "missing_rate": 0.1}
        document["ids"] = {"detection_rate": 0.8, "false_alarm_rate": 0.1}
    assert estimate(document, simulated(document, 100_000, commands=BUSY)).alarm.mean() <= rate


def test_modes_are_tracked_better_than_by_the_switched_observer():
    errors = []
    for seed in range(40):
        run = simulated(MARTYNOVA, 1000, seed, commands=SWING, switching=True)
        both = [estimate(document, run) for document in (MARTYNOVA, example("martynova"))]
        modes = [rmse(results.hypotheses["mode:attacked"][1:] > 0.5, run.mode[:-1]) for results in both]
        errors.append([modes, [rmse(results.x, run.x) for results in both]])
    (mode, observer_mode), (state, observer_state) = np.mean(errors, axis=0)
    assert mode <= 0.85 * observer_mode
    assert state <= 0.65 * observer_state


def test_a_plant_with_modes_is_quiet_until_one_is_forced_and_still_names_its_channels():
    attacks = [
        {"on": "mode:attacked", "start": 5000, "end": 5100},
        {"on": "sensor:y", "start": 5400, "end": 5500, "size": 3},
    ]
    results = estimate(MARTYNOVA, simulated(MARTYNOVA, 5600, commands=SWING, attacks=attacks))
    assert set(results.cause[5010:5105]) == {"mode:attacked"}
    assert set(results.cause[5410:5500]) == {"sensor:y"}
    assert rises(results) == 2
    assert not results.alarm[-1]


def test_a_mode_with_another_reading_shows_at_its_own_step():
    document = KELLER | {"modes": {"doubled": {"C": 2 * np.eye(4)[[0, 1, 3]]}, "shifted": {"y0": [3, 3, -3]}}}
    attacks = [{"on": "mode:shifted", "start": 100, "end": 110, "every": 20}]
    run = simulated(document, 300, commands=BUSY, attacks=attacks)
    results = estimate(document, run)
    assert np.mean((results.hypotheses["mode:shifted"] > 0.5) == (run.mode == 2)) > 0.97
    assert set(results.cause[run.mode == 2][5:]) == {"mode:shifted"}
    assert rises(results) == 1


@pytest.mark.parametrize("attack", [*SHAPES.values(), {"action": "freeze"}], ids=[*SHAPES, "freeze"])
@pytest.mark.parametrize("seed", range(3))
def test_the_state_stays_nearly_as_good_as_with_the_sensor_dropped(attack, seed):
    document = random_plant(seed, m=4)
    run = simulated(
        document, 1000, seed, commands=BUSY, attacks=[{"on": "sensor:y1", "start": 100, **attack}]
    )
    error = rmse(estimate(document, run).x[100:], run.x[100:])
    run.y[100:, 0] = np.nan
    told = estimate(document | {"estimator": {"kind": "kalman"}}, run)
    assert error <= 1.5 * rmse(told.x[100:], run.x[100:])


def test_a_frozen_sensor_is_found_even_when_the_plant_stands_still():
    results = estimate(
        KELLER, simulated(KELLER, 400, attacks=[{"on": "sensor:y2", "action": "freeze", "start": 200}])
    )
    assert 0 < delay(results, 200) <= 10
    assert set(results.cause[210:]) == {"sensor:y2"}


def test_a_quiet_rounded_sensor_is_not_taken_for_a_frozen_one():
    run = simulated(KELLER | {"model": KELLER["model"] | {"R": 0.01}}, 5000)
    run.y[:] = np.round(run.y + 0.3) - 0.3
    assert (np.diff(run.y, axis=0) == 0).mean() > 0.6
    assert not estimate(KELLER, run).alarm.any()


def test_two_channels_at_once_are_unexplained_and_the_one_that_remains_is_named():
    attacks = [
        {"on": "sensor:y1", "size": 5, "start": 100, "end": 700},
        {"on": "sensor:y3", "shape": "noise", "size": 6, "start": 200, "end": 400},
    ]
    results = estimate(KELLER, simulated(KELLER, 800, attacks=attacks))
    assert set(results.cause[220:400]) == {"unexplained"}
    assert set(results.cause[460:700]) == {"sensor:y1"}
    assert rises(results) == 1


def test_two_commands_that_act_alike_share_the_blame():
    document = KELLER | {"model": KELLER["model"] | {"B": [[0, 0], [1, 2], [0, 0], [0, 0]]}}
    results = estimate(
        document, simulated(document, 3000, attacks=[{"on": "actuator:u1", "size": 3, "start": 100}])
    )
    assert [results.hypotheses[f"actuator:{name}"][-1] for name in ("u1", "u2")] == pytest.approx(
        [0.5, 0.5], abs=0.1
    )


@pytest.mark.parametrize(
    ("channel", "cause"), [("actuator:u1", "dos:commands"), ("sensor:y2", "dos:readings")]
)
def test_losses_far_beyond_the_stated_rates_are_denial_of_service(channel, cause):
    document = KELLER | {"network": {"arrival_rate": 0.7, "missing_rate": 0.1}}
    run = simulated(document, 600, attacks=[{"on": channel, "action": "block", "start": 200, "end": 400}])
    results = estimate(document, run)
    assert set(results.cause[225:400]) == {cause}
    assert abs(results.onset[300] - 200) <= 10
    assert rises(results) == 1
    assert not results.alarm[500:].any()
    assert not estimate(KELLER | {"network": {"dropout_alarm": False}}, run).alarm.any()


def test_the_ids_flag_speeds_detection_up_and_cannot_raise_an_alarm_alone():
    document = KELLER | {"ids": {"detection_rate": 0.9, "false_alarm_rate": 0.05}}
    attack = {"on": "sensor:y1", "size": 1.5, "start": 100}
    runs = [simulated(document, 250, seed, attacks=[attack]) for seed in range(20)]
    with_flag, without = (np.mean([delay(estimate(d, run), 100) for run in runs]) for d in (document, KELLER))
    assert with_flag < 0.75 * without

    runs[0].ids[:] = 0  # An attack that the IDS misses is found all the same.
    assert delay(estimate(document, runs[0]), 100) < 60
    quiet = simulated(document, 5000)
    quiet.ids[quiet.k % 500 < 50] = 1
    assert not estimate(document, quiet).alarm.any()


@pytest.mark.parametrize("size", [8, 1e3, 1e90])
def test_a_lone_wild_reading_shows_only_in_the_p_value(size):
    run = simulated(KELLER, 300)
    run.y[100, 1] = run.y[200] = size
    results = estimate(KELLER, run)
    assert not results.alarm.any()
    assert results.p_value[[100, 200]].max() < 1e-6
    assert rmse(results.x[50:], run.x[50:]) < 0.3


def longest_alarm(results):
    edges = np.flatnonzero(np.diff(results.alarm, prepend=False, append=False))
    return np.diff(edges)[::2].max(initial=0)


def test_heavy_tailed_noise_does_not_lock_it():
    run = simulated(KELLER | {"model": KELLER["model"] | {"R": 1e-12}}, 30_000)
    run.y[:] += np.random.default_rng(0).standard_t(3, run.y.shape) / np.sqrt(3)
    results = estimate(KELLER, run)
    assert results.alarm.mean() < 0.005
    assert longest_alarm(results) < 60


@pytest.mark.parametrize(("key", "factor"), [("R", 1.5), ("R", 0.1), ("Q", 5), ("B", 1.1), ("A", 1.03)])
def test_a_somewhat_wrong_model_does_not_lock_it(key, factor):
    real = KELLER | {"model": KELLER["model"] | {key: factor * np.array(KELLER["model"][key])}}
    results = estimate(KELLER, simulated(real, 20_000, commands=BUSY))
    assert results.alarm.mean() < 0.02
    assert longest_alarm(results) < 200


def test_a_wider_tolerance_accepts_a_rougher_model_and_still_finds_attacks():
    real = KELLER | {"model": KELLER["model"] | {"B": 1.4 * np.array(KELLER["model"]["B"])}}
    run = simulated(real, 3200, commands=BUSY, attacks=[{"on": "sensor:y1", "size": 5, "start": 3000}])
    assert estimate(KELLER, run).alarm[:3000].mean() > 0.5
    assert 0 <= delay(estimate(example("keller", kind="monitor", tolerance=2.5), run), 3000) < 10


@pytest.mark.parametrize(
    ("name", "channel", "size"),
    [
        ("pendulum", "actuator:torque", 4),
        ("pendulum", "sensor:offset", 0.2),
        ("pendulum", "sensor:rate", 0.3),
        ("tanks", "actuator:pump", 10),
        ("tanks", "sensor:upper_level", 0.08),
        ("tanks", "sensor:lower_level", 0.08),
    ],
)
def test_attacks_on_nonlinear_plants_are_named_and_sized(name, channel, size):
    document = example(name, kind="monitor")
    wave = (
        {"shape": "sine", "size": 1, "period": 60}
        if name == "pendulum"
        else {"shape": "sine", "size": 15, "offset": 50}
    )
    attack = {"on": channel, "start": 200, "end": 600, "size": size}
    run = simulated(
        document,
        750,
        commands={document["inputs"][0] if name == "pendulum" else "pump": wave},
        attacks=[attack],
    )
    results = estimate(document, run)
    assert np.mean(results.cause[250:600] == channel) >= 0.95
    assert np.append(results.disturbance[599], results.sensor_bias[599]).max() == pytest.approx(size, rel=0.2)
    assert not results.alarm[:200].any()
    assert not results.alarm[700:].any()


@pytest.mark.parametrize("share", [1e-6, 0.1, 0.5])
def test_many_sensors_that_are_quieter_than_their_model_are_no_attack(share):
    document = random_plant(0, m=25)
    real = document | {"model": document["model"] | {"R": share * document["model"]["R"]}}
    results = estimate(document, simulated(real, 600, attacks=[{"on": "sensor:y7", "start": 400, "size": 4}]))
    assert not results.alarm[:400].any()
    assert set(results.cause[420:]) == {"sensor:y7"}
