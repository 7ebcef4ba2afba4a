"""Data of other releases. README.md says how the archives were written."""

import asyncio
import shutil
import sqlite3
from contextlib import closing

import pytest

from loopwarden.service.errors import StartupError
from loopwarden.service.sessions.recovery import recover
from loopwarden.service.storage.jetstream.entries import Entry
from loopwarden.service.storage.sqlite.backup import back_up
from support.formats import (
    assert_expired_logs_go_on,
    assert_reads_whole_and_goes_on,
    read_streams,
    restore_streams,
    unpack_folder,
)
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


def test_a_killed_folder_whose_logs_have_lost_their_start_reads_whole_and_goes_on(tmp_path):
    expected = unpack_folder(tmp_path, "1-expired.tar.xz")
    asyncio.run(assert_expired_logs_go_on(tmp_path / "data", expected))


def test_the_backup_of_a_killed_folder_has_the_samples_of_its_journal(tmp_path):
    expected = unpack_folder(tmp_path, "1-expired.tar.xz")
    assert back_up(tmp_path / "data", tmp_path / "backup").samples == rows_in_database(tmp_path / "data") + 5
    asyncio.run(assert_expired_logs_go_on(tmp_path / "backup", expected))


def test_streams_whose_logs_have_lost_their_start_read_whole_and_go_on(cluster):
    expected = asyncio.run(restore_streams(cluster, "1-expired-streams.json.xz"))
    asyncio.run(assert_expired_logs_go_on(cluster, expected))


def test_entries_are_written_as_format_1_has_them_so_that_older_nodes_read_them():
    messages = read_streams("1-streams.json.xz")["log"]["messages"]
    entries = [text.encode("latin-1") for _, subject, text in messages if subject.endswith(".entry")]
    assert entries
    assert [Entry.decode(entry).encode() for entry in entries] == entries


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
