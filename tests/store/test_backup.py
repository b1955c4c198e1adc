"""`fixengine store backup` and `restore`."""

import asyncio
import itertools
import os
import time
from pathlib import Path

import pytest

from fixengine.store import Batch, Damaged, Marks, Note, Profile
from fixengine.store.record import runs
from fixengine.store.values import WAITING, Changes, Extent, Kind, Queue, Queued
from tests.store.helpers import (
    ID,
    arrival,
    as_if_killed,
    assert_whole,
    batch,
    commit,
    cp,
    files_of,
    frame,
    index,
    run_killed,
    sql,
    writer_process,
)


@pytest.fixture
def backup(tmp_path):
    (tmp_path / "backups").mkdir()
    return tmp_path / "backups" / "monday.db"


@pytest.fixture
async def crashed(path, url, opened, cli, backup):
    """A killed store with 6 messages, whose backup has 2."""
    store = await opened(url)
    await store.load(ID)
    await commit(store, batch(1, 2))
    await cli("backup", path, backup)
    await commit(store, batch(3, 2))
    await index(store)
    await commit(store, batch(5, 2))
    return as_if_killed(path)


async def test_a_backup_under_load_has_every_earlier_commit(path, url, opened, cli, backup):
    async with writer_process(url) as process:
        confirmed = [int(await process.stdout.readline())]

        async def follow():
            while line := await process.stdout.readline():
                confirmed[0] = int(line)

        following = asyncio.create_task(follow())
        before = {}
        for name in "abc":
            before[name] = confirmed[0]
            await cli("backup", path, backup.with_name(name))
        process.kill()
        await following
    assert sorted(it.name for it in backup.parent.iterdir()) == list(before)
    for name, next_out in before.items():
        assert await assert_whole(await opened(f"sqlite:{backup.with_name(name)}")) >= next_out


async def test_a_backup_overwrites_nothing(crashed, cli, backup):
    before = files_of(crashed), files_of(backup)
    for target in (crashed, backup):
        assert "exists already" in await cli("backup", crashed, target, status=2)
    assert "the store itself uses" in await cli("backup", crashed, f"{crashed}-restored", status=2)
    assert "no folder" in await cli("backup", crashed, backup.parent / "typo" / "a", status=2)
    assert (files_of(crashed), files_of(backup)) == before


async def test_a_backup_that_fails_leaves_nothing(crashed, cli, backup):
    backup.unlink()
    Path(f"{crashed}-tail").write_bytes(b"garbage " * 20)
    assert "damaged" in await cli("backup", crashed, backup, status=2)
    assert not list(backup.parent.iterdir())


@pytest.mark.parametrize(("url", "said"), [("memory:", "running engine"), ("postgresql:///fix", "pg_dump")])
async def test_only_sqlite_is_backed_up(cli, backup, url, said):
    assert said in await cli("backup", url, backup, status=2)
    assert said in await cli("restore", backup, url, status=2)


async def test_a_backup_copied_by_hand_beside_old_logs_is_refused_and_can_be_restored(
    crashed, backup, opened, cli
):
    cp(backup, crashed)
    with pytest.raises(Damaged, match="fixengine store restore"):
        await opened(f"sqlite:{crashed}")
    await cli("restore", backup, crashed)
    assert await assert_whole(await opened(f"sqlite:{crashed}")) == 3


async def test_a_restore_keeps_the_store_that_it_replaces(crashed, backup, opened, cli):
    before = files_of(backup)
    said = await cli("restore", backup, crashed)
    [kept] = crashed.parent.glob("*-replaced-*")
    assert str(kept) in said and "keys posted since the backup are lost" in said and "next out 3" in said
    assert await assert_whole(await opened(f"sqlite:{crashed}")) == 3
    assert await assert_whole(await opened(f"sqlite:{kept / crashed.name}")) == 7
    assert files_of(backup) == before


@pytest.mark.parametrize("ahead", [False, True])
async def test_positions_that_a_restore_loses_are_void_and_never_given_again(
    path, url, opened, cli, backup, ahead
):
    store = await opened(url)
    await store.load(ID)
    await commit(store, batch(1, 2))
    await cli("backup", path, backup)
    least = time.time_ns() // 1000
    if ahead:
        least = store.positions.next = 2 * least
        await commit(store, batch(3, 0))
        path = as_if_killed(path)
    else:
        path = path.parent / "new" / "machine.db"
    await cli("restore", backup, path)
    store = await opened(f"sqlite:{path}")
    assert store.positions.next >= least
    voids = await store.reader.source.query("SELECT first, last FROM journal_voids")
    assert voids == [(3, store.positions.next - 1)]


async def test_a_restore_sets_aside_what_was_unhandled_or_waiting(path, url, opened, cli, backup):
    store = await opened(url)
    await store.load(ID, Profile("venue"))
    frames = [frame(40), frame(41), frame(5, "8"), frame(6, "0"), frame(7)]
    posts = [Queued(frame(n), Note(True, f"k{n}")) for n in range(1200)]
    queued = {(Queue.OUTBOX, place): post for place, post in enumerate(posts)}
    changes = Changes(queued=queued, keys={post.note.key: WAITING for post in posts})
    marks = Marks((range(1, 2),), 3, True, (5, 1), Extent(0, 1200, 1200, sum(len(it.frame) for it in posts)))
    await commit(store, Batch(ID, 5, 2, marks, 2, [arrival(store, *frames)], [frame(1)], changes=changes))
    await cli("backup", path, backup)
    await store.close()

    assert "next in 8, next out 2; set aside 3 unhandled and 1200 waiting" in await cli(
        "restore", backup, path
    )
    store = await opened(url)
    record = await store.load(ID)
    aside = [frames[1], frames[2], frames[4], *(post.frame for post in posts)]
    notices = Extent(0, 1203, 1203, sum(map(len, aside)))
    assert (record.next_in, record.unhandled) == (8, 0)
    assert record.marks == Marks(numbered_from=3, outbox=Extent(1200, 1200), notices=notices)
    told = [item for _, item in await store.read_queue(ID, Queue.NOTICES, 0, 2000)]
    assert [item.frame for item in told] == aside and all(item.reason for item in told)
    assert await store.read_queue(ID, Queue.OUTBOX, 0, 9) == []
    query = store.reader.source.query
    rows = await query("SELECT record FROM journal_runs")
    entries = {entry.position: entry for (data,) in rows for run in runs(data) for entry in run.entries(0)}
    failed = [
        entries[position] for (position,) in await query("SELECT position FROM journal_failed ORDER BY 1")
    ]
    assert [entry.frame for entry in failed] == aside and failed[-1].kind == Kind.UNSENT
    assert await query("SELECT count(*) FROM journal_keys WHERE time > 0") == [(1200,)]
    assert (await store.reader.sessions())[0].profile.name == "venue"


async def test_a_restore_is_refused_while_an_engine_has_the_store(crashed, path, backup, cli):
    assert "in use" in await cli("restore", backup, path, status=2)
    assert "the store itself" in await cli("restore", crashed, crashed, status=2)


@pytest.mark.parametrize(
    "spoil",
    [
        Path.unlink,
        lambda path: os.truncate(path, 8192),
        lambda path: sql(path, "UPDATE journal_runs SET record = zeroblob(9)"),
        lambda path: sql(path, "DELETE FROM journal_periods"),
    ],
)
async def test_a_bad_backup_replaces_nothing(crashed, backup, cli, spoil):
    spoil(backup)
    before = files_of(crashed)
    assert str(backup) in await cli("restore", backup, crashed, status=2)
    assert files_of(crashed) == before
    assert not list(crashed.parent.glob("*-re*"))


async def test_a_restore_that_is_killed_leaves_one_store_or_the_other(crashed, backup, opened):
    outcomes = []
    for step in itertools.count():
        path = as_if_killed(crashed, str(step))
        if await asyncio.to_thread(run_killed, step, "restore", backup, path) == 0:
            break
        store = await opened(f"sqlite:{path}")
        outcomes.append(await assert_whole(store))
        await store.close()
    assert outcomes == sorted(outcomes, reverse=True) and set(outcomes) == {7, 3}


async def test_reading_a_backup_of_any_name_leaves_nothing_beside_it(crashed, backup, cli, tmp_path):
    backup = backup.rename(backup.with_suffix(".bak"))
    assert ID in await cli("list", backup)
    assert "2,xxx" in await cli("search", backup)
    await cli("restore", backup, tmp_path / "new" / "a.db")
    assert list(backup.parent.iterdir()) == [backup]


async def test_a_restore_to_a_new_place_replaces_nothing_and_is_as_private_as_the_backup(
    crashed, backup, cli
):
    backup.chmod(0o600)
    assert "replaces" not in await cli("restore", backup, store := crashed.parent / "new" / "a.db")
    assert store.stat().st_mode & 0o777 == 0o600


async def test_a_restore_does_not_replace_another_programs_database(crashed, backup, cli, tmp_path):
    sql(books := tmp_path / "books.db", "CREATE TABLE fills (id)")
    assert "another program's database" in await cli("restore", backup, books, status=2)


async def test_a_backup_of_a_damaged_store_says_so(path, url, opened, cli, backup):
    store = await opened(url)
    await store.load(ID)
    await commit(store, batch(1, 2))
    await store.close()
    sql(path, "UPDATE journal_runs SET record = zeroblob(9)")
    assert "was written, but cannot be restored" in await cli("backup", path, backup, status=2)
