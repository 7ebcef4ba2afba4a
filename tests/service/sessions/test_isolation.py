import itertools
import json

import pytest

from support.traffic import TANKS, in_process, tank_samples

_NOISE = {"Q": 1, "R": 1e-12, "P0": 1e12}
EXPLODING = {"kind": "linear", "time": "discrete", "A": [[1e6, 1], [0, 1e6]], "B": [[1], [1]], "C": [[1, 0]]}
UNDEFINED = {
    "x0": [1, 1],
    "kind": "nonlinear",
    "time": "discrete",
    "f": ["log(a) + u", "exp(b * a) / a"],
    "h": ["sqrt(a)"],
}


@pytest.mark.parametrize("model", [EXPLODING, UNDEFINED])
def test_a_plant_whose_numbers_overflow_restarts_and_does_not_touch_its_neighbour(client, new_plant, model):
    signals = {"period": 1, "states": ["a", "b"], "inputs": ["u"], "outputs": ["y"]}
    sick, sound = new_plant(signals | {"model": model | _NOISE}), new_plant(TANKS)
    samples, values = tank_samples(600), itertools.cycle([1e100, -1e100, None, None, None, 1e-300, 0])
    wild = [{"k": k + k // 50 * 10**9, "y": [next(values)], "u": [next(values)]} for k in range(600)]
    streams = client.stream(sick, wild, window=5), client.stream(sound, samples, window=5)
    broken, results = zip(*zip(*streams, strict=True), strict=True)
    assert any(result["restarted"] for result in broken)
    json.dumps(broken, allow_nan=False)
    assert list(results) == in_process(samples) == list(client.results(sound))
