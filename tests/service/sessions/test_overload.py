"""More plants, connections or samples than the server will hold."""

import asyncio
import json
import socket
from contextlib import ExitStack, suppress

import httpx
import psutil
import pytest
from websockets.asyncio.client import connect
from websockets.frames import Frame, Opcode
from websockets.sync.client import connect as connect_blocking

from loopwarden.service import limits
from loopwarden.service.server.run import Options, running
from support.server import Server
from support.traffic import random_walk


def with_server(data, scenario, **options):
    async def main():
        async with (
            running("127.0.0.1", 0, data, options=Options(**options)) as url,
            httpx.AsyncClient(base_url=url, timeout=60, trust_env=False) as http,
            asyncio.timeout(120),
        ):
            await scenario(http)

    asyncio.run(main())


async def raw(http, head=b""):
    reader, writer = await asyncio.open_connection("127.0.0.1", http.base_url.port)
    writer.write(head)
    return reader, writer


def upload_head(length):
    return b"POST /v1/plants/a/samples HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n" % length


def test_plants_created_side_by_side_stop_at_the_limit_and_a_restart_remembers_it(tmp_path):
    async def crowd(http):
        replies = await asyncio.gather(*(http.put(f"/v1/plants/p{i}", json=random_walk()) for i in range(8)))
        assert sorted(reply.status_code for reply in replies) == [201] * 3 + [409] * 5

    async def again(http):
        refusal = (await http.put("/v1/plants/new", json=random_walk())).json()["error"]
        assert (refusal["code"], "--max-plants" in refusal["message"]) == ("too_many_plants", True)
        old = "/v1/plants/" + (await http.get("/v1/plants")).json()["plants"][0]["id"]
        assert (await http.put(old + "?replace=true", json=random_walk(2))).status_code == 200
        await http.delete(old)
        assert (await http.put("/v1/plants/new", json=random_walk())).status_code == 201

    with_server(tmp_path, crowd, max_plants=3)
    with_server(tmp_path, again, max_plants=3)


def test_one_connection_too_many_is_told_why_and_sockets_count(tmp_path):
    async def scenario(http):
        await http.put("/v1/plants/a", json=random_walk())
        async with httpx.AsyncClient(base_url=http.base_url, trust_env=False) as other:
            async with connect(
                f"ws://127.0.0.1:{http.base_url.port}/v1/plants/a/stream", proxy=None
            ) as stream:
                refused = await other.post("/v1/plants/a/samples", json={"y": [1]})
                assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
                assert "limit of 2 open connections" in refused.json()["error"]["message"]
                await stream.send('{"y": [1]}')
                assert json.loads(await stream.recv())["k"] == 0
            assert (await other.get("/healthz")).status_code == 200

    with_server(tmp_path, scenario, max_connections=2)


def test_a_request_that_stalls_is_ended_and_an_idle_stream_is_not(tmp_path, monkeypatch):
    async def scenario(http):
        await http.put("/v1/plants/a", json=random_walk())
        monkeypatch.setattr(limits, "SILENT_SECONDS", 1)
        async with connect(f"ws://127.0.0.1:{http.base_url.port}/v1/plants/a/stream", proxy=None) as stream:
            stalled = [await raw(http, head) for head in (b"", b"GET /hea", upload_head(50) + b"[")]
            assert [await reader.read() for reader, _ in stalled[:2]] == [b"", b""]
            assert (await stalled[2][0].readline()).startswith(b"HTTP/1.1 408")
            for _, writer in stalled:
                writer.close()
            await stream.send('{"y": [1]}')
            assert json.loads(await stream.recv())["k"] == 0

    with_server(tmp_path, scenario)


def test_a_full_backlog_refuses_uploads_and_still_takes_live_samples(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "BACKLOG_BYTES", 100_000)
    batch = b"[]".ljust(30_000)

    async def scenario(http):
        await http.put("/v1/plants/a", json=random_walk())
        reader, writer = await raw(http, upload_head(90_001) + b"[".ljust(90_000))
        while (reply := await http.post("/v1/plants/a/samples", content=batch)).status_code == 200:
            pass
        assert (reply.status_code, reply.headers["retry-after"]) == (503, "1")
        assert (await http.post("/v1/plants/a/samples", json={"y": [1]})).json()["k"] == 0
        writer.write(b"]")
        assert (await reader.readline()).startswith(b"HTTP/1.1 200")
        writer.close()
        assert (await http.post("/v1/plants/a/samples", content=batch)).status_code == 200

    with_server(tmp_path, scenario)


@pytest.fixture
def measured(tmp_path):
    """A server whose memory no other test has raised."""
    with Server(tmp_path) as server:
        yield server


def test_a_sender_that_never_reads_is_slowed_to_a_halt_in_bounded_memory(measured):
    httpx.put(f"{measured.url}/v1/plants/fast", json=random_walk(), trust_env=False).raise_for_status()
    process, offered = psutil.Process(measured.pid), 400 * limits.MIB
    before = process.memory_info().rss
    burst = Frame(Opcode.TEXT, b'{"y": [1]}'.ljust(1000)).serialize(mask=True) * 100
    with ExitStack() as stack:
        wire = stack.enter_context(socket.socket())
        wire.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**12)
        wire.connect(("127.0.0.1", measured.port))
        writing = stack.enter_context(wire.dup())
        url = measured.socket_url("/v1/plants/fast/stream")
        stack.enter_context(connect_blocking(url, sock=wire, max_queue=1, close_timeout=0))
        sent = 0
        writing.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, (2).to_bytes(8, "little") + bytes(8))
        with suppress(BlockingIOError):
            while sent < offered:
                writing.sendall(burst)
                sent += len(burst)
        assert sent < offered / 8
        assert process.memory_info().rss - before < 30 * limits.MIB
        writing.shutdown(socket.SHUT_RDWR)
