"""`loopwarden demo` and `loopwarden serve`. tests/test_packaging.py runs the demo to its first alarm."""

import json
import os
import re
import signal
import socket
import sys
import threading
import webbrowser
from collections import Counter
from contextlib import contextmanager
from functools import partial
from itertools import pairwise

import httpx
import pytest
from websockets.sync.client import connect

from loopwarden.clients.demo.events import PlantTracker
from loopwarden.clients.demo.launch import open_browser, preferred_port
from loopwarden.clients.demo.simulated_plant import load_simulated_plants
from loopwarden.estimators import simulate
from loopwarden.service.pipeline.pipeline import Pipeline
from support.command import loopwarden, started
from support.receivers import until

posix = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")

PLANTS = list(load_simulated_plants())


def test_most_plants_have_the_default_monitor_one_is_fitted_and_none_is_just_as_its_model():
    simulations = load_simulated_plants().values()
    kinds = Counter(simulation.plant.kind for simulation in simulations)
    assert kinds["monitor"] > len(PLANTS) / 2
    assert kinds["relations"] == 1
    assert all(each.plant.document["model"] != each.scenario.plant.document["model"] for each in simulations)


@pytest.mark.parametrize("name", PLANTS)
def test_each_attack_of_the_first_five_minutes_is_named_and_cleared_and_nothing_else(name):
    simulation = load_simulated_plants()[name]
    samples = [sample for run in simulate(simulation.scenario, steps=3050) for sample in run.rows()]
    tracker = PlantTracker(simulation)
    results = Pipeline(simulation.plant).process(samples)
    events = [event for pair in zip(samples, results, strict=True) for event in tracker.update(*pair)]
    causes = [sample["truth"]["cause"] for sample in samples]
    begins = [k for k, (before, now) in enumerate(pairwise(causes), 1) if now and not before]
    kinds = ["truth", "alarm", "truth", "clear"] * len(begins)
    assert len(begins) >= 2
    told, alarmed = [], False
    for event in events:  # As an attack begins or ends, its alarm may change its cause.
        if event.kind != "symptom" and not (alarmed and event.kind == "alarm"):
            told.append(event.kind)
        alarmed = event.kind == "alarm" or (alarmed and event.kind != "clear")
    assert told == (kinds[:-2] if causes[-1] else kinds)
    for k in begins:
        *_, alarm = (event for event in events if event.kind == "alarm" and k <= event.k <= k + 30)
        assert alarm.text.split()[1].rstrip(",") == causes[k]


def test_a_verdict_has_a_size_only_once_the_symptom_is_known():
    simulation = load_simulated_plants()["quadruple-tank"]
    tracker, samples = PlantTracker(simulation), [simulation.step() for _ in range(120)]
    pairs = zip(samples, Pipeline(simulation.plant).process(samples), strict=True)
    _, alarm, symptom = (event.text for pair in pairs for event in tracker.update(*pair))
    assert "cm" not in alarm
    assert float(re.fullmatch("level1 reads (.*) cm too low", symptom)[1]) == pytest.approx(1.5, abs=0.15)


@pytest.mark.parametrize("name", PLANTS)
def test_every_kind_of_attack_is_on_offer_for_every_channel_and_begins_at_the_next_step(name):
    simulation = load_simulated_plants()[name]
    offered = Counter(option.attack.on for option in simulation.menu.values())
    assert {offered[channel] for channel in simulation.plant.channels} == {7}
    for attack in simulation.menu:
        simulation.resume(0, None)
        samples = [simulation.step() for _ in range(3)]
        simulation.switch(attack, True)
        samples += [simulation.step() for _ in range(3)]
        simulation.switch(attack, False)
        assert [bool(sample["truth"]["cause"]) for sample in samples] == [False] * 3 + [True] * 3


@pytest.mark.parametrize("name", PLANTS)
def test_a_step_on_the_first_channel_on_offer_is_named(name):
    simulation = load_simulated_plants()[name]
    samples = [simulation.step() for _ in range(30)]
    simulation.switch(next(iter(simulation.menu)), True)
    samples += [simulation.step() for _ in range(130)]
    causes = Counter(r["cause"] for r in Pipeline(simulation.plant).process(samples) if r["alarm"])
    assert causes.most_common(1)[0][0] == samples[-1]["truth"]["cause"]


def test_a_drift_holds_at_four_times_the_step():
    simulation = load_simulated_plants()["quadruple-tank"]
    simulation.switch("ramp-level1", True)
    added = [simulation.step()["truth"]["sensor_bias"][0] for _ in range(260)]
    assert [added[100], added[200], added[259]] == pytest.approx([-3, -6, -6])


def test_taking_control_ends_the_script():
    simulation = load_simulated_plants()["quadruple-tank"]
    simulation.resume(80, None)
    assert simulation.step()["truth"]["cause"] == "sensor:level1"
    simulation.switch("noise-level3", False)
    assert simulation.step()["truth"]["cause"] is None


def test_a_frozen_reading_keeps_its_value_across_a_restart():
    before, after = (load_simulated_plants()["steam-header"] for _ in range(2))
    before.switch("freeze-drum_pressure", True)
    frozen = before.step()["y"][0]
    after.resume(1, json.loads(json.dumps(before.state())))
    mine, theirs = before.step(), after.step()
    assert mine["y"][0] == theirs["y"][0] == frozen
    assert mine["truth"]["x"] == theirs["truth"]["x"]


def test_the_usual_port_is_taken_only_while_it_is_free():
    with socket.create_server(("127.0.0.1", 0)) as holder:
        port = holder.getsockname()[1]
        assert preferred_port(port) == 0
    assert preferred_port(port) == port


def test_the_browser_opens_only_from_a_terminal(monkeypatch):
    opened, done = [], threading.Event()
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setattr(webbrowser, "open", lambda url: (opened.append(url), done.set()))
    for terminal, url in ((False, "piped"), (True, "typed")):
        monkeypatch.setattr(sys.stdout, "isatty", partial(bool, terminal))
        open_browser(url)
    assert done.wait(10)
    assert opened == ["typed"]


@contextmanager
def demo(port, data):
    with started("demo", "--port", port, "--data", data) as process:
        url = re.search(r"dashboard is ready at (http://127\.0\.0\.1:\d+)", process.stdout.readline())[1]
        with httpx.Client(base_url=url, trust_env=False, timeout=60) as http:
            yield http


def watch_until(http, plant, wanted):
    url = f"ws://127.0.0.1:{http.base_url.port}/v1/plants/{plant}/watch?samples=true"
    with connect(url, proxy=None) as viewer:
        return next(result for result in (json.loads(viewer.recv(30)) for _ in range(50)) if wanted(result))


def test_a_launched_attack_is_named_and_goes_on_after_a_kill_until_it_is_stopped(tmp_path):
    attack, plant = "/v1/demo/plants/steam-header/attacks/replace-header_pressure", "steam-header"
    with demo(0, tmp_path) as http:
        port = http.base_url.port
        assert http.get("/v1/me").json()["demo"] is True
        for absent in (f"{attack}-nothing", attack.replace(plant, "absent")):
            assert http.post(absent).json()["error"]["code"] == "not_found"
        assert http.post(attack).json()["active"] is True
        seen = watch_until(http, plant, lambda result: result["alarm"])
        assert seen["cause"] == seen["truth"]["cause"] == "sensor:header_pressure"
    with demo(port, tmp_path) as http:
        attacks = http.get("/v1/demo").json()["plants"][plant]["attacks"]
        assert [each["name"] for each in attacks if each["active"]] == ["replace-header_pressure"]
        assert http.delete("/v1/plants/pump-station").status_code == 204
        assert http.delete(attack).json()["active"] is False
        watch_until(http, plant, lambda result: not result["truth"]["cause"] and not result["alarm"])
        results = http.get(f"/v1/plants/{plant}/results?samples=true").json()["results"]
    assert [result["k"] for result in results] == list(range(len(results)))
    assert results[seen["k"]] == seen


@posix
def test_ctrl_c_ends_the_demo_cleanly_and_removes_its_data(tmp_path):
    # A test run in the background ignores SIGINT, and the demo would inherit that.
    hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with started(
        "demo", "--port", 0, env=os.environ | {"TMPDIR": str(tmp_path)}, preexec_fn=hear_ctrl_c
    ) as process:
        url = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
        listed = partial(httpx.get, f"{url}/v1/plants", trust_env=False)
        until(lambda: {plant["id"] for plant in listed().json()["plants"]} == set(PLANTS))
        assert any(tmp_path.iterdir())
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == 0
        assert "Traceback" not in process.stderr.read()
    assert list(tmp_path.iterdir()) == []


@posix
def test_serve_listens_on_loopback_refuses_a_taken_port_and_stops_on_sigterm(tmp_path):
    with started("serve", "--port", 0, "--data", tmp_path / "first") as process:
        url, port = re.search(r"(http://127\.0\.0\.1:(\d+))", process.stdout.readline()).groups()
        assert httpx.get(f"{url}/readyz", trust_env=False).status_code == 200
        second = loopwarden("serve", "--port", port, "--data", tmp_path / "second", status=1)
        assert f"port {port} on 127.0.0.1 is in use" in second.stderr
        process.terminate()
        assert process.wait(timeout=30) == 0
