"""The kind and the size of a fault, against what was laid over the reading."""

from collections import Counter

import numpy as np
import pytest

from support.fitted import relations_for
from support.plants import estimate, random_plant, simulated

PERIOD = 2
STEPS = np.arange(400)
FAULTS = {
    "offset": (lambda true: true - 15, -15),
    "drift": (lambda true: true + 0.2 * STEPS, 0.2 / PERIOD),
    "frozen": (lambda true: np.full(400, 41.5), 41.5),
    "noisy": (lambda true: true + np.random.default_rng(0).normal(0, 12, 400), 12),
    "oscillating": (lambda true: true + 20 * np.sin(STEPS / 6), 20),
}

pytestmark = pytest.mark.parametrize("kind", ["relations", "monitor"])


def rows_with(kind, forge=None, **scenario):
    document = random_plant(1, m=5, kind=kind) | {"period": PERIOD}
    if kind == "relations":
        document["estimator"] = relations_for(1, m=5, size=3)
    run = simulated(
        document, 500, commands={u: {"shape": "noise", "size": 2} for u in ("u1", "u2")}, **scenario
    )
    if forge:
        run.y[100:, 1] = forge(run.y[100:, 1])
    return estimate(document | {"network": {"missing_rate": 0.001}}, run).rows()


def described(rows, channel):
    return [each for row in rows for each in row["symptoms"] or () if each["name"] == channel]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_with_a_size_that_suits_it(kind, fault):
    forge, size = FAULTS[fault]
    rows = rows_with(kind, forge)
    assert not any(row["symptoms"] for row in rows[:107])  # No size until it is known.
    settled = described(rows[250:], "sensor:y2")
    assert Counter(each["kind"] for each in settled)[fault] > 0.9 * 250
    assert settled[-1]["size"] == pytest.approx(size, rel=0.15)


def test_a_missing_reading_is_sized_by_its_absence(kind):
    rows = rows_with(kind, lambda true: np.nan)
    assert rows[-1]["symptoms"] == [{"name": "sensor:y2", "kind": "missing", "size": 400 * PERIOD}]


def test_an_offset_on_an_actuator_is_sized_in_its_unit(kind):
    last = described(
        rows_with(kind, attacks=[{"on": "actuator:u1", "start": 100, "size": 6}]), "actuator:u1"
    )[-1]
    assert (last["kind"], last["size"]) == ("offset", pytest.approx(6, rel=0.15))
