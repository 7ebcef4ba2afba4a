"""Data of other releases. write.py made the folder's archive, and write_streams.py the cluster's."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from loopwarden.service.errors import StartupError
from loopwarden.service.sessions.recovery import recover
from loopwarden.service.storage.sqlite.backup import back_up
from support.formats import assert_reads_whole_and_goes_on, restore_streams, unpack_folder
from support.stores import rows_in_database, served, with_store


@pytest.fixture
def expected(tmp_path):
    return unpack_folder(tmp_path)


def test_a_folder_of_format_1_reads_whole_and_goes_on(tmp_path, expected):
    counts = [len(reply["samples"]) for path, reply in expected["replies"].items() if "/samples?" in path]
    assert sum(counts) - rows_in_database(tmp_path / "data") == 4  # These are in the journal.
    assert_reads_whole_and_goes_on(tmp_path / "data", expected, tmp_path)


def test_the_streams_of_format_1_read_whole_and_go_on(tmp_path, expected, cluster):
    asyncio.run(restore_streams(cluster))
    assert_reads_whole_and_goes_on(cluster, expected, tmp_path)


def test_the_snapshots_of_format_1_are_used_and_not_rebuilt(tmp_path, expected):
    async def replayed(store):
        return {plant: (await recover(store, plant))[1] for plant in expected["onward"]}

    behind = {plant: onward["behind"] for plant, onward in expected["onward"].items()}
    assert with_store(tmp_path / "data", replayed) == behind


@pytest.mark.parametrize("crashed", [False, True])
def test_a_folder_of_a_newer_format_is_refused_and_not_a_byte_is_changed(tmp_path, expected, crashed):
    newer = tmp_path / "newer"
    (tmp_path / "data" / "tokens.db").unlink()
    with closing(sqlite3.connect(tmp_path / "data" / "loopwarden.db")) as database:
        database.execute("PRAGMA user_version = 99")
        if not crashed:  # Else the new version is in the write-ahead log alone.
            database.close()
        shutil.copytree(tmp_path / "data", newer, ignore=shutil.ignore_patterns("*-shm"))

    async def start():
        async with served(newer, first_token=newer / "first-token"):
            pass

    before = {path.name: path.read_bytes() for path in newer.iterdir()}
    assert ("loopwarden.db-wal" in before) == crashed
    for use in (lambda: asyncio.run(start()), lambda: back_up(newer, tmp_path / "backup")):
        with pytest.raises(StartupError, match="newer Loopwarden: its schema version is 99"):
            use()
        assert {path.name: path.read_bytes() for path in newer.iterdir()} == before
