"""Importing the journal of version 0.1.0. tests/formats has real ones; these are made to order."""

import errno
import math
import os
import struct
from pathlib import Path
from zlib import crc32

import pytest

from loopwarden.service.errors import StartupError, StorageError
from loopwarden.service.storage.interface import Record
from loopwarden.service.storage.sqlite.backup import back_up
from support.stores import records, rows_in_database, with_store

A, B, DELETED = 1, 2, 3  # The numbers of the logs.
SLOT = 4096


@pytest.fixture
def journal(tmp_path):
    """Its place in a folder whose plants `a` and `b` each have step 0."""

    async def fill(store):
        for plant in ("a", "b", "deleted"):
            await store.open_revision(plant, 1, b"{}")
            await store.append(plant, 1, None, records([0]), None)
        await store.delete("deleted")

    with_store(tmp_path / "data", fill)
    return tmp_path / "data" / "loopwarden.samples"


def entry(log, k, next_k=None, stored=1e9):
    ((_, seconds, sample, result),) = records([k])
    header = struct.pack(
        "<qqddqdHH", log, next_k or k, stored, math.nan, k, seconds, len(sample), len(result)
    )
    return crc32(header + sample + result).to_bytes(4) + header + sample + result


def damaged(log, k):
    return entry(log, k).replace(b"sample", b"simple")


def write(journal, *entries):
    journal.write_bytes(b"".join(each.ljust(SLOT, b"\0") for each in entries).ljust(256 * SLOT, b"\0"))


def log_of(store, plant="a"):
    return store.read(plant, 1, 0, 99, 99)


async def checked_log(store):
    await store.check()
    return await log_of(store)


def test_opening_imports_the_entries_that_continue_a_log_and_removes_the_journal(journal):
    write(
        journal, entry(A, 1), entry(B, 1), entry(A, 5, next_k=2), entry(DELETED, 1), entry(A, 1), entry(B, 0)
    )
    assert with_store(journal.parent, checked_log) == records([0, 1, 5])
    assert (rows_in_database(journal.parent), journal.exists()) == (5, False)


def test_an_import_that_ends_before_the_journal_is_removed_is_repeated_without_harm(journal, monkeypatch):
    def refuse(path, missing_ok=False):
        if path == journal:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    write(journal, entry(A, 1), entry(A, 2))
    with monkeypatch.context() as patch:
        patch.setattr(Path, "unlink", refuse)
        with pytest.raises(StartupError, match="Read-only file system; keep that file"):
            with_store(journal.parent, log_of)
    assert (rows_in_database(journal.parent), journal.exists()) == (4, True)
    assert with_store(journal.parent, checked_log) == records(range(3))
    assert with_store(journal.parent, lambda store: store.revision("a")).samples == 3


def test_an_imported_sample_expires_by_the_time_at_which_it_came(journal):
    async def scenario(store):
        await store.append("a", 1, 3, records([3]), b"snapshot")
        await store.expire(4e9)
        return await log_of(store)

    write(journal, entry(A, 1), entry(A, 2, stored=5e9))
    assert with_store(journal.parent, scenario) == records([2, 3])


def test_a_write_that_was_cut_off_is_no_damage(journal):
    write(journal, entry(A, 1), damaged(A, 2))
    assert with_store(journal.parent, checked_log) == records([0, 1])


def test_a_lost_entry_is_reported_and_those_behind_it_never_come_back(journal, tmp_path, caplog):
    lost, other = "the journal has lost the samples of 'a' from step 2 on", Record(2, None, b"other", b"r")

    async def scenario(store):
        with pytest.raises(StorageError, match="the journal is damaged"):
            await store.check()
        await store.append("a", 1, 2, [other], None)

    write(journal, entry(A, 1), damaged(A, 2), entry(A, 3))
    with pytest.raises(StorageError, match=lost):
        back_up(journal.parent, tmp_path / "backup")
    with_store(journal.parent, scenario)
    assert with_store(journal.parent, checked_log) == [*records([0, 1]), other]
    assert lost in caplog.text
    assert b"result 3" in journal.with_name("loopwarden.samples.damaged").read_bytes()


@pytest.mark.parametrize("size", [0, SLOT + 20, 256 * SLOT - 1])
def test_a_journal_that_is_cut_short_is_reported(journal, tmp_path, size):
    write(journal, entry(A, 1), entry(A, 2))
    os.truncate(journal, size)
    with pytest.raises(StorageError, match="the journal is cut short"):
        back_up(journal.parent, tmp_path / "backup")
    with pytest.raises(StorageError, match="the journal is damaged"):
        with_store(journal.parent, checked_log)


def test_the_loss_of_a_plants_only_entry_shows_in_another_plants_later_one(journal, tmp_path):
    write(journal, damaged(A, 1), entry(B, 1))
    with pytest.raises(StorageError, match="the journal has a damaged entry"):
        back_up(journal.parent, tmp_path / "backup")
    assert with_store(journal.parent, lambda store: log_of(store, "b")) == records([0, 1])


def test_a_journal_without_its_database_is_refused(journal):
    write(journal, entry(A, 1))
    journal.with_name("loopwarden.db").unlink()
    with pytest.raises(StartupError, match="missing, but its journal is there"):
        with_store(journal.parent, log_of)
