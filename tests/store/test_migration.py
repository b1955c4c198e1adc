"""SQLite stores of format 1. The released version wrote the fixtures, which are never to be written again."""

import asyncio
import itertools
import json
import os
import signal
import sqlite3
import struct
import tarfile
import tracemalloc
from contextlib import closing
from pathlib import Path

import pytest

from fixengine.codec import peek
from fixengine.store import Damaged, Marks, Note, Profile, SessionRecord, StoreError
from fixengine.store.record import checksum, runs
from fixengine.store.sqlite import file
from tests.store.helpers import (
    FIXTURES,
    ID,
    MONDAY,
    batch,
    commit,
    cp,
    files_of,
    read_all,
    reader_of,
    run_killed,
    sql,
)


@pytest.fixture
def small(path):
    cp(FIXTURES / "format-1.sqlite", path)


def unpack_hub(end, path):
    """A hub's store: three sessions, a reset, routed messages, and some queued for peers that were off line.

    Returns what the released version reads in it.
    """
    path.parent.mkdir(exist_ok=True)
    with tarfile.open(FIXTURES / "format-1-hub.tar.gz") as archive:
        for name in archive.getnames():
            if name.startswith(stem := f"{end}/hub.db"):
                Path(f"{path}{name.removeprefix(stem)}").write_bytes(archive.extractfile(name).read())
        return json.load(archive.extractfile(f"{end}/contents.json"))


async def contents(reader):
    found = []
    for current in await reader.periods():
        for period in await reader.periods(current.identity):
            record, stored = period.record, await read_all(reader, period)
            numbers = record.next_in, record.next_out, [n for unsent in record.marks.unsent for n in unsent]
            times = record.started.isoformat(), period.ended and period.ended.isoformat()
            messages = [[seq_num, data.decode(), note and note.origin] for seq_num, data, note in stored]
            found.append([period.identity, period.number, *numbers, *times, messages])
    return found


async def test_format_1_can_always_be_opened(small, url, opened):
    store = await opened(url)
    assert await store.load(ID) == SessionRecord(8, 12, MONDAY, Marks((range(10, 11),)))
    assert await read_all(store) == [
        (1, b"one", None),
        (2, b"\0\xff", Note(origin="hub")),
        (10, b"ten", None),
    ]
    await commit(store, batch(12))
    async with reader_of(url) as reader:
        old, current = await reader.periods(ID)
        assert await read_all(reader, old) == [(1, b"old", None)]
        assert current.record.next_out == 13


async def test_a_format_1_tail_can_always_be_read(small, path, url, opened):
    cp(FIXTURES / "format-1.tail", f"{path}-tail")
    store = await opened(url)
    assert await store.load(ID) == SessionRecord(9, 13, MONDAY)
    assert await read_all(store, begin=10) == [(10, b"ten", None), (12, b"twelve", None)]


@pytest.mark.parametrize("end", ["stopped", "killed"])
async def test_everything_that_a_released_hub_stored_survives(path, url, opened, end):
    expected = unpack_hub(end, path)
    assert len(files_of(path)) == (3 if end == "killed" else 1)
    path.chmod(0o640)
    store = await opened(url)
    assert await contents(store.reader) == expected
    assert {session.profile for session in await store.reader.sessions()} == {Profile()}
    rows = await store.reader.source.query("SELECT record FROM journal_runs")
    entries = sorted(entry for (data,) in rows for run in runs(data) for entry in run.entries(0))
    assert [entry.position for entry in entries] == list(range(1, store.positions.next))
    times = [peek(entry.frame, 52) for entry in entries]
    assert times == sorted(times)
    await store.close()
    assert (file.format_of(path), path.stat().st_mode & 0o777) == (2, 0o640)
    assert sorted(it.name for it in path.parent.iterdir()) == [path.name, f"{path.name}-lock"]


async def test_reading_and_backing_up_change_nothing_and_need_no_lock(path, url, opened, cli):
    expected = unpack_hub("killed", path)
    before, backup = files_of(path), path.with_name("backup")
    with file.locked(path):
        with pytest.raises(StoreError, match="in use"):
            await opened(url)
        async with reader_of(url) as reader:
            assert await contents(reader) == expected
        assert "FIX.4.4:HUB->IDLE" in await cli("list", path)
        assert "news 3" in await cli("show", path, "FIX.4.4:HUB->IDLE")
        assert "K6" in await cli("search", path, "--where", "ClOrdID=K6")
        await cli("backup", path, backup)
    assert files_of(path) == before
    assert (file.format_of(backup), list(files_of(backup))) == (1, [""])
    async with reader_of(f"sqlite:{backup}") as reader:
        assert await contents(reader) == expected
    await cli("restore", backup, path)
    restored = await contents((await opened(url)).reader)
    assert [period[-1] for period in restored] == [period[-1] for period in expected]


async def test_listing_does_not_read_old_messages(small, path, cli):
    with closing(sqlite3.connect(path)) as db:
        add_messages(db, range(12, 20))
    sql(path, "UPDATE batches SET record = 'text' WHERE last_out = 12")
    assert (await cli("list", path)).splitlines()[1].split()[:4] == [ID, "2", "1", "20"]
    assert "damaged" in await cli("show", path, ID, status=2)


async def test_a_kill_at_any_step_leaves_one_format_or_the_other_whole(tmp_path, opened):
    formats = set()
    for step in itertools.count():
        path = tmp_path / str(step) / "hub.db"
        expected = unpack_hub("killed", path)
        status = await asyncio.to_thread(run_killed, step, "open", path)
        if status == 0:
            break
        assert status == -signal.SIGKILL
        formats.add(file.format_of(path))
        store = await opened(f"sqlite:{path}")
        assert await contents(store.reader) == expected
        await store.close()
    assert formats == {1, 2}


async def test_a_period_that_was_half_deleted_is_dropped(small, path, url, opened):
    sql(path, "UPDATE periods SET identity = NULL, ended = 0 WHERE number = 1")
    assert [period.number for period in await (await opened(url)).reader.periods(ID)] == [2]


def add_messages(db, numbers):
    """To the small fixture, whose last row has no messages and is replaced by number 12."""
    with db:
        [(last,)] = db.execute("SELECT max(key) FROM batches")
        for key, seq_num in enumerate(numbers, last + (numbers[0] > 12)):
            record = struct.pack("<QQQQIII", 1, seq_num + 1, 0, 0, 1, 0, 10_000) + b"x" * 10_000
            row = key, seq_num, checksum(record, key), record
            db.execute("REPLACE INTO batches VALUES (?, ?, ?, ?)", row)


def put_beside_a_later_log(path):
    with closing(sqlite3.connect(path)) as db:
        add_messages(db, range(12, 30))
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()
        add_messages(db, range(30, 31))
        log = Path(f"{path}-wal").read_bytes()
    cp(FIXTURES / "format-1.sqlite", path)
    Path(f"{path}-wal").write_bytes(log)


def scribble(path):
    with path.open("r+b") as store:
        store.seek(2 * 4096)
        store.write(b"\xff" * 4096)


@pytest.mark.parametrize(
    "spoil",
    [
        "UPDATE periods SET identity = 'x'",
        "UPDATE periods SET ended = 1",
        "UPDATE periods SET ended = NULL",
        "DELETE FROM periods",
        "DELETE FROM batches",
        "DROP TABLE batches",
        "DELETE FROM batches WHERE last_out = 2",
        "UPDATE batches SET last_out = 0 WHERE last_out = 2",
        "UPDATE batches SET record = 'text' WHERE last_out = 1",
        scribble,
        lambda path: os.truncate(path, 8192),
        lambda path: Path(f"{path}-tail").write_bytes((FIXTURES / "format-1.tail").read_bytes()[:-1] + b"?"),
        put_beside_a_later_log,
    ],
)
async def test_a_damaged_store_is_refused_and_left_alone(small, path, url, opened, spoil):
    sql(path, spoil) if isinstance(spoil, str) else spoil(path)
    before = files_of(path)
    with pytest.raises(Damaged):
        await opened(url)
    assert files_of(path) == before
    assert not list(path.parent.glob("*-new*"))


async def test_a_session_that_a_format_1_store_nearby_holds_does_not_start_again(small, path, opened):
    store = await opened(f"sqlite:{path.with_name('renamed.db')}")
    with pytest.raises(StoreError, match=r"but broker\.db in the same folder holds it"):
        await store.load(ID)


async def test_a_migration_holds_little_at_a_time(small, path, url, opened):
    with closing(sqlite3.connect(path)) as db:
        add_messages(db, range(12, 3012))
    tracemalloc.start()
    try:
        store = await opened(url)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (await store.load(ID)).next_out == 3012
    assert peak < 5_000_000


async def test_damage_is_named_by_session_and_period(small, path, url, opened):
    sql(path, "UPDATE batches SET record = 'text' WHERE last_out = 1")
    with pytest.raises(Damaged, match=f"in period \\d of {ID}"):
        await opened(url)


async def test_a_restore_says_that_it_migrates(small, path, cli, tmp_path):
    assert "older versions cannot open" in await cli("restore", path, tmp_path / "new" / "a.db")
