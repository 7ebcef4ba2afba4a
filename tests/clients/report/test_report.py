"""`replay --report`: what the file holds, and that a browser draws it."""

import base64
import json
import os
import re
import shutil
import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner
from websockets.sync.client import connect

from loopwarden.clients.cli.app import app
from loopwarden.clients.logs.errors import LogError
from loopwarden.clients.report.thinning import MinMaxBuckets
from support import fitted
from support.browser import chromium, visiting
from support.plants import EXAMPLES

MARKUP = "</script><img src=x onerror=alert(1)>"
# y = 10 + x + 2 u, so with x = 0 an honest sensor reads 10 + 2 u.
PLANT = {
    "period": 1,
    "inputs": ["pump"],
    "outputs": ["level", {"name": MARKUP, "tag": "flow", "unit": "<b>L/s"}],
    "model": {
        "A": [[0]],
        "B": [[0]],
        "C": [[1], [1]],
        "D": [[2], [0]],
        "y0": [10, 0],
        "Q": 1e-9,
        "R": 1,
        "P0": 1e-9,
    },
    "estimator": {"kind": "kalman"},
}


def run(*arguments: object) -> None:
    done = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == 0, done.output


def replay(folder: Path, log: str, name: str = "report.html") -> Path:
    (folder / "plant.json").write_text(json.dumps(PLANT))
    (folder / "log.csv").write_text(log)
    run("replay", folder / "plant.json", folder / "log.csv", "--report", folder / name)
    return folder / name


def spiked(rows: int, at: int) -> str:
    return "level,flow,pump\n" + "".join(f"10,{99 * (i == at)},0\n" for i in range(rows))


def data_of(report: Path) -> dict:
    return json.loads(re.search('id="data"[^>]*>(.*?)</script>', report.read_text(encoding="utf-8"))[1])


def plotted(data: dict, title: str, label: str, side: str = "high") -> np.ndarray:
    values = np.frombuffer(zlib.decompress(base64.b64decode(data["values"])), "<f4")
    panel = next(
        panel for section in data["sections"] for panel in section["panels"] if panel["title"] == title
    )
    line = next(line for line in panel["lines"] if line["label"] == label)
    return line["origin"] + values.reshape(-1, len(data["cause"]))[line[side]].astype(float)


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_thinning_keeps_the_extremes_of_each_bucket_however_the_rows_come(block):
    rows = np.random.default_rng(1).normal(size=(1000, 3))
    rows[::3, 0] = rows[:300, 1] = np.nan
    thinned = MinMaxBuckets(3, capacity=11)
    for start in range(0, len(rows), block):
        thinned.add(rows[start : start + block])
    buckets = [rows[start : start + 128] for start in range(0, len(rows), 128)]
    assert thinned.width == 128
    np.testing.assert_array_equal(thinned.low, [np.fmin.reduce(bucket) for bucket in buckets])
    np.testing.assert_array_equal(thinned.high, [np.fmax.reduce(bucket) for bucket in buckets])


def test_a_long_log_is_thinned_and_keeps_a_spike_of_one_sample_and_its_alarm(tmp_path):
    data = data_of(replay(tmp_path, spiked(33_000, at=20_001)))
    assert (data["axis"]["width"], len(data["cause"])) == (4, 8250)
    assert np.flatnonzero(plotted(data, MARKUP, "reading") == 99).tolist() == [5000]
    assert data["cause"][5000] == 0


def test_the_plots_hold_readings_held_commands_and_what_honest_sensors_would_read(tmp_path):
    log = "k,level,flow,pump,rho\n0,12,0,1,1\n1,,0,5,0\n1,,0,5,0\n2,12.5,0,,1\n9,16,0,3,1\n"
    report = replay(tmp_path, log)
    data = data_of(report)
    assert data["axis"]["first"] == [0, 1, 2, 9]
    np.testing.assert_array_equal(plotted(data, "level", "reading"), [12, np.nan, 12.5, 16])
    np.testing.assert_array_equal(plotted(data, "pump", "command"), [1, 1, 1, 3])
    np.testing.assert_allclose(plotted(data, "level", "estimate"), [12, 12, 12, 16], atol=1e-5)
    assert "No alarm in 4 samples." in report.read_text(encoding="utf-8")


def test_the_signal_that_alarms_name_comes_first(tmp_path):
    demo = EXAMPLES.parent / "clients" / "demo"
    run("simulate", demo / "scenarios/pump-station.yaml", "--steps", 400, "--out", tmp_path / "log.jsonl")
    run("replay", demo / "plants/pump-station.yaml", tmp_path / "log.jsonl", "--report", tmp_path / "r.html")
    assert "100 of 400 samples in alarm (25 %), in 1 episode, put down to actuator:valve." in (
        tmp_path / "r.html"
    ).read_text(encoding="utf-8")
    assert data_of(tmp_path / "r.html")["episodes"][0]["suspects"][0]["name"] == "actuator:valve"


def test_a_report_opens_on_the_suspects_of_the_longest_episode_against_their_expected_values(tmp_path):
    run(*fitted.fit_arguments(tmp_path))
    rows = np.column_stack([fitted.tank_rows(600, seed=1), np.ones(600)])
    truth = rows[:, 2].copy()
    rows[100:130, 3] += 0.5
    rows[400:480, 2] += 0.5
    np.savetxt(tmp_path / "log.csv", rows, "%.12g", ",", header=fitted.HEADER, comments="")
    run("replay", tmp_path / "plant.json", tmp_path / "log.csv", "--report", report := tmp_path / "r.html")
    expected = plotted(data_of(report), "level", "expected ± 2σ")
    np.testing.assert_allclose(expected[410:480], truth[410:480], atol=0.05)

    with chromium() as browser, visiting(browser, report.as_uri()) as visit:
        page = visit.page
        page.goto(report.as_uri())
        titles = page.locator("#suspects .plot b")
        expect(titles.first).to_have_text("level")
        expect(page.locator("#suspects h2")).to_contain_text(re.compile(r"level reads 0\.[45]\d* too high"))
        expect(page.locator("main .plot:visible")).to_have_count(0)
        page.get_by_label("Episode").select_option(index=1)
        expect(titles.first).to_have_text(MARKUP)
        page.locator("#misfit").get_by_role("button", name="noise").click()
        expect(titles.first).to_have_text("noise")
        expect(page.locator("#suspects canvas").first).to_be_visible()


def test_a_failed_replay_leaves_an_earlier_report_as_it_was(tmp_path):
    before = replay(tmp_path, spiked(5, at=2)).read_bytes()
    with pytest.raises(LogError, match="line 7"):
        replay(tmp_path, spiked(5, at=1) + "1,2,3,4\n")
    assert (tmp_path / "report.html").read_bytes() == before
    with pytest.raises(LogError, match=r"ends in \.html"):
        replay(tmp_path, spiked(5, at=1), name="log.csv")


def test_the_page_may_load_nothing_and_names_stay_text(tmp_path):
    page = replay(tmp_path, spiked(50, at=20)).read_text(encoding="utf-8")
    assert "default-src 'none'; script-src 'sha256-" in page
    assert "unsafe" not in re.search('Content-Security-Policy" content="(.*?)"', page)[1]
    assert "<img" not in page
    assert "<b>L/s" not in page


@pytest.fixture
def browser(tmp_path):
    """A function that sends a DevTools command to a page of a headless Chromium, and the page's events."""
    if shutil.which("chromium") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH")
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
    flags += ["disable-component-update", "disable-sync", f"user-data-dir={tmp_path / 'profile'}"]
    flags += ["remote-debugging-port=0"] + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = ["chromium", *(f"--{flag}" for flag in flags), "about:blank"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            address = next(
                line.split()[-1] for line in process.stderr if line.startswith("DevTools listening")
            )
            with connect(address, proxy=None) as socket:
                events, session = [], {}

                def send(method: str, **params) -> dict:
                    socket.send(json.dumps({"id": 1, "method": method, "params": params, **session}))
                    while "id" not in (message := json.loads(socket.recv(timeout=120))):
                        events.append(message)
                    return message["result"]

                page = send("Target.createTarget", url="about:blank", width=1200, height=1200, newWindow=True)
                session |= send("Target.attachToTarget", flatten=True, **page)
                yield send, events
        finally:
            process.terminate()


def test_a_browser_draws_the_plots_under_the_pages_policy(tmp_path, browser):
    send, events = browser
    send("Log.enable")
    send("Runtime.enable")
    send("Page.navigate", url=replay(tmp_path, spiked(50, at=20)).as_uri())
    titles = """new Promise((done) => setInterval(() => document.querySelector(".plot canvas") &&
        done([...document.querySelectorAll(".plot b")].map((title) => title.textContent)), 20))"""
    drawn = send("Runtime.evaluate", expression=titles, awaitPromise=True, returnByValue=True)
    assert {MARKUP, "level", "pump"} < set(drawn["result"]["value"])
    assert [
        event for event in events if event["method"] in ("Log.entryAdded", "Runtime.exceptionThrown")
    ] == []
