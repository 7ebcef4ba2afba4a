"""Slow work runs in threads. Each case holds one step up until the server has answered another request."""

import asyncio
import gzip
import json
import threading
import zlib

import pytest

from loopwarden.service.alarms import queries
from loopwarden.service.api import app
from loopwarden.service.ingest.assembler import Assembler
from loopwarden.service.pipeline.pipeline import Pipeline
from loopwarden.service.storage.sqlite import store
from support.stores import send, served
from support.traffic import TANKS, tank_samples

SAMPLES = tank_samples(2100, by=None)
PLANT = "/v1/plants/a"


@pytest.mark.parametrize(
    ("owner", "step", "path", "body"),
    [
        (zlib, "decompressobj", f"{PLANT}/samples", gzip.compress(json.dumps(SAMPLES[1100]).encode())),
        (Pipeline, "restore", f"{PLANT}/samples", json.dumps(SAMPLES[1100])),
        (Pipeline, "snapshot", f"{PLANT}/samples", json.dumps(SAMPLES[1100:])),
        (Assembler, "state", f"{PLANT}/tags", '{"level1": 1}'),
        (store, "is_intact", f"{PLANT}/results", None),
        (queries, "_cell", "/v1/alarms?format=csv", None),
        (app, "describe_access", "/openapi.json", None),
    ],
    ids=["gunzip", "restore", "snapshot", "open slots", "checksums", "csv", "openapi"],
)
def test_the_server_answers_during_a_slow_step(tmp_path, monkeypatch, owner, step, path, body):
    original, began, answered = getattr(owner, step), threading.Event(), threading.Event()

    def held_up(*arguments, **options):
        began.set()
        assert threading.current_thread() is not threading.main_thread()
        answered.wait(60)
        return original(*arguments, **options)

    async def scenario():
        async with served(tmp_path) as http:
            await http.put(PLANT, json=TANKS)
            await send(http, "a", SAMPLES[:1100])
        async with served(tmp_path) as http:
            monkeypatch.setattr(owner, step, held_up)
            slow = asyncio.create_task(http.request("POST" if body else "GET", path, content=body))
            assert await asyncio.to_thread(began.wait, 60)
            assert (await http.get("/healthz")).status_code == 200
            answered.set()
            assert (await slow).status_code == 200

    asyncio.run(scenario())
