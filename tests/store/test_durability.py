"""What the SQLite and PostgreSQL stores both do."""

import asyncio
import random
import tracemalloc

import pytest

from fixengine.store import Marks, SessionRecord
from tests.store.helpers import (
    ID,
    MONDAY,
    arrival,
    assert_whole,
    batch,
    commit,
    eventually,
    index,
    read_all,
    reader_of,
    watching,
    writer_process,
)


@pytest.mark.parametrize("last_count", [0, 2])
async def test_a_reopened_store_goes_on(durable_url, opened, last_count):
    store = await opened(durable_url)
    await store.load(ID)
    await commit(store, batch(1, 3, starts_period=MONDAY))
    await commit(store, batch(4, last_count, next_in=9, unsent=range(2, 4)))
    await store.close()
    store = await opened(durable_url)
    assert await store.load(ID) == SessionRecord(9, 4 + last_count, MONDAY, Marks((range(2, 4),)))
    await commit(store, batch(4 + last_count))
    assert await assert_whole(store) == 5 + last_count


async def test_a_killed_process_loses_no_commit(durable_url, opened):
    rng = random.Random(2)
    for options in ([], ["fsync"]):
        async with writer_process(durable_url, *options) as process:
            output = await process.stdout.readline()
            await asyncio.sleep(rng.uniform(0.05, 0.2))
            process.kill()
            output += await process.stdout.read()
        confirmed = int(output.split()[-1])
        store = await opened(durable_url, claim=False)
        await eventually(store.claim)
        assert await assert_whole(store) in (confirmed, confirmed + 1 + confirmed % 7)
        await store.close()


async def test_ended_periods_are_kept_until_they_expire(durable_url, opened):
    store = await opened(durable_url, retention_days=1)
    await store.load(ID)
    await commit(store, *[batch(n, size=1000) for n in range(1, 2501)])
    await commit(store, batch(1, 2, starts_period=MONDAY))
    await index(store)
    async with reader_of(durable_url) as reader:
        async with watching(store):
            await asyncio.sleep(0.1)
        old, current = await reader.periods(ID)
        assert (old.number, old.record.next_out, current.ended) == (1, 2501, None)
        assert len(await read_all(reader, old)) == 2500
        await store.close()

        async def only_the_current():
            return await reader.periods(ID) == [current]

        store = await opened(durable_url, retention_days=0)
        async with watching(store):
            await eventually(only_the_current)
    await store._retention.enforce_age()
    assert await assert_whole(store) == 3
    for table in ("journal_periods", "journal_runs"):
        assert (await store.reader.source.query(f"SELECT count(*) FROM {table}"))[0][0] == 1


async def test_positions_only_grow_across_restarts(durable_url, opened):
    store = await opened(durable_url)
    await store.load(ID)
    await commit(store, batch(1, 3, arrivals=[arrival(store, b"a", b"b")]))
    await store.close()
    assert (await opened(durable_url)).positions.next == 6


async def test_a_replay_holds_little_at_a_time(durable_url, opened):
    store = await opened(durable_url)
    await store.load(ID)
    for first in range(1, 20_001, 250):
        await commit(store, batch(first, 250, size=1000))
    begin = 1
    tracemalloc.start()
    try:
        while chunk := await store.read(ID, begin, 20_000):
            begin += len(chunk)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert begin == 20_001
    assert peak < 4_000_000
