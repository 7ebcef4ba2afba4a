import asyncio
import stat
import sys

import pytest

from loopwarden.service.access.callers import Role
from loopwarden.service.access.token_file import TokenFile
from loopwarden.service.access.tokens import add_token, new_secret
from loopwarden.service.errors import StorageError
from loopwarden.service.storage.sqlite.backup import back_up
from support.command import loopwarden
from support.stores import send, served, with_store
from support.traffic import TANKS, in_process, tank_samples


def test_a_backup_taken_under_load_goes_on_as_an_unbroken_run(tmp_path):
    data, copy, secret = tmp_path / "data", tmp_path / "backups" / "monday", new_secret()
    samples, signed = tank_samples(2000, by=None), {"Authorization": f"Bearer {secret}"}

    def lists(first, count):
        return [samples[k % len(samples)] for k in range(first, first + count)]

    async def scenario():
        await add_token(TokenFile(data), secret, "ann", Role.ADMIN)
        async with served(data) as http:
            http.headers.update(signed)
            await http.put("/v1/plants/a", json=TANKS)
            sent = len(await send(http, "a", samples[:1200]))
            backup = asyncio.create_task(asyncio.to_thread(loopwarden, "backup", copy, "--data", data))
            while not backup.done():
                sent += len(await send(http, "a", lists(sent, 3)))
        assert "tokens: included" in backup.result().stdout
        if sys.platform != "win32":
            modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in copy.parent.rglob("*")}
            assert modes == {"monday": 0o700, "loopwarden.db": 0o600, "tokens.db": 0o600}
        async with served(copy) as http:
            assert (await http.get("/v1/plants/a")).status_code == 401
            http.headers.update(signed)
            held = (await http.get("/v1/plants/a")).json()["samples"]
            assert 1200 < held <= sent
            assert held % 3 == 0
            assert await send(http, "a", lists(held, 50)) == in_process(lists(0, held + 50))[held:]

    asyncio.run(scenario())


def test_a_backup_overwrites_nothing_and_needs_a_data_folder(tmp_path):
    data, taken = tmp_path / "data", tmp_path / "taken"
    with pytest.raises(StorageError, match=r"there is no loopwarden\.db"):
        back_up(data, taken)
    with_store(data, lambda store: store.open_revision("a", 1, b"{}"))
    assert back_up(data, taken).plants == 1
    before = (taken / "loopwarden.db").read_bytes()
    with_store(data, lambda store: store.delete("a"))
    with pytest.raises(StorageError, match="exists"):
        back_up(data, taken)
    assert (taken / "loopwarden.db").read_bytes() == before
