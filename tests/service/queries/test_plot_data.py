"""`samples=true`: each result with its sample, and the readings that its estimate implies."""

import json
import math

import pytest
from websockets.sync.client import connect

from support.traffic import TANKS, tank_samples

NOISE = {"Q": 0.01, "R": 0.01, "P0": 1}
SIGNALS = {"period": 1, "states": ["x"], "inputs": ["u"], "outputs": ["y"], "estimator": {"kind": "kalman"}}
LINEAR = {"A": [[0.9]], "B": [[0.1]], "C": [[2]], "D": [[3]], "u0": [1], "y0": [10]}
CURVED = {"kind": "nonlinear", "time": "discrete", "f": ["0.9 * x"], "h": ["sin(x) + u * u"], "u0": [1]}
SAMPLES = [
    {"y": [1.0]},
    {"y": [1.1], "u": [2.0], "ids": True},
    {"y": [None], "u": [5.0], "rho": False},
    {"y": [1.3], "u": [None]},
    {"y": [1.2], "u": [0.5]},
]
HELD = [1, 2, 2, 2, 0.5]


@pytest.mark.parametrize(
    ("model", "reading"),
    [(LINEAR, lambda x, u: 10 + 2 * x + 3 * (u - 1)), (CURVED, lambda x, u: math.sin(x) + u * u)],
)
def test_the_estimate_uses_the_held_command_wherever_a_page_begins(http, client, new_plant, model, reading):
    plant = new_plant(SIGNALS | {"model": model | NOISE})
    plain = client.send(plant, SAMPLES)
    for start in range(len(SAMPLES)):
        page = http.get(f"/v1/plants/{plant}/results", params={"samples": True, "from_k": start}).json()
        expected = [reading(result["x"][0], u) for result, u in zip(plain, HELD, strict=True)][start:]
        assert [result["y_estimate"][0] for result in page["results"]] == pytest.approx(expected)


def test_the_likeliest_mode_gives_the_readings(http, client, new_plant):
    model = {"A": [[1]], "B": [[0]], "C": [[1]], "x0": [1], "Q": 1e-6, "R": 0.01, "P0": 1e-4}
    switched = {"modes": {"scaled": {"C": [[5]]}}, "estimator": {"kind": "filter-bank"}}
    plant = new_plant(SIGNALS | {"model": model} | switched)
    client.send(plant, [{"y": [1]}] * 5 + [{"y": [5]}] * 5)
    results = http.get(f"/v1/plants/{plant}/results?samples=true").json()["results"]
    assert [results[k]["y_estimate"][0] for k in (4, 9)] == pytest.approx([1, 5], abs=0.05)


def test_a_sample_has_every_key_and_the_result_is_otherwise_unchanged(http, client, new_plant):
    plant = new_plant(SIGNALS | {"model": LINEAR | NOISE})
    plain = client.send(plant, SAMPLES)
    results = http.get(f"/v1/plants/{plant}/results?samples=true").json()["results"]
    assert [result["sample"] for result in results[:3]] == [
        {"y": [1.0], "u": [None], "rho": [True], "ids": None},
        {"y": [1.1], "u": [2.0], "rho": [True], "ids": True},
        {"y": [None], "u": [5.0], "rho": [False], "ids": None},
    ]
    assert [{key: r[key] for key in r.keys() - {"sample", "y_estimate"}} for r in results] == plain
    assert http.get(f"/v1/plants/{plant}/results").json()["results"] == plain


def test_a_viewer_gets_what_history_gives_also_after_a_replacement(server, http, client, new_plant):
    plant, path = new_plant(TANKS), "/results?samples=true&format=jsonl"
    with connect(server.socket_url(f"/v1/plants/{plant}/watch?samples=true"), proxy=None) as viewer:
        for document, samples in ((TANKS, tank_samples(300)), (SIGNALS | {"model": LINEAR | NOISE}, SAMPLES)):
            client.put_plant(plant, document, replace=True)
            client.send(plant, samples)
            stored = [json.loads(line) for line in http.get(f"/v1/plants/{plant}{path}").text.splitlines()]
            assert [json.loads(viewer.recv(30)) for _ in samples] == stored
            assert [result["sample"]["y"] for result in stored] == [sample["y"] for sample in samples]


def test_a_counter_is_plotted_as_increments_wherever_a_page_begins(http, client, new_plant):
    signals = {
        "inputs": [{"name": "u", "delay": 2}],
        "outputs": [{"name": "y", "counter": True, "missing": -1}],
    }
    plant = new_plant(SIGNALS | signals | {"model": LINEAR | NOISE})
    plain = client.send(plant, [{"y": [y], "u": [2 + k]} for k, y in enumerate([100, 110, 121, 133, -1])])
    expected = [
        10 + 2 * result["x"][0] + 3 * (u - 1) for result, u in zip(plain, [1, 1, 2, 3, 4], strict=True)
    ]
    for start in range(5):
        page = http.get(f"/v1/plants/{plant}/results", params={"samples": True, "from_k": start}).json()
        assert [result["y_conditioned"][0] for result in page["results"]] == [None, 10, 11, 12, None][start:]
        assert [result["y_estimate"][0] for result in page["results"]] == pytest.approx(expected[start:])
