"""The code behind `make detection`."""

from importlib import import_module

import numpy as np
import pytest

from support.plants import EXAMPLES


@pytest.fixture
def module(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES.parent)
    return lambda name: import_module(f"benchmarks.detection.{name}")


@pytest.fixture
def beds(module):
    return {bed.name: bed for bed in module("plants").TESTBEDS}


def test_a_zero_dynamics_attack_moves_the_state_and_shows_only_through_lost_packets(module, beds):
    bed, attack = beds["chabir-non-minimum-phase"], module("attacks").zero_dynamics
    hidden, exposed = attack(True, bed, 0).run, attack(False, bed, 0).run
    clean = bed.run(len(hidden.k), 0, network={"arrival_rate": 1})
    assert np.abs(hidden.x - clean.x).max() > 50
    assert np.abs(hidden.y - clean.y).max() < 0.01
    assert np.abs(exposed.y - bed.run(len(hidden.k), 0).y).max() > 5
    assert attack(True, beds["chabir-minimum-phase"], 0) is None


def test_calibration_finds_the_chi_square_tests_exact_rate_and_corrects_the_cusums_bound(module, beds):
    bed, calibration = beds["keller"], module("calibration")
    quiet, fresh = bed.run(150_000, 0), bed.run(150_000, 1)
    exact, cusum = (
        calibration.calibrated(bed, bed.detectors[d], quiet, 0.01) for d in ("chi-square", "CUSUM")
    )
    assert exact.settings["false_alarm_rate"] == pytest.approx(0.01, rel=0.2)
    assert cusum.settings["false_alarm_rate"] > 0.015
    assert calibration.false_share(bed, cusum.settings, fresh) == pytest.approx(0.01, rel=0.35)


def test_the_tables_show_a_named_step_and_an_unseen_covert_attack(module, tmp_path):
    module("__main__").main(["keller", "--runs", "1", "--quiet-steps", "5000", "--out", str(tmp_path)])
    lines = (tmp_path / "detection.md").read_text(encoding="utf-8").splitlines()
    monitor = {cells[1].strip(): cells[2].split() for line in lines if len(cells := line.split("|")) > 2}
    assert int(monitor["Step on a command"][0]) < 30
    assert monitor["Step on a command"][2] == "100"
    assert monitor["Covert"][0] == monitor["No attack"][0] == "never"


@pytest.mark.parametrize("step_side", ["sensor", "actuator"])
@pytest.mark.parametrize("sine_side", ["sensor", "actuator"])
def test_a_step_and_a_later_sine_are_both_named_and_the_state_stays_good(module, step_side, sine_side):
    outcome = module("two_attacks").outcome
    runs = [outcome(seed, sensors, step_side, sine_side) for seed in range(100, 105) for sensors in (3, 4, 6)]
    named, errors, released = np.transpose(runs)
    assert named.mean() >= 0.9
    assert np.mean(errors < 2) >= 0.9
    assert released.mean() >= 0.9
