import asyncio
import os
import resource
import shutil
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from fixengine.store import SessionRecord, StoreError
from fixengine.store.sqlite import checkpoints, file, rows, tail
from tests.store.helpers import ID, MONDAY, archive_of, assert_whole, batch, commit, read_all, writer_process


@pytest.fixture
def url(path):
    return f"sqlite:{path}"


@pytest.fixture
async def filled(url, opened):
    store = await opened(url)
    await store.load(ID)
    for seq_num in range(1, 101):
        await commit(store, batch(seq_num, size=200))
    await store.close()


def sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


async def test_format_1_can_always_be_opened(path, url, opened):
    """The fixture is never to be written again."""
    shutil.copy(Path(__file__).parent / "fixtures" / "format-1.sqlite", path)
    store = await opened(url)
    assert await store.load(ID) == SessionRecord(8, 12, MONDAY, range(10, 11))
    assert await read_all(store) == [(1, b"one", None), (2, b"\0\xff", "hub"), (10, b"ten", None)]
    await commit(store, batch(12))
    async with archive_of(url) as archive:
        old, current = await archive.periods(ID)
        assert await read_all(archive, old) == [(1, b"old", None)]
        assert current.record.next_out == 13


async def test_a_format_1_tail_can_always_be_read(path, url, opened):
    """Nor is this fixture: it is what a crash left beside the other."""
    fixtures = Path(__file__).parent / "fixtures"
    shutil.copy(fixtures / "format-1.sqlite", path)
    shutil.copy(fixtures / "format-1.tail", f"{path}-tail")
    store = await opened(url)
    assert await store.load(ID) == SessionRecord(9, 13, MONDAY, range(0))
    assert await read_all(store, begin=10) == [(10, b"ten", None), (12, b"twelve", None)]


async def test_another_programs_write_lock_is_waited_out_with_the_loop_running(path, url, opened):
    store = await opened(url)
    await store.load(ID)
    with closing(sqlite3.connect(path)) as other:
        for work in (lambda: commit(store, batch(1)), lambda: store.load("FIX.4.4:NEW->SELL")):
            other.execute("BEGIN IMMEDIATE")
            asyncio.get_running_loop().call_soon(other.rollback)
            await work()
            assert not other.in_transaction
    assert await assert_whole(store) == 2


@pytest.mark.parametrize("fsync", [False, True])
async def test_a_write_lock_that_stays_is_named_and_nothing_is_lost(path, url, opened, monkeypatch, fsync):
    monkeypatch.setattr(file, "BUSY_TIMEOUT", 0.05)
    store = await opened(url, fsync=fsync)
    await store.load(ID)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(StoreError, match="locked by another program"):
            await commit(store, batch(1))
    await commit(store, batch(1))
    assert await assert_whole(store) == 2


async def test_only_fsync_makes_a_commit_wait(opened, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick, safe = await opened("sqlite:new/folder/a ?#%.db"), await opened("sqlite:b.db", fsync=True)
    await quick.load(ID), await safe.load(ID)
    assert quick.commit([batch(1)]) is None
    assert await safe.commit([batch(1)]) is None
    assert safe._database._db.execute("PRAGMA synchronous").fetchone() == (2,)
    assert (tmp_path / "new/folder/a ?#%.db").exists()


async def test_a_second_engine_is_refused(path, url, opened):
    async with writer_process(url) as process:
        await process.stdout.readline()
        with pytest.raises(StoreError, match=rf"another engine \(process {process.pid}\)"):
            await opened(url)
        async with archive_of(url) as archive:
            assert (await archive.periods())[0].record.next_out > 1
    store = await opened(url)
    (link := path.with_name("link.db")).symlink_to(path)
    for other in (url, f"sqlite:{link}"):
        with pytest.raises(StoreError, match="in use"):
            await opened(other)
    await assert_whole(store)


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda path: os.truncate(path, 0), "it is empty"),
        (lambda path: os.truncate(path, 1), "not a fixengine store"),
        (lambda path: os.truncate(path, 8192), "damaged"),
        (lambda path: os.truncate(path, path.stat().st_size - 1), "damaged"),
        (lambda path: path.write_bytes(b"garbage " * 1024), "damaged"),
        (lambda path: (path.unlink(), sql(path, "CREATE TABLE t (a)")), "not a fixengine store"),
        (lambda path: sql(path, "PRAGMA user_version = 2"), "format 2, from a newer"),
        (lambda path: sql(path, "UPDATE periods SET identity = 'x'"), "damaged"),
        (lambda path: sql(path, "UPDATE periods SET ended = 1"), "damaged"),
        (lambda path: sql(path, "DELETE FROM periods"), "damaged"),
        (lambda path: sql(path, "DELETE FROM batches"), "damaged"),
        (lambda path: sql(path, "DROP TABLE batches"), "no such table"),
        (lambda path: sql(path, "UPDATE batches SET record = zeroblob(99) WHERE last_out = 100"), "damaged"),
    ],
)
async def test_a_bad_file_is_refused_and_left_alone(filled, path, url, opened, spoil, complaint):
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(StoreError, match=complaint):
        await (await opened(url)).load(ID)
    assert path.read_bytes() == before


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: os.truncate(path, 0)])
async def test_a_log_without_its_file_is_refused(path, url, opened, spoil):
    async with writer_process(url) as process:
        await process.stdout.readline()
    spoil(path)
    with pytest.raises(StoreError, match=r"missing|empty"):
        await opened(url)
    assert Path(f"{path}-wal").stat().st_size


@pytest.mark.parametrize(
    "change",
    ["UPDATE batches SET last_out = 0", "UPDATE batches SET record = 'text'", "DELETE FROM batches"],
)
async def test_a_bad_row_is_never_passed_over(filled, path, url, opened, change):
    sql(path, change + " WHERE last_out = 50")
    store = await opened(url)
    for begin in (1, 50):
        with pytest.raises(StoreError, match="damaged"):
            await read_all(store, begin=begin)


@pytest.mark.parametrize("still_running", [False, True])
async def test_a_session_held_by_a_store_nearby_does_not_start_again(path, url, opened, still_running):
    old = await opened(url)
    await old.load(ID)
    if not still_running:
        await old.close()
    path.with_name("notes.db").write_text("not a store")
    new = await opened(f"sqlite:{path.with_name('renamed.db')}")
    with pytest.raises(StoreError, match=r"but broker\.db in the same folder holds it"):
        await new.load(ID)
    assert (await new.load("FIX.4.4:SELL->BUY")).next_out == 1
    await old.close()
    path.rename(path.with_name("broker.backup"))
    assert (await new.load(ID)).next_out == 1


async def test_moving_only_the_numbers_does_not_grow_the_file(filled, path, url, opened):
    size = path.stat().st_size
    store = await opened(url)
    for step in range(3000):
        await commit(store, batch(101 + step, 0, next_in=step + 1))
    await store.close()
    assert path.stat().st_size <= size + 4096


async def test_the_log_is_bounded_under_constant_load(path, url, opened, monkeypatch):
    monkeypatch.setattr("fixengine.store.sqlite.database.CHECKPOINT_SIZE", 200_000)
    monkeypatch.setattr(checkpoints, "LOG_LIMIT", 1_000_000)
    store = await opened(url)
    await store.load(ID)
    for seq_num in range(1, 1001):
        store.commit([batch(seq_num, size=30_000)])
        assert Path(f"{path}-wal").stat().st_size < 2_000_000
    assert await assert_whole(store, 30_000) == 1001


@pytest.mark.parametrize("fsync", [False, True])
@pytest.mark.parametrize("per_commit", [1, 2])
async def test_a_full_disk_fails_commits_until_there_is_room(url, opened, fsync, per_commit):
    store = await opened(url, fsync=fsync)
    await store.load(ID)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, limits[1]))
    try:
        with pytest.raises(StoreError, match="failed"):
            for first in range(1, 100, per_commit):
                batches = [batch(first + n, size=90_000) for n in range(per_commit)]
                await commit(store, *batches)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert await assert_whole(store, 90_000) == first
    await commit(store, *batches)
    await store.close()
    assert await assert_whole(await opened(url), 90_000) == first + per_commit


async def crash_with_a_tail(path, url, opened):
    """Returns a copy of a running store's files, as a kill would leave them."""
    store = await opened(url)
    await store.load(ID)
    for seq_num in range(1, 21):
        await commit(store, batch(seq_num, 0, next_in=seq_num))
        await commit(store, batch(seq_num, next_in=seq_num + 1))
    copy = path.parent / "crashed" / path.name
    copy.parent.mkdir()
    for suffix in ("", "-wal", "-tail"):
        # By another process, since closing a descriptor of the store here would drop SQLite's locks.
        subprocess.run(["cp", f"{path}{suffix}", copy.parent], check=True)
    assert len(tail.read(copy)) > 20
    return copy


async def test_a_tail_is_read_by_the_archive_and_by_the_next_engine(path, url, opened):
    copy = await crash_with_a_tail(path, url, opened)
    for place in (path, copy):
        async with archive_of(f"sqlite:{place}") as archive:
            [period] = await archive.periods()
            assert (period.record.next_in, period.record.next_out) == (21, 21)
            assert [message.seq_num for message in await read_all(archive, period)] == list(range(1, 21))
    store = await opened(f"sqlite:{copy}")
    assert await assert_whole(store) == 21
    await store.close()
    assert not Path(f"{copy}-tail").exists()


@pytest.mark.parametrize("lost", [1, 30, 70])
async def test_a_commit_that_a_kill_cut_short_never_happened(path, url, opened, lost):
    copy = await crash_with_a_tail(path, url, opened)
    os.truncate(f"{copy}-tail", Path(f"{copy}-tail").stat().st_size - lost)
    store = await opened(f"sqlite:{copy}")
    assert await assert_whole(store) == 20
    for seq_num in (20, 21):
        await commit(store, batch(seq_num))
    assert await assert_whole(store) == 22


async def test_a_tail_that_was_already_moved_does_no_harm(path, url, opened):
    copy = await crash_with_a_tail(path, url, opened)
    moved = Path(f"{copy}-tail").read_bytes()
    await (await opened(f"sqlite:{copy}")).close()
    Path(f"{copy}-tail").write_bytes(moved)
    assert await assert_whole(await opened(f"sqlite:{copy}")) == 21


@pytest.mark.parametrize("at", [0, 8, 16, 20, 24, 40, -1])
async def test_a_damaged_tail_is_refused(path, url, opened, at):
    copy = await crash_with_a_tail(path, url, opened)
    data = bytearray(Path(f"{copy}-tail").read_bytes())
    data[at] ^= 0x40
    Path(f"{copy}-tail").write_bytes(data)
    with pytest.raises(StoreError, match="damaged"):
        await opened(f"sqlite:{copy}")


async def test_a_tail_beside_an_older_backup_is_refused(path, url, opened):
    store = await opened(url)
    await store.load(ID)
    await store.close()
    backup = path.read_bytes()
    store = await opened(url)
    await commit(store, batch(1, size=5000))
    for seq_num in (2, 3):
        await commit(store, batch(seq_num))
    later = Path(f"{path}-tail").read_bytes()
    await store.close()
    path.write_bytes(backup)
    Path(f"{path}-tail").write_bytes(later)
    with pytest.raises(StoreError, match="do not follow"):
        await opened(url)


async def test_a_full_disk_fails_a_small_commit_too(path, url, opened):
    store = await opened(url)
    await store.load(ID)
    for seq_num in (1, 2):
        await commit(store, batch(seq_num))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (Path(f"{path}-tail").stat().st_size + 10, limits[1]))
    try:
        with pytest.raises(StoreError, match="failed"):
            await commit(store, batch(3))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    await commit(store, batch(3))
    assert [row[1] for row in tail.read(path)] == [2, 3]
    assert await assert_whole(store) == 4


async def test_a_replay_needs_no_room_on_the_disk(path, url, opened):
    store = await opened(url)
    await store.load(ID)
    for seq_num in range(1, 6):
        await commit(store, batch(seq_num))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1, limits[1]))
    try:
        found = await store.read(ID, 1, 5)
        found += await store.read(ID, found[-1].seq_num + 1, 5)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [message.seq_num for message in found] == [1, 2, 3, 4, 5]


async def test_the_ids_of_deleted_periods_are_used_again(url, opened, monkeypatch):
    monkeypatch.setattr(rows, "MAX_PERIOD_ID", 3)
    store = await opened(url)
    await store.load(ID)
    for count in range(1, 9):
        await commit(store, batch(1, count, starts_period=MONDAY))
        while await store._purge(0):
            pass
        assert await assert_whole(store) == count + 1
    async with archive_of(url) as archive:
        [period] = await archive.periods(ID)
    assert (period.number, period.id <= 3) == (9, True)
