"""Writes the archive of a cluster's streams: the folder of format 1, moved in.

A released format's archive is never written again. Run:
PYTHONPATH=tests python tests/formats/write_streams.py
"""

import asyncio
import json
import lzma
import tempfile
from contextlib import nullcontext
from pathlib import Path

from loopwarden.service.storage.jetstream.connection import connected
from loopwarden.service.storage.jetstream.options import NatsOptions
from loopwarden.service.storage.jetstream.stream import Stream
from loopwarden.service.storage.migration.moving import migrate
from support.formats import STREAMS, unpack_folder
from support.nats import NatsServers

KEPT = ("num_replicas", "storage", "max_msgs_per_subject", "allow_direct")


async def dump(client, name):
    config = json.loads((await client.request(f"$JS.API.STREAM.INFO.{name}", b"", 60)).data)["config"]
    stream, messages, seq = Stream(client, name), [], 1
    while stored := await stream.next(">", seq):
        if ".setting.move." not in stored.subject:  # It names the folder.
            messages.append([stored.seq, stored.subject.partition(".")[2], stored.data.decode("latin-1")])
        seq = stored.seq + 1
    own = {key: value for key, value in config["metadata"].items() if key.startswith("loopwarden.")}
    subjects = [subject.partition(".")[2] for subject in config["subjects"]]
    kept = {key: config[key] for key in KEPT} | {"metadata": own, "subjects": subjects}
    return {"config": kept, "messages": messages}


async def write(folder, cluster):
    await migrate(folder, cluster, lambda name, total: nullcontext(lambda rows: None))
    async with connected(cluster) as client:
        return {kind: await dump(client, f"{cluster.name}-{kind}") for kind in ("log", "settings")}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, NatsServers(Path(name)) as nats:
        unpack_folder(Path(name))
        streams = asyncio.run(write(Path(name, "data"), NatsOptions(urls=tuple(nats.urls.split(",")))))
    STREAMS.write_bytes(lzma.compress(json.dumps(streams).encode()))
    print(f"Wrote {STREAMS.name}: {STREAMS.stat().st_size:,} bytes")
