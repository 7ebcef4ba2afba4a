"""`loopwarden demo` and `loopwarden serve`. tests/test_packaging.py runs the demo to its first alarm."""

import os
import re
import signal
from functools import partial

import httpx
import pytest

from loopwarden.clients.demo.board import Panel
from loopwarden.clients.demo.run import PLANTS, load_demo
from loopwarden.estimators import simulate
from loopwarden.service.pipeline import Pipeline
from support.command import loopwarden, started

posix = pytest.mark.skipif(os.name == "nt", reason="sends POSIX signals")


@pytest.mark.parametrize("name", PLANTS)
def test_each_attack_of_the_first_five_minutes_is_named_and_cleared_and_nothing_else(name):
    scenario = load_demo(name)
    samples = [sample for run in simulate(scenario, steps=3050) for sample in run.rows()]
    panel = Panel(name, scenario)
    results = Pipeline(scenario.plant).process(samples)
    events = [event for pair in zip(samples, results, strict=True) for event in panel.update(*pair)]
    assert [event.kind for event in events] == ["truth", "alarm", "truth", "clear"] * 10
    for attack, alarm in zip(events[::4], events[1::4], strict=True):
        assert alarm.text.split()[1] == samples[attack.k]["truth"]["cause"]
        assert alarm.k - attack.k <= 30


@posix
def test_ctrl_c_ends_the_demo_cleanly_and_removes_its_data(tmp_path):
    # A test run in the background ignores SIGINT, and the demo would inherit that.
    hear_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with started("demo", env=os.environ | {"TMPDIR": str(tmp_path)}, preexec_fn=hear_ctrl_c) as process:
        url = re.search(r"http://127\.0\.0\.1:\d+", process.stdout.readline())[0]
        plants = httpx.get(f"{url}/v1/plants", trust_env=False).json()["plants"]
        assert {plant["id"] for plant in plants} == set(PLANTS)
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
