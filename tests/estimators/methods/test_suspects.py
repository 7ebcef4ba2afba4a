"""The suspects of the methods that test or weigh each channel."""

import numpy as np
import pytest

from support.plants import estimate, example, simulated


@pytest.mark.parametrize(
    ("kind", "attack"),
    [
        ("kalman", {"on": "sensor:y2", "size": 4}),
        ("sample-mean", {"on": "sensor:y2", "size": 8}),
        ("intermittent-input", {"on": "actuator:u2", "size": 50}),
        ("filter-bank", {"on": "sensor:y2", "action": "replace", "size": 8, "keep": [0, 0, 0, 0]}),
    ],
)
def test_the_attacked_channel_is_the_first_suspect(kind, attack):
    document = example("keller", kind=kind)
    rows = estimate(document, simulated(document, 300, attacks=[{"start": 100, **attack}])).rows()
    assert not any(row["suspects"] for row in rows[:100])
    first = [row["suspects"][0] for row in rows[150:]]
    assert {suspect["name"] for suspect in first} == {attack["on"]}
    assert np.min([suspect["score"] for suspect in first]) >= 0.5


def test_the_chi_square_test_alone_has_nothing_to_rank_by():
    document = example("keller", kind="kalman", test="chi-square")
    run = simulated(document, 20, attacks=[{"on": "sensor:y2", "start": 10, "size": 50}])
    row = estimate(document, run).rows()[10]
    assert (row["alarm"], row["suspects"]) == (True, None)
