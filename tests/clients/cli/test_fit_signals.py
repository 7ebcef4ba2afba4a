"""Signals and logs as real plants have them, from `fit` to the alarms of `replay`."""

import json
import math
from functools import partial

import numpy as np
import pytest

from loopwarden.estimators import load_plant
from support import awkward_signals as plants
from support.awkward_signals import write_table
from support.invoked import invoked

START = np.datetime64("2025-05-14T06:00:00")


def fit(tmp_path, *arguments, inputs="pump", status=0):
    plant = tmp_path / "plant.yaml"
    told = invoked("fit", *arguments, "--inputs", inputs, "--outputs", "*", "--out", plant, status=status)
    return plant, told.stdout + told.stderr


def alarms(plant, log):
    results = log.with_suffix(".jsonl")
    invoked("replay", plant, log, "--out", results)
    return np.array([json.loads(line)["alarm"] for line in results.read_text().splitlines()])


def error(plant):
    """The deviation of the model's one-step error."""
    return math.sqrt(load_plant(plant).model.Q[0, 0])


def run(seed, rows=300):
    return plants.plain(np.random.default_rng(seed), np.zeros(rows))


CASES = {
    "slow sensor": (plants.slow_sensor, "a reading every 10 rows"),
    "only a slow sensor": (partial(plants.slow_sensor, every=4, alone=True), "a reading every 4 rows"),
    "totaliser": (plants.counter, "'volume' is a counter"),
    "16 bits": (partial(plants.counter, rollover=65536), "rolls over at 65536"),
    "five digits": (partial(plants.counter, rollover=100_000), "rolls over at 100000"),
    "daily reset": (partial(plants.counter, reset_every=1440), "is reset to zero"),
    **{
        f"sentinel {code}": (partial(plants.sentinel, code=code), f"{code} stands for no value")
        for code in (-9999, 32767, -200, 888.8)
    },
    "dead time": (plants.dead_time, "dead time of 30 s"),
    "unstable loop": (plants.unstable_loop, "a pole at 1.05"),
    "degrees": (plants.angle, "an angle in degrees"),
    "radians": (partial(plants.angle, centre=175, low=-math.pi, turn=math.tau), "an angle in radians"),
    "shaft": (plants.shaft, "goes all the way round"),
    "unclipped command": (plants.unclipped_command, "no further effect below 0 or above 100"),
    "other limits": (partial(plants.unclipped_command, low=15, high=85), "below 15 or above 85"),
}


@pytest.mark.parametrize(("make", "note"), CASES.values(), ids=CASES)
def test_fit_says_what_a_signal_is_and_then_tells_an_attack_from_normal_running(tmp_path, make, note):
    attacked = np.isin(np.arange(2000), range(1000, 1200))
    normal, clean, attack = (
        make(np.random.default_rng(seed), hit)
        for seed, hit in enumerate([np.zeros(4000), np.zeros(2000), 1.0 * attacked])
    )
    plant, told = fit(tmp_path, write_table(tmp_path / "normal.csv", normal), inputs=next(iter(normal)))
    assert note in told
    assert alarms(plant, write_table(tmp_path / "clean.csv", clean)).mean() <= 0.02
    assert alarms(plant, write_table(tmp_path / "attack.csv", attack))[attacked].sum() >= 150


def test_a_dead_time_beyond_the_detectors_memory_becomes_a_delay(tmp_path):
    attacked = np.isin(np.arange(2000), range(1000, 1200))
    normal = plants.dead_time(np.random.default_rng(0), np.zeros(4000), delay=150)
    attack = plants.dead_time(np.random.default_rng(1), 1.0 * attacked, delay=150)
    plant, told = fit(tmp_path, write_table(tmp_path / "normal.csv", normal), inputs="steam")
    assert "dead time of 150 s" in told
    found = alarms(plant, write_table(tmp_path / "attack.csv", attack))
    assert not found[250:1000].any()
    assert found[attacked].sum() >= 150


def test_commands_from_before_the_first_sample_raise_no_alarm(tmp_path):
    normal, later = (
        plants.dead_time(np.random.default_rng(seed), np.zeros(4000), delay=150) for seed in (0, 1)
    )
    plant, _ = fit(tmp_path, write_table(tmp_path / "normal.csv", normal), inputs="steam")
    assert not alarms(plant, write_table(tmp_path / "later.csv", later))[:250].any()


def archive(path, seed, compress):
    rng = np.random.default_rng(seed)
    valve = plants.steps(rng, 8000, 30, 70, 100)
    temp = (60 + plants.lag(rng, valve - 50, 0.95, 0.5, 0.01) + rng.normal(0, 0.02, 8000)).round(3)
    points = [(k, "valve", valve[k]) for k in range(0, 8000, 100)]
    points += [(k, "temp", temp[k]) for k in compress(temp, 0.15)]
    path.write_text(
        "DateTime,TagName,Value\n" + "".join(f"{START + k},{t},{v}\n" for k, t, v in sorted(points))
    )
    return path, {"valve": valve, "temp": temp}


def test_a_detector_fitted_to_a_compressed_archive_is_quiet_on_another_and_on_every_scan(tmp_path):
    normal = archive(tmp_path / "normal.csv", 0, plants.swinging_door)[0]
    later, scans = archive(tmp_path / "later.csv", 1, plants.swinging_door)
    plant, told = fit(tmp_path, normal, "--period", 1, inputs="valve")
    assert "'temp' comes from a compressed archive" in told
    assert not load_plant(plant).inputs[0].interpolate
    assert alarms(plant, later).mean() <= 0.02
    scans["temp"][7000:7200] += 3
    found = alarms(plant, write_table(tmp_path / "live.csv", scans))
    assert found[:7000].mean() <= 0.02
    assert found[7000:7200].sum() >= 150


def test_a_tag_with_a_deadband_stays_held(tmp_path):
    normal = archive(tmp_path / "normal.csv", 0, plants.deadband)[0]
    plant, _ = fit(tmp_path, normal, "--period", 1, inputs="valve")
    assert not load_plant(plant).outputs[0].interpolate


def test_several_logs_give_one_model(tmp_path):
    logs = [
        write_table(tmp_path / f"{day}.csv", run(day), START + 86_400 * day + np.arange(300))
        for day in (3, 0)
    ]
    plant, _ = fit(tmp_path, *logs)
    assert "600 rows of 3.csv, 0.csv" in plant.read_text()
    assert error(plant) < 0.07


def test_logs_that_do_not_belong_together_are_refused(tmp_path):
    first = write_table(tmp_path / "first.csv", run(0))
    other = write_table(tmp_path / "other.csv", {"pump": run(1)["pump"], "flow": run(1)["level"]})
    slower = write_table(tmp_path / "slower.csv", run(1), 10 * np.arange(300))
    assert "it lacks 'level', which first.csv has" in fit(tmp_path, first, other, status=1)[1]
    assert "1 s apart, and those of another 10 s" in fit(tmp_path, first, slower, status=1)[1]
    assert "twice" in fit(tmp_path, first, first, status=2)[1]


@pytest.mark.parametrize("order", [np.roll(np.arange(300), 100), np.random.default_rng(0).permutation(300)])
def test_rows_out_of_order_give_the_model_of_the_sorted_log(tmp_path, order):
    expected = load_plant(fit(tmp_path, write_table(tmp_path / "log.csv", run(0)))[0]).document
    mixed = {name: values[order] for name, values in run(0).items()}
    plant, told = fit(tmp_path, write_table(tmp_path / "log.csv", mixed, order))
    assert "were sorted" in told
    assert load_plant(plant).document == expected


def test_runs_that_each_start_at_time_zero_are_kept_apart(tmp_path):
    both = {name: np.append(run(0)[name], run(1)[name]) for name in ("pump", "level")}
    plant, told = fit(tmp_path, write_table(tmp_path / "log.csv", both, [*range(300), *range(300)]))
    assert "2 separate runs" in told
    assert error(plant) < 0.07


@pytest.mark.parametrize(
    "intervals", ["start,end\n2025-05-14T06:16:40,2025-05-14T06:24:50", "start_k,end_k\n100,129\n120,149"]
)
def test_excluded_periods_are_not_learnt_from(tmp_path, intervals):
    columns = run(0, 600)
    columns["level"][100:150] = np.random.default_rng(0).uniform(0, 40, 50)
    log, file = write_table(tmp_path / "log.csv", columns, START + 10 * np.arange(600)), tmp_path / "bad.csv"
    file.write_text(intervals)
    plant, told = fit(tmp_path, log, "--exclude", file)
    assert "50 rows lay in the intervals of bad.csv" in told
    assert error(plant) < 0.07


@pytest.mark.parametrize(
    ("intervals", "message"),
    [
        ("start_k,end_k\n900,950", "line 2: no row lies in this interval"),
        ("start_k,end_k\n10,20", "could be meant for each of"),
        ("start_t,end_t\n20,10", "ends before it starts"),
        ("from,to\n10,20", "expected intervals as `start` and `end`"),
    ],
)
def test_an_interval_that_cannot_be_placed_is_an_error(tmp_path, intervals, message):
    logs = [write_table(tmp_path / f"{seed}.csv", run(seed)) for seed in (0, 1)]
    (tmp_path / "bad.csv").write_text(intervals)
    plant, told = fit(tmp_path, *logs, "--exclude", tmp_path / "bad.csv", status=1)
    assert message in told
    assert not plant.exists()


def test_an_empty_column_is_left_out_unless_it_is_asked_for_by_name(tmp_path):
    log = write_table(tmp_path / "log.csv", run(0) | {"spare": np.full(300, np.nan)})
    plant, told = fit(tmp_path, log)
    assert "Warning: These columns have no values, and were left out: 'spare'" in told
    assert load_plant(plant).outputs.names == ("level",)
    assert "'spare' has no values" in fit(tmp_path, log, inputs="pump,spare", status=1)[1]


def test_replay_notes_rounding_only_where_it_is_coarser_than_in_the_fitted_log(tmp_path):
    log = write_table(tmp_path / "log.csv", run(0))
    coarse = write_table(tmp_path / "coarse.csv", run(0) | {"level": run(0)["level"].round()})
    plant, _ = fit(tmp_path, log)
    told = [invoked("replay", plant, each) for each in (log, coarse)]
    assert ["rounded" in each.stdout + each.stderr for each in told] == [False, True]
