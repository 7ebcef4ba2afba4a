"""A plant that was fed live and falls silent alarms, without any setting."""

import asyncio

import pytest

from loopwarden.estimators.plant.feed_schema import FeedSection
from loopwarden.service.sessions import pace as pace_module
from loopwarden.service.sessions.pace import Pace
from support.stores import served

MODEL = {"A": [[0.5]], "C": [[1]], "Q": 1, "R": 1, "P0": 1}
FAST = {"period": 0.1, "outputs": ["y"], "model": MODEL, "feed": {"lateness": 0}}


def heard(deliveries, age=0):
    """Of a plant with a period of one second. Each delivery is the server's time and the last step."""
    pace = Pace()
    pace.configure(1, FeedSection())
    for now, k in deliveries:
        pace.hear(now, k, age)
    return pace


def test_a_feed_at_the_plants_pace_is_live_and_an_upload_or_an_old_log_is_not():
    assert (heard((i, i) for i in range(3)).live, heard((i, i) for i in range(100)).limit) == (True, 60)
    assert not heard((i, 1000 * i) for i in range(100)).live
    assert not heard(((i, i) for i in range(100)), age=10**7).live


def test_a_batch_sender_may_pause_three_times_as_long_as_usual():
    pace = heard((3600 * i + part / 100, 3600 * i + part) for i in range(3) for part in range(10))
    assert (pace.live, pace.limit) == (True, 3 * 3600)


def test_one_outage_does_not_hide_the_next():
    assert heard((i, i) for i in [*range(10), 10**6]).limit == 180
    assert heard((i, i) for i in [*range(10), *range(10**6, 10**6 + 20_000)]).limit == 60


async def silent_plants(http, expected):
    for _ in range(600):
        alarms = (await http.get("/v1/alarms?cause=silent&active=true")).json()["alarms"]
        if {alarm["plant"] for alarm in alarms} == expected:
            return
        await asyncio.sleep(0.05)
    pytest.fail(f"expected {expected}, got {alarms}")


def test_silence_alarms_by_default_and_is_still_watched_after_a_restart(place, monkeypatch):
    monkeypatch.setattr(pace_module, "LEAST_SILENCE", 1)
    plants = {"live": FAST, "upload": FAST, "off": FAST | {"feed": {"lateness": 0, "silence": 0}}}

    async def scenario():
        async with served(place) as http:
            for name, document in plants.items():
                await http.put(f"/v1/plants/{name}", json=document)
            for _ in range(4):
                for name in plants:
                    await http.post(
                        f"/v1/plants/{name}/samples", json=[{"y": [0]}] * (500 if name == "upload" else 1)
                    )
                await asyncio.sleep(0.3)
            await silent_plants(http, {"live"})
            await http.post("/v1/plants/live/samples", json={"y": [0]})
            await silent_plants(http, set())
        async with served(place) as http:
            await silent_plants(http, {"live"})
            assert (await http.get("/v1/plants/live/status")).json()["state"] == "stale"

    asyncio.run(scenario())
