"""The policy, over any store."""

import asyncio
import logging

import orjson
import pytest
import typer

from loopwarden.clients.cli import retention_options
from loopwarden.service.errors import StateLost
from loopwarden.service.sessions.fleet import Fleet
from loopwarden.service.storage.interface import Record
from loopwarden.service.storage.retention import Retention
from loopwarden.service.storage.retention_policy import Policy
from support.stores import moment, send, served, until_status, with_store
from support.traffic import TANKS, in_process, tank_samples

AT_ONCE = Policy(days=1e-9)


def test_after_expiry_and_a_restart_the_results_are_those_of_an_unbroken_run(tmp_path):
    samples = tank_samples(1500)

    async def scenario():
        async with served(tmp_path) as http:
            await http.put("/v1/plants/a", json=TANKS)
            await send(http, "a", samples[:5])
            await http.post("/v1/plants/a/reset")
            results = await send(http, "a", samples[:1100]) + await send(http, "a", samples[1100:1300])
        async with served(tmp_path, keep=AT_ONCE) as http:
            gone = await until_status(http, "/v1/plants/a/results?revision=1", 404)
            assert "has expired" in gone.text
            assert (await http.get("/v1/plants/a/results")).json()["results"] == results[1099:]
            return results + await send(http, "a", samples[1300:])

    assert asyncio.run(scenario()) == in_process(samples, revision=2)


def test_the_size_limit_removes_the_oldest_and_little_more_and_warns(place, caplog):
    async def scenario(store):
        for plant in "ab":
            await store.open_revision(plant, 1, b"{}")
        for k in range(0, 2000, 100):
            await moment()
            for plant in "ab":
                log = [Record(step, None, b"s" * 200, b"r" * 800) for step in range(k, k + 100)]
                await store.append(plant, 1, k or None, log, b"state")
        await Retention(store, Policy(days=None, size=None, alarm_days=None)).enforce()
        assert (await store.usage()).bytes > 4_000_000
        assert "--keep-size, so" not in caplog.text
        await Retention(store, Policy(size=2_000_000)).enforce()
        assert 1_400_000 < (await store.usage()).bytes <= 2_000_000
        for plant in "ab":
            kept = [record.k for record in await store.read(plant, 1, 0, 9999, 9999)]
            assert len(kept) >= 400
            assert kept == list(range(2000 - len(kept), 2000))
        assert "reached --keep-size, so samples were removed" in caplog.text
        await Retention(store, Policy(size=1)).enforce()
        assert "holds only alarms and what a restart needs" in caplog.text

    with caplog.at_level(logging.WARNING, "loopwarden"):
        with_store(place, scenario)


def test_a_plant_with_neither_a_usable_snapshot_nor_its_whole_log_is_refused_until_it_is_reset(place):
    samples = tank_samples(20, by=None)
    log = [Record(k, None, orjson.dumps(sample | {"k": k}), b"{}") for k, sample in enumerate(samples)]

    async def scenario(store):
        await store.open_revision("a", 1, orjson.dumps(TANKS))
        await store.append("a", 1, None, log, b"of no known format")
        await store.expire(await moment())
        fleet = Fleet(store)
        fleet.ready.set()
        with pytest.raises(StateLost, match=r"start of its log has expired.*/v1/plants/a/reset"):
            await fleet.send("a", orjson.dumps(samples))
        await fleet.reset("a")
        assert orjson.loads(await fleet.send("a", orjson.dumps(samples))) == in_process(samples, revision=2)

    with_store(place, scenario)


def test_limits_are_read_in_human_units_and_doubtful_ones_are_refused():
    sizes = {"10GB": 10**10, "1.5 gib": 3 * 2**29, "500M": 5 * 10**8, "2TB": 2 * 10**12, "unlimited": None}
    assert {text: retention_options.size(text, "") for text in sizes} == sizes
    assert [retention_options.days(text, "") for text in ("0.5", "Unlimited")] == [0.5, None]
    for read in (retention_options.size, retention_options.days):
        for text in ("0", "-1", "", "nan", "0GB", "1,5GB", "10 parsecs"):
            with pytest.raises(typer.BadParameter, match="or unlimited"):
                read(text, "")
