import json
import sys
from itertools import product

import numpy as np
import pytest
from scipy.linalg import eigvals

from loopwarden.estimators import check_plant, parse_plant
from loopwarden.estimators.analysis.matrix_products import always_decays, contraction_horizon
from support.plants import example, random_plant, unit_plant


def check(document, arrival_rate=None):
    report = check_plant(parse_plant(document), arrival_rate)
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    assert "not-computed" not in findings(report)
    return report


def findings(report):
    return {finding["code"]: finding for finding in report["findings"]}


def zeros(report):
    return np.array([complex(*pair) for pair in report["invariant_zeros"]])


def one_channel(document):
    return document | {"network": {"channels": "single"}}


def in_other_units(document):
    model = parse_plant(document).model
    random = np.random.default_rng(0)
    x, u, y = (10 ** random.uniform(-6, 6, size) for size in (*model.B.shape, len(model.C)))
    factors = {"A": (x, 1 / x), "B": (x, 1 / u), "C": (y, 1 / x), "D": (y, 1 / u)}
    factors |= {"Q": (x, x), "R": (y, y), "P0": (x, x)}
    scaled = {"model": {key: getattr(model, key) * np.outer(*pair) for key, pair in factors.items()}}
    if "modes" in document:
        scaled["modes"] = {
            name: {key: value * np.outer(*factors[key]) for key, value in mode.items()}
            for name, mode in document["modes"].items()
        }
    return document | scaled, u


def test_chabirs_first_case_has_a_stable_zero_and_is_safe_at_every_rate():
    report = check(example("chabir-minimum-phase"))
    assert zeros(report) == pytest.approx([0.9])
    assert (report["rank_cb"], report["critical_arrival_rate"]) == (3, 1)
    assert {finding["severity"] for finding in report["findings"]} == {"info"}


def test_chabirs_second_case_has_an_unstable_zero_and_a_critical_rate():
    report = check(example("chabir-non-minimum-phase"), 0.9)
    assert zeros(report) == pytest.approx([1.18])
    assert report["necessary_arrival_rate"] == pytest.approx(1.18 ** (-2 / 3))
    assert 0.88 <= report["critical_arrival_rate"] <= report["necessary_arrival_rate"]
    assert report["covariance_bound"] is None
    assert report["findings"][0]["code"] == "covariance-diverges"
    assert "doubles every 4.19 samples" in findings(report)["zero-dynamics-attack"]["message"]


def test_the_bound_settles_at_a_rate_that_the_lmi_calls_safe():
    document = one_channel(example("chabir-non-minimum-phase"))
    report = check(document)
    assert report["necessary_arrival_rate"] == pytest.approx(1.18**-2)
    assert report["critical_arrival_rate"] > 0.7
    assert check(document, report["critical_arrival_rate"] - 0.01)["covariance_bound"]["trace"] > 0


def test_without_cvxpy_the_rest_runs_and_says_what_is_missing(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    report = check(example("chabir-non-minimum-phase"), 0.4)
    assert report["critical_arrival_rate"] is None
    assert report["necessary_arrival_rate"] == pytest.approx(0.8955, abs=1e-4)
    assert report["covariance_bound"]["trace"] > 0
    assert "pip install cvxpy" in findings(report)["lmi-unavailable"]["message"]


def test_the_bound_is_the_fixed_point_of_the_papers_riccati_operators():
    document, rate = example("chabir-minimum-phase"), 0.4
    model = parse_plant(document).model
    A = np.block([[model.A, model.B], [np.zeros((3, 4)), np.eye(3)]])
    F, C, W = np.vstack([model.B, np.eye(3)]), np.pad(model.C, ((0, 0), (0, 3))), np.pad(model.Q, (0, 3))

    def riccati(S, arrived):
        solved = A @ F[:, arrived] @ np.linalg.pinv(C @ F[:, arrived])
        Aj, Cj = A - solved @ C, np.linalg.svd(C @ F[:, arrived])[0][:, arrived.sum() :].T @ C
        gain = Aj @ S @ Cj.T @ np.linalg.inv(Cj @ S @ Cj.T + np.eye(len(Cj)))
        following = (Aj - gain @ Cj) @ S @ Aj.T + W + solved @ solved.T
        return (following + following.T) / 2

    S = np.eye(7)
    for _ in range(120):
        patterns = map(np.array, product([False, True], repeat=3))
        S = sum(np.where(arrived, rate, 1 - rate).prod() * riccati(S, arrived) for arrived in patterns)
    assert check(document, rate)["covariance_bound"]["trace"] == pytest.approx(np.trace(S), rel=1e-6)


@pytest.mark.parametrize("feed_through", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_square_plants_zeros_are_its_pencils_finite_eigenvalues(seed, feed_through, monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    document = random_plant(seed, n=6, q=2, m=2, feed_through=feed_through, kind="kalman")
    A, B, C, D = (document["model"][key] for key in "ABCD")
    roots = eigvals(np.block([[A, B], [C, D]]), np.pad(np.eye(6), (0, 2)))
    assert np.poly(zeros(check(document))) == pytest.approx(np.poly(roots[np.abs(roots) < 1e6]))


def test_a_zero_that_every_sensor_shares_survives_and_another_sensor_removes_it():
    model = {"A": [[0, 1], [-0.1, 0.7]], "B": [[0], [1]]}  # (c0 + c1 z) / (z² - 0.7 z + 0.1)
    assert zeros(check(unit_plant(2, C=[[-2, 1], [-6, 3]], **model))) == pytest.approx([2])
    assert zeros(check(unit_plant(2, C=[[-2, 1], [1, 0]], **model))).size == 0


def test_more_commands_than_readings_can_hide_anything():
    report = check(unit_plant(A=[[0.5]], B=[[1, 2]]))
    assert (report["hidden_command_directions"], report["rank_cb"]) == (1, 1)
    assert "u1 and u2" in findings(report)["hidden-commands"]["message"]
    assert "minimum-phase" not in findings(report)


def test_a_zero_at_one_hides_a_constant_at_every_rate():
    report = check(unit_plant(2, A=[[0, 1], [-0.1, 0.7]], B=[[0], [1]], C=[[-1, 1]], Q=0.1), 0.5)
    assert "never dies out" in findings(report)["zero-dynamics-attack"]["message"]
    assert (report["critical_arrival_rate"], report["covariance_bound"]) == (0, None)


@pytest.mark.parametrize(("pole", "code"), [(0.7, "unobservable"), (1, "undetectable"), (2, "undetectable")])
def test_a_state_that_no_reading_shows_is_named(pole, code):
    report = check(unit_plant(2, A=np.diag([0.5, pole]), C=[[1, 0]]))
    assert "motion of x2" in findings(report)[code]["message"]
    assert report["unobservable_poles"] == [pytest.approx([pole, 0])]
    assert report["stable"] is report["detectable"] is (pole < 1)
    assert not {"invariant_zeros", "rank_cb", "critical_arrival_rate"} & report.keys()


def test_an_estimator_that_refuses_the_plant_is_a_finding():
    delayed = {"A": [[0.5, 1], [0, 0.5]], "B": [[0], [1]], "C": [[1, 0]]}
    report = check(unit_plant(2, "intermittent-input", **delayed), 0.5)
    assert [finding["code"] for finding in report["findings"][:2]] == [
        "estimator-refuses",
        "rank-cb-deficient",
    ]
    assert (report["rank_cb"], report["invariant_zeros"]) == (0, [])


def test_units_change_no_verdict():
    document = one_channel(example("chabir-non-minimum-phase"))
    scaled, u = in_other_units(document)
    report, other = check(document, 0.4), check(scaled, 0.4)
    assert findings(other).keys() == findings(report).keys()
    assert zeros(other) == pytest.approx(zeros(report))
    assert other["critical_arrival_rate"] == pytest.approx(report["critical_arrival_rate"], abs=0.002)
    errors = [one["covariance_bound"]["disturbance_std"] for one in (report, other)]
    assert errors[1] / u == pytest.approx(errors[0])

    document = example("martynova", kind="switched-observer")
    report, other = check(document), check(in_other_units(document)[0])
    assert other["switching_stable"] is report["switching_stable"] is True
    assert other["mode_observability"] == report["mode_observability"]


def test_forty_signals_are_analysed_up_to_the_stated_limits():
    tall = check(random_plant(0, n=40, q=15, m=25, kind="kalman"), 0.5)
    assert "worst case" in findings(tall)["covariance-bound"]["message"]
    square = check(random_plant(0, n=40, q=20, m=20, kind="kalman"), 0.1)
    assert len(square["invariant_zeros"]) == 20
    assert square["necessary_arrival_rate"] == pytest.approx(abs(zeros(square)[0]) ** (-2 / 20))
    assert {"lmi-skipped", "covariance-bound-skipped"} <= findings(square).keys()


def test_martynovas_plant_meets_lemma_1_at_nine_and_test_19_but_not_20():
    report = check(example("martynova"))
    assert report["switching_stability_horizon"] == 9
    assert "0.964" in findings(report)["switching-stable"]["message"]
    assert report["mode_observability"] == [
        {"modes": ["nominal", "attacked"], "observable": True, "strongly_observable": False}
    ]


@pytest.mark.parametrize("seed", range(5))
def test_the_pruned_search_finds_the_horizon_of_the_full_one(seed):
    family = np.random.default_rng(seed).normal(size=(3, 4, 4))
    family *= 0.8 / np.linalg.norm(family, 2, axis=(1, 2), keepdims=True)
    products, length = family, 1
    while (norm := np.abs(products).sum(axis=2).max()) >= 1:
        products, length = (products[:, None] @ family).reshape(-1, 4, 4), length + 1
    assert length > 1
    assert contraction_horizon(family) == pytest.approx((length, norm))
    assert always_decays(family)


def test_two_stable_modes_can_be_unstable_under_switching():
    document = unit_plant(2, A=[[0, 2], [0, 0]], Q=0.1) | {"modes": {"swapped": {"A": [[0, 0], [2, 0]]}}}
    report = check(document)
    assert (report["stable"], report["switching_stable"]) == (True, False)
    assert report["switching_stability_horizon"] is None


def test_every_pair_of_modes_is_compared():
    modes = {"gain": {"B": [[2]]}, "scale": {"C": [[2]]}}
    report = check(unit_plant(A=[[0.5]], B=[[1]], Q=0.1) | {"modes": modes})
    verdicts = [(pair["observable"], pair["strongly_observable"]) for pair in report["mode_observability"]]
    assert verdicts == [(False, False), (True, True), (True, True)]
    assert "nominal from gain" in findings(report)["modes-indistinguishable"]["message"]


def test_a_nonlinear_plant_is_judged_on_its_linearisation():
    report = check(example("pendulum"))
    assert "linearised" in findings(report)
    poles = np.linalg.eigvals([[1, 0.05], [-0.05 * 9.81 * np.cos(0.8), 1 - 0.05 * 0.3]])
    assert np.hypot(*report["poles"][0]) == pytest.approx(abs(poles[0]))


@pytest.mark.parametrize("rate", [-0.1, 1.5, float("nan")])
def test_an_impossible_rate_is_refused(rate):
    with pytest.raises(ValueError, match="arrival_rate: expected a number from 0 to 1"):
        check(example("keller"), rate)
