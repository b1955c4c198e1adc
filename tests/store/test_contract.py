"""What every store does."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from fixengine.store import Batch, Marks, Note, Profile, SessionRecord, StoreError, create_store, memory
from fixengine.store.reader import Reader
from fixengine.store.record import unpack_text
from fixengine.store.values import WAITING, Changes, Extent, Kind, Queue, Queued
from tests.store.helpers import (
    ID,
    MONDAY,
    arrival,
    assert_whole,
    batch,
    body,
    commit,
    eventually,
    index,
    read_all,
    watching,
)

ODD = "a\0'\"é\udc80"


@pytest.fixture
async def store(open_any):
    return await open_any()


@pytest.fixture(params=["recent", "indexed"])
def settle(request):
    """A commit must read the same before and after it has reached the tables."""

    async def settle(store):
        if request.param == "indexed":
            await index(store)

    return settle


async def test_a_new_session_starts_at_one_and_keeps_its_start(store):
    record = await store.load("other")
    assert (record.next_in, record.next_out, record.marks) == (1, 1, Marks())
    assert abs(datetime.now(UTC) - record.started) < timedelta(minutes=2)
    assert await store.read("other", 1, 9) == []
    await commit(store, batch(1, 0, identity="other"))
    assert await store.load("other") == record
    with pytest.raises(StoreError, match="not loaded"):
        await store.read("unknown", 1, 9)
    await store.close()  # The fixture closes it again.


async def test_asking_for_a_session_does_not_create_it(store):
    assert [store.has(identity) for identity in (ID, "FIX.4.4:A->Z", "FIX.4.4:A->Z")] == [
        True,
        False,
        False,
    ]


async def test_messages_and_notes_come_back_as_they_were(store, settle):
    messages = [bytes(range(256)), b"", b"\0", b"x" * 1_000_000]
    notes = {1: Note(origin=ODD), 2: Note(True, ODD), 3: Note(True, ""), 4: Note(origin="")}
    last = Note(origin="b")
    await commit(store, Batch(ID, 7, 5, messages=messages, notes=notes), batch(5, 2, notes={6: last}))
    await settle(store)
    expected = [(n, data, notes[n]) for n, data in enumerate(messages, 1)]
    expected += [(5, body(5), None), (6, body(6), last)]
    assert await read_all(store) == expected


async def test_numbers_reach_the_largest(store, settle):
    top = 2**63 - 1
    await commit(store, batch(1), batch(top - 1, 2, next_in=top, unsent=range(top, top + 1)))
    await settle(store)
    record = await store.load(ID)
    assert (record.next_in, record.next_out, record.marks.unsent) == (top, top + 1, (range(top, top + 1),))
    assert [message.seq_num for message in await read_all(store, end=2**70)] == [1, top - 1, top]
    with pytest.raises(StoreError, match="outside"):
        await commit(store, batch(top + 1))


async def test_a_commit_is_all_or_nothing_and_never_reuses_a_number(store):
    other = await store.load("other")
    await commit(store, batch(1, 3), batch(1, 0, identity="other"))
    with pytest.raises(StoreError, match="MsgSeqNum 3 is below"):
        await commit(store, batch(1, identity="other", starts_period=MONDAY), batch(4), batch(3))
    assert await store.load("other") == other
    await commit(store)
    await commit(store, batch(4, 2))
    assert await assert_whole(store) == 6


async def test_a_period_can_start_in_the_middle_of_a_commit(store, settle):
    await commit(store, batch(1, 9, size=30), batch(1, 2, starts_period=MONDAY), batch(3, next_in=2))
    await settle(store)
    assert await store.load(ID) == SessionRecord(2, 4, MONDAY)
    assert await assert_whole(store) == 4


@pytest.mark.parametrize("per_batch", [3, 1200])
async def test_a_read_is_bounded(store, settle, per_batch):
    await commit(store, *[batch(first, per_batch, size=1000) for first in range(1, 1200, per_batch)])
    await settle(store)
    assert 100 < len(await store.read(ID, 1, 1200)) < 270
    assert await assert_whole(store, 1000) == 1201


async def test_create_is_all_or_nothing_and_never_overwrites(store):
    def failing():
        yield batch(1, 5, identity="new", starts_period=MONDAY)
        raise StoreError("half way")

    assert not await store.create(ID, Profile(), failing())
    with pytest.raises(StoreError, match="half way"):
        await store.create("new", Profile(), failing())
    assert await store.create("new", Profile(), [batch(1, 2, identity="new", starts_period=MONDAY)])
    assert await store.load("new") == SessionRecord(1, 3, MONDAY)


async def test_a_random_history_matches_a_model(store):
    rng = random.Random(1)
    held = {identity: set() for identity in (ID, "b'; --", "ç")}
    records = {identity: await store.load(identity) for identity in held}
    await commit(store, *[batch(1, 0, identity=identity) for identity in held])
    for step in range(200):
        batches = []
        for identity in rng.choices(list(held), k=rng.choice([1, 1, 4])):
            first, started = records[identity].next_out, records[identity].started
            if reset := rng.random() < 0.03:
                first, started, held[identity] = 1, MONDAY + timedelta(step), set()
            first += rng.choice([0, 0, 0, 5])
            count = rng.choice([0, 0, 1, 6])
            unsent = range(first, first + count)
            options = {"next_in": step + 1, "unsent": unsent, "starts_period": started if reset else None}
            batches.append(batch(first, count, identity=identity, **options))
            held[identity].update(unsent)
            records[identity] = SessionRecord(step + 1, first + count, started, batches[-1].marks)
        await commit(store, *batches)
        if rng.random() < 0.2:
            await index(store)
        assert await store.load(identity) == records[identity]
        begin = rng.randint(1, first + 5)
        end = begin + rng.randint(-1, 30)
        expected = [(n, body(n), None) for n in sorted(held[identity]) if begin <= n <= end]
        assert await read_all(store, identity, begin, end) == expected


async def test_the_memory_store_drops_the_oldest_messages(opened):
    store = await opened("memory:")
    await store.load(ID)
    for seq_num in range(1, 41):
        await commit(store, batch(seq_num, size=1_000_000))
    kept = memory.SESSION_LIMIT // 1_000_000

    async def only_the_latest():
        return [message.seq_num for message in await read_all(store)] == list(range(41 - kept, 41))

    async with watching(store):
        await eventually(only_the_latest)


async def test_marks_and_the_profile_come_back(store, settle):
    marks = Marks((range(1, 2), range(3, 4)), 5, True, (6, 2), Extent(-1, 2, 3, 4), Extent(0, 1, 1, 9))
    marks = marks._replace(withdrawn=(range(2, 3),))
    profile = Profile("vénue", "FIX.4.4", "latin-1", (9000,))
    await store.load(ID, profile)
    await commit(store, batch(1, 3, marks=marks, unhandled=7))
    await settle(store)
    record = await store.load(ID)
    await commit(store, batch(4))
    assert (record.marks, record.unhandled) == (marks, 7)
    assert [session.profile for session in await store.reader.sessions()] == [profile]


async def test_unhandled_messages_come_back_without_those_that_were_discarded(store):
    await store.load("other")
    handled = arrival(store, b"a", b"b", b"c", at=5, version="FIX.5.0SP2")
    copy, foreign = arrival(store, b"copy", kind=Kind.DISCARDED), arrival(store, b"other's")
    many = arrival(store, *[body(n, 1000) for n in range(600)])
    await commit(store, batch(1, 0, arrivals=[handled, copy]), batch(1, identity="other", arrivals=[foreign]))
    await commit(store, batch(1, arrivals=[many]))
    first, *rest = await store.read_unhandled(ID, handled[0] + 2)
    assert (first.position, first.time, first.version, first.frame) == (handled[0] + 2, 5, "FIX.5.0SP2", b"c")
    assert [(entry.position, entry.frame) for entry in rest] == list(enumerate(many[4], many[0]))


async def test_a_failure_is_kept_until_it_is_removed(store, settle):
    await commit(store, batch(1, 0, changes=Changes(failed={1: "first", 2: ODD, 3: "third"})))
    await settle(store)
    await commit(store, batch(1, 0, changes=Changes(failed={1: None, 3: "again"})))
    await index(store)
    rows = await store.reader.source.query("SELECT position, reason FROM journal_failed ORDER BY position")
    assert [(position, unpack_text(reason)) for position, reason in rows] == [(2, ODD), (3, "again")]


async def test_queues_keep_their_items_in_order_and_apart(store, settle):
    items = {place: Queued(b"8=" + bytes(range(256)), Note(True, f"{place}{ODD}")) for place in (3, -1, 0, 1)}
    notice = Queued(b"notice", Note(origin="hub"), ODD, "FIX.5.0")
    queued = {(Queue.OUTBOX, place): item for place, item in items.items()} | {(Queue.NOTICES, 0): notice}
    await commit(store, batch(1, 0, changes=Changes(queued=queued)))
    await settle(store)
    new = Queued(b"new", Note())
    await commit(store, batch(1, 0, changes=Changes(queued={(0, 0): None, (0, 1): new})))
    assert await store.read_queue(ID, Queue.OUTBOX, -1, 9) == [(-1, items[-1]), (1, new), (3, items[3])]
    assert await store.read_queue(ID, Queue.OUTBOX, 0, 1) == [(1, new)]
    assert await store.read_queue(ID, Queue.NOTICES, 0, 9) == [(0, notice)]


async def test_a_key_belongs_to_one_session_until_it_is_freed(store, settle):
    await store.load("other")
    await commit(store, batch(1, 0, changes=Changes(keys={ODD: WAITING, "sent": 5, "freed": 5})))
    await settle(store)
    await commit(store, batch(1, 0, starts_period=MONDAY, changes=Changes(keys={"freed": None})))

    async def forgotten():
        return not store._recent_keys

    for _ in ("from memory", "from the tables"):
        assert [await store.has_key(ID, key) for key in (ODD, "sent", "freed", "new")] == [1, 1, 0, 0]
        assert not await store.has_key("other", "sent")
        async with watching(store):
            await eventually(forgotten)


async def test_many_sessions_are_indexed_together(store):
    identities = [f"{number:03}" for number in range(600)]
    for identity in identities:
        await store.load(identity)
    for first in (1, 3):
        changes = Changes(keys={"k": first, "freed": None if first > 1 else 1})
        await commit(store, *[batch(first, 2, identity=it, changes=changes) for it in identities])
        await index(store)
    assert [(it.identity, it.record.next_out) for it in await store.reader.periods()] == [
        (identity, 5) for identity in identities
    ]
    assert [message.data for message in await read_all(store, "599")] == [body(n) for n in (1, 2, 3, 4)]
    [keys] = await store.reader.source.query("SELECT count(*), min(time) FROM journal_keys")
    assert tuple(keys) == (600, 3)


async def test_a_session_that_appears_during_a_read_is_not_damage(store):
    await commit(store, batch(1))
    names = iter("abcdefgh")

    async def then_a_new_session():
        commits = await store.reader.recent()
        await store.load(name := next(names))
        await commit(store, batch(1, identity=name))
        return commits

    assert [
        period.identity for period in await Reader(store.reader.source, then_a_new_session).periods()
    ] == [ID]


@pytest.mark.parametrize("url", ["", "sqlite:", "sqlite::memory:", "mysql://fix:plum-42@localhost/fix"])
def test_an_unknown_url_is_refused_without_being_quoted(url):
    with pytest.raises(StoreError, match="a store url is") as refusal:
        create_store(url)
    assert "plum" not in str(refusal.value)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("fixengine.store.urls.find_spec", lambda name: None)
    with pytest.raises(StoreError, match=r"fixengine\[postgres\]"):
        create_store("postgresql://localhost/fix")
