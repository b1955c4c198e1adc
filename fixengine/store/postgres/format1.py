"""Reads a store of format 1, a page at a time, as the statements that make the same store in format 2."""

from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta
from typing import Any
from zlib import crc32

from fixengine.store.format1 import record
from fixengine.store.history import History
from fixengine.store.medium import Statement
from fixengine.store.postgres.connection import Connection, time_limit
from fixengine.store.values import Batch, Positions, Profile

PAGE_ROWS = 1000
_PAGE_SIZE = 1024 * 1024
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
    """Within a transaction. An `outline` has, of each period's messages, only the last few."""
    positions = Positions()
    sessions = await connection.run(_SESSIONS, connection.database.name)
    for session, (old_id, identity) in enumerate(sessions, 1):
        periods = await connection.run(_PERIODS, old_id)
        if [period["ended"] is None for period in periods] != [False] * (len(periods) - 1) + [True]:
            raise connection.database.damaged(f"{identity} has no current period")
        for period in periods:
            # One history for each, since retention may have left holes in their numbers.
            history = History(session, Profile(), positions, period["number"])
            reached = 1
            async for batch in _batches(connection, old_id, identity, period, outline):
                if batch.next_out - len(batch.messages) < reached:
                    raise connection.database.damaged(f"the numbers of {identity} go backwards")
                reached = batch.next_out
                for statement in history.add(batch):
                    yield statement
            for statement in history.flush():
                yield statement
        yield _ENDED, [(_nanoseconds(period["ended"]), session, period["number"]) for period in periods[:-1]]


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


async def _batches(
    connection: Connection, session: int, identity: str, period: Any, outline: bool
) -> AsyncIterator[Batch]:
    """A period's start, its messages, and its latest numbers."""
    yield Batch(identity, 1, 1, starts_period=period["started"])
    async for last_out, sealed in _rows(connection, session, period["number"], outline):
        batch = _unseal(connection, identity, sealed)
        if batch.next_out - 1 != last_out:
            raise connection.database.damaged(f"a row of {identity} is out of place")
        yield batch
    yield _unseal(connection, identity, period["state"])


async def _rows(connection: Connection, session: int, period: int, outline: bool) -> AsyncIterator[Any]:
    timeout = time_limit(_LARGEST_ROW)
    if outline:
        for row in await connection.run(_LAST_ROW, session, period, timeout=timeout):
            yield row
        return
    last = 0
    while page := await connection.run(_PAGE, session, period, last, PAGE_ROWS, _PAGE_SIZE, timeout=timeout):
        for row in page:
            yield row
        last = page[-1]["last_out"]


def _unseal(connection: Connection, identity: str, sealed: bytes) -> Batch:
    """A record lies behind its CRC-32."""
    packed = sealed[4:]
    if not packed or crc32(packed).to_bytes(4, "little") != sealed[:4]:
        raise connection.database.damaged(f"a row of {identity} fails its checksum")
    return record.to_batch(identity, packed)


def _nanoseconds(time: datetime) -> int:
    return (time - datetime.fromtimestamp(0, UTC)) // timedelta(microseconds=1) * 1000
