"""What a detector that `fit` learnt does on later data, and what `fit` says of it."""

import numpy as np
import pytest
from scipy.signal import lfilter

from loopwarden.estimators import load_scenario, parse_plant, simulate
from loopwarden.estimators.errors import FitError
from support.fitted import fitted
from support.plants import EXAMPLES, estimate, estimator_for, example, random_plant, simulated

COMMANDS = {"u1": {"shape": "noise", "size": 1}, "u2": {"shape": "square", "size": 2, "period": 70}}
ATTACK = slice(300, 600)


def rig(rows, seed, together=False):
    """Two on/off pumps that take turns: their flows, the pressure that they share, and the weather."""
    random = np.random.default_rng(seed)
    turns = np.repeat(random.integers(3, size=rows), random.integers(15, 60, rows))[:rows]
    u = np.column_stack([turns == 1, turns == (1 if together else 2)]).astype(float)
    flows = lfilter([0, 0.4], [1, -0.6], u, axis=0) * [10, 6]
    pressure = 2 + 0.03 * flows.sum(axis=1) ** 2
    weather = 15 + lfilter([0.1], [1, -1.9, 0.903], random.normal(size=rows)) / 5
    return np.column_stack([flows, pressure, weather]) + random.normal(0, 0.05, (rows, 4)), u


def begun(alarm):
    return np.count_nonzero(np.diff(alarm.astype(int), prepend=0) == 1)


@pytest.fixture(scope="module")
def fit():
    return fitted(*rig(5000, 0), period=1)


def test_a_later_log_as_long_as_the_first_raises_no_alarm(fit):
    results = estimator_for(fit.document).run(*rig(5000, 1))
    assert not results.alarm.any()
    assert all(row["unfamiliar"] is None and row["suspects"] is None for row in results.rows())
    assert np.median(results.hypotheses["nominal"]) > 0.99


FORGERIES = {
    "step": lambda true, random: true + 3,
    "ramp": lambda true, random: true + np.linspace(0, 12, len(true)),
    "freeze": lambda true, random: np.full(len(true), true[0]),
    "noise": lambda true, random: true + random.normal(0, 2, len(true)),
}


@pytest.mark.parametrize("kind", FORGERIES)
@pytest.mark.parametrize("column", [0, 1])
def test_the_alarm_names_a_forged_reading_for_as_long_as_it_is_forged(fit, kind, column):
    y, u = rig(900, 2)
    y[ATTACK, column] = FORGERIES[kind](y[ATTACK, column], np.random.default_rng(0))
    results = estimator_for(fit.document).run(y, u)
    assert not results.alarm[:300].any()
    assert results.alarm[380:600].all()
    assert np.mean(results.cause[380:600] == f"sensor:y{column + 1}") > 0.95
    assert results.rows()[599]["suspects"][0]["name"] == f"sensor:y{column + 1}"
    assert not results.alarm[630:].any()


def test_a_step_is_sized_and_kept_out_of_the_states(fit):
    y, u = rig(900, 2)
    true = estimator_for(fit.document).run(y, u)
    y[ATTACK, 0] += 3
    results = estimator_for(fit.document).run(y, u)
    assert results.onset[599] == pytest.approx(300, abs=2)
    assert results.sensor_bias[310:600, 0].mean() == pytest.approx(3, abs=0.3)
    assert np.abs(results.x - true.x)[310:600, 0].mean() < 0.5


def test_a_pump_that_disobeys_is_named(fit):
    y, u = rig(900, 2)
    start = 300 + np.argmax(np.convolve(u[300:, 0], np.ones(30), "valid") == 30) + 5
    u[start : start + 25, 0] = 0
    results = estimator_for(fit.document).run(y, u)
    assert set(results.cause[start + 8 : start + 25]) == {"actuator:u1"}
    assert results.disturbance[start + 24, 0] == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize("channel", parse_plant(example("keller")).channels)
def test_the_cause_names_the_attacked_channel_of_a_coupled_plant(channel):
    plant = example("keller")
    old = simulated(plant, 3000, commands=COMMANDS)
    attack = {"on": channel, "start": 100, "end": 300, "size": 5}
    results = estimate(
        fitted(old.y, old.u).document, simulated(plant, 700, 1, commands=COMMANDS, attacks=[attack])
    )
    assert np.mean(results.cause[120:300] == channel) > 0.9
    assert results.alarm[350:].mean() < 0.15


def test_a_lone_spike_raises_no_alarm(fit):
    y, u = rig(900, 2)
    y[400, 0] += 50
    assert not estimator_for(fit.document).run(y, u).alarm.any()


def test_an_alarm_does_not_fade_while_its_reading_is_missing(fit):
    y, u = rig(900, 2)
    y[300:, 0] += 3
    y[350:500, 0] = np.nan
    assert estimator_for(fit.document).run(y, u).alarm[302:].all()


def test_commands_never_seen_together_are_unfamiliar_and_no_sensor_is_blamed(fit):
    y, u = rig(900, 3, together=True)
    rows = estimator_for(fit.document).run(y, u).rows()
    assert [row["unfamiliar"] for row in rows] == [["u1", "u2"] if on else None for on in u[:, 0]]
    alarms = [row for row in rows if row["alarm"]]
    assert len(alarms) > 100  # It explains the alarm, and does not silence it.
    assert not any(row["cause"].startswith("sensor:") for row in alarms)


def test_a_command_beyond_its_fitted_range_is_unfamiliar(fit):
    y, u = rig(100, 3)
    u[50] = 1.5, 0
    assert np.flatnonzero(estimator_for(fit.document).run(y, u).unfamiliar["u1"]).tolist() == [50]


def test_the_ids_flag_hastens_an_alarm_but_raises_none_by_itself(fit):
    document = fit.document | {"ids": {"detection_rate": 0.9, "false_alarm_rate": 0.01}}
    (y, u), flags = rig(2000, 4), np.ones(2000)
    assert not estimator_for(document).run(y, u, ids=flags).alarm.any()
    y[:, 0] += np.linspace(0, 5, 2000)
    flagged, silent = (
        estimator_for(document).run(y, u, ids=ids).alarm.argmax() for ids in (flags, 0 * flags)
    )
    assert 0 < flagged < silent


def test_blocked_commands_are_a_denial_of_service(fit):
    y, u = rig(400, 2)
    rho = np.ones_like(u)
    u[200:], y[200:, :3], rho[200:, 1] = u[199], y[199, :3] + rig(200, 5)[0][:, 3:] * 1e-4, 0
    last = (
        estimator_for(fit.document | {"network": {"arrival_rate": 0.99}})
        .run(y[:220], u[:220], rho[:220])
        .rows()[-1]
    )
    assert (last["cause"], last["suspects"]) == ("dos:commands", [{"name": "actuator:u2", "score": 1.0}])


def spells(seed):
    """Errors that are neither Gaussian nor white."""
    run, random = simulated(random_plant(2), 10_000, seed, commands=COMMANDS), np.random.default_rng(seed)
    run.y[:] += np.repeat(np.exp(0.5 * random.normal(size=1000)), 10)[:, None] * random.standard_t(
        4, run.y.shape
    )
    return run.y, run.u


def test_the_alarm_keeps_a_stated_rate():
    result = fitted(*spells(0), false_alarm_rate=0.02)
    assert result.document["estimator"]["false_alarm_rate"] == 0.02
    assert 0.3 * 0.02 < estimator_for(result.document).run(*spells(1)).alarm.mean() < 2 * 0.02


def test_the_alarm_keeps_a_stated_number_a_day():
    result = fitted(*spells(0), period=86.4, false_alarms_per_day=2)  # The log is ten days long.
    assert result.false_alarms.days == pytest.approx(10)
    assert 1.5 < result.false_alarms.per_day <= 2
    assert 8 < begun(estimator_for(result.document).run(*spells(1)).alarm) < 40
    assert not any("confirm" in warning for warning in result.warnings)


def test_a_number_that_the_log_cannot_confirm_widens_the_limits_and_is_flagged(fit):
    result = fitted(*rig(5000, 0), period=1, false_alarms_per_day=0.01)
    assert result.false_alarms.supported_per_day == pytest.approx(86_400 / 5000)
    assert any("too short to confirm 0.01 false alarms a day" in warning for warning in result.warnings)
    assert result.document["estimator"]["joint_limit"] > fit.document["estimator"]["joint_limit"]
    assert any("too short to confirm" in w for w in fitted(*rig(300, 0), false_alarm_rate=1e-5).warnings)
    with pytest.raises(FitError, match="got both"):
        fitted(*rig(300, 0), false_alarm_rate=0.01, false_alarms_per_day=1)


def test_the_smallest_step_that_it_reports_is_caught_later_and_a_far_smaller_one_is_not(fit):
    channel = next(each for each in fit.trial.channels if each.name == "y1")
    assert (channel.freeze, channel.blind, channel.checked_by[0]) == (True, None, "u1")
    for factor, caught in ((1.5, True), (0.2, False)):
        y, u = rig(400, 6)
        y[300:, 0] += factor * channel.step
        assert estimator_for(fit.document).run(y, u).alarm.any() == caught


def test_it_names_the_channels_on_which_it_is_blind():
    y, u = rig(2000, 0)
    random = np.random.default_rng(0)
    y[:, 3] = random.standard_t(2, 2000) * np.repeat(random.choice([0.01, 1], 40), 50)
    u = np.column_stack([u, np.repeat(random.integers(2, size=100), 20)])  # It acts on nothing.
    result = fitted(y, u, period=1)
    blind = {channel.name: channel.blind for channel in result.trial.channels if channel.blind}
    assert blind.keys() == {"u3", "y4"}
    assert "respond to it too weakly" in blind["u3"]
    assert "no other signal predicts it" in blind["y4"]
    assert "The detector is blind to a step of two standard deviations on: u3, y4." in result.warnings


def test_it_warns_of_a_detector_that_is_often_in_alarm():
    y, u = rig(2000, 0)
    y[1650:, 0] = 20 * np.random.default_rng(0).normal(size=350)
    assert any("may be on most of the time" in warning for warning in fitted(y, u).warnings)


def test_it_warns_when_no_forgery_could_be_tried():
    result = fitted(*rig(55, 0))
    assert result.trial is None
    assert any("may be blind" in warning for warning in result.warnings)


def test_progress_only_rises():
    told = []
    fitted(*rig(500, 0), progress=lambda stage, done: told.append(done))
    assert len(told) > 5
    assert told == sorted(told)
    assert 0 <= told[0] < 0.9 < told[-1] <= 1


def test_states_that_the_log_showed_only_in_passing_are_unfamiliar_once_they_last():
    y, u = rig(5000, 0)
    u[np.flatnonzero(np.diff(u[:, 0]) > 0)[:5] + 1, 1] = 1  # One pump stops a row after the other starts.
    estimator = estimator_for(fitted(y, u).document)
    assert not estimator.run(y, u).unfamiliar["u1"].any()
    assert estimator.run(y[:5], np.ones((5, 2))).unfamiliar["u2"].tolist() == [False] * 2 + [True] * 3


def test_a_constant_reading_that_is_rounded_is_not_called_blind():
    y, u = rig(1000, 0)
    y[:, 3] = 0
    channel = fitted(y, u, resolution=0.01).trial.channels[-1]
    assert channel.blind is None
    assert channel.step < 0.03


def test_the_expected_reading_does_not_follow_a_forged_one(fit):
    true, u = rig(900, 2)
    y = true.copy()
    y[ATTACK, 0] += np.linspace(3, 9, 300)
    results = estimator_for(fit.document).run(y, u)
    misfit = ((true - results.expected) / results.expected_std)[70:600]
    assert np.mean(np.abs(misfit) < 3) > 0.97
    assert results.expected_std[300:600, 0].mean() < 0.5


@pytest.mark.parametrize("seed", range(3))
def test_a_second_forged_reading_joins_the_first(seed):
    plant = random_plant(seed, n=3, m=6)
    plant["model"]["R"] = np.eye(6)
    commands = {name: {"shape": "noise", "size": 2} for name in ("u1", "u2")}
    old, new = (simulated(plant, rows, rows, commands=commands) for rows in (4000, 700))
    new.y[100:, 1] += 8
    new.y[300:, 4] += 12 * np.sin(np.arange(400) / 6)
    rows = estimate(fitted(old.y, old.u).document, new).rows()
    assert all(sum(each["score"] > 0.5 for each in row["suspects"]) == 1 for row in rows[120:300])
    both = [
        {each["name"] for each in row["suspects"][:2]} == {"sensor:y2", "sensor:y5"} for row in rows[380:]
    ]
    assert np.mean(both) > 0.9


def heater_run(name, **options):
    blocks = list(simulate(load_scenario(EXAMPLES / "scenarios" / f"{name}.yaml"), **options))
    return np.vstack([block.y for block in blocks]), np.vstack([block.u for block in blocks])


@pytest.fixture(scope="module")
def heater():
    return fitted(*heater_run("heater-board-normal")).document


@pytest.mark.parametrize("column", [0, 1])
def test_a_small_step_on_a_slow_plant_is_held_far_beyond_the_relations_memory(heater, column):
    y, u = heater_run("heater-board-normal", seed=9, steps=3000)
    y[700:2700, column] += 5
    results = estimator_for(heater).run(y, u)
    assert set(results.cause[702:2700]) == {f"sensor:y{column + 1}"}
    assert not results.alarm[2800:].any()


def test_attacks_on_a_slow_plant_stay_named_until_they_end(heater):
    results = estimator_for(heater).run(*heater_run("heater-board"))
    assert set(results.cause[440:800]) == {"actuator:u1"}
    assert set(results.cause[1202:1500]) == {"sensor:y2"}
    assert {each["name"] for row in results.symptoms[440:800] for each in row or ()} == {"actuator:u1"}
    assert begun(results.alarm) == 2
    assert not results.alarm[1530:].any()


def test_spikes_of_two_signals_in_successive_rows_raise_the_alarm(fit):
    y, u = rig(900, 2)
    y[400, 0] += 50
    y[401, 1] += 50
    assert estimator_for(fit.document).run(y, u).alarm.argmax() == 401
