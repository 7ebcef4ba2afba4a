"""What `prepare` must not take for something else, and what it learns from."""

import json

import numpy as np
import pytest

from loopwarden.clients.cli.fit_logs import read_logs
from loopwarden.clients.logs.options import LogOptions
from loopwarden.estimators.identification import Record
from loopwarden.estimators.identification.preparation import prepare
from support.awkward_signals import counter, dead_time, lag, plain, steps
from support.data import data_file

ROWS = 3000
FIELD = [
    "air-handler-a",
    "air-handler-b",
    "c-town",
    "pump-loop",
    "solar-heating",
    "tennessee-eastman",
    "water-rig",
]


def record(command, *readings, **more):
    names = [f"y{i}" for i in range(len(readings))]
    return Record(["u"], names, np.array(command, float)[:, None], np.column_stack(readings), **more)


def look_alikes(rng):
    u, noise, k = steps(rng, ROWS, 0, 100, 25), rng.normal(0, 1, ROWS), np.arange(ROWS)
    on, square, once = u > 50, k // 30 % 2, k == 1000
    return {
        "a flow that switches between 0 and 357": (on, np.where(on, 357 + noise, 0)),
        "the same with noise at rest": (on, np.where(on, 352 + noise, np.abs(noise))),
        "a valve that is shut or at 99.9": (on, np.where(on, 99.9, 0.1 * noise)),
        "a speed of 0 or 999": (on, 999.0 * on),
        "a sensor that reaches the end of its scale": (u, np.minimum(lag(rng, u, 0.9, 14, 1), 999.9)),
        "a temperature that settles": (u, (80 - 60 * np.exp(-k / 800)).round(2)),
        "a level that drifts up with noise": (u, 0.01 * k + 0.05 * noise),
        "a tank that fills slowly and drains fast": (u, np.minimum(k % 200, 20 * (200 - k % 200))),
        "a pump that ran for one row": (once, 50 * once + 0.1 * noise),
        "a valve's curve": (u, lag(rng, np.tanh((u - 50) / 30), 0.8, 10, 0.02)),
        "a pump's square law": (u, lag(rng, u**2, 0.8, 0.01, 0.02)),
        "a periodic command": (square, lag(rng, square, 0.9, 5, 0.01) + 0.02 * noise),
        "three slow lags": (
            u,
            lag(rng, lag(rng, lag(rng, u, 0.9, 1, 0), 0.9, 1, 0), 0.9, 1, 0) + 0.1 * noise,
        ),
        "an integrator": (u, np.cumsum(0.01 * (u - 50) + 0.01 * noise)),
    }


@pytest.mark.parametrize("name", look_alikes(np.random.default_rng(0)))
def test_an_ordinary_signal_is_not_taken_for_a_special_one(name):
    for seed in range(3):
        data = prepare([record(*look_alikes(np.random.default_rng(seed))[name])], 1, None)
        assert (data.notes, data.inputs, data.outputs) == ([], ["u"], ["y0"])


def recognised(log, inputs, outputs):
    return prepare(read_logs([log], inputs, outputs, None, LogOptions(), None).records, None, None).notes


@pytest.mark.parametrize("plant", FIELD)
def test_nothing_is_recognised_on_the_plants_of_the_field_trial(plant):
    folder = data_file(f"{plant}/signals.json", "LOOPWARDEN_FIELD").parent
    signals = json.loads((folder / "signals.json").read_text())
    assert recognised(folder / "normal.csv", ",".join(signals["inputs"]), ",".join(signals["outputs"])) == []


@pytest.mark.parametrize(
    ("log", "inputs", "outputs"),
    [("batadal/BATADAL_dataset03.csv", "S_*", "L_*,F_*,P_*"), ("tep/train.csv", "XMV*", "XMEAS*")],
)
def test_nothing_is_recognised_on_the_public_benchmarks(log, inputs, outputs):
    assert recognised(data_file(log), inputs, outputs) == []


def test_a_wild_glitch_is_not_learnt_from():
    pump, level = plain(np.random.default_rng(0), np.zeros(ROWS)).values()
    level[[500, 2000]] = 1234.5, -800.2
    data = prepare([record(pump, level)], 1, None)
    assert np.flatnonzero(np.isnan(data.y)).tolist() == [500, 2000]
    assert data.outputs == ["y0"]
    assert "such as 1234.5" in data.notes[0]


def test_a_command_gets_no_delay_if_another_reading_follows_it_at_once():
    rng = np.random.default_rng(0)
    steam, temp = dead_time(rng, np.zeros(ROWS)).values()
    data = prepare([record(steam, temp, lag(rng, steam, 0.5, 1, 0.1))], 1, None)
    assert data.inputs == ["u"]
    assert "'y0' follows 'u' after a dead time of 30 s" in data.notes[0]


def test_a_counter_has_no_increment_between_logs_or_across_excluded_rows():
    logs = [counter(np.random.default_rng(seed), np.zeros(400)).values() for seed in (0, 1)]
    excluded = np.isin(np.arange(400), range(100, 110))
    data = prepare([record(*logs[0]), record(*logs[1], excluded=excluded)], 1, None)
    assert np.flatnonzero(np.isnan(data.y[:, 1])).tolist() == [0, 400, 500]
    assert np.flatnonzero(np.diff(data.k) >= 1000).tolist() == [399, 499]
    assert np.nanmax(np.abs(data.y[:, 1] - data.y[:, 0])) < 1.5
