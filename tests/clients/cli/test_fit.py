import json

import pytest

from loopwarden.clients.cli.plant_yaml import plant_yaml
from loopwarden.estimators import load_plant
from loopwarden.estimators.parsing.yaml_json import parse_document
from support.invoked import invoked
from support.plants import EXAMPLES, example, simulated


def write_log(path, run):
    rows = zip(run.k, run.u, run.rho, run.y, strict=True)
    lines = [f"{60 * k};{u[0]};{u[1]};{int(rho[0])};{y[0]};{y[1]};{y[2]}" for k, u, rho, y in rows]
    path.write_text("\n".join(["time;S[1];S[2];rho;L: a;L #b;flow", *lines]).replace(".", ","))
    return path


def test_two_commands_lead_from_an_export_to_a_named_attack(tmp_path):
    traffic = {"commands": {name: {"shape": "noise", "size": 2} for name in ("u1", "u2")}}
    traffic["network"] = {"arrival_rate": 0.5}
    attack = {"on": "sensor:y2", "start": 200, "size": 6}
    normal = write_log(tmp_path / "normal.csv", simulated(example("keller"), 1500, **traffic))
    later = write_log(
        tmp_path / "later.csv", simulated(example("keller"), 300, 1, attacks=[attack], **traffic)
    )
    plant, results = tmp_path / "plant.yaml", tmp_path / "results.jsonl"

    told = invoked("fit", normal, "--inputs", "S[*]", "--outputs", "l*, flow", "--out", plant).stdout
    assert "eriod 60 s" in told
    assert "false alarms a day" in told
    assert load_plant(plant).outputs.names == ("L: a", "L #b", "flow")
    assert load_plant(plant).model.Q.max() < 1.5  # Lost commands were held.

    invoked("replay", plant, later, "--out", results)
    causes = [json.loads(line)["cause"] for line in results.read_text().splitlines()]
    assert causes[:200].count(None) > 170
    assert set(causes[215:]) == {"sensor:L #b"}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--outputs", "level*"], 2, "'level*' matches no signal; the log has 'S[1]'"),
        (["--outputs", "S*", "--inputs", "S*"], 2, "is an input"),
        (["--outputs", "*"], 1, "has 20 rows"),
    ],
)
def test_a_failed_fit_says_why_and_leaves_the_old_plant_file(tmp_path, arguments, status, message):
    log, plant = write_log(tmp_path / "log.csv", simulated(example("keller"), 20)), tmp_path / "plant.yaml"
    plant.write_text("old")
    assert message in invoked("fit", log, *arguments, "--out", plant, status=status).stderr
    assert plant.read_text() == "old"


def test_any_name_stays_text_in_the_plant_file():
    names = ["null", "1e3", 'a: "b" #c', "two\nlines", "°C \u2028"]
    document = load_plant(EXAMPLES / "plants" / "tclab.yaml").document | {"states": names}
    assert parse_document(plant_yaml(document, "of a\nlog").encode()) == document
