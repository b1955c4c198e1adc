"""The owner's side of a SQLite store. Every call blocks, and they come from one thread at a time.

What is remembered of each session changes only after a commit has succeeded, so a failed commit can be
repeated as it was.
"""

import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from fixengine.store import record
from fixengine.store.base import Batch, SessionRecord, StoredMessage, StoreError
from fixengine.store.sqlite import file, rows, tail
from fixengine.store.sqlite.checkpoints import CHECKPOINT_SIZE, LOG_LIMIT, Checkpointer
from fixengine.store.sqlite.file import PAGE_SIZE, Damage
from fixengine.store.sqlite.rows import PeriodRow, Row

_WRITE = "INSERT OR REPLACE INTO batches VALUES (?, ?, ?, ?)"
_NEARBY_SECONDS = 2.0
_PURGE_ROWS = 500
_PURGE_SIZE = 1024 * 1024


@dataclass(slots=True)
class _Head:
    """Where a session's next row goes."""

    period: PeriodRow
    key: int
    next_out: int

    def advance(self, batch: Batch) -> None:
        self.next_out = batch.next_out
        if batch.messages:
            self.key += 1


class Database:
    def __init__(self, path: Path, *, fsync: bool) -> None:
        self._path = path
        self._fsync = fsync
        self._heads: dict[str, _Head] = {}
        self._light_load = False
        self._nearby: dict[str, Path] = {}
        self._nearby_until: float | None = None
        with file.reporting(path), ExitStack() as stack:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(file.locked(path))
            if not path.exists():
                file.create(path, fsync=fsync)
            with closing(file.open_read_only(path)) as reader:
                for period in rows.period_rows(reader):
                    key, packed = rows.last_row(reader, period.id)
                    held = record.numbers(packed)
                    self._heads[period.identity] = _Head(period, key + bool(held), held.stop)
                left_over = self._catch_up(tail.read(path))
                self._db = self._connect(stack)
            self._execute = self._db.cursor().execute
            self._log = Checkpointer(self._connect(stack))
            stack.callback(self._log.close)
            self._tail = tail.Tail(path, left_over)
            stack.callback(self._tail.close)
            self._empty_tail()
            if not fsync:
                # Calls then come from the event loop, which must not sleep in SQLite.
                self._wait_for_locks(0)
            self._resources = stack.pop_all()

    def close(self) -> None:
        # On a full disk the tail stays for the next start.
        with file.reporting(self._path), self._resources, suppress(*file.FAILURES):
            self._wait_for_locks(file.BUSY_TIMEOUT)
            self._empty_tail()

    def load(self, identity: str) -> SessionRecord:
        with file.reporting(self._path):
            if identity not in self._heads:
                # A row that says "1 and 1" is not worth a wait for the disk; the first commit takes it along.
                self._db.execute(f"PRAGMA synchronous = {'NORMAL' if self._fsync else 'OFF'}")
                try:
                    self.create(identity, [record.first_batch(identity, datetime.now(UTC))])
                finally:
                    self._db.execute(f"PRAGMA synchronous = {'FULL' if self._fsync else 'OFF'}")
            self._empty_tail()
            return rows.period(self._db, self._heads[identity].period).record

    def has(self, identity: str) -> bool:
        return identity in self._heads

    def create(self, identity: str, batches: Iterable[Batch]) -> bool:
        if identity in self._heads:
            return False
        with file.reporting(self._path):
            self._check_new(identity)
            self._commit_together(batches)
        return True

    def commit(self, batches: Sequence[Batch]) -> None:
        try:
            head = self._heads.get(batches[0].identity) if len(batches) == 1 else None
            if head is None or (batch := batches[0]).starts_period:
                self._light_load = False
                self._commit_together(batches)
                return
            row = rows.make(head.key, batch, head.next_out)
            light = len(row[3]) <= tail.MAX_RECORD_SIZE and not self._fsync
            # A lone small commit among large ones would only have to be moved again.
            if light and self._light_load and len(self._tail.rows) < tail.MAX_ROWS:
                self._tail.append(row)
            else:
                self._write_alone(row)
            self._light_load = light
            head.advance(batch)
        except file.FAILURES as error:
            # If the disk is full, a log that starts again needs no new space.
            self._log.request()
            raise file.store_error(self._path, error) from error

    def settle(self) -> None:
        """Move the tail into the store's own file, if there is room. A failure will show in a commit."""
        with suppress(*file.FAILURES):
            self._empty_tail()

    def read(self, identity: str, begin: int, end: int) -> list[StoredMessage]:
        if identity not in self._heads:
            return []
        period_id = self._heads[identity].period.id
        self.settle()
        # Only on a full disk is any of the tail left.
        recent = (row[3] for row in self._tail.rows if row[0] >> rows.PERIOD_SHIFT == period_id)
        with file.reporting(self._path):
            return rows.read(self._db, period_id, begin, end) or record.select(recent, begin, end)

    def purge(self, ended_before: float) -> bool:
        """Delete a little of what has expired, and say whether there was any."""
        with file.reporting(self._path):
            self._empty_tail()
            query = "SELECT id FROM periods WHERE ended <= ? ORDER BY ended LIMIT 1"
            expired = self._db.execute(query, (ended_before,)).fetchone()
            if expired is None:
                return False
            first, last = rows.keys(expired[0])
            query = "SELECT key, length(record) FROM batches WHERE key BETWEEN ? AND ? ORDER BY key LIMIT ?"
            oldest = self._db.execute(query, (first, last, _PURGE_ROWS)).fetchall()
            size, through = 0, first
            for key, length in oldest:
                size, through = size + length, key
                if size >= _PURGE_SIZE:
                    break
            with self._transaction():
                self._execute("DELETE FROM batches WHERE key BETWEEN ? AND ?", (first, through))
                if oldest:
                    # With its identity gone, no reader finds the half that is left.
                    self._execute("UPDATE periods SET identity = NULL, ended = 0 WHERE id = ?", expired)
                else:
                    self._execute("DELETE FROM periods WHERE id = ?", expired)
                self._log.backlog += size + 4 * PAGE_SIZE
            return True

    def _connect(self, stack: ExitStack) -> sqlite3.Connection:
        db = stack.enter_context(closing(file.connect(self._path)))
        db.executescript(f"""
            PRAGMA synchronous = {"FULL" if self._fsync else "OFF"};
            PRAGMA fullfsync = {self._fsync};
            PRAGMA wal_autocheckpoint = 0;
            PRAGMA journal_size_limit = {LOG_LIMIT};
            PRAGMA secure_delete = OFF;
        """)
        if db.execute("PRAGMA journal_mode = WAL").fetchall() != [("wal",)]:
            raise StoreError(f"the store {self._path} is on a file system that cannot hold a write-ahead log")
        return db

    def _wait_for_locks(self, seconds: float) -> None:
        self._db.execute(f"PRAGMA busy_timeout = {round(seconds * 1000)}")

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._log.gate:
            self._execute("BEGIN IMMEDIATE")
            try:
                yield
                self._execute("COMMIT")
            except BaseException:
                self._db.rollback()
                raise
        if self._log.backlog > CHECKPOINT_SIZE:
            self._log.request()

    def _commit_together(self, batches: Iterable[Batch]) -> None:
        self._empty_tail()
        moved: dict[str, _Head] = {}
        with self._transaction():
            for batch in batches:
                head = moved.get(batch.identity) or self._heads.get(batch.identity)
                if batch.starts_period:
                    head = self._start_period(batch.identity, batch.starts_period, head)
                elif head:
                    head = _Head(head.period, head.key, head.next_out)
                else:
                    raise record.not_loaded(batch.identity)
                self._write(rows.make(head.key, batch, head.next_out))
                head.advance(batch)
                moved[batch.identity] = head
        self._heads.update(moved)

    def _write_alone(self, row: Row) -> None:
        self._empty_tail()
        # One statement is a transaction by itself.
        with self._log.gate:
            self._write(row)
        if self._log.backlog > CHECKPOINT_SIZE:
            self._log.request()

    def _write(self, row: Row) -> None:
        self._execute(_WRITE, row)
        self._log.backlog += len(row[3]) + PAGE_SIZE

    def _empty_tail(self) -> None:
        if self._tail.rows:
            with self._transaction():
                self._db.executemany(_WRITE, self._tail.rows)
                self._log.backlog += self._tail.size + 2 * PAGE_SIZE
        if self._tail.size:
            self._tail.clear()

    def _catch_up(self, left_over: list[Row]) -> list[Row]:
        """Move the heads past the tail that a crash left, and return the rows that the store lacks."""
        heads = {head.period.id: head for head in self._heads.values()}
        missing = []
        for row in left_over:
            key, period_id = row[0], row[0] >> rows.PERIOD_SHIFT
            head = heads.get(period_id)
            if key > head.key if head else period_id > max(heads, default=0):
                raise Damage("its tail has commits that do not follow from its own")
            if head and key == head.key:
                held = record.numbers(row[3])
                head.key, head.next_out = key + bool(held), held.stop
                missing.append(row)
        return missing

    def _start_period(self, identity: str, started: datetime, previous: _Head | None) -> _Head:
        if previous:
            self._execute("UPDATE periods SET ended = ? WHERE id = ?", (time.time(), previous.period.id))
        number = previous.period.number + 1 if previous else 1
        period = PeriodRow(self._free_period_id(), identity, number, started.isoformat(), None)
        first, last = rows.keys(period.id)
        if self._execute("SELECT 1 FROM batches WHERE key BETWEEN ? AND ? LIMIT 1", (first, last)).fetchall():
            raise Damage("it holds messages of a period that it does not list")
        self._execute("INSERT INTO periods VALUES (?, ?, ?, ?, ?, ?)", (*period, period.checksum()))
        self._log.backlog += 3 * PAGE_SIZE
        return _Head(period, first, 1)

    def _free_period_id(self) -> int:
        [(free,)] = self._execute("SELECT coalesce(max(id), 0) + 1 FROM periods").fetchall()
        if free > rows.MAX_PERIOD_ID:
            query = "SELECT max(id) - 1 FROM periods WHERE id - 1 NOT IN (SELECT id FROM periods)"
            [(free,)] = self._execute(query).fetchall()
        return int(free)

    def _check_new(self, identity: str) -> None:
        """Make sure that a session is new, and not lost or mislaid."""
        if self._nearby_until is None:
            [(verdict,), *_] = self._db.execute("PRAGMA integrity_check(periods)").fetchall()
            if verdict != "ok":
                raise Damage(" ".join(verdict.split()))
        if rows.period_rows(self._db, identity):
            raise Damage(f"{identity} has no current period")
        # One look at the folder serves all the sessions of a start.
        if self._nearby_until is None or time.monotonic() > self._nearby_until or identity in self._nearby:
            self._nearby = file.sessions_nearby(self._path)
            self._nearby_until = time.monotonic() + _NEARBY_SECONDS
        if other := self._nearby.get(identity):
            raise StoreError(
                f"{identity} is new to the store {self._path}, but {other.name} in the same folder holds it. "
                f'To continue its numbers, set the store\'s url to "sqlite:{other}"; '
                f"to start at 1, move {other.name} to another folder"
            )
