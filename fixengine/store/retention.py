"""Deletes what has been dealt with, once it is too old or the journal too large.

It never deletes what is unhandled, failed or waiting, nor a current period's sent messages, which the peer
may ask for. Each step is small, and harmless if it runs twice.
"""

import asyncio
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from fixengine.store import record
from fixengine.store.medium import Medium, Statement
from fixengine.store.reader import Reader
from fixengine.store.segment import RECEIVED, ROW_OVERHEAD

SPARED = -1
"""In place of a period's number, for a row that was trimmed down to its failed entries."""
_STEP_ROWS = 500
_STEP_SIZE = 2 * 1024 * 1024

_RECEIVED_SIZE = "SELECT received_size FROM journals WHERE id = $journal"
_COLUMNS = "position, last, session, segment, time, size"
# "+ 0" keeps the planner from the index by end, in which it would go through every session for each row.
_OLDEST_HANDLED = f"""
SELECT {_COLUMNS} FROM journal_runs AS run WHERE journal = $journal AND period = {RECEIVED} AND NOT EXISTS (
    SELECT 1 FROM journal_periods WHERE journal = $journal AND session = run.session
    AND ended + 0 IS NULL AND unhandled BETWEEN 1 AND run.last
) ORDER BY position LIMIT {_STEP_ROWS}
"""
_NO_LONGER_FAILED = f"""
SELECT {_COLUMNS} FROM journal_runs AS run WHERE journal = $journal AND period = {SPARED} AND NOT EXISTS (
    SELECT 1 FROM journal_failed WHERE journal = $journal AND position BETWEEN run.position AND run.last
    AND session = run.session
) LIMIT {_STEP_ROWS}
"""
_OLDEST_SENT = f"""
SELECT {_COLUMNS} FROM journal_runs WHERE journal = $journal AND session = ? AND period = ?
ORDER BY reach LIMIT {_STEP_ROWS}
"""
_FAILED = "SELECT position, session FROM journal_failed WHERE journal = $journal AND position BETWEEN ? AND ?"
_RECORD = "SELECT position, checksum, record FROM journal_runs WHERE journal = $journal AND position = ?"
_UNCOUNT = f"""
UPDATE journals SET received_size = received_size - coalesce((
    SELECT size + {ROW_OVERHEAD} FROM journal_runs
    WHERE journal = $journal AND position = ? AND period = {RECEIVED}
), 0) WHERE id = $journal
"""
_SPARE = f"""
UPDATE journal_runs SET period = {SPARED}, size = ?, checksum = ?, record = ?
WHERE journal = $journal AND position = ?
"""
_DELETE = "DELETE FROM journal_runs WHERE journal = $journal AND position = ?"
_DELETE_SEGMENT = """
DELETE FROM journal_segments WHERE journal = $journal AND last = ? AND NOT EXISTS (
    SELECT 1 FROM journal_runs WHERE journal = $journal
    AND position BETWEEN journal_segments.first AND journal_segments.last
)
"""
# 0 is no position, and stands for none yet. Imported history lies below it.
_TRIMMED = "UPDATE journal_sessions SET {0} = ? WHERE journal = $journal AND id = ? AND ({0} < ? OR {0} = 0)"
_EXPIRED_PERIOD = """
SELECT session, number FROM journal_periods WHERE journal = $journal AND ended <= ? ORDER BY ended LIMIT 1
"""
_PERIOD = "WHERE journal = $journal AND session = ? AND number = ?"
_EXPIRED_KEYS = f"""
SELECT session, key, time FROM journal_keys WHERE journal = $journal AND time BETWEEN 1 AND ?
LIMIT {_STEP_ROWS}
"""
_DELETE_KEY = "DELETE FROM journal_keys WHERE journal = $journal AND session = ? AND key = ? AND time = ?"


class _Row(NamedTuple):
    position: int
    last: int
    session: int
    segment: int
    time: int
    size: int


class Retention:
    def __init__(self, medium: Medium, reader: Reader, days: float | None, max_size: int | None) -> None:
        self._medium = medium
        self._reader = reader
        self._days = days
        self._max_size = max_size
        self._turn = asyncio.Lock()
        """Held for each step through the received rows, so that no two choose the same ones."""

    @property
    def interval(self) -> float:
        """The seconds between two looks for what has grown too old."""
        return 60.0 if self._days is None else min(max(self._days * 86400 / 10, 1.0), 60.0)

    async def enforce_size(self, at_most: int | None = None) -> None:
        """With `at_most`, it stops once the journal has shrunk by so many bytes."""
        goal = self._max_size
        while goal is not None:
            async with self._turn:
                [(size,)] = await self._medium.query(_RECEIVED_SIZE)
                if at_most is not None:
                    goal, at_most = max(goal, size - at_most), None
                if size <= goal or not await self._trim_received(size - goal, 0):
                    return

    async def enforce_age(self) -> None:
        while await self._delete("trimmed_in", await self._rows(_NO_LONGER_FAILED)):
            pass
        if self._days is not None:
            cutoff = max(time.time_ns() - int(min(self._days, 1e6) * 86400e9), 0)
            while (
                await self._trim_old(cutoff) | await self._trim_period(cutoff) | await self._trim_keys(cutoff)
            ):
                pass

    async def trim_sent(self, session: int, period: int, excess: int) -> int:
        """Delete a period's oldest rows, up to about `excess` bytes. Returns how many bytes went."""
        rows = list(_step(await self._rows(_OLDEST_SENT, session, period), excess, 0))
        await self._delete("trimmed_out", rows)
        return sum(row.size + ROW_OVERHEAD for row in rows)

    async def _trim_old(self, cutoff: int) -> bool:
        async with self._turn:
            return await self._trim_received(0, cutoff)

    async def _trim_received(self, excess: int, cutoff: int) -> bool:
        rows = list(_step(await self._rows(_OLDEST_HANDLED), excess, cutoff))
        if not rows:
            return False
        failed: dict[int, set[int]] = {}
        for position, session in await self._medium.query(
            _FAILED, rows[0].position, max(r.last for r in rows)
        ):
            failed.setdefault(session, set()).add(position)
        spared = {}
        for row in rows:
            if row.session in failed and (kept := await self._failed_entries(row, failed[row.session])):
                spared[row.position] = (len(kept), record.checksum(kept, row.position), kept, row.position)
        await self._medium.write(
            [
                (_UNCOUNT, [(row.position,) for row in rows]),
                (_SPARE, list(spared.values())),
                *_deletion([row for row in rows if row.position not in spared]),
                _watermarks("trimmed_in", rows),
            ]
        )
        return True

    async def _failed_entries(self, row: _Row, failed: set[int]) -> bytes:
        if not any(row.position <= position <= row.last for position in failed):
            return b""
        [stored] = await self._medium.query(_RECORD, row.position)
        return record.pack_arrivals(
            [
                (position, run.time, run.kind, run.version, [frame])
                for run in record.runs(self._reader.verified(*stored))
                for position, frame in enumerate(run.strings(), run.position)
                if position in failed
            ]
        )

    async def _trim_period(self, cutoff: int) -> bool:
        for period in await self._medium.query(_EXPIRED_PERIOD, cutoff):
            # With its state gone, no reader finds the half that is left.
            await self._medium.write([(f"UPDATE journal_periods SET state = NULL {_PERIOD}", [period])])
            while await self.trim_sent(period[0], period[1], _STEP_SIZE):
                pass
            await self._medium.write([(f"DELETE FROM journal_periods {_PERIOD}", [period])])
            return True
        return False

    async def _trim_keys(self, cutoff: int) -> bool:
        if keys := await self._medium.query(_EXPIRED_KEYS, cutoff):
            await self._medium.write([(_DELETE_KEY, keys)])
        return bool(keys)

    async def _delete(self, watermark: str, rows: Sequence[_Row]) -> bool:
        if rows:
            await self._medium.write([*_deletion(rows), _watermarks(watermark, rows)])
        return bool(rows)

    async def _rows(self, sql: str, *arguments: Any) -> list[_Row]:
        return [_Row(*row) for row in await self._medium.query(sql, *arguments)]


def _step(rows: Sequence[_Row], excess: int, cutoff: int) -> Iterator[_Row]:
    """The first rows that make up `excess` bytes, or are not later than `cutoff`."""
    size = 0
    for row in rows:
        if size >= _STEP_SIZE or (size >= excess and row.time > cutoff):
            return
        size += row.size + ROW_OVERHEAD
        yield row


def _deletion(rows: Sequence[_Row]) -> list[Statement]:
    segments = sorted({row.segment for row in rows})
    return [(_DELETE, [(row.position,) for row in rows]), (_DELETE_SEGMENT, [(last,) for last in segments])]


def _watermarks(column: str, rows: Sequence[_Row]) -> Statement:
    highest = {row.session: row.last for row in sorted(rows, key=lambda row: row.last)}
    return _TRIMMED.format(column), [(last, session, last) for session, last in highest.items()]
