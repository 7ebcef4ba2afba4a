"""`loopwarden simulate` and `loopwarden replay`."""

import csv
import json
import os
import re
import sys
import time
from pathlib import Path

import httpx
import pytest

from loopwarden.clients import Client
from support.command import loopwarden, started
from support.data import data_file
from support.invoked import invoked
from support.server import Server

TCLAB = Path(__file__).parents[3] / "examples" / "plants" / "tclab.yaml"
PLANT = """
period: 2
inputs: [{name: pump, unit: "%"}]
outputs: [{name: level, unit: "[bold]m", tag: "=LT 1"}, flow]
model: {kind: linear, time: discrete, A: [[0.9, 0.1], [0, 0.5]], B: [[0], [0.5]], C: [[1, 0], [0, 1]],
        Q: 0.0001, R: 0.0025, P0: 0.01}
"""
SCENARIO = """
plant: tank.yaml
steps: 700
seed: 5
commands: {pump: {shape: sine, size: 1, period: 50}}
network: {arrival_rate: 0.8, missing_rate: 0.05}
ids: {detection_rate: 0.9, false_alarm_rate: 0.05}
attacks: [{on: "sensor:level", start: 300, end: 400, size: 2}]
"""


def read_lines(path: Path) -> list[dict]:
    return [json.loads(line) for line in path.read_text(encoding="utf-8").splitlines()]


def read_table(path: Path) -> list[dict]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def tank(tmp_path_factory) -> Path:
    """A folder with a plant, a scenario, its log, and the results and summary of replaying that."""
    folder = tmp_path_factory.mktemp("tank")
    (folder / "tank.yaml").write_text(PLANT)
    (folder / "scenario.yaml").write_text(SCENARIO)
    invoked("simulate", folder / "scenario.yaml", "--out", folder / "log.jsonl")
    done = loopwarden("replay", folder / "tank.yaml", folder / "log.jsonl", "--out", folder / "results.jsonl")
    (folder / "summary.txt").write_text(done.stdout, encoding="utf-8")
    return folder


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("data")) as running:
        yield running


def test_the_summary_tells_when_where_and_how_large(tank):
    summary = (tank / "summary.txt").read_text(encoding="utf-8")
    row = re.search(r"sensor:level +k=(\d+) +k=(\d+) +\d+ +(\S+) \[bold\]m", summary)
    assert row, summary
    assert summary.startswith("700 samples")
    assert 300 <= int(row[1]) <= 305
    assert 395 <= int(row[2]) <= 420
    assert float(row[3]) == pytest.approx(2, abs=0.3)


def test_replay_here_replay_on_a_server_and_http_give_the_same_numbers(tank, server, tmp_path):
    out = tmp_path / "remote.jsonl"
    done = loopwarden("replay", tank / "tank.yaml", tank / "log.jsonl", "--url", server.url, "--out", out)
    with httpx.Client(base_url=server.url, trust_env=False) as http:
        http.put("/v1/plants/http", content=PLANT).raise_for_status()
        over_http = http.post("/v1/plants/http/samples", json=read_lines(tank / "log.jsonl")).json()
    assert len(over_http) == 700
    assert read_lines(tank / "results.jsonl") == read_lines(out) == over_http
    assert done.stdout == (tank / "summary.txt").read_text(encoding="utf-8")


def test_a_simulated_csv_log_holds_the_truth_and_replays_like_its_json_twin(tank, tmp_path):
    log, out = tmp_path / "log.csv", tmp_path / "results.csv"
    invoked("simulate", tank / "scenario.yaml", "--out", log)
    invoked("replay", tank / "tank.yaml", log, "--out", out, "--fail-on-alarm", status=3)
    rows = read_table(log)
    assert "'=LT 1" in rows[0]
    assert [(rows[k]["true_cause"], float(rows[k]["true_sensor_bias:level"])) for k in (299, 300)] == [
        ("", 0),
        ("sensor:level", 2),
    ]
    assert [
        ([float(row["x:x1"]), float(row["x:x2"])], float(row["hypotheses:nominal"]), row["cause"] or None)
        for row in read_table(out)
    ] == [(r["x"], r["hypotheses"]["nominal"], r["cause"]) for r in read_lines(tank / "results.jsonl")]


def test_seed_and_steps_replace_those_of_the_scenario(tank, tmp_path):
    invoked("simulate", tank / "scenario.yaml", "--out", tmp_path / "log.jsonl", "--seed", 0, "--steps", 9)
    samples = read_lines(tmp_path / "log.jsonl")
    assert [sample["k"] for sample in samples] == list(range(9))
    assert samples != read_lines(tank / "log.jsonl")[:9]


def test_a_plant_with_samples_is_touched_only_as_the_user_says(tank, server):
    command = ("replay", tank / "tank.yaml", tank / "log.jsonl", "--url", server.url, "--id", "live")
    with Client(server.url) as client:

        def state():
            plant = client.plant("live")
            return plant["revision"], plant["next_k"]

        client.put_plant("live", tank / "tank.yaml")
        client.send("live", read_lines(tank / "log.jsonl")[:5])
        assert "--reset" in invoked(*command, status=1).stderr
        assert state() == (1, 5)
        invoked(*command, "--append")
        assert state() == (1, 700)
        invoked(*command, "--reset")
        assert state() == (2, 700)


@pytest.mark.parametrize("remote", [False, True])
def test_a_row_out_of_order_is_named_by_its_line_and_leaves_the_old_output(tank, tmp_path, request, remote):
    steps = [*range(0, 1200, 2), 7, 1300]
    (tmp_path / "log.csv").write_text("k,pump,=LT 1,flow\n" + "".join(f"{k},0,0,0\n" for k in steps))
    (tmp_path / "out.csv").write_text("old")
    options = ["--out", tmp_path / "out.csv"]
    if remote:
        options += ["--url", request.getfixturevalue("server").url]
    done = invoked("replay", tank / "tank.yaml", tmp_path / "log.csv", *options, status=1)
    assert "log.csv, line 602: " in done.stderr.splitlines()[-1]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "out.csv"]
    assert (tmp_path / "out.csv").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("replay absent.yaml log.jsonl", "absent.yaml"),
        ("replay tank.yaml absent.csv", "absent.csv: No such file"),
        ("replay tank.yaml log.jsonl --out log.jsonl", "is an input"),
        ("replay tank.yaml log.jsonl --out results.txt", ".csv or .jsonl"),
        ("replay tank.yaml log.jsonl --out absent/results.csv", "cannot write"),
        ("replay tank.yaml log.jsonl --url nowhere", "expected a URL"),
        ("simulate tank.yaml --out other.csv", "tank.yaml"),
    ],
)
def test_a_mistake_is_told_in_one_line(tank, monkeypatch, arguments, message):
    monkeypatch.chdir(tank)
    (line,) = invoked(*arguments.split(), status=1).stderr.splitlines()
    assert message in line


def test_the_real_tclab_log_replays_without_an_alarm_or_a_note():
    log = data_file("tclab/mimo_steps_1s.txt")
    done = invoked("replay", TCLAB, log, "--fail-on-alarm")
    assert done.stdout == f"{len(log.read_text().splitlines()) - 1:,} samples, no alarm.\n"
    assert "Note" not in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="needs SIGTERM")
def test_a_terminated_replay_leaves_no_file(tank, tmp_path):
    arguments = (tank / "tank.yaml", tank / "log.jsonl", "--speed", 1, "--out", tmp_path / "out.csv")
    with started("replay", *arguments) as process:
        while process.poll() is None and not any(tmp_path.iterdir()):
            time.sleep(0.05)
        time.sleep(1.5)
        process.terminate()
        assert process.wait(timeout=120) == 143
    assert list(tmp_path.iterdir()) == []


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory as Linux reports it")
def test_memory_does_not_grow_with_the_log(tank, tmp_path):
    def peak_megabytes(rows: int) -> float:
        log, out = tmp_path / "log.csv", tmp_path / "out.jsonl"
        # A spike in every 40 rows, so that episodes keep coming.
        log.write_text(
            "t,pump,=LT 1,flow\n" + "".join(f"{2 * k},0,{9 * (k % 40 == 39)},0\n" for k in range(rows))
        )
        with started("replay", tank / "tank.yaml", log, "--out", out) as process:
            peak = 0
            while process.poll() is None:
                # Not the rusage of the child, which starts from the peak of this process.
                if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
                    peak = int(found[1])
                time.sleep(0.02)
            assert process.stdout.read().startswith(f"{rows:,} samples")
        return peak / 1024

    # Keeping as little as each row's text would cost 7 MB.
    assert peak_megabytes(120_000) < peak_megabytes(20_000) + 5
