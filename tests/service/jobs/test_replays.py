"""Replay of an uploaded log, and its report."""

import asyncio
import json
import re
import tempfile
from html import unescape
from types import SimpleNamespace

import pytest

from loopwarden.clients.dashboard import site
from loopwarden.service import limits
from loopwarden.service.errors import NotFound, ReplayTimeout, TooLarge, Unavailable
from loopwarden.service.jobs.replays import Replays, Reports
from support.traffic import TANKS, tank_samples


def test_a_log_is_replayed_beside_the_live_plant_and_its_report_keeps_its_policy(http, client, new_plant):
    plant, samples = new_plant(), tank_samples(200)
    client.send(plant, samples[:3])
    before = client.plant(plant)
    log = "\n".join(map(json.dumps, samples))
    reply = http.post(f"/v1/plants/{plant}/replay", params={"name": "<b>../shift"}, content=log).json()
    assert (reply["samples"], reply["alarms"]) == (200, 1)
    assert "sensor:level2" in "\n".join(reply["summary"])
    assert client.plant(plant) == before

    report = http.get(reply["report"])
    assert "<h1>&lt;b&gt;../shift</h1>" in report.text
    own = unescape(re.search(r'Content-Security-Policy" content="([^"]+)"', report.text)[1])
    assert report.headers["content-security-policy"] == f"{own}; frame-ancestors 'self'"
    assert http.get(reply["report"][:-1]).status_code == 404


def test_a_bad_log_is_refused_by_line_and_column_under_its_own_name(http, new_plant):
    log = "level1,level2,pump1,pump2\n1,2,0,0\n1,2.3.4,0,0\n"
    error = http.post(f"/v1/plants/{new_plant()}/replay?name=shift.csv", content=log).json()["error"]
    assert error["code"] == "invalid_log"
    assert re.match(r"shift\.csv, line 3, column .*level2", error["message"])


def test_an_unknown_plant_and_an_oversized_log_are_refused(http, new_plant):
    assert http.post("/v1/plants/absent/replay", content="a").status_code == 404
    assert (
        http.post(f"/v1/plants/{new_plant()}/replay", content=bytes(limits.LOG_BYTES + 1)).status_code == 413
    )


def test_replays_are_bounded_in_time_and_number_and_leave_no_files(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))

    async def document(*_):
        return json.dumps(TANKS).encode()

    async def crowd():
        replays = Replays(SimpleNamespace(current_document=document), site().replay_worker, seconds=0.02)
        runs = [replays.run("tank", "log", document) for _ in range(limits.REPLAYS_WAITING + 2)]
        return await asyncio.gather(*runs, return_exceptions=True)

    assert list(map(type, asyncio.run(crowd()))) == [ReplayTimeout] * (limits.REPLAYS_WAITING + 1) + [
        Unavailable
    ]
    assert list(tmp_path.iterdir()) == []


def test_reports_expire_and_the_oldest_make_way():
    reports, brief = Reports(size=10), Reports(seconds=0)
    oldest, *newer = (reports.add(b"four", "") for _ in range(3))
    assert [reports.get(key).page for key in newer] == [b"four"] * 2
    for kept, key in ((reports, oldest), (brief, brief.add(b"page", ""))):
        with pytest.raises(NotFound):
            kept.get(key)
    with pytest.raises(TooLarge):
        reports.add(bytes(11), "")
