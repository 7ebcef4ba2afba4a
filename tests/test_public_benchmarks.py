"""The public benchmarks, through the public commands, with the defaults that every user gets."""

import threading
from importlib import import_module

import numpy as np
import pytest

from support.data import data_file
from support.invoked import invoked
from support.plants import EXAMPLES


@pytest.fixture
def public(monkeypatch):
    """The commands run in this process, since starting 28 others would take longer than their work."""
    monkeypatch.syspath_prepend(EXAMPLES.parent)
    one_at_a_time = threading.Lock()

    def loopwarden(*arguments):
        with one_at_a_time:
            return invoked(*arguments).stdout

    for name in ("commands", "batadal", "tep"):
        monkeypatch.setattr(f"benchmarks.public.{name}.loopwarden", loopwarden)
    return lambda name: import_module(f"benchmarks.public.{name}")


def test_batadal_has_all_seven_attacks_found_with_few_false_alarms(public, tmp_path):
    batadal, data = public("batadal"), data_file("batadal/BATADAL_dataset03.csv").parent
    score = batadal.run_loopwarden(data, tmp_path)
    assert score["found"] == len(score["attacks"]) == 7
    assert score["s"] >= 0.96
    assert score["tnr"] >= 0.97
    assert score["false_alarms"] <= 3
    assert sum(share > 0.5 for share in batadal.suspect_shares(data, tmp_path, score["attacks"])) >= 6


def test_tennessee_eastman_passes_the_best_published_mean_at_few_false_alarms(public, tmp_path):
    tep = public("tep")
    rates = tep.run_loopwarden(data_file("tep/train.csv").parent, tmp_path)
    assert tep.mean_detection(rates) >= 72
    assert rates[tep.NORMAL] <= 2


def test_the_pca_baseline_sees_a_large_move_and_a_broken_relation(public):
    random = np.random.default_rng(0)
    training = random.normal(size=(2000, 1)) + 0.01 * random.normal(size=(2000, 3))
    pca = public("pca").Pca(training)
    assert pca.alarms(np.array([[1, 1, 1], [5, 5, 5], [0, 0, 0.2]])).tolist() == [False, True, True]
    assert 0.01 <= pca.alarms(training).mean() <= 0.02
