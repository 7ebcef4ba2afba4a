"""A log of a real two-heater board, sent over the WebSocket."""

from pathlib import Path

import numpy as np
import pytest

from support.data import data_file

PLANT_FILE = Path(__file__).parents[3] / "examples" / "plants" / "tclab.yaml"
HEATER1, TEMPERATURE2 = 1, 4
ONSET = 200


@pytest.fixture
def log():
    return np.loadtxt(data_file("tclab/mimo_steps_1s.txt"), delimiter=",", skiprows=1)


@pytest.fixture
def causes(client, new_plant):
    def stream(log):
        samples = ({"t": row[0], "u": row[1:3], "y": row[3:5]} for row in log)
        return [result["cause"] for result in client.stream(new_plant(PLANT_FILE), samples)]

    return stream


def assert_named(causes, channel):
    first = next(row for row, cause in enumerate(causes) if cause is not None)
    assert ONSET <= first <= ONSET + 40
    assert set(causes[first:]) == {channel}


def test_the_clean_log_raises_no_alarm(log, causes):
    assert causes(log) == [None] * 599


def test_a_forged_temperature_is_named_and_stays_named(log, causes):
    log[ONSET:, TEMPERATURE2] += 2
    assert_named(causes(log), "sensor:temperature2")


def test_a_heater_that_does_not_do_as_logged_is_named_and_stays_named(log, causes):
    log[ONSET:, HEATER1] = 100
    assert_named(causes(log), "actuator:heater1")
