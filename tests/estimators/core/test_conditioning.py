"""The keys of a signal: `missing`, `wrap`, `counter`, `limits` and `delay`."""

import copy
import re

import numpy as np
import pytest

from loopwarden.estimators import PlantError, parse_plant
from loopwarden.estimators.core.conditioning import Conditioner
from loopwarden.estimators.methods.registry import ESTIMATORS
from support.fitted import relations_for
from support.plants import estimate, estimator_for, random_plant, simulated, unit_plant

NAN = np.nan
COMMANDS = {"u1": {"shape": "sine", "size": 4, "period": 30}, "u2": {"shape": "noise", "size": 1}}


def readings(keys, values, k=None, **model):
    plant = parse_plant(unit_plant(**model) | {"outputs": [{"name": "y", **keys}]})
    k, y = np.array(k or range(len(values))), np.array(values, float)[:, None]
    return Conditioner.of(plant).convert(k, y, np.empty((len(y), 0)))[0][:, 0]


def with_keys(document):
    inputs = [
        {"name": "u1", "delay": 7 * document["period"], "limits": [-2, 2]},
        {"name": "u2", "missing": -99},
    ]
    outputs = [{"name": "y1", "counter": True, "wrap": 1000}, {"name": "y2", "wrap": 360}, "y3"]
    return copy.deepcopy(document) | {"inputs": inputs, "outputs": outputs}


@pytest.mark.parametrize(
    ("keys", "values", "expected"),
    [
        ({"missing": [888.8, -200]}, [1, np.float32(888.8), -200, 888.7], [1, NAN, NAN, 888.7]),
        ({"wrap": [180, 540]}, [359, 1, -10, 725], [359, 361, 350, 365]),
        ({"counter": True}, [1e6 + 0.1, 1e6 + 0.2, 1e6 + 0.5], [NAN, 0.1, 0.3]),
        ({"counter": True, "wrap": 65536}, [65500, 65530, 24], [NAN, 30, 30]),
        ({"counter": True, "wrap": 360}, [5, 355, 340, 10], [NAN, -10, -15, 30]),
        ({"counter": "resets"}, [900, 910, 4, 14], [NAN, 10, NAN, 10]),
        ({"counter": True, "missing": -1}, [0, 10, -1, 30, 40], [NAN, 10, NAN, NAN, 10]),
        # A slow counter gives its mean increment.
        ({"counter": True}, [0, NAN, 20, NAN, 42, NAN, 66], [NAN, NAN, NAN, NAN, 11, NAN, 12]),
    ],
)
def test_a_reading_reaches_the_kernel_as_its_keys_say(keys, values, expected):
    np.testing.assert_array_equal(readings(keys, values), expected)


def test_a_single_turn_is_centred_on_the_operating_point():
    assert readings({"wrap": 360}, [1, 171, 169], y0=[340], x0=[10]).tolist() == [361, 171, 529]


@pytest.mark.parametrize(
    ("keys", "values", "k", "last"),
    [
        ({"counter": True}, [900, 910, 4], None, -906),  # A reset that the plant file does not allow.
        ({"counter": "resets"}, [900, 910, 500], None, -410),  # Wound back, but not to zero.
        ({"counter": "resets"}, [900, 910, 8, 7], None, -1),  # One reset after another.
        ({"counter": True}, [900, 910, NAN, 1910], None, 500),  # A jump behind a lost reading,
        ({"counter": True}, [900, 910, 810], [0, 1, 11], -10),  # and behind a gap.
    ],
)
def test_a_forged_total_is_not_passed_over_as_a_reset_or_an_outage(keys, values, k, last):
    assert readings(keys, values, k)[-1] == last


def test_a_command_takes_effect_within_its_limits_after_its_dead_time():
    command = {"name": "u", "delay": 1.0, "limits": [None, 100]}
    plant = parse_plant(unit_plant(B=[[1]]) | {"period": 0.5, "inputs": [command]})
    k, u = np.array([0, 1, 2, 3, 5, 6, 7]), np.array([[-5], [120], [NAN], [3], [5], [6], [7]])
    _, felt, unknown = Conditioner.of(plant).convert(k, np.zeros((7, 1)), u)
    np.testing.assert_array_equal(felt[:, 0], [NAN, NAN, -5, 100, 3, NAN, 5])
    assert k[unknown[:, 0]].tolist() == [0, 1, 6]


@pytest.mark.parametrize("kind", ESTIMATORS)
def test_any_split_and_a_snapshot_at_each_cut_give_the_same_results(kind):
    document = with_keys(random_plant(1, kind=kind))
    if kind == "switched-observer":
        document["modes"] = {"sluggish": {"A": 0.5 * document["model"]["A"]}}
    if kind == "relations":
        document["estimator"] = relations_for(1)
    run = simulated(document, 200, commands=COMMANDS, network={"arrival_rate": 0.7, "missing_rate": 0.1})
    kept = np.setdiff1d(np.arange(200), [40, *range(100, 112)])
    whole, parts, snapshot = estimate(document, run, kept).rows(), [], None
    for rows in np.split(kept, [1, 3, 7, 8, 39, 40, 45, 46, 47, 99, 101, 150]):
        estimator = estimator_for(document)
        if snapshot:
            estimator.restore(snapshot)
        parts += estimate(document, run, rows, estimator).rows()
        snapshot = estimator.snapshot()
    assert parts == whole


def test_a_simulated_plant_with_keys_is_quiet_until_it_is_attacked():
    plain = random_plant(1, kind="monitor")
    attack = {"on": "sensor:y1", "start": 400, "size": 15}
    run = simulated(with_keys(plain), 500, commands=COMMANDS, attacks=[attack])
    results = estimate(with_keys(plain), run)
    assert not results.alarm[:400].any()
    assert set(results.cause[410:]) == {"sensor:y1"}
    assert estimate(plain, run).alarm[:400].mean() > 0.5


def test_commands_that_were_sent_before_the_start_or_in_a_gap_raise_no_alarm():
    document = unit_plant(A=[[0.9]], B=[[1]], Q=1e-4, R=1e-4, P0=1e4) | {
        "inputs": [{"name": "u", "delay": 20}]
    }
    run = simulated(document, 400, commands={"u": {"shape": "sine", "size": 5, "period": 200}})
    assert not estimate(document, run, np.r_[60:200, 210:400]).alarm.any()


def test_a_run_of_sentinels_is_a_denial_of_service_like_a_run_of_lost_readings():
    document = unit_plant(kind="monitor") | {"outputs": [{"name": "y", "missing": -9999}]}
    results = estimator_for(document | {"network": {"missing_rate": 0.01}}).run([0] * 20 + [-9999] * 20)
    assert (results.cause[19], results.cause[-1]) == (None, "dos:readings")


@pytest.mark.parametrize(
    ("side", "keys", "message"),
    [
        ("outputs", {"delay": 3}, "outputs[0].delay: only inputs take this key"),
        ("inputs", {"counter": True}, "inputs[0].counter: only outputs take this key"),
        ("states", {"wrap": 360}, "states[0].wrap: only inputs and outputs take this key"),
        ("inputs", {"delay": 1e300}, "at most 1,000 periods"),
        ("inputs", {"limits": [100, 0]}, "low below high"),
        ("inputs", {"limits": [100]}, "expected [low, high]"),
        ("outputs", {"wrap": 0}, "expected one turn, such as 360"),
        ("outputs", {"wrap": True}, "expected one turn, such as 360"),
        ("outputs", {"counter": "daily"}, "expected true, false or 'resets'"),
        ("outputs", {"missing": "none"}, "expected a number"),
    ],
)
def test_a_wrong_key_is_named(side, keys, message):
    with pytest.raises(PlantError, match=re.escape(message)):
        parse_plant(unit_plant(B=[[1]]) | {side: [{"name": "a", **keys}]})


def test_commands_that_share_a_packet_share_their_delay():
    with pytest.raises(PlantError, match="one delay for all commands"):
        parse_plant(with_keys(random_plant(1)) | {"network": {"channels": "single"}})
