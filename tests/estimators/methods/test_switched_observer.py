"""The switched observer against Algorithm 1 as printed, and on its paper's plant."""

import numpy as np
import pytest
from scipy.stats import kstest

from loopwarden.estimators import PlantError, parse_plant
from loopwarden.estimators.methods.switched_observer.gains import observer_gains
from support.plants import estimate, estimator_for, example, random_plant, simulated, unit_plant

COMMANDS = {"u": {"shape": "sine", "size": 20, "offset": 20, "period": 100}}


def martynova(**settings):
    document = example("martynova")
    return {**document, "estimator": document["estimator"] | settings}


def switching_run(seed, steps=1000):
    ids = {"detection_rate": 0.75, "false_alarm_rate": 0.25}
    return simulated(martynova(), steps, seed, commands=COMMANDS, switching=True, ids=ids)


def chosen(results):
    return np.argmax(list(results.hypotheses.values()), axis=0)


def algorithm_1(plant, run, flags, delta):
    """x̂(k), and the mode of step k-1."""
    models, gains, C = [plant.model, *plant.modes.values()], observer_gains(plant), plant.model.C
    states, modes = [plant.model.x0], [0]
    for k in range(1, len(run.k)):
        r = run.y[k - 1] - C @ states[-1]
        steps = [M.A @ states[-1] + M.B @ run.u[k - 1] + L @ r for M, L in zip(models, gains, strict=True)]
        sizes = [abs(run.y[k] - C @ x)[0] for x in steps]
        mode = int(flags[k - 1])
        if sizes[mode] > abs(r[0]) + delta:
            mode = np.argmin(sizes)
        states.append(steps[mode])
        modes.append(mode)
    return np.array(states), np.array(modes)


@pytest.mark.parametrize("guide", ["both", "residual", "ids"])
def test_it_equals_algorithm_1(guide):
    document, run = martynova(guide=guide), switching_run(0, 400)
    flags, delta = run.ids * (guide != "residual"), np.inf if guide == "ids" else 0.2
    states, modes = algorithm_1(parse_plant(document), run, flags, delta)
    results = estimate(document, run)
    np.testing.assert_allclose(results.x, states, atol=1e-9)
    assert chosen(results).tolist() == modes.tolist()
    assert results.cause.tolist() == ["mode:attacked" if mode else None for mode in modes]


def test_both_guides_beat_the_residual_which_beats_the_ids():
    errors = np.zeros((20, 3, 2))
    for seed in range(20):
        run = switching_run(seed)
        for i, guide in enumerate(["both", "residual", "ids"]):
            results = estimate(martynova(guide=guide), run)
            mode_error = np.linalg.norm(chosen(results)[1:] - run.mode[:-1])
            errors[seed, i] = mode_error, np.linalg.norm(results.x - run.x)
    assert (np.diff(errors, axis=1) > 0).all(axis=(1, 2)).mean() >= 0.9
    # From an independent implementation.
    np.testing.assert_allclose(errors.mean(axis=0), [[5.9, 8.5], [8.5, 18.8], [16.1, 142]], rtol=0.25)


def test_a_designed_gain_is_that_of_the_steady_kalman_predictor():
    plant = parse_plant(martynova(gains={"nominal": [[0.5], [0]]}))
    M, P = plant.modes["attacked"], np.eye(2)
    for _ in range(2000):
        L = M.A @ P @ M.C.T / (M.C @ P @ M.C.T + M.R)
        P = (M.A - L @ M.C) @ P @ M.A.T + M.Q
    given, designed = observer_gains(plant)
    assert given.tolist() == [[0.5], [0]]
    np.testing.assert_allclose(designed, L, rtol=1e-3)


def three_modes(**settings):
    document = random_plant(2, feed_through=True, kind="switched-observer", **settings)
    model = document["model"]
    return document | {"modes": {"weak": {"B": 0.2 * model["B"]}, "crossed": {"C": model["C"][::-1]}}}


@pytest.mark.parametrize("ids", [None, {"detection_rate": 1.0, "false_alarm_rate": 0.0}])
def test_it_tells_three_modes_apart_and_sees_another_c_at_once(ids):
    attacks = [
        {"on": "mode:crossed", "start": 100, "end": 150},
        {"on": "mode:weak", "start": 200, "end": 250},
    ]
    scenario = {"commands": {"u1": 40, "u2": -30}, "attacks": attacks, **({"ids": ids} if ids else {})}
    run = simulated(three_modes(), 300, **scenario)
    results = estimate(three_modes(), run)
    settled = ~np.isin(run.k, [200, 250])  # Only the next reading can show another B.
    assert chosen(results)[settled].tolist() == run.mode[settled].tolist()
    assert results.onset[120] == 100


def test_without_an_attack_its_deviations_and_p_values_are_honest_and_it_is_quiet():
    run = simulated(three_modes(), 20_000, commands={"u1": 5}, network={"missing_rate": 0.2})
    results = estimate(three_modes(), run)
    assert np.mean(((results.x - run.x) / results.x_std) ** 2) == pytest.approx(1, abs=0.05)
    assert kstest(results.p_value[~np.isnan(results.p_value)], "uniform").statistic < 0.02
    assert results.alarm.sum() <= 1


def test_a_silent_ids_holds_the_mode_and_a_lowered_flag_ends_it():
    results = estimator_for(martynova(guide="ids")).run(np.zeros(6), ids=[0, 1, np.nan, np.nan, 0, 0])
    assert chosen(results).tolist() == [0, 0, 1, 1, 1, 0]
    assert results.onset[4] == 1


@pytest.mark.parametrize(("delta", "mode"), [(2, 1), ([9, 2], 1), ([2, 9], 0)])
def test_delta_may_differ_between_outputs(delta, mode):
    document = unit_plant(2, "switched-observer", {"delta": delta}, A=0.5 * np.eye(2), P0=0)
    document["modes"] = {"shifted": {"y0": [0, 5]}}
    assert chosen(estimator_for(document).run([[0, 0], [0, 5]])).tolist() == [0, mode]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (martynova(delta=-1), "estimator.delta: expected a number of at least 0, got -1"),
        (martynova(delta=[1, 2]), "estimator.delta: expected a list of 1 .* got a list of 2"),
        (martynova(gains={"other": [[1], [1]]}), "estimator.gains: .* nominal, attacked, got 'other'"),
        (martynova(gains={"nominal": [[1, 1]]}), "estimator.gains.nominal: expected a 2 x 1 .* got 1 x 2"),
        (martynova(gains={"attacked": [[9], [9]]}), "estimator.gains.attacked: expected the poles"),
        (unit_plant(kind="switched-observer"), "modes: expected at least one"),
        (unit_plant(kind="switched-observer") | {"modes": {"blind": {"C": [[0]]}}}, "modes.blind: expected"),
    ],
)
def test_bad_settings_are_named(document, message):
    with pytest.raises(PlantError, match=message):
        estimator_for(document)
