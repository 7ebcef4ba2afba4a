"""What a replay says about its results, and the pace at which it plays."""

import pytest

from loopwarden.clients.formatting import printable
from loopwarden.clients.replay import pace
from loopwarden.clients.replay.summary import Summary
from loopwarden.estimators import parse_plant

MODEL = {"kind": "linear", "time": "discrete", "A": [[0.5]], "B": [[1]], "C": [[1]], "Q": 1, "R": 1, "P0": 1}
PLANT = {"period": 1, "inputs": [{"name": "pump", "unit": "%"}], "outputs": ["level"], "model": MODEL}


def summarise(causes, steps=None, seconds=None) -> Summary:
    summary = Summary(parse_plant(PLANT))
    for row, cause in enumerate(causes):
        k = row if steps is None else steps[row]
        t = None if seconds is None else row * seconds
        summary.add(
            {"k": k, "t": t, "alarm": bool(cause), "cause": cause, "disturbance": [-k], "sensor_bias": None}
        )
    return summary


def rows(summary: Summary) -> list[str]:
    return [" ".join(line.split()) for line in summary.lines() if line]


def test_a_short_lull_stays_within_an_episode_and_a_long_one_ends_it():
    pump = ["actuator:pump"]
    assert rows(summarise([None, *pump, *[None] * 9, *pump, *[None] * 10, "sensor:level"])) == [
        "23 samples, 3 in alarm (13 %), in 2 episodes.",
        "Episode Cause From To Samples Mean size Peak",
        "1 actuator:pump k=1 k=11 2",
        "2 sensor:level k=22 k=22 1",
        "The alarm was still on at the end of the log.",
    ]


def test_a_method_without_symptoms_gets_a_size_only_while_its_estimate_is_steady():
    pump = ["actuator:pump"] * 11  # The estimate is -k.
    assert rows(summarise(pump))[2] == "1 actuator:pump k=0 k=10 11"
    assert rows(summarise(pump, steps=range(100, 111)))[2:4] == [
        "1 actuator:pump k=100 k=110 11 -105 % -110 %",
        "pump is 105 % below its command",
    ]


def test_a_long_episode_is_still_listed_after_many_short_ones():
    short = ["unexplained", *[None] * 10]
    shown = rows(summarise(short * 100 + ["dos:commands"] * 30 + [None] * 10 + short * 100))
    assert "in 201 episodes" in shown[0]
    assert "101 dos:commands k=1100 k=1129 30" in shown
    assert len(shown) == 3 + 50


def test_gaps_and_repeats_are_noted_and_a_repeat_counts_once():
    summary = summarise([None, "unexplained", "unexplained", None], steps=[0, 1, 1, 5])
    assert rows(summary)[0].startswith("3 samples, 1 in alarm")
    assert summary.notes() == ["1 gap in the log, 3 steps in all", "1 repeated sample changed nothing"]


def test_a_log_with_another_period_than_the_plant_is_noted():
    assert "about 0.1 s apart" in summarise([None] * 9, seconds=0.1).notes()[0]
    assert summarise([None] * 9, seconds=1.01).notes() == []


def test_a_name_cannot_send_commands_to_the_terminal():
    assert printable("°C\x1b[2J") == "°C\\x1b[2J"


@pytest.mark.parametrize(
    ("samples", "pauses"),
    [
        ([{}, {}], [0.5]),
        ([{"k": 0}, {"k": 3}, {"k": 10**9}], [1.5, 5]),
        ([{"t": "2026-03-25T14:00:00Z"}, {"t": "2026-03-25T14:00:06Z"}], [1.5]),
    ],
)
def test_speed_divides_the_logged_intervals(monkeypatch, samples, pauses):
    slept = []
    monkeypatch.setattr(pace.time, "sleep", slept.append)
    monkeypatch.setattr(pace.time, "monotonic", lambda: sum(slept))
    assert list(pace.paced(enumerate(samples), period=2, speed=4)) == list(enumerate(samples))
    assert slept == pauses
