import json

import pytest

from support.command import loopwarden
from support.invoked import invoked
from support.plants import EXAMPLES, unit_plant


def test_json_holds_the_figures():
    done = invoked("check", EXAMPLES / "plants/chabir-minimum-phase.yaml", "--json", "--arrival-rate", 0.4)
    report = json.loads(done.stdout)
    assert report["invariant_zeros"] == [pytest.approx([0.9, 0])]
    assert report["arrival_rate"] == 0.4


def test_an_error_comes_first_fails_on_request_and_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("LOOPWARDEN_CACHE", str(tmp_path / "cache"))
    plant = tmp_path / "plant.json"
    plant.write_text(json.dumps(unit_plant(kind="intermittent-input", A=[[0.5]], C=[[1]])))
    lines = loopwarden("check", plant, "--fail-on-error", status=3).stdout.splitlines()
    assert (lines[2], lines[-1]) == ("error: estimator-refuses", "1 error, 0 warnings.")
    assert not list(tmp_path.rglob("*.nbc"))


def test_an_impossible_rate_is_a_usage_error():
    assert "from 0 to 1" in invoked("check", "plant.yaml", "--arrival-rate", 2, status=2).stderr


def test_the_time_for_finding_a_step_can_be_chosen():
    report = json.loads(invoked("check", EXAMPLES / "plants/tclab.yaml", "--json", "--within", 1).stdout)
    assert (report["within"], report["detectable_steps"]["actuator:heater1"]) == (1, None)
    assert "positive number" in invoked("check", "plant.yaml", "--within", 0, status=2).stderr
