"""Estimators resume from the snapshots of other releases. write_snapshots.py made the files."""

import base64
import json
import lzma
from pathlib import Path

import numpy as np
import pytest

from loopwarden.estimators import SnapshotError, load_plant
from loopwarden.estimators.methods.kalman import Kalman
from loopwarden.estimators.methods.monitor import hypotheses, kinds
from loopwarden.estimators.methods.registry import ESTIMATORS
from support.plants import estimator_for

HERE = Path(__file__).parent
CASES = json.loads(lzma.decompress((HERE / "1-snapshots.json.xz").read_bytes()))
MONITORS = [name for name in CASES if name.startswith("monitor")]
DRIFT = kinds.Kind("drift", kinds.Traits(persistent=True), share=0.3, onset=4.0, drive=0.05)
HISS = kinds.NOISE._replace(name="hiss", onset=6.0)
OTHER_BANKS = {
    "more kinds, in another order": (DRIFT, *reversed(kinds.CHANNEL_KINDS)),
    "none of the same kinds": (DRIFT._replace(drive=0.2), HISS),
}


def resumed(case, **changes):
    estimator = estimator_for(case["plant"])
    estimator.restore(json.dumps(json.loads(case["snapshot"]) | changes).encode())
    return estimator


def about(value):
    if isinstance(value, list):
        return [about(entry) for entry in value]
    return pytest.approx(value, rel=1e-6, abs=1e-9) if isinstance(value, float | dict) else value


def assert_goes_on_as_released(estimator, case):
    for row, expected in zip(estimator.run(**case["samples"]).rows(), case["results"], strict=True):
        for key, value in expected.items():
            assert row[key] == about(value), (row["k"], key)


def test_every_released_estimator_has_a_snapshot_in_alarm_and_a_quiet_one():
    released = {name.rpartition(", ")[0] for name in CASES} & set(ESTIMATORS)
    assert len(released) == 7
    for kind in released:
        assert [CASES[f"{kind}, {when}"]["results"][0]["alarm"] for when in ("quiet", "alarm")] == [
            False,
            True,
        ]


@pytest.mark.parametrize("name", CASES)
def test_a_released_snapshot_goes_on_with_the_released_results(name):
    assert_goes_on_as_released(resumed(CASES[name]), CASES[name])


def test_a_plant_file_that_the_release_fitted_goes_on_from_its_snapshot():
    case = CASES["monitor on a fitted plant, alarm"] | {
        "plant": load_plant(HERE / "1-fitted-plant.yaml").document
    }
    assert_goes_on_as_released(resumed(case), case)


@pytest.mark.parametrize("name", CASES)
def test_a_snapshot_holds_all_that_the_release_reads(name):
    """So a node that is not yet upgraded can take a plant over."""
    released, written = json.loads(CASES[name]["snapshot"]), json.loads(resumed(CASES[name]).snapshot())
    assert released.pop("arrays").items() <= written.pop("arrays").items()
    assert released.items() <= written.items()


def assert_carries_over(estimator, case):
    for row, expected in zip(estimator.run(**case["samples"]).rows()[:3], case["results"], strict=False):
        assert (row["k"], row["alarm"], row["cause"]) == (expected["k"], expected["alarm"], expected["cause"])
        assert row["onset"] == pytest.approx(expected["onset"], abs=1)
        assert not row["restarted"]
        assert (np.abs(np.subtract(row["x"], expected["x"])) <= np.array(expected["x_std"])).all()


@pytest.mark.parametrize("bank", OTHER_BANKS)
@pytest.mark.parametrize("name", MONITORS)
def test_the_estimate_and_the_alarm_carry_over_to_another_bank_and_back(monkeypatch, name, bank):
    case = CASES[name]
    with monkeypatch.context() as patch:
        patch.setattr(hypotheses, "CHANNEL_KINDS", OTHER_BANKS[bank])
        upgraded = resumed(case)
    snapshot = upgraded.snapshot()
    assert len(json.loads(snapshot)["arrays"]["means"]) != len(
        json.loads(case["snapshot"])["arrays"]["means"]
    )
    assert_carries_over(upgraded, case)
    assert_carries_over(resumed(case | {"snapshot": snapshot}), case)


def test_an_array_that_a_later_version_adds_starts_fresh():
    class Later(Kalman):
        snapshot_version = Kalman.snapshot_version + 1

        def __init__(self, plant):
            super().__init__(plant)
            self.added = np.full(2, 7.0)

        def _memory(self):
            return super()._memory() | {"added": self.added}

    case = CASES["kalman, alarm"]
    later = Later(estimator_for(case["plant"]).plant)
    later.added[:] = 0
    later.restore(case["snapshot"].encode())
    assert later.added.tolist() == [7, 7]
    assert_goes_on_as_released(resumed(case | {"snapshot": later.snapshot()}), case)
    assert_goes_on_as_released(later, case)


def test_a_newer_snapshot_that_lacks_an_array_is_refused_as_newer():
    with pytest.raises(SnapshotError, match="newer Loopwarden: version 99"):
        resumed(CASES["kalman, alarm"], version=99, arrays={})


def encoded(*integers):
    return base64.b64encode(np.array(integers, "<i8").tobytes()).decode()


@pytest.mark.parametrize(
    ("header", "arrays"),
    [
        ({"version": "1"}, {}),
        ({"version": 0}, {}),
        ({"labels": {"filters": ["nominal"], "hypotheses": ["nominal"]}}, {}),
        ({"labels": {"filters": [1] * 14, "hypotheses": ["nominal"] * 5}}, {}),
        ({"labels": [1]}, {}),
        ({}, {"ranks": encoded(*[99] * 14)}),
        ({}, {"cause": encoded(99)}),
        ({}, {"cause": encoded(-1)}),
        ({}, {"means": encoded(0)}),
        ({}, {"blocked": ""}),
    ],
)
def test_a_damaged_snapshot_of_the_monitor_is_refused_and_changes_nothing(header, arrays):
    estimator, document = resumed(CASES["monitor, quiet"]), json.loads(CASES["monitor, alarm"]["snapshot"])
    before = estimator.snapshot()
    with pytest.raises(SnapshotError, match="damaged"):
        estimator.restore(json.dumps(document | header | {"arrays": document["arrays"] | arrays}).encode())
    assert estimator.snapshot() == before
