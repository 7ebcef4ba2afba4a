import subprocess
import sys

import pytest

from loopwarden.estimators import parse_plant
from loopwarden.service.errors import InvalidJson, InvalidSample
from loopwarden.service.pipeline.samples import decode_json, parse_sample, parse_time
from support.traffic import TANKS

PLANT = parse_plant(TANKS)


def test_values_by_name_equal_values_in_order():
    by_name = {"y": {"level2": 2}, "u": {"pump2": 4, "pump1": 3}, "rho": {"pump1": 0}, "ids": 1}
    in_order = {"y": [None, 2.0], "u": [3.0, 4.0], "rho": [False, True], "ids": True}
    assert parse_sample(PLANT, by_name) == parse_sample(PLANT, in_order)


def test_an_absent_command_holds_and_an_absent_flag_says_nothing():
    sample = parse_sample(PLANT, {"y": [1, 2], "truth": {"x": [0, 0]}})
    assert (sample.u, sample.rho, sample.ids) == ([None, None], True, None)


def test_a_logged_sample_reads_back_as_it_was():
    given = {"k": 4, "t": "2026-03-25T16:00:12.5+02:00", "y": [1, None], "rho": [0, 1], "ids": False}
    sample = parse_sample(PLANT, given)
    assert parse_sample(PLANT, sample.to_json(4)) == sample


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ({"y": [1]}, "y: expected 2 values (level1, level2), got 1"),
        ({"y": [1, 2, 3]}, "y: expected 2 values (level1, level2), got 3"),
        ({"y": [[1], [2]]}, "y: expected a flat list of 2 values (level1, level2), got 2 × 1"),
        ({"y": 1}, "y: expected 2 values"),
        ({"u": [1, 2]}, "y is required"),
        ({"y": {"level3": 1}}, "y: unknown name 'level3'"),
        ({"y": [1, "2"]}, "y[1] (level2): expected a number or null, got '2'"),
        ({"y": [True, 2]}, "y[0] (level1): expected a number or null, got true"),
        ({"y": [1, 2], "u": [0, 1e101]}, "u[1] (pump2): expected a finite number"),
        ({"y": [1, 2], "u": [0, 10**400]}, "u[1] (pump2): expected a finite number"),
        ({"y": [1, 2], "rho": [True]}, "rho: expected 2 values (pump1, pump2), got 1"),
        ({"y": [1, 2], "rho": 0.5}, "rho: expected true, false, 1 or 0, got 0.5"),
        ({"y": [1, 2], "ids": "no"}, "ids: expected true, false, 1 or 0, got 'no'"),
        ({"y": [1, 2], "k": -1}, "k: expected a whole number"),
        ({"y": [1, 2], "k": 1.5}, "k: expected a whole number"),
        ({"y": [1, 2], "k": 2**53 + 1}, "k: expected a whole number"),
        ({"y": [1, 2], "t": "noon"}, "t: expected an ISO 8601 time"),
        ({"y": [1, 2], "t": "0001-01-01T00:00:00+01:00"}, "t: expected an ISO 8601 time"),
        ({"y": [1, 2], "time\n": 3}, "unknown key 'time\\n'"),
        ([1, 2], "a sample is an object"),
    ],
)
def test_a_bad_sample_is_refused_by_its_field(sample, message):
    with pytest.raises(InvalidSample) as refusal:
        parse_sample(PLANT, sample)
    assert message in refusal.value.message


def test_commands_on_a_single_channel_arrive_together():
    plant = parse_plant(TANKS | {"network": {"channels": "single"}})
    assert parse_sample(plant, {"y": [1, 2], "rho": [0, 0]}).rho is False
    with pytest.raises(InvalidSample, match="rho: the values differ"):
        parse_sample(plant, {"y": [1, 2], "rho": [0, 1]})


@pytest.mark.parametrize(
    ("t", "echo"),
    [
        ("2023-11-14T22:13:20Z", "2023-11-14T22:13:20Z"),
        ("2023-11-14 22:13:20", "2023-11-14T22:13:20Z"),
        ("2023-11-15T00:13:20+02:00", "2023-11-14T22:13:20Z"),
        *((1_700_000_000 * scale,) * 2 for scale in (1, 10**3, 10**6, 10**9)),
    ],
)
def test_every_form_of_a_time_is_the_same_moment(t, echo):
    assert parse_time(t) == (echo, 1_700_000_000)


@pytest.mark.parametrize("text", [b"", b'{"y": [1,', b"\xff\xfe\xfd", b"[" * 100_000, b"1" * 5000])
def test_text_that_is_not_json_is_refused(text):
    with pytest.raises(InvalidJson):
        decode_json(text)


def test_replay_does_not_pay_for_the_web_framework():
    code = "import sys, loopwarden.service.pipeline.pipeline; sys.exit('fastapi' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
