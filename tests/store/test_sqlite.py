import asyncio
import os
import resource
import sqlite3
import threading
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from fixengine.store import Damaged, Note, StoreError
from fixengine.store.sqlite import file, tail, writer
from fixengine.store.values import Changes, Queue, Queued
from tests.store.helpers import (
    ID,
    arrival,
    as_if_killed,
    assert_whole,
    batch,
    commit,
    files_of,
    index,
    placed,
    read_all,
    reader_of,
    sql,
    watching,
    writer_process,
)


@pytest.fixture
async def filled(url, opened):
    store = await opened(url)
    await store.load(ID)
    for seq_num in range(1, 101):
        await commit(store, batch(seq_num, size=200))
        await index(store)
    await store.close()


@contextmanager
def files_limited_to(size):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


async def test_another_programs_write_lock_holds_up_only_the_indexing(filled, path, url, opened, monkeypatch):
    monkeypatch.setattr(file, "BUSY_TIMEOUT", 60)
    store = await opened(url)
    await store.load(ID)
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        await commit(store, batch(101, size=200))
        indexing = asyncio.create_task(index(store))
        await store.load("FIX.4.4:NEW->SELL")
        await commit(store, batch(102, size=200))
        assert await assert_whole(store, 200) == 103
        assert not indexing.done()
    await indexing


@pytest.mark.parametrize("fsync", [False, True])
async def test_a_write_lock_that_stays_is_named_and_nothing_is_lost(path, url, opened, monkeypatch, fsync):
    monkeypatch.setattr(file, "BUSY_TIMEOUT", 0.05)
    store = await opened(url, fsync=fsync)
    await store.load(ID)
    await commit(store, batch(1))
    with closing(sqlite3.connect(path)) as other:
        other.execute("BEGIN IMMEDIATE")
        for work in (lambda: index(store), lambda: commit(store, batch(2))):
            with pytest.raises(StoreError, match="locked by another program") as failure:
                await work()
            assert not isinstance(failure.value, Damaged)
    await commit(store, batch(2))
    assert await assert_whole(store) == 3


async def test_a_long_search_holds_up_nothing(url, opened):
    store = await opened(url)
    await store.load(ID)
    endless = "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT max(i) FROM n, journals"
    search = asyncio.create_task(store.reader.source.search(endless))
    await commit(store, batch(1))
    await index(store)
    assert await assert_whole(store) == 2
    assert not search.done()
    await store.close()
    with pytest.raises(StoreError, match="interrupted"):
        await search


async def test_only_fsync_makes_a_commit_wait(opened, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quick, safe = await opened("sqlite:new/folder/a ?#%.db"), await opened("sqlite:b.db", fsync=True)
    await quick.load(ID), await safe.load(ID)
    synced = []
    monkeypatch.setattr(tail, "_sync_data", lambda _: synced.append(threading.current_thread()))
    assert quick.commit(placed(quick, batch(1))) is None
    assert await safe.commit(placed(safe, batch(1))) is None
    assert len(synced) == 1 and threading.current_thread() not in synced
    await index(safe)
    assert safe._medium._writer._db.execute("PRAGMA synchronous").fetchone() == (2,)
    assert (tmp_path / "new/folder/a ?#%.db").exists()


async def test_one_connection_on_one_thread_writes_and_checkpoints(filled, url, opened, monkeypatch):
    """A checkpoint that races another connection's commit can corrupt the file, up to SQLite 3.51.2."""
    monkeypatch.setattr(writer, "CHECKPOINT_SIZE", 100_000)
    connect, writable, statements = sqlite3.connect, [], set()

    def recording(database, **options):
        db = connect(database, **options)
        if "?mode=ro" not in database:
            writable.append(db)
            db.set_trace_callback(lambda text: statements.add((threading.get_ident(), text[:21])))
        return db

    monkeypatch.setattr(sqlite3, "connect", recording)
    store = await opened(url, fsync=True, max_journal_size=100_000)
    await store.load(ID)
    async with watching(store), reader_of(url) as reader:
        for seq_num in range(101, 121):
            await commit(store, batch(seq_num, arrivals=[arrival(store, bytes(300_000))]))
            await reader.periods(), await read_all(store), await store.reader.source.search("SELECT 1")
    await store.close()
    assert len(writable) == len({thread for thread, _ in statements}) == 1
    assert {"COMMIT", "PRAGMA wal_checkpoint", "DELETE FROM journal_r"} <= {text for _, text in statements}


@pytest.mark.parametrize("fsync", [False, True])
async def test_indexing_that_was_cancelled_takes_effect_once(path, url, opened, fsync):
    store = await opened(url, fsync=fsync)
    await store.load(ID)
    await commit(store, batch(1))
    medium, write = store._medium, store._medium._writer.index
    loop, indexing = asyncio.get_running_loop(), asyncio.create_task(index(store))
    medium._writer.index = lambda *arguments: (loop.call_soon_threadsafe(indexing.cancel), write(*arguments))
    await asyncio.wait([indexing])
    assert indexing.cancelled()
    del medium._writer.index
    await commit(store, batch(2))
    await index(store)
    assert await assert_whole(store) == 3
    assert not Path(f"{path}-tail").stat().st_size


async def test_an_append_that_was_cancelled_is_stored_once(path, url, opened):
    store = await opened(url, fsync=True)
    await store.load(ID)
    for _ in range(2):
        await store._medium.append(1, (1).to_bytes(8, "little") + bytes(100))
    await commit(store, batch(1))
    assert await assert_whole(await opened(f"sqlite:{as_if_killed(path)}")) == 2


async def test_a_second_engine_is_refused(path, url, opened):
    async with writer_process(url) as process:
        await process.stdout.readline()
        with pytest.raises(StoreError, match=rf"another engine \(process {process.pid}\)"):
            await opened(url)
        async with reader_of(url) as reader:
            assert (await reader.periods())[0].record.next_out > 1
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
        (lambda path: sql(path, "PRAGMA user_version = 3"), "format 3, from a newer"),
        (lambda path: sql(path, "UPDATE journal_sessions SET identity = 'x'"), "damaged"),
        (lambda path: sql(path, "UPDATE journal_periods SET ended = 1"), "damaged"),
        (lambda path: sql(path, "UPDATE journal_periods SET started = 'x'"), "damaged"),
        (lambda path: sql(path, "UPDATE journal_periods SET state = zeroblob(34)"), "damaged"),
        (lambda path: sql(path, "DELETE FROM journal_periods"), "damaged"),
        (lambda path: sql(path, "DELETE FROM journal_sessions"), "damaged"),
        (lambda path: sql(path, "DELETE FROM journal_sessions; DELETE FROM journal_periods"), "damaged"),
        (lambda path: sql(path, "DELETE FROM journals"), "damaged"),
        (lambda path: sql(path, "DELETE FROM stamp"), "damaged"),
        (lambda path: sql(path, "DROP TABLE journal_keys"), "no such table"),
        (lambda path: sql(path, "DELETE FROM journal_runs"), "damaged"),
        (
            lambda path: sql(path, "UPDATE journal_runs SET record = zeroblob(99) WHERE reach = 100"),
            "damaged",
        ),
    ],
)
async def test_a_bad_file_is_refused_and_left_alone(filled, path, url, opened, spoil, complaint):
    spoil(path)
    before = files_of(path)
    with pytest.raises(StoreError, match=complaint) as refusal:
        store = await opened(url)
        await store.load(ID)
        await read_all(store)
    assert isinstance(refusal.value, Damaged) != ("newer" in complaint)
    assert files_of(path) == before


@pytest.mark.parametrize("spoil", [Path.unlink, lambda path: os.truncate(path, 0)])
async def test_a_log_without_its_file_is_refused(path, url, opened, spoil):
    async with writer_process(url) as process:
        await process.stdout.readline()
    logs = files_of(path)
    del logs[""]
    spoil(path)
    with pytest.raises(StoreError, match=r"missing|empty"):
        await opened(url)
    assert files_of(path) == logs


@pytest.mark.parametrize(
    "change",
    [
        "UPDATE journal_runs SET reach = 0",
        "UPDATE journal_runs SET record = 'text'",
        "DELETE FROM journal_runs",
    ],
)
async def test_a_bad_row_is_never_passed_over(filled, path, url, opened, change):
    sql(path, change + " WHERE reach = 50")
    store = await opened(url)
    await store.load(ID)
    for begin in (1, 50):
        with pytest.raises(Damaged, match="damaged"):
            await read_all(store, begin=begin)


@pytest.mark.parametrize("still_running", [False, True])
async def test_a_session_held_by_a_store_nearby_does_not_start_again(path, url, opened, still_running):
    old = await opened(url)
    await old.load(ID)
    await commit(old, batch(1))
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
    await store.load(ID)
    for step in range(3000):
        await commit(store, batch(101 + step, 0, next_in=step + 1))
    await store.close()
    assert path.stat().st_size <= size + 4096


@pytest.mark.parametrize("fsync", [False, True])
async def test_the_logs_are_bounded_under_constant_load(path, url, opened, monkeypatch, fsync):
    monkeypatch.setattr(writer, "CHECKPOINT_SIZE", 200_000)
    monkeypatch.setattr(tail, "FULL_SIZE", 700_000)
    store = await opened(url, fsync=fsync)
    await store.load(ID)
    async with watching(store):
        for seq_num in range(1, 501):
            await commit(store, batch(seq_num, size=30_000))
            await asyncio.sleep(0)
            assert file.size_of(Path(f"{path}-wal")) < 2_000_000
            assert file.size_of(Path(f"{path}-tail")) < 800_000
    await index(store)
    assert not store._medium.tail_full
    assert await assert_whole(store, 30_000) == 501


@pytest.mark.parametrize("fsync", [False, True])
@pytest.mark.parametrize("indexing", [False, True])
async def test_a_full_disk_fails_commits_until_there_is_room(url, opened, fsync, indexing):
    store = await opened(url, fsync=fsync)
    await store.load(ID)
    with files_limited_to(1_000_000), pytest.raises(StoreError, match="failed") as failure:
        for first in range(1, 100, 2):
            batches = [batch(first + n, size=90_000) for n in range(2)]
            if indexing:
                await index(store)
            await commit(store, *batches)
    assert not isinstance(failure.value, Damaged)
    assert await assert_whole(store, 90_000) == first
    await commit(store, *batches)
    await store.close()
    assert await assert_whole(await opened(url), 90_000) == first + 2


async def test_a_full_disk_fails_a_small_commit_too(path, url, opened):
    store = await opened(url)
    await store.load(ID)
    for seq_num in (1, 2):
        await commit(store, batch(seq_num))
    with (
        files_limited_to(Path(f"{path}-tail").stat().st_size + 10),
        pytest.raises(StoreError, match="failed"),
    ):
        await commit(store, batch(3))
    await commit(store, batch(3))
    assert await assert_whole(await opened(f"sqlite:{as_if_killed(path)}")) == 4


async def test_a_replay_needs_no_room_on_the_disk(url, opened):
    store = await opened(url)
    await store.load(ID)
    for seq_num in range(1, 6):
        await commit(store, batch(seq_num))
        if seq_num == 3:
            await index(store)
    with files_limited_to(1):
        found = await read_all(store)
    assert [message.seq_num for message in found] == [1, 2, 3, 4, 5]


async def test_a_start_does_no_more_work_with_a_long_journal(url, opened, monkeypatch):
    connect, steps = file.connect, []

    def counting(*arguments):
        db = connect(*arguments)
        db.set_progress_handler(lambda: steps.append(1), 1)
        return db

    monkeypatch.setattr(file, "connect", counting)
    work = []
    for _ in range(3):
        steps.clear()
        store = await opened(url)
        first = (await store.load(ID)).next_out
        work.append(len(steps))
        for seq_num in range(first, first + 50):
            queued = {(Queue.OUTBOX, seq_num): Queued(b"post", Note())}
            changes = Changes({seq_num: "failed"}, queued, {str(seq_num): 1})
            await commit(store, batch(seq_num, arrivals=[arrival(store, b"in")], changes=changes))
            await index(store)
        await store.close()
    assert 0 < work[2] == work[1]
