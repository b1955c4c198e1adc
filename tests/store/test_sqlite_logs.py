"""What a crash leaves beside a SQLite store is taken in, and what belongs to another file is refused."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from fixengine.store import Damaged
from fixengine.store.sqlite import file, writer
from tests.store.helpers import (
    FIXTURES,
    ID,
    as_if_killed,
    assert_whole,
    batch,
    commit,
    cp,
    files_of,
    index,
    read_all,
    reader_of,
)


async def extend(store, count=1, *, indexed=True, size=20):
    first = (await store.load(ID)).next_out
    for seq_num in range(first, first + count):
        await commit(store, batch(seq_num, next_in=seq_num + 1, size=size))
    if indexed:
        await index(store)
        await store._medium._worker.call(lambda: None)  # Waits for any checkpoint.


@pytest.fixture
async def crashed(path, url, opened):
    """Messages 1 to 5 are in its `-wal`, and 6 to 20 in its `-tail`."""
    store = await opened(url)
    await extend(store, 5)
    await extend(store, 15, indexed=False)
    return as_if_killed(path)


def edit_tail(path, change):
    tail = Path(f"{path}-tail")
    data = bytearray(tail.read_bytes())
    change(data)
    tail.write_bytes(data)


async def assert_refused(path, opened, log):
    before = files_of(path)
    with pytest.raises(Damaged, match=f"does not belong with the {path.name}{log}"):
        await opened(f"sqlite:{path}")
    with pytest.raises(Damaged, match="does not belong"):
        async with reader_of(f"sqlite:{path}") as reader:
            await reader.periods()
    assert files_of(path) == before


async def test_a_tail_is_read_by_a_reader_and_by_the_next_engine(path, crashed, opened):
    for place in (path, crashed):
        async with reader_of(f"sqlite:{place}") as reader:
            [period] = await reader.periods()
            assert (period.record.next_in, period.record.next_out) == (21, 21)
            assert [message.seq_num for message in await read_all(reader, period)] == list(range(1, 21))
    store = await opened(f"sqlite:{crashed}")
    assert await assert_whole(store) == 21
    await store.close()
    assert {it.name for it in crashed.parent.iterdir()} == {crashed.name, f"{crashed.name}-lock"}


@pytest.mark.parametrize("lost", [1, 30, 150])
async def test_a_commit_that_a_kill_cut_short_never_happened(crashed, opened, lost):
    os.truncate(f"{crashed}-tail", Path(f"{crashed}-tail").stat().st_size - lost)
    store = await opened(f"sqlite:{crashed}")
    assert await assert_whole(store) == 20
    await extend(store, 2, indexed=False)
    assert await assert_whole(await opened(f"sqlite:{as_if_killed(crashed)}")) == 22


@pytest.mark.parametrize("lost", ["first", "middle", "last", "all"])
async def test_nor_did_one_that_a_power_cut_tore(path, url, opened, lost):
    store = await opened(url, fsync=True)
    await extend(store, 2, indexed=False, size=2000)
    start = Path(f"{path}-tail").stat().st_size
    await extend(store, indexed=False, size=2000)
    end = Path(f"{path}-tail").stat().st_size
    sector = start - start % 512 + 512
    first, stop = {
        "first": (start, sector),
        "middle": (sector, sector + 512),
        "last": (end - end % 512, end),
        "all": (start, end),
    }[lost]
    copy = as_if_killed(path)
    edit_tail(copy, lambda data: data.__setitem__(slice(first, stop), bytes(stop - first)))
    assert await assert_whole(await opened(f"sqlite:{copy}", fsync=True), 2000) == 3


async def test_a_tail_that_was_already_indexed_does_no_harm(crashed, opened):
    moved = Path(f"{crashed}-tail").read_bytes()
    await (await opened(f"sqlite:{crashed}")).close()
    Path(f"{crashed}-tail").write_bytes(moved)
    store = await opened(f"sqlite:{crashed}")
    await extend(store, indexed=False)
    assert await assert_whole(await opened(f"sqlite:{as_if_killed(crashed)}")) == 22


@pytest.mark.parametrize("at", [0, 8, 16, 24, 27, 28, 32, 40, 1000, -1])
async def test_a_damaged_tail_is_refused(crashed, opened, at):
    edit_tail(crashed, lambda data: data.__setitem__(at, data[at] ^ 0x40))
    with pytest.raises(Damaged, match="damaged"):
        await opened(f"sqlite:{crashed}")


async def test_a_commit_that_cannot_be_parsed_is_damage(path, url, opened):
    (await opened(url))._medium.append(1, (1).to_bytes(8, "little") + b"no commit")
    with pytest.raises(Damaged, match="cannot be read"):
        await opened(f"sqlite:{as_if_killed(path)}")


async def test_zeros_before_the_last_commit_are_damage(crashed, opened):
    edit_tail(crashed, lambda data: data.__setitem__(slice(512, 1024), bytes(512)))
    with pytest.raises(Damaged, match="damaged"):
        await opened(f"sqlite:{crashed}")


@pytest.mark.parametrize("log", ["-wal", "-tail"])
@pytest.mark.parametrize("copy", ["earlier run", "same run", "other store", "other future", "format 1"])
async def test_a_copy_beside_a_log_that_is_not_its_own_is_refused(path, url, opened, monkeypatch, copy, log):
    backup = path.with_name("backup")
    store = await opened(url)
    await extend(store, 3)
    await store.close()
    if copy == "format 1":
        cp(FIXTURES / "format-1.sqlite", backup)
    elif copy != "other store":
        cp(path, backup)
    if copy.startswith("other"):
        other = await opened(f"sqlite:{backup.parent / 'other' / path.name}")
        await other.close()
        if copy == "other future":
            cp(backup, other._medium._path)
        other = await opened(f"sqlite:{other._medium._path}")
        await extend(other, 4 if copy == "other store" else 1)
        await other.close()
        cp(other._medium._path, backup)
    store = await opened(url)
    with monkeypatch.context() as patch:
        patch.setattr(writer, "CHECKPOINT_SIZE", 0)
        await extend(store)
        if copy == "same run":
            cp(path, backup)
        await extend(store, 0 if copy.startswith("other") else 1)
    await store._medium.write([])
    await extend(store, indexed=False)
    crashed = as_if_killed(path)
    cp(backup, crashed)
    if log == "-tail":
        Path(f"{crashed}-wal").unlink()
    await assert_refused(crashed, opened, log if copy != "format 1" else "-")


async def test_a_copy_that_vacuum_made_is_refused_too(path, url, opened):
    store = await opened(url)
    await extend(store)
    with closing(file.connect(path, "mode=ro")) as db:
        db.execute("VACUUM INTO ?", (str(path.with_name("backup")),))
    await extend(store)
    crashed = as_if_killed(path)
    cp(path.with_name("backup"), crashed)
    await assert_refused(crashed, opened, "-wal")


async def test_a_tail_of_format_1_is_not_taken_for_one_of_format_2(path, url, opened):
    await (await opened(url)).close()
    cp(FIXTURES / "format-1.tail", f"{path}-tail")
    await assert_refused(path, opened, "-tail")


async def test_a_log_without_a_stamp_is_believed_only_if_the_result_is_sound(path, url, opened):
    store = await opened(url)
    await extend(store, 3)
    await store.close()
    for number, change in enumerate(["UPDATE journals SET name = 'x'", "UPDATE journal_runs SET reach = 9"]):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(change)
            crashed = as_if_killed(path, str(number))
        if number:
            with closing(sqlite3.connect(path)) as db:
                db.executescript("DELETE FROM journal_runs")
            cp(path, crashed)
            with pytest.raises(Damaged):
                await opened(f"sqlite:{crashed}")
        else:
            assert await assert_whole(await opened(f"sqlite:{crashed}")) == 4


@pytest.mark.parametrize("meddling", ["none", "reader", "checkpoints"])
async def test_no_crash_looks_like_a_copy(path, url, opened, monkeypatch, meddling):
    """The files are taken before every statement that writes, in three runs that each begin with a crash."""
    monkeypatch.setattr(writer, "CHECKPOINT_SIZE", 50_000)
    connect, moments = file.connect, []

    def recording(place, options="mode=rw"):
        db = connect(place, options)
        if options == "mode=rw":
            db.set_trace_callback(lambda text: text.startswith(steps) and take(place))
        return db

    def take(place):
        moments.append(as_if_killed(place, f"moment-{len(moments)}"))

    steps = ("BEGIN", "COMMIT", "PRAGMA wal_checkpoint", "PRAGMA busy_timeout")
    for _ in range(3):
        store = await opened(f"sqlite:{path}", claim=False)
        with monkeypatch.context() as patch, closing(connect(path)) as other:
            patch.setattr(file, "connect", recording)
            for step in range(3):
                if meddling == "checkpoints":
                    other.execute("PRAGMA wal_checkpoint").fetchall()
                    take(path)
                elif meddling == "reader" and step == 1:
                    other.execute("BEGIN").execute("SELECT * FROM journals").fetchall()
                if step == 0:
                    await store.claim()
                await extend(store)
            patch.setattr(writer, "CHECKPOINT_SIZE", 10**9)
            await extend(store)
            await extend(store, indexed=False)
            path = as_if_killed(path, "next")
            steps, later = (), steps
            await store.close()
            steps = later
    reached = []
    for moment in moments:
        store = await opened(f"sqlite:{moment}")
        reached.append(await assert_whole(store))
        await store.close()
    assert reached == sorted(reached) and reached[-1] == 15
