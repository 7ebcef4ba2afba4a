"""The code behind `make papers`, and the scenarios that it runs."""

from importlib import import_module

import pytest

from loopwarden.estimators import load_scenario
from support.plants import EXAMPLES


@pytest.fixture
def papers(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES.parent)
    return lambda name: import_module(f"benchmarks.papers.{name}")


def test_the_snr_column_of_sus_table_4_1_is_matched(papers):
    ratios = [papers("su").signal_to_noise(V) for V in (0.1, 0.5, 1, 2, 3, 4, 5)]
    assert ratios == pytest.approx([2.8352, 14.1762, 28.3525, 56.7050, 85.0575, 113.41, 141.7625], abs=1e-4)


def test_kellers_experiment_gives_figures_and_errors_under_their_bound(papers, tmp_path):
    papers("keller").reproduce(papers("output").Output(tmp_path, "keller"))
    lines = (tmp_path / "keller.md").read_text(encoding="utf-8").splitlines()
    acknowledged, without, bound = ([float(cell) for cell in line.split("|")[2:4]] for line in lines[4:7])
    assert all(a < b < c for a, b, c in zip(acknowledged, bound, without, strict=True))
    assert len(list(tmp_path.glob("*.png"))) == 2


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("scenarios/*.yaml")), ids=lambda path: path.stem)
def test_every_example_scenario_loads_and_holds_an_attack(path):
    scenario = load_scenario(path)
    assert scenario.attacks or scenario.switching or scenario.random_attacks
