"""Reads a store of format 1, a page at a time, as the statements that make the same store in format 2."""

import heapq
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta
from math import ceil
from typing import Any
from zlib import crc32

from fixengine.store import history
from fixengine.store.errors import Damaged
from fixengine.store.format1 import record
from fixengine.store.medium import Statement
from fixengine.store.postgres.connection import Connection, time_limit
from fixengine.store.values import Batch, Positions, Profile

PAGE_ROWS = 1000
_PAGE_SIZE = 1024 * 1024
_OPEN_PAGES = 16
"""With more sessions than this, each has a smaller page."""
_LARGEST_ROW = 64_000_000

_SESSIONS = "SELECT id, identity FROM sessions WHERE store = $1 ORDER BY id"
# A period without a state has expired, and is half deleted.
_PERIODS = """
SELECT number, started, ended, state FROM periods WHERE session = $1 AND state IS NOT NULL ORDER BY number
"""
_PAGE = """
SELECT last_out, record FROM (
    SELECT last_out, record,
        sum(octet_length(record)) OVER (ORDER BY last_out ROWS UNBOUNDED PRECEDING) AS size
    FROM batches WHERE session = $1 AND period = $2 AND last_out > $3 ORDER BY last_out LIMIT $4
) AS next WHERE size - octet_length(record) < $5 ORDER BY last_out
"""
_LAST_ROW = """
SELECT last_out, record FROM batches WHERE session = $1 AND period = $2 ORDER BY last_out DESC LIMIT 1
"""
_ENDED = "UPDATE journal_periods SET ended = ? WHERE journal = $journal AND session = ? AND number = ?"
_DELETE_PAGE = """
WITH page AS (
    SELECT max(last_out) AS last FROM (
        SELECT last_out, sum(octet_length(record)) OVER (ORDER BY last_out) - octet_length(record) AS before
        FROM batches WHERE session = $1 AND period = $2 AND last_out > $3 ORDER BY last_out LIMIT $4
    ) AS oldest WHERE before < $5
), deleted AS (
    DELETE FROM batches
    WHERE session = $1 AND period = $2 AND last_out > $3 AND last_out <= (SELECT last FROM page)
)
SELECT last FROM page
"""


async def statements(connection: Connection, *, outline: bool = False) -> AsyncIterator[Statement]:
    """Within a transaction: all of it, with the sessions' messages merged by SendingTime.

    An `outline` has, of each period's messages, only the last few.
    """
    listed = await connection.run(_SESSIONS, connection.database.name)
    share = _OPEN_PAGES / max(len(listed), _OPEN_PAGES)
    sessions = [_Session(connection, old_id, identity, share, outline) for old_id, identity in listed]
    timelines = [session.batches() for session in sessions]
    queue: list[tuple[int, int, int, Batch]] = []

    async def enqueue_next(index: int) -> None:
        if following := await anext(timelines[index], None):
            period, batch = following
            heapq.heappush(queue, (batch.time, index, period, batch))

    for index in range(len(sessions)):
        await enqueue_next(index)
    past = history.MergedHistory(Positions())
    while queue:
        _, index, period, batch = heapq.heappop(queue)
        if batch.starts_period:
            past.begin(batch.identity, Profile(), index + 1, batch.starts_period, period)
        for statement in past.add(batch):
            yield statement
        await enqueue_next(index)
    for statement in past.flush():
        yield statement
    yield _ENDED, [(end, new_id, period) for new_id, it in enumerate(sessions, 1) for period, end in it.ends]


async def delete(connection: Connection) -> None:
    """Within a transaction: remove the store's rows, in steps that each keep to the time limit."""
    for session, _ in await connection.run(_SESSIONS, connection.database.name):
        for (period,) in await connection.run(
            "DELETE FROM periods WHERE session = $1 RETURNING number", session
        ):
            last = 0
            while last is not None:
                [(last,)] = await connection.run(_DELETE_PAGE, session, period, last, PAGE_ROWS, _PAGE_SIZE)
        await connection.run("DELETE FROM sessions WHERE id = $1", session)


class _Session:
    def __init__(
        self, connection: Connection, old_id: int, identity: str, share: float, outline: bool
    ) -> None:
        """Its pages are a `share` of the full size."""
        self.ends: list[tuple[int, int]] = []
        """Each ended period's number and end, once `batches` has begun."""
        self._connection = connection
        self._id = old_id
        self._identity = identity
        self._page = ceil(PAGE_ROWS * share), ceil(_PAGE_SIZE * share)
        self._outline = outline

    async def batches(self) -> AsyncIterator[tuple[int, Batch]]:
        """Each with its period's number. A period has its start, its messages, and its latest numbers."""
        periods = await self._connection.run(_PERIODS, self._id)
        if [period["ended"] is None for period in periods] != [False] * (len(periods) - 1) + [True]:
            raise self._damaged("has no current period")
        self.ends = [(period["number"], _nanoseconds(period["ended"])) for period in periods[:-1]]
        for number, started, _, state in periods:
            time, reached = history.to_ns(started.timestamp()), 1
            yield number, Batch(self._identity, 1, 1, time=time, starts_period=started)
            async for last_out, sealed in self._rows(number):
                batch = self._unseal(sealed, reached)
                if batch.next_out - 1 != last_out:
                    raise self._damaged("has a row that is out of place")
                batch.time = time = history.sending_time(batch) or time
                reached = batch.next_out
                yield number, batch
            latest = self._unseal(state, reached)
            latest.time = time
            yield number, latest

    async def _rows(self, period: int) -> AsyncIterator[Any]:
        run, timeout = self._connection.run, time_limit(_LARGEST_ROW)
        if self._outline:
            for row in await run(_LAST_ROW, self._id, period, timeout=timeout):
                yield row
            return
        last = 0
        while page := await run(_PAGE, self._id, period, last, *self._page, timeout=timeout):
            for row in page:
                yield row
            last = page[-1]["last_out"]

    def _unseal(self, sealed: bytes, reached: int) -> Batch:
        """A record lies behind its CRC-32, and has no number below `reached`."""
        packed = sealed[4:]
        if not packed or crc32(packed).to_bytes(4, "little") != sealed[:4]:
            raise self._damaged("has a row that fails its checksum")
        if record.numbers(packed).start < reached:
            raise self._damaged("has numbers that go backwards")
        return record.to_batch(self._identity, packed)

    def _damaged(self, why: str) -> Damaged:
        return self._connection.database.damaged(f"{self._identity} {why}")


def _nanoseconds(time: datetime) -> int:
    return (time - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 1000
