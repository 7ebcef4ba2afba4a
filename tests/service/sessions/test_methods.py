"""The papers' methods through a server that is killed midway."""

import numpy as np

from loopwarden.clients import Client
from support.plants import example, simulated
from support.server import Server
from support.traffic import in_process

FORGED = {"on": "sensor:y", "action": "replace", "keep": [0.05], "size": 10, "start": 100}
SWITCHED = {"on": "mode:attacked", "start": 100}
CASES = {
    "pendulum": ({"attacks": [{"on": "sensor:rate", "start": 299, "size": 1}]}, "injected"),
    "tanks": ({"attacks": [{"on": "actuator:pump", "start": 100, "size": 10}]}, "actuator:pump"),
    "martynova": ({"commands": {"u": 20}, "attacks": [SWITCHED]}, "mode:attacked"),
    "su-first-order-constant-bank": ({"attacks": [FORGED]}, "constant"),
    "su-sample-mean-input": ({"commands": {"u": 1}, "attacks": [FORGED]}, "sensor:y"),
}


def samples_of(name):
    run = simulated(example(name), 300, **CASES[name][0])
    run.y[::17] = np.nan
    return [
        {"k": k, "y": row["y"], "u": row["u"], "ids": k >= 100}
        for k, row in enumerate(run.rows())
        if not 40 <= k < 45
    ]


def test_a_stream_across_a_restart_gives_the_results_of_an_unbroken_run(tmp_path):
    samples, results = {name: samples_of(name) for name in CASES}, {}
    with Server(tmp_path) as server, Client(server.url, retry_for=600) as client:
        for name in CASES:
            client.put_plant(name, example(name))
            results[name] = list(client.stream(name, samples[name][:150]))
        server.restart()
        for name, (_, cause) in CASES.items():
            results[name] += client.stream(name, samples[name][150:])
            assert results[name] == in_process(samples[name], example(name)) == list(client.results(name))
            assert results[name][-1]["cause"] == cause
