"""Writes the folder, of a killed server, that later releases must open.

The archive is named after the schema version. Once a version is released, its archive is never written again.
Run: PYTHONPATH=tests python tests/formats/write.py
"""

import asyncio
import json
import shutil
import tarfile
import tempfile
from pathlib import Path

from loopwarden.estimators import load_scenario, simulate
from loopwarden.service.access.callers import Role
from loopwarden.service.access.token_file import TokenFile
from loopwarden.service.access.tokens import add_token, new_secret
from loopwarden.service.alarms.manager import Alarms
from loopwarden.service.sessions import session
from loopwarden.service.storage.sqlite.schema import DATABASE_NAME, JOURNAL_NAME, SCHEMA_VERSION
from loopwarden.service.storage.sqlite.store import SqliteStore
from support.receivers import receivers, until
from support.spikes import CALM, GAUGES, spikes
from support.stores import crashed_copy, journalling, send, served
from support.traffic import TANKS, in_process, tank_samples

SNAPSHOT_AT, STORED, NEXT = 30, 40, 15
SCENARIOS = sorted((Path(__file__).parents[2] / "clients/demo/scenarios").glob("*.yaml"))
T0 = 1_700_000_000
CENTURY_SECONDS = 100 * 365 * 86_400


async def call(http, method, path, body=None):
    reply = await http.request(method, f"/v1{path}", json=body)
    assert reply.is_success, reply.text
    return reply.json()


async def add_estimators(http):
    """A plant of each kind. Returns the samples that come next, with the results of an unbroken run."""
    onward = {}
    for path in SCENARIOS:
        scenario = load_scenario(path)
        rows = [row for run in simulate(scenario, seed=1, steps=STORED + NEXT) for row in run.rows()]
        samples = [{key: value for key, value in row.items() if key != "truth"} for row in rows]
        await call(http, "PUT", f"/plants/{path.stem}", scenario.plant.document)
        await send(http, path.stem, samples[:SNAPSHOT_AT])
        await send(http, path.stem, samples[SNAPSHOT_AT:STORED])
        results = in_process(samples, scenario.plant.document)[STORED:]
        onward[path.stem] = {"samples": samples[STORED:], "results": results, "behind": STORED - SNAPSHOT_AT}
    return onward


async def add_alarms(http):
    """Two revisions, whose alarms are returned, normal, returned and acknowledged. Gives the third's id."""
    await call(http, "PUT", "/plants/gauges", GAUGES)
    await send(http, "gauges", spikes("L" + CALM))
    await call(http, "POST", "/plants/gauges/reset")
    await send(http, "gauges", spikes("L" + CALM + "F" + CALM + "L"))
    active, third, second, _ = (await call(http, "GET", "/alarms?plant=gauges"))["alarms"]
    for alarm in (second, active):
        await call(http, "POST", f"/alarms/{alarm['id']}/acknowledge", {"comment": "Prüfung läuft"})
    return third["id"]


async def add_tags(http):
    """An open slot that never times out, an outage, and an unacknowledged alarm."""
    await call(http, "PUT", "/plants/tagged", GAUGES | {"feed": {"lateness": 1e9, "silence": 0}})
    await call(http, "POST", "/plants/tagged/tags", {"t": T0, "level": 50, "flow": 0})
    await call(http, "POST", "/plants/tagged/tags", {"t": T0 + 1, "level": 0.25})
    await call(http, "POST", "/plants/gauges/out-of-service", {"sensor": "flow", "comment": "Recalibration"})


async def add_journalled(http):
    """The last writes, so that all but the first of these samples are in the journal alone."""
    samples = tank_samples(5 + NEXT)
    await call(http, "PUT", "/plants/journalled", TANKS)
    for sample in samples[:5]:
        await send(http, "journalled", sample)
    return {"journalled": {"samples": samples[5:], "results": in_process(samples)[5:], "behind": 5}}


async def shelve_for_good(data, alarm_id):
    """Longer than the API allows, so that the folder reads the same on any later day."""
    store = SqliteStore(data)
    alarms = Alarms(store)
    for revision in await store.plants():
        alarms.adopt(revision.plant, revision)
    await alarms.act(alarm_id, bool, lambda change, alarm: change.shelve(alarm, "ann", None, CENTURY_SECONDS))
    await store.close()


async def read_everything(http):
    paths = ["/plants", "/alarms", "/events"]
    for plant in (await call(http, "GET", "/plants"))["plants"]:
        base = f"/plants/{plant['id']}"
        paths += [base, f"{base}/revisions", f"{base}/out-of-service"]
        for number in range(1, plant["revision"] + 1):
            paths += [f"{base}/{part}?revision={number}" for part in ("samples", "results")]
    return {path: await call(http, "GET", path) for path in paths}


async def write(folder):
    data, delivery, secret = folder / "live", folder / "delivery.json", new_secret()
    await add_token(TokenFile(data), secret, "ann", Role.ADMIN)
    with receivers("udp") as (syslog,):
        syslog.listen()
        delivery.write_text(
            json.dumps({"targets": [{"name": "siem", "url": f"udp://127.0.0.1:{syslog.port}"}]})
        )
        async with served(data, delivery=delivery) as http:
            http.headers["Authorization"] = f"Bearer {secret}"
            to_shelve = await add_alarms(http)
            delivered = len((await call(http, "GET", "/events"))["events"])
            await asyncio.to_thread(until, lambda: len(syslog.got) == delivered)
    await shelve_for_good(data, to_shelve)
    async with served(data) as http:
        http.headers["Authorization"] = f"Bearer {secret}"
        onward = await add_estimators(http)
        await add_tags(http)
        onward |= await add_journalled(http)
        replies = await read_everything(http)
        shutil.copy(data / "tokens.db", crashed_copy(data, folder / "data"))
    expected = {"token": secret, "delivered": delivered, "onward": onward, "replies": replies}
    (folder / "expected.json").write_text(json.dumps(expected))


def main():
    session.SNAPSHOT_EVERY = SNAPSHOT_AT  # Keeps the archive small.
    target = Path(__file__).with_name(f"{SCHEMA_VERSION}.tar.xz")
    with tempfile.TemporaryDirectory() as name, journalling():
        asyncio.run(write(Path(name)))
        with tarfile.open(target, "w:xz") as archive:
            for member in (
                f"data/{DATABASE_NAME}",
                f"data/{JOURNAL_NAME}",
                "data/tokens.db",
                "expected.json",
            ):
                entry, path = tarfile.TarInfo(member), Path(name, member)
                entry.size = path.stat().st_size
                with path.open("rb") as file:
                    archive.addfile(entry, file)
    print(f"Wrote {target.name}: {target.stat().st_size:,} bytes")


if __name__ == "__main__":
    main()
