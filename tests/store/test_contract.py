"""What every store does."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from fixengine.store import Batch, SessionRecord, StoreError, create_store, memory
from tests.store.helpers import ID, MONDAY, assert_whole, batch, body, commit, read_all


@pytest.fixture(params=["memory", "sqlite", "sqlite-fsync", "postgres"])
def url(request, path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres").url, False
    return "memory:" if request.param == "memory" else f"sqlite:{path}", request.param == "sqlite-fsync"


@pytest.fixture
async def store(url, opened):
    store = await opened(url[0], fsync=url[1])
    await store.load(ID)
    return store


async def test_a_new_session_starts_at_one_and_keeps_its_start(store):
    record = await store.load("other")
    assert (record.next_in, record.next_out, record.unsent) == (1, 1, range(0))
    assert abs(datetime.now(UTC) - record.started) < timedelta(minutes=2)
    assert await store.load("other") == record
    assert await store.read("other", 1, 9) == await store.read("unknown", 1, 9) == []
    await store.close()  # The fixture closes it again.


async def test_asking_for_a_session_does_not_create_it(store):
    assert [await store.has(identity) for identity in (ID, "FIX.4.4:A->Z", "FIX.4.4:A->Z")] == [
        True,
        False,
        False,
    ]


async def test_messages_and_origins_come_back_as_they_were(store):
    messages = [bytes(range(256)), b"", b"\0", b"x" * 1_000_000]
    origins = {1: "a\0'\"é\udc80", 4: ""}
    await commit(store, Batch(ID, 7, 5, messages, range(2, 5), origins), batch(5, origins={5: "b"}))
    expected = [(n, data, origins.get(n)) for n, data in enumerate(messages, 1)] + [(5, body(5), "b")]
    assert await read_all(store) == expected


async def test_numbers_reach_the_largest(store):
    top = 2**63 - 1
    await commit(store, batch(1), batch(top - 1, 2, next_in=top, unsent=range(top, top + 1)))
    record = await store.load(ID)
    assert (record.next_in, record.next_out, record.unsent) == (top, top + 1, range(top, top + 1))
    assert [message.seq_num for message in await read_all(store, end=2**70)] == [1, top - 1, top]
    with pytest.raises(StoreError, match="outside"):
        await commit(store, batch(top + 1))


async def test_a_commit_is_all_or_nothing_and_never_reuses_a_number(store):
    await commit(store, batch(1, 3))
    other = await store.load("other")
    with pytest.raises(StoreError, match="MsgSeqNum 3 is below"):
        await commit(store, batch(1, identity="other", starts_period=MONDAY), batch(4), batch(3))
    assert await store.load("other") == other
    await commit(store)
    await commit(store, batch(4, 2))
    assert await assert_whole(store) == 6


async def test_a_period_can_start_in_the_middle_of_a_commit(store):
    await commit(store, batch(1, 9, size=30), batch(1, 2, starts_period=MONDAY), batch(3, next_in=2))
    assert await store.load(ID) == SessionRecord(2, 4, MONDAY, range(0))
    assert await assert_whole(store) == 4


@pytest.mark.parametrize("per_batch", [3, 1200])
async def test_a_read_is_bounded(store, per_batch):
    await commit(store, *[batch(first, per_batch, size=1000) for first in range(1, 1200, per_batch)])
    assert 100 < len(await store.read(ID, 1, 1200)) < 270
    assert await assert_whole(store, 1000) == 1201


async def test_create_is_all_or_nothing_and_never_overwrites(store):
    def failing():
        yield batch(1, 5, identity="new", starts_period=MONDAY)
        raise StoreError("half way")

    assert not await store.create(ID, failing())
    with pytest.raises(StoreError, match="half way"):
        await store.create("new", failing())
    assert await store.create("new", [batch(1, 2, identity="new", starts_period=MONDAY)])
    assert await store.load("new") == SessionRecord(1, 3, MONDAY, range(0))


async def test_a_random_history_matches_a_model(store):
    rng = random.Random(1)
    held = {identity: set() for identity in (ID, "b'; --", "ç")}
    records = {identity: await store.load(identity) for identity in held}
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
            records[identity] = SessionRecord(step + 1, first + count, started, unsent)
        await commit(store, *batches)
        assert await store.load(identity) == records[identity]
        begin = rng.randint(1, first + 5)
        end = begin + rng.randint(-1, 30)
        expected = [(n, body(n), None) for n in sorted(held[identity]) if begin <= n <= end]
        assert await store.read(identity, begin, end) == expected


async def test_the_memory_store_drops_the_oldest_messages(opened):
    store = await opened("memory:")
    await store.load(ID)
    for seq_num in range(1, 41):
        await commit(store, batch(seq_num, size=1_000_000))
    kept = memory.SESSION_LIMIT // 1_000_000
    assert [message.seq_num for message in await read_all(store)] == list(range(41 - kept, 41))


@pytest.mark.parametrize("url", ["", "sqlite:", "sqlite::memory:", "mysql://fix:plum-42@localhost/fix"])
def test_an_unknown_url_is_refused_without_being_quoted(url):
    with pytest.raises(StoreError, match="a store url is") as refusal:
        create_store(url)
    assert "plum" not in str(refusal.value)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setattr("fixengine.store.urls.find_spec", lambda name: None)
    with pytest.raises(StoreError, match=r"fixengine\[postgres\]"):
        create_store("postgresql://localhost/fix")
