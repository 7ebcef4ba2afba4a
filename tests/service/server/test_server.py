import asyncio
import socket
import sqlite3
import threading
from contextlib import closing

import httpx
import pytest

from loopwarden.service.errors import StartupError
from loopwarden.service.server.run import running
from support.server import Server, ServerFailed
from support.traffic import TANKS


def start_and_stop(data, port=0):
    async def main():
        async with running("127.0.0.1", port, data):
            pass

    asyncio.run(main())


def test_a_second_process_on_one_data_folder_refuses_to_start(server, http):
    with pytest.raises(ServerFailed, match="is in use by another Loopwarden server"):
        Server(server.data).start()
    assert http.get("/readyz").status_code == 200


def test_a_port_in_use_is_named(server, tmp_path):
    with pytest.raises(StartupError, match=f"port {server.port} on 127.0.0.1 is in use"):
        start_and_stop(tmp_path, server.port)


def test_a_folder_from_a_newer_version_is_refused_untouched(tmp_path):
    start_and_stop(tmp_path)
    with closing(sqlite3.connect(tmp_path / "loopwarden.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(StartupError, match="newer Loopwarden: its schema version is 99"):
        start_and_stop(tmp_path)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_file_in_place_of_the_folder_or_the_database_is_named(tmp_path):
    file = tmp_path / "loopwarden.db"
    file.write_text("not a database" * 100)
    with pytest.raises(StartupError, match="cannot open the database"):
        start_and_stop(tmp_path)
    with pytest.raises(StartupError, match="as the data folder"):
        start_and_stop(file)


def test_while_it_warms_up_the_server_is_alive_but_not_ready_and_requests_wait(tmp_path):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    warming, may_finish = threading.Event(), threading.Event()

    def hold(_line):
        warming.set()
        may_finish.wait(60)

    async def visit(http):
        assert await asyncio.to_thread(warming.wait, 60)
        early = asyncio.create_task(http.put("/v1/plants/early", json=TANKS))
        statuses = [(await http.get(path)).status_code for path in ("/healthz", "/readyz")]
        may_finish.set()
        return [*statuses, (await early).status_code, (await http.get("/readyz")).status_code]

    async def main():
        async with httpx.AsyncClient(
            base_url=f"http://127.0.0.1:{port}", timeout=600, trust_env=False
        ) as http:
            visitor = asyncio.create_task(visit(http))
            async with running("127.0.0.1", port, tmp_path, progress=hold):
                return await visitor

    assert asyncio.run(main()) == [200, 503, 201, 200]
