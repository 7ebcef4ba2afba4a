"""Writes a plant file made by `fit`, and snapshots of every estimator with the samples that follow them.

A released format's files are never written again. Run it with the release's Python:
python tests/formats/write_snapshots.py
"""

import json
import lzma
import subprocess
import sys
import tempfile
from pathlib import Path

from loopwarden.estimators import create_estimator, load_plant, load_scenario, parse_plant, simulate

HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
FITTED = HERE / "1-fitted-plant.yaml"
CUTS = {"quiet": 90, "alarm": 130}  # Each attack begins at step 100.
ONWARD = 15
KINDS = ["monitor", "kalman", "intermittent-input", "filter-bank", "sample-mean", "attack-ekf"]


def fit(folder):
    command = [sys.executable, "-m", "loopwarden.clients.cli"]
    scenario = EXAMPLES / "scenarios" / "heater-board-normal.yaml"
    for arguments in (
        ["simulate", scenario, "--steps", "3000", "--out", "normal.csv"],
        ["fit", "normal.csv", "--inputs", "Heater*", "--outputs", "Temperature*", "--out", "fit.yaml"],
    ):
        subprocess.run([*command, *arguments], cwd=folder, check=True)
    FITTED.write_bytes((folder / "fit.yaml").read_bytes())


def cases():
    """Each one's name, its plant file, the plant that is simulated, and the attack."""
    board, pendulum = (
        load_plant(EXAMPLES / "plants" / f"{name}.yaml").document for name in ("tclab", "pendulum")
    )
    model = {"A": [[0.8, 0.1], [0, 0.7]], "B": [[0, 1], [0, 0.5]], "C": [[1, 0], [0, 1]]}
    model |= {"Q": 0.01, "R": 0.1, "P0": 1}
    idle = {"period": 1, "inputs": ["idle", "u"], "outputs": ["y1", "y2"], "model": model}
    plain = idle | {"inputs": ["u"], "model": model | {"B": [[1], [0.5]]}}
    sensor, actuator = {"on": "sensor:y2", "size": 4}, {"on": "actuator:u", "size": 4}

    def case(name, document, kind, attack):
        return name, document | {"estimator": {"kind": kind}}, document, attack

    for kind in KINDS:
        yield case(kind, plain, kind, actuator if kind in ("monitor", "intermittent-input") else sensor)
    switched, mode = plain | {"modes": {"rescaled": {"C": [[1.5, 0], [0, 0.3]]}}}, {"on": "mode:rescaled"}
    yield case("switched-observer", switched, "switched-observer", mode)
    yield case("monitor with modes", switched, "monitor", mode)
    yield case("monitor with a command that has no effect", idle, "monitor", sensor)
    angle = {"on": f"sensor:{parse_plant(pendulum).outputs.names[0]}", "size": 1}
    yield case("monitor on a nonlinear plant", pendulum, "monitor", angle)
    noise = {"on": "sensor:temperature2", "shape": "noise", "size": 5}
    yield "monitor on a fitted plant", load_plant(FITTED).document, board, noise


def record(folder, document, true_plant, attack):
    names = parse_plant(true_plant).inputs.names
    scenario = {
        "plant": true_plant,
        "steps": CUTS["alarm"] + ONWARD,
        "commands": {name: {"shape": "sine", "size": 1, "offset": 2, "period": 40} for name in names},
        "network": {"arrival_rate": 0.9, "missing_rate": 0.02},
        "attacks": [{**attack, "start": 100}],
    }
    (folder / "scenario.json").write_text(json.dumps(scenario))
    (run,) = simulate(load_scenario(folder / "scenario.json"))
    for moment, cut in CUTS.items():
        before, after = (
            {key: getattr(run, key)[rows].tolist() for key in ("y", "u", "rho", "ids", "k")}
            for rows in (slice(cut), slice(cut, cut + ONWARD))
        )
        estimator = create_estimator(parse_plant(document))
        last, snapshot = estimator.run(**before).rows()[-1], estimator.snapshot().decode()
        assert last["alarm"] == (moment == "alarm"), (document, last)
        results = estimator.run(**after).rows()
        yield moment, {"plant": document, "snapshot": snapshot, "samples": after, "results": results}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        fit(Path(scratch))
        recorded = {
            f"{name}, {moment}": content
            for name, *case in cases()
            for moment, content in record(Path(scratch), *case)
        }
    (HERE / "1-snapshots.json.xz").write_bytes(lzma.compress(json.dumps(recorded).encode()))
