"""Following the journal, and resuming after a position."""

import asyncio

import pytest

from fixengine.journal import VoidPosition
from fixengine.store import Batch, Profile, StoreError, scan
from fixengine.store.sqlite.backup import back_up
from fixengine.store.sqlite.restore import restore_backup
from fixengine.store.urls import sqlite_path
from tests.journal.reading import Desk, Follower, desk, on, url  # noqa: F401
from tests.postgres import postgres  # noqa: F401
from tests.store.helpers import FIXTURES
from tests.store.test_migration import unpack_hub

# ruff: noqa: F811


async def test_a_follower_that_begins_before_the_engine_gets_everything_and_ends_with_it(url):
    desk = Desk(url)
    follower = Follower(desk.journal.read(follow=True, session="fund"))
    await asyncio.sleep(0.02)
    await desk.start()
    await desk.receive("fund", "35=D|11=K0")
    await follower.has(["K0"])
    for number in range(1, 200):
        await (desk.send if number % 3 else desk.receive)("fund", f"35=D|11=K{number}")
        await desk.receive("venue", "35=0")
        if number % 17 == 0:
            await desk.index()
        if number % 7 == 0:
            await asyncio.sleep(0.003)
    await desk.stop()
    assert await follower.ended() == [f"K{number}" for number in range(200)]


async def test_a_slow_follower_gets_what_was_committed_before_the_stop(desk):
    await desk.receive("fund", "35=D|11=K1")
    entries = desk.journal.read(follow=True)
    await anext(entries)
    await desk.receive("fund", "35=D|11=K2")
    await desk.stop()
    assert await Follower(entries).ended() == ["K2"]


@on("memory")
async def test_a_follower_that_keeps_up_makes_no_query_and_learns_of_new_sessions(desk):
    desk.configure(templates={"clients": {"target_comp_id": "C*"}})
    await desk.receive("fund", "35=D|11=K1")
    entries = desk.journal.read(follow=True)
    template = Follower(desk.journal.read(follow=True, session="clients"))
    follower = Follower(entries)
    await follower.has(["K1"])
    desk.sessions["clients:C1"] = desk.settings.session({"target_comp_id": "C1"})
    await desk.receive("clients:C1", "35=D|11=K2")
    await template.has(["K2"])
    await follower.has(["K1", "K2"])
    template.task.cancel()
    desk.store._medium.search = None
    await desk.receive("fund", "35=D|11=K3")
    await follower.has(["K1", "K2", "K3"])
    follower.task.cancel()


@on("sqlite", "postgres")
async def test_a_standby_follows_through_a_failover(desk):
    standby = Desk(desk.url)
    follower = Follower(standby.journal.read(follow=True))
    await desk.receive("fund", "35=D|11=K1")
    await follower.has(["K1"])
    await desk.receive("fund", "35=D|11=K2")
    await desk.stop()
    await standby.start()
    await standby.receive("venue", "35=D|11=K3")
    await follower.has(["K1", "K2", "K3"])
    await standby.lose_store()
    await desk.start()
    await desk.receive("fund", "35=D|11=K4")
    await follower.has(["K1", "K2", "K3", "K4"])
    await standby.stop()
    assert await follower.ended() == ["K1", "K2", "K3", "K4"]


@on("postgres")
async def test_a_follower_survives_an_outage_that_fails_a_plain_read(desk, postgres, logs):
    await desk.receive("fund", "35=D|11=K1")
    await desk.lose_store()
    follower = Follower(desk.journal.read(follow=True))
    await follower.has(["K1"])
    await asyncio.to_thread(postgres.stop, crash=True)
    while not any("cannot read the journal" in line["event"] for line in logs):
        assert not follower.task.done()
        await asyncio.sleep(0.01)
    with pytest.raises(StoreError):
        await desk.entries()
    await asyncio.to_thread(postgres.start)
    await desk.start()
    await desk.receive("fund", "35=D|11=K2")
    await desk.stop()
    assert await follower.ended() == ["K1", "K2"]


async def test_a_follower_of_failures_sees_one_that_is_committed_after_its_message(desk):
    follower = Follower(desk.journal.read(follow=True, failed=True))
    desk.unhandled = 2
    await desk.receive("fund", "35=D|11=K1", "35=D|11=K2", failure="first")
    await follower.has(["K1"])
    desk.unhandled = 0
    await desk.mark("fund", 2, "second")
    await follower.has(["K1", "K2"])
    await desk.stop()
    await follower.ended()


async def test_a_position_that_was_never_given_out_or_was_taken_back_is_void(desk):
    assert await desk.ids(after=0) == []
    await desk.receive("fund", "35=D|11=K1")
    assert await desk.ids(after=1) == []
    for position in (2, 2**70):
        with pytest.raises(VoidPosition, match="beyond"):
            await desk.ids(after=position, follow=True)
    desk.store.positions.next = 100
    await desk.store._medium.write([("INSERT INTO journal_voids VALUES ($journal, 2, 99)", [()])])
    await desk.receive("fund", "35=D|11=K2")
    assert await desk.ids(after=1) == ["K2"]
    for position in (2, 99):
        with pytest.raises(VoidPosition, match="restored"):
            await desk.ids(after=position)


async def test_trimming_voids_a_position_only_for_readers_that_it_concerns(desk):
    await desk.stop()
    await desk.start(max_journal_size=1)
    await desk.send("fund", "35=8|11=K1")
    await desk.receive("fund", "35=D|11=K2", "35=D|11=K3", failure="no database")
    await desk.send("venue", "35=D|11=K4")
    await desk.trim()
    for filters in [{}, {"session": "fund"}, {"direction": "in"}]:
        with pytest.raises(VoidPosition, match="'fund' up to position 3"):
            await desk.ids(after=2, **filters)
    assert await desk.ids(after=3) == await desk.ids(after=0, session="venue") == ["K4"]
    assert await desk.ids(after=0, direction="out") == ["K1", "K4"]
    assert await desk.ids(after=0, failed=True) == ["K2"]
    assert await desk.ids() == ["K1", "K2", "K4"]
    follower = Follower(desk.journal.read(follow=True))
    await follower.has(["K1", "K2", "K4"])
    await desk.stop()
    await follower.ended()


async def test_trimming_imported_history_voids_a_position_in_it(desk):
    await desk.send("fund", "35=8|11=K1")
    frame = bytes((await desk.entries())[0].message)
    await desk.store.create("imported", Profile(), [Batch("imported", 1, 3, messages=[frame, frame])])
    first = (await desk.entries())[0].position
    [session] = [each.id for each in await desk.store.reader.sessions() if each.identity == "imported"]
    await desk.store._retention.trim_sent(session, 1, 1)
    with pytest.raises(VoidPosition, match="up to position -"):
        await desk.ids(after=first)
    assert await desk.ids(after=0) == ["K1"]


@pytest.mark.parametrize("filters", [{}, {"after": 0}, {"follow": True}], ids=str)
async def test_retention_that_overtakes_a_reader(desk, monkeypatch, filters):
    monkeypatch.setattr(scan, "SPAN_SIZE", 100)
    await desk.stop()
    await desk.start(max_journal_size=1)
    for number in range(3):
        await desk.receive("fund", f"35=D|11=K{number}")
        await desk.index()
    entries = desk.journal.read(**filters)
    await anext(entries)
    await desk.trim()
    if filters:
        with pytest.raises(VoidPosition):
            await anext(entries)
    else:
        assert [entry async for entry in entries] == []


@on("sqlite", "postgres")
async def test_a_follower_on_a_standby_goes_on_after_another_engine_has_migrated(url, request):
    if url.startswith("sqlite:"):
        unpack_hub("stopped", sqlite_path(url))
    else:
        request.getfixturevalue("postgres").load(FIXTURES.parent / "postgres_fixtures/format1.sql")
    owner, standby = (Desk({"url": url, "name": "hub"}) for _ in range(2))
    follower = Follower(standby.journal.read(direction="in", follow=True))
    assert await standby.entries()
    await owner.start()
    await owner.receive("fund", "35=D|11=new")
    await follower.has(["new"])
    await owner.stop()
    await standby.stop()
    await follower.ended()


@on("sqlite")
async def test_a_follower_beside_the_engine_notices_a_restore(desk, tmp_path):
    path, backup = sqlite_path(desk.url), tmp_path / "backups" / "a"
    backup.parent.mkdir()
    back_up(path, backup)
    await desk.receive("fund", "35=D|11=lost")
    follower = Follower(Desk(desk.url).journal.read(follow=True))
    await follower.has(["lost"])
    await desk.stop()
    await restore_backup(backup, path)
    with pytest.raises(VoidPosition, match="restored"):
        await follower.ended()
