"""The rows of format 1, and how they are read.

- A period's rows in `batches` have consecutive keys from `id << PERIOD_SHIFT`, and there is at least one.
- Each holds the session's numbers as of its commit, so the last one is the session's state, and the usual
  commit writes one row and one page. Only the last may be without messages: the next commit replaces it.
- `last_out` never falls from row to row, so a MsgSeqNum is found by bisection, with no index to keep up.
- A row is believed only if its checksum, which covers its key, is right.
"""

import sqlite3
from collections.abc import Generator
from contextlib import closing
from datetime import UTC, datetime
from typing import NamedTuple, TypeAlias
from zlib import crc32

from fixengine.store import record
from fixengine.store.archive import Period
from fixengine.store.base import Batch, StoredMessage
from fixengine.store.sqlite.file import Damage

PERIOD_SHIFT = 36
MAX_PERIOD_ID = 2 ** (63 - PERIOD_SHIFT) - 1
SEED_MODULUS = 2**32 - 5
"""A record's CRC-32 starts from its key modulo this prime."""

Row: TypeAlias = tuple[int, int, int, bytes]
"""A row of `batches`: key, last_out, checksum and record."""


class PeriodRow(NamedTuple):
    id: int
    identity: str
    number: int
    started: str
    ended: float | None

    def checksum(self) -> int:
        return crc32(f"{self.id} {self.identity} {self.number} {self.started}".encode())


def keys(period_id: int) -> tuple[int, int]:
    """The first and last key that a period may use."""
    first = period_id << PERIOD_SHIFT
    return first, first + (1 << PERIOD_SHIFT) - 1


def period_rows(db: sqlite3.Connection, identity: str | None = None) -> list[PeriodRow]:
    """One session's periods, or else every session's current one."""
    query = "SELECT id, identity, number, started, ended, checksum FROM periods WHERE "
    if identity is None:
        found = db.execute(query + "ended IS NULL ORDER BY identity").fetchall()
    else:
        found = db.execute(query + "identity = ? ORDER BY number", (identity,)).fetchall()
    periods = []
    for *columns, checksum in found:
        row = PeriodRow(*columns)
        if row.checksum() != checksum:
            raise Damage(f"row {row.id} of its periods fails its checksum")
        periods.append(row)
    return periods


def period(db: sqlite3.Connection, row: PeriodRow) -> Period:
    state = record.session_record(last_row(db, row.id)[1], datetime.fromisoformat(row.started))
    ended = None if row.ended is None else datetime.fromtimestamp(row.ended, UTC)
    return Period(row.id, row.identity, row.number, state, ended)


def last_row(db: sqlite3.Connection, period_id: int) -> tuple[int, bytes]:
    """The key and record of a period's latest commit."""
    key = _last_key(db, period_id)
    with closing(_records(db, key, key)) as records:
        return key, next(records)


def read(db: sqlite3.Connection, period_id: int, begin: int, end: int) -> list[StoredMessage]:
    first, last = keys(period_id)[0], _last_key(db, period_id)
    low, high = first, last
    while low < high:
        middle = (low + high) // 2
        row = db.execute("SELECT last_out FROM batches WHERE key = ?", (middle,)).fetchone()
        if row is None or not isinstance(row[0], int):
            raise _bad_row(middle)
        if row[0] < begin:
            low = middle + 1
        else:
            high = middle
    with closing(_records(db, low, last)) as records:
        found = record.select(records, begin, end)
    if low > first and not (found and found[0].seq_num == begin):
        # The bisection believed this row unchecked, and a hole would be gap-filled without a word.
        list(_records(db, low - 1, low - 1))
    return found


def _last_key(db: sqlite3.Connection, period_id: int) -> int:
    query = "SELECT key FROM batches WHERE key BETWEEN ? AND ? ORDER BY key DESC LIMIT 1"
    row = db.execute(query, keys(period_id)).fetchone()
    if row is None:
        raise _bad_row(keys(period_id)[0])
    return int(row[0])


def _records(db: sqlite3.Connection, first: int, last: int) -> Generator[bytes, None, None]:
    query = "SELECT last_out, checksum, record FROM batches WHERE key BETWEEN ? AND ? ORDER BY key"
    # A cursor left open would pin the log, which could then never be reused.
    with closing(db.execute(query, (first, last))) as rows:
        for key in range(first, last + 1):
            last_out, checksum, packed = next(rows, (0, 0, b""))
            verify(key, last_out, checksum, packed)
            yield packed


def make(key: int, batch: Batch, stored_next_out: int) -> Row:
    packed = record.pack(batch, stored_next_out)
    return key, batch.next_out - 1, crc32(packed, key % SEED_MODULUS), packed


def verify(key: int, last_out: int, checksum: int, packed: object) -> None:
    if (
        not (packed and isinstance(packed, bytes))
        or crc32(packed, key % SEED_MODULUS) != checksum
        or record.numbers(packed).stop - 1 != last_out
    ):
        raise _bad_row(key)


def _bad_row(key: int) -> Damage:
    return Damage(f"row {key} of its batches is missing or fails its checksum")
