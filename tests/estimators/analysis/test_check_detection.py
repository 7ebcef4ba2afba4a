"""What `check` promises about the monitor, held against simulated attacks."""

import json

import numpy as np
import pytest

from loopwarden.estimators import check_plant, parse_plant
from support.plants import estimate, estimator_for, example, random_plant, simulated, unit_plant

ONSET = 200


def slow_plant(seed):
    """Poles of 0.95 to 0.999 and a small B. Some have an integrator, or two commands that act alike."""
    random = np.random.default_rng(seed)
    n, q, m = random.integers(1, 5), random.integers(1, 3), random.integers(1, 4)
    poles = 1 - 10 ** random.uniform(-3, -1.3, n)
    if seed % 4 == 0:
        poles[0] = 1
    V = np.linalg.qr(random.normal(size=(n, n)))[0]
    B = random.normal(size=(n, q)) * 10 ** random.uniform(-2, -0.5)
    if seed % 5 == 0 and q > 1:
        B[:, 1] = 2 * B[:, 0] + 0.1 * B[:, 1]
    C, Q, R = random.normal(size=(m, n)), 10 ** random.uniform(-4, -1), 10 ** random.uniform(-2, 0)
    return unit_plant(n, "monitor", A=V @ np.diag(poles) @ V.T, B=B, C=C, Q=Q, R=R)


def shared(name):
    return example(name, kind="monitor")


PLANTS = {
    **{name: shared(name) for name in ("keller", "chabir-minimum-phase", "su-second-order", "tclab")},
    **{f"random-{seed}": random_plant(seed, m=1 + seed % 3, feed_through=seed > 3) for seed in (1, 4)},
    **{f"slow-{seed}": slow_plant(seed) for seed in (0, 2, 5, 8, 9)},
}
TWINS = unit_plant(2, "monitor", A=0.7 * np.eye(2), B=[[1, 2], [1, 2]], Q=0.01)


def check(document, **options):
    report = check_plant(parse_plant(document), **options)
    assert json.loads(json.dumps(report, allow_nan=False)) == report
    return report


def codes(report):
    return {finding["code"]: finding["severity"] for finding in report["findings"]}


def attacked(document, steps, periods, runs):
    """The channel and the monitor's results for each run. The runs take these steps in turn."""
    monitor = estimator_for(document)
    fresh = monitor.snapshot()
    for seed in range(runs):
        channel, size = list(steps.items())[seed % len(steps)]
        attack = {"on": channel, "start": ONSET, "size": size * (-1) ** (seed // len(steps))}
        monitor.restore(fresh)
        run = simulated(document, ONSET + periods + 1, seed, attacks=[attack])
        yield channel, estimate(document, run, estimator=monitor)


def share_found(document, steps, factor, periods, runs):
    scaled = {channel: factor * size for channel, size in steps.items()}
    return np.mean([results.alarm[ONSET:].any() for _, results in attacked(document, scaled, periods, runs)])


@pytest.mark.parametrize("name", PLANTS)
def test_the_reported_step_is_found_in_time_and_half_of_it_mostly_is_not(name):
    steps = check(PLANTS[name])["detectable_steps"]
    assert share_found(PLANTS[name], steps, 1, 100, runs=40) >= 0.9
    assert share_found(PLANTS[name], steps, 0.5, 100, runs=12) <= 0.35


@pytest.mark.parametrize(("name", "within"), [("keller", 3), ("tclab", 20), ("tclab", 600)])
def test_that_holds_for_a_shorter_or_a_longer_time(name, within):
    steps = check(PLANTS[name], within=within)["detectable_steps"]
    assert share_found(PLANTS[name], steps, 1, within, runs=30) >= 0.9
    assert share_found(PLANTS[name], steps, 0.5, within, runs=12) <= 0.35


@pytest.mark.parametrize("name", PLANTS)
def test_twice_the_step_on_a_distinguishable_channel_gets_the_right_cause(name):
    report = check(PLANTS[name])
    listed = {channel for pair in report["indistinguishable"] for channel in pair}
    steps = {
        channel: 2 * size for channel, size in report["detectable_steps"].items() if channel not in listed
    }
    right = {channel: [] for channel in steps}
    for channel, results in attacked(PLANTS[name], steps, 600, runs=4 * len(steps)):
        right[channel].append(results.cause[ONSET + 100 :] == channel)
    assert min(np.mean(runs) for runs in right.values()) >= 0.95


@pytest.mark.parametrize("name", ["keller", "chabir-minimum-phase", "chabir-non-minimum-phase", "tclab"])
def test_the_papers_channels_can_all_be_told_apart(name):
    report = check(shared(name))
    assert report["indistinguishable"] == []
    assert "causes-distinguishable" in codes(report)


def test_commands_that_act_alike_are_listed_and_share_the_probability():
    report = check(TWINS)
    assert report["indistinguishable"] == [["actuator:u1", "actuator:u2"]]
    assert codes(report)["causes-indistinguishable"] == "warning"
    steps = report["detectable_steps"]
    assert steps["actuator:u1"] == pytest.approx(2 * steps["actuator:u2"])
    for _, results in attacked(TWINS, {"actuator:u1": 2 * steps["actuator:u1"]}, 400, runs=3):
        for channel in ("actuator:u1", "actuator:u2"):
            assert results.hypotheses[channel][ONSET + 100 :].min() > 0.25


def test_a_bias_on_an_integrators_only_sensor_may_fade_and_a_second_sensor_mends_that():
    tank = unit_plant(kind="monitor", B=[[0.1]], Q=1)
    report = check(tank)
    assert report["indistinguishable"] == [["sensor:y1", "nominal"]]
    assert codes(report)["steps-absorbed"] == "warning"
    runs = [
        results
        for _, results in attacked(tank, {"sensor:y1": report["detectable_steps"]["sensor:y1"]}, 600, 10)
    ]
    assert any(results.alarm[ONSET:].any() and not results.alarm[-1] for results in runs)
    assert "steps-absorbed" not in codes(check(unit_plant(kind="monitor", B=[[0.1]], C=[[1], [1]], Q=1)))


def test_a_command_that_no_reading_shows_has_no_detectable_step():
    report = check(unit_plant(2, "monitor", A=0.5 * np.eye(2), B=np.eye(2), C=[[1, 0]], Q=0.1))
    assert [channel for channel, size in report["detectable_steps"].items() if size is None] == [
        "actuator:u2"
    ]
    assert codes(report)["steps-undetectable"] == "warning"


def test_nothing_is_promised_in_less_than_a_period():
    assert set(check(shared("keller"), within=0.5)["detectable_steps"].values()) == {None}


def test_time_counts_in_seconds_and_more_of_it_finds_smaller_steps_down_to_the_tolerance():
    white = unit_plant(kind="monitor", settings={"tolerance": 0.8}, A=[[0]]) | {"period": 0.1}
    short, usual, endless = (check(white, within=t)["detectable_steps"]["sensor:y1"] for t in (1, 10, 1e300))
    assert short > usual > endless
    assert 0.8 < endless < 0.8 * 1.2
    assert check(white)["detectable_steps"]["sensor:y1"] == usual


def test_the_steps_follow_the_signals_units():
    document = random_plant(0, m=1)
    model, u, y = document["model"], np.array([1e-5, 1e4]), 1e6
    scaled = model | {"B": model["B"] / u, "C": model["C"] * y, "R": model["R"] * y**2}
    report, other = check(document), check(document | {"model": scaled})
    sizes = [np.array(list(each["detectable_steps"].values())) for each in (report, other)]
    assert sizes[1] == pytest.approx(sizes[0] * [*u, y])
    assert other["indistinguishable"] == report["indistinguishable"] != []


@pytest.mark.parametrize("within", [0, -1, float("nan"), float("inf")])
def test_an_impossible_time_is_refused(within):
    with pytest.raises(ValueError, match="within: expected a positive number of seconds"):
        check(shared("keller"), within=within)
