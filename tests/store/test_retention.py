"""What every store deletes, and what it never does."""

import asyncio
import time

from fixengine.store import Note, Profile
from fixengine.store.record import runs
from fixengine.store.values import WAITING, Changes, Queue, Queued
from tests.store.helpers import ID, arrival, assert_whole, batch, commit, eventually, frame, index, watching

LONG_AGO = time.time_ns() - 3 * 86400 * 10**9


async def receive(store, *frames, at=None, **options):
    """In a row of their own. Returns the first one's position."""
    run = arrival(store, *frames, at=at)
    await commit(store, batch(1, 0, arrivals=[run], **options))
    await index(store)
    return run[0]


async def received(store):
    rows = await store.reader.source.query(
        "SELECT record FROM journal_runs WHERE period < 1 ORDER BY position"
    )
    return [it[:6].rstrip() for (data,) in rows for run in runs(data) for it in run.strings()]


async def test_age_trims_what_was_handled_in_a_period_that_never_ends(open_any):
    store = await open_any(retention_days=2)
    last = await receive(store, b"old", b"old", at=LONG_AGO) + 1
    await receive(store, b"new")
    await store._retention.enforce_age()
    assert await received(store) == [b"new"]
    assert (await store.reader.sessions())[0].trimmed_in == last


async def test_size_trims_the_oldest_and_no_more_than_it_must(open_any):
    store = await open_any(max_journal_size=35_000)
    for number in range(10):
        await receive(store, (b"%d" % number).ljust(10_000))
    await store._retention.enforce_size()
    assert await received(store) == [b"7", b"8", b"9"]


async def test_what_is_unhandled_stays_and_holds_up_no_other_session(open_any):
    store = await open_any(retention_days=1, max_journal_size=1)
    await store.load("other")
    await receive(store, b"done", at=LONG_AGO)
    await receive(store, b"waits", at=LONG_AGO, unhandled=store.positions.next)
    await receive(store, b"other", at=LONG_AGO, identity="other")
    for enforce in (store._retention.enforce_age, store._retention.enforce_size):
        await enforce()
        assert await received(store) == [b"waits"]
    await receive(store, b"done")
    await store._retention.enforce_size()
    assert await received(store) == []


async def test_a_failed_message_stays_until_it_has_succeeded(open_any):
    store = await open_any(max_journal_size=1)
    failed = store.positions.next + 1
    await receive(store, b"before", b"failed", b"after", changes=Changes(failed={failed: "why"}))
    for enforce in (store._retention.enforce_size, store._retention.enforce_age):
        await enforce()
        assert await received(store) == [b"failed"]
    await commit(store, batch(1, 0, changes=Changes(failed={failed: None})))
    await index(store)
    await store._retention.enforce_age()
    assert await received(store) == []


async def test_a_masked_value_stays_scrambled_when_its_row_is_trimmed(open_any):
    store = await open_any(max_journal_size=1)
    await store.load(ID, Profile(mask_tags=(9000,)))
    secret = frame(1, fields=b"9000=plum-42\x01")
    await receive(store, secret, b"done", changes=Changes(failed={store.positions.next: "why"}))
    await store._retention.enforce_size()
    [(data,)] = await store.reader.source.query("SELECT record FROM journal_runs")
    assert b"plum" not in data
    assert [entry.frame for run in runs(data) for entry in run.entries(0)] == [secret]


async def test_trimming_twice_at_once_keeps_a_failed_message_and_the_count(open_any):
    store = await open_any(retention_days=1, max_journal_size=1)
    await receive(
        store, b"failed", b"done", at=LONG_AGO, changes=Changes(failed={store.positions.next: "why"})
    )
    await receive(store, b"done", at=LONG_AGO)
    await asyncio.gather(store._retention.enforce_age(), store._retention.enforce_size())
    assert await received(store) == [b"failed"]
    assert (await store.reader.source.query("SELECT received_size FROM journals"))[0][0] == 0


async def test_what_waits_and_what_may_be_resent_stays(open_any):
    store = await open_any(retention_days=1, max_journal_size=1)
    post = Queued(b"post", Note(True, "waits"))
    keys = {"waits": WAITING, "old": LONG_AGO, "new": time.time_ns()}
    changes = Changes(queued={(Queue.OUTBOX, 0): post}, keys=keys)
    await commit(store, batch(1, 5, time=LONG_AGO, changes=changes))

    async def old_key_is_free():
        await store._retention.enforce_age()
        return not await store.has_key(ID, "old")

    async with watching(store):
        await eventually(old_key_is_free)
        await store._retention.enforce_size()
    assert await store.has_key(ID, "waits") and await store.has_key(ID, "new")
    assert await store.read_queue(ID, Queue.OUTBOX, 0, 9) == [(0, post)]
    assert await assert_whole(store) == 6


async def test_the_file_stops_growing_however_fast_commits_come(path, url, opened):
    store = await opened(url, max_journal_size=2_000_000)
    await store.load(ID)
    frames = [bytes(250)] * 400
    async with watching(store):
        for _ in range(1500):
            await commit(store, batch(1, 0, arrivals=[arrival(store, *frames)]))
            await asyncio.sleep(0)
    await store.close()
    assert path.stat().st_size < 25_000_000
