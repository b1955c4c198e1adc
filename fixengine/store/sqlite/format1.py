"""Reads a SQLite store of format 1, and believes nothing that fails its checks.

- A period's rows in `batches` have consecutive keys from `id << 36`, and there is at least one.
- Each holds the session's numbers as of its commit. Only the last may be without messages.
- The tail holds further rows of `batches`, of which the first may replace such a last one.
"""

import heapq
import sqlite3
import struct
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import NamedTuple, TypeAlias
from zlib import crc32

from fixengine.store import history
from fixengine.store.format1 import record
from fixengine.store.medium import Statement
from fixengine.store.record import checksum
from fixengine.store.sqlite import file, tail
from fixengine.store.sqlite.file import Damage, Splice
from fixengine.store.values import Positions, Profile

Row: TypeAlias = tuple[int, int, int, bytes]
"""Of `batches`: key, last_out, checksum and record."""

_PERIOD_SHIFT = 36
_TAIL_ENTRY = struct.Struct("<QQIII")
_UNLISTED = f"SELECT 1 FROM batches WHERE key >> {_PERIOD_SHIFT} NOT IN (SELECT id FROM periods) LIMIT 1"
_ENDS = "UPDATE journal_periods SET ended = ? WHERE journal = $journal AND session = ? AND number = ?"


class _Period(NamedTuple):
    id: int
    identity: str
    number: int
    started: str
    ended: float | None


@contextmanager
def snapshot(path: Path) -> Iterator[tuple[sqlite3.Connection, list[Row]]]:
    """The store in a read transaction, and the rows of its tail that it lacks."""
    # The tail first, since rows only move from there into the store.
    try:
        rows = _read_tail(path)
    except Damage:
        # Its engine may have emptied it, and written to it again, in the middle of the read.
        rows = _read_tail(path)
    with closing(file.connect_read_only(path)) as db:
        db.execute("BEGIN")
        if file.known_format(path, db) != 1:
            raise Splice("-wal")
        yield db, _lacking(db, rows)


def add_rows(db: sqlite3.Connection, rows: Sequence[Row]) -> None:
    with db:
        db.execute("BEGIN IMMEDIATE")
        db.executemany("INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?)", rows)


def statements(
    db: sqlite3.Connection, recent: Sequence[Row], *, outline: bool = False
) -> Iterator[Statement]:
    """As format 2, with the sessions' messages merged by SendingTime. An `outline` has only the last few."""
    if not outline:
        # Format 1 has nothing that ties a log to its file, so only the content can show a wrong one.
        file.check_integrity(db)
        if db.execute(_UNLISTED).fetchall():
            raise Damage("it holds messages of a period that it does not list")
    rows, sessions = _Rows(db, recent, outline), _sessions(db)
    past = history.MergedHistory(Positions())
    # Only times and keys are merged: a batch held for each session could fill the memory.
    timelines = [rows.timeline(session, periods) for session, periods in enumerate(sessions, 1)]
    for time, session, period, key in heapq.merge(*timelines):
        batch = record.to_batch(period.identity, rows.record(key))
        batch.time = time
        if key == rows.keys(period)[0]:
            past.begin(period.identity, Profile(), session, _started(period), period.number)
        yield from past.add(batch)
    yield from past.flush()
    for session, periods in enumerate(sessions, 1):
        yield _ENDS, [(round((it.ended or 0) * 1e6) * 1000, session, it.number) for it in periods[:-1]]


class _Rows:
    def __init__(self, db: sqlite3.Connection, recent: Sequence[Row], outline: bool) -> None:
        self._db = db
        self._outline = outline
        self._recent = {row[0]: row for row in recent}
        self._last_keys = {key >> _PERIOD_SHIFT: key for key in self._recent}

    def timeline(self, session: int, periods: list[_Period]) -> Iterator[tuple[int, int, _Period, int]]:
        for period in periods:
            time = history.to_ns(_started(period).timestamp())
            for key in self.keys(period):
                try:
                    time = history.first_sending_time(self.record(key)) or time
                except Damage as error:
                    why = f"in period {period.number} of {period.identity}, {error}"
                    if period.ended is not None:
                        why += "; the older version's retention_days can delete that period"
                    raise Damage(why) from None
                yield time, session, period, key

    def keys(self, period: _Period) -> range:
        if period.id not in self._last_keys:
            self._last_keys[period.id] = _last_key(self._db, period.id)
        keys = range(period.id << _PERIOD_SHIFT, self._last_keys[period.id] + 1)
        return keys[-2:] if self._outline else keys

    def record(self, key: int) -> bytes:
        return _verified(self._recent.get(key) or _row(self._db, key))


def _sessions(db: sqlite3.Connection) -> list[list[_Period]]:
    """Each session's periods, without the expired one that was half deleted, which has no identity."""
    columns = "SELECT id, identity, number, started, ended, checksum FROM periods"
    periods = []
    for *values, expected in db.execute(f"{columns} WHERE identity IS NOT NULL ORDER BY identity, number"):
        if crc32("{} {} {} {}".format(*values).encode()) != expected:
            raise Damage(f"row {values[0]} of its periods fails its checksum")
        periods.append(_Period(*values))
    sessions = [list(group) for _, group in groupby(periods, lambda period: period.identity)]
    for *ended, current in sessions:
        if current.ended is not None or not all(isinstance(period.ended, float) for period in ended):
            raise Damage(f"{current.identity} has no current period")
    return sessions


def _started(period: _Period) -> datetime:
    return datetime.fromisoformat(period.started)


def _read_tail(path: Path) -> list[Row]:
    data = tail.read_bytes(path)
    if data.startswith(tail.MAGIC):
        raise Splice("-tail")
    rows: list[Row] = []
    at = 0
    while at + _TAIL_ENTRY.size <= len(data):
        key, last_out, expected, size, inverted = _TAIL_ENTRY.unpack_from(data, at)
        if size ^ inverted != 0xFFFFFFFF:
            raise Damage(f"its tail is garbled at byte {at}")
        at += _TAIL_ENTRY.size + size
        # A last entry that is cut short was never committed.
        if at <= len(data):
            rows.append((key, last_out, expected, data[at - size : at]))
            _verified(rows[-1])
    return rows


def _lacking(db: sqlite3.Connection, rows: list[Row]) -> list[Row]:
    current = {period for (period,) in db.execute("SELECT id FROM periods WHERE ended IS NULL")}
    next_keys = {}
    for period in current & {row[0] >> _PERIOD_SHIFT for row in rows}:
        next_keys[period] = _next_key(_row(db, _last_key(db, period)))
    lacking = []
    for row in rows:
        key, period = row[0], row[0] >> _PERIOD_SHIFT
        if key > next_keys[period] if period in current else period > max(current, default=0):
            raise Splice("-tail")
        if key == next_keys.get(period):
            next_keys[period] = _next_key(row)
            lacking.append(row)
    return lacking


def _next_key(row: Row) -> int:
    return row[0] + bool(record.numbers(_verified(row)))


def _last_key(db: sqlite3.Connection, period: int) -> int:
    first = period << _PERIOD_SHIFT
    query = "SELECT max(key) FROM batches WHERE key BETWEEN ? AND ?"
    return db.execute(query, (first, first + (1 << _PERIOD_SHIFT) - 1)).fetchone()[0] or first


def _row(db: sqlite3.Connection, key: int) -> Row:
    return db.execute("SELECT * FROM batches WHERE key = ?", (key,)).fetchone() or (key, 0, 0, b"")


def _verified(row: Row) -> bytes:
    key, last_out, expected, packed = row
    if (
        not (packed and isinstance(packed, bytes))
        or checksum(packed, key) != expected
        or record.numbers(packed).stop - 1 != last_out
    ):
        raise Damage(f"row {key} of its batches is missing or fails its checksum")
    return packed
