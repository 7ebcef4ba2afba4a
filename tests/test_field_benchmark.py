"""The field trial's own parts: its forgeries, its figures and the peers."""

import re
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from support.data import data_file
from support.invoked import invoked
from support.plants import EXAMPLES


@pytest.fixture
def field(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES.parent)
    monkeypatch.setattr("benchmarks.public.commands.loopwarden", lambda *words: invoked(*words).stdout)
    return lambda name: import_module(f"benchmarks.field.{name}")


@pytest.fixture
def plant(field):
    """Four sensors that read one uniform quantity, each with a little noise."""
    random, names = np.random.default_rng(0), list("abcd")
    values = random.uniform(-1, 1, (3000, 1)) + 0.01 * random.normal(size=(3000, 4))
    log = {"k": np.arange(3000.0), **dict(zip(names, values.T, strict=True))}
    plants = field("plants")
    return plants.FieldPlant(
        Path("made"), [], names, [], plants.part(log, 0, 2000), plants.part(log, 2000, 3000)
    )


def test_a_step_adds_two_deviations_and_a_seed_gives_the_same_cases(field, plant):
    first, again = (list(field("forgeries").forgeries(plant, 3, seed=5)) for _ in range(2))
    assert [case[:3] for case in first] == [case[:3] for case in again]
    assert len(first) == 15
    _, start, name, forged = first[0]
    assert np.abs(forged - plant.later[name][start : start + 100]) == pytest.approx(
        2 * plant.normal[name].std()
    )


def test_an_alarm_that_the_unforged_log_raises_too_earns_nothing(field):
    results = [{"alarm": row < 120, "cause": "sensor:a", "suspects": None} for row in range(200)]
    judge, never, always = field("trial").judge, np.zeros(200, bool), np.ones(200, bool)
    assert all(judge(results, never, "sensor:a").values())
    assert [key for key, met in judge(results, never, "sensor:b").items() if not met] == ["named", "top3"]
    assert [key for key, met in judge(results, always, "sensor:a").items() if met] == ["cleared"]


@pytest.mark.parametrize(("peer", "kinds"), [("rules", {"step", "freeze"}), ("pca-100", {"step", "replay"})])
def test_a_peer_names_the_forgeries_that_its_method_can_see(field, plant, peer, kinds):
    figures, cases = field("trial").try_plant(plant, field("detectors").DETECTORS[peer](plant), 3, [0])
    assert [outcome["named"] for kind, outcome in cases if kind in kinds] == [True] * 6
    assert figures["share"] < 0.05


def test_the_tables_have_loopwarden_on_the_real_attacks_of_the_water_rig(field):
    rig = field("plants").read_plant(data_file("water-rig/signals.json", "LOOPWARDEN_FIELD").parent)
    text = "\n".join(field("tables").tables([rig], ["loopwarden"], 1, [0], short=False))
    assert "fit, s" in text
    assert re.search(r"attacked\.csv\n.*\| loopwarden \| +4 \| +4 \|", text, re.DOTALL)
