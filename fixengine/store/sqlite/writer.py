"""The only connection that writes to a store or checkpoints it. Every call blocks, and comes from one thread.

SQLite 3.7.0 to 3.51.2 can corrupt a file when a checkpoint on one connection races a commit on another (its
"WAL-reset bug"). So no second connection may ever do either: all others are opened read-only.
"""

import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fixengine.store.errors import StoreError
from fixengine.store.medium import Statement
from fixengine.store.sqlite import bulk, file, stamp
from fixengine.store.sqlite.stamp import Stamp

CHECKPOINT_SIZE = 8 * 1024 * 1024
LOG_LIMIT = 32 * 1024 * 1024
"""Each time that readers have made the log grow by so much, a checkpoint waits for them."""
_READER_WAIT = 0.1


class Writer:
    """It connects at its first write, so that a store that turns out to be damaged is left as it was."""

    def __init__(self, path: Path, first: Stamp, *, fsync: bool) -> None:
        self._path = path
        self._stamp = first
        self._fsync = fsync
        self._db: sqlite3.Connection | None = None
        self._wait_at = LOG_LIMIT

    def index(self, statements: Iterable[Statement], through: int) -> None:
        with self._transaction() as db:
            if db.execute("UPDATE journals SET indexed = ?1 WHERE indexed < ?1", (through,)).rowcount:
                bulk.run(db, statements)

    def write(self, statements: Iterable[Statement]) -> None:
        with self._transaction() as db:
            bulk.run(db, statements)

    def limit_log(self) -> None:
        """A failure loses nothing: the pages stay in the log, and writes report a disk that stays full."""
        with suppress(*file.FAILURES):
            # When the log starts again SQLite cuts it back to CHECKPOINT_SIZE.
            size = file.size_of(file.beside(self._path, "-wal"))
            if size > CHECKPOINT_SIZE:
                wait = size > self._wait_at
                if wait:
                    self._wait_at = size + LOG_LIMIT
                if self._checkpoint(wait=wait):
                    self._wait_at = LOG_LIMIT
                    # A copy made during that checkpoint may have its stamp and lack its pages. Outdate it.
                    self.write(())
                    self._checkpoint(wait=False)

    def close(self) -> None:
        """As the last connection closes, if it may write, it moves the log into the file and removes it."""
        with suppress(StoreError, *file.FAILURES):
            if self._db is None and not file.size_of(file.beside(self._path, "-wal")):
                self._connect()
        if self._db is not None:
            self._db.close()

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        db = self._db or self._connect()
        db.execute("BEGIN IMMEDIATE")
        try:
            self._stamp = self._stamp._replace(writes=self._stamp.writes + 1)
            stamp.write(db, self._stamp)
            yield db
            db.execute("COMMIT")
        except BaseException:
            db.rollback()
            # If the disk is full, a log that starts again needs no new space.
            with suppress(*file.FAILURES):
                self._checkpoint(wait=False)
            raise

    def _checkpoint(self, *, wait: bool) -> bool:
        """Says whether the file now has all of the log."""
        db = self._db or self._connect()
        db.execute(f"PRAGMA busy_timeout = {_READER_WAIT * 1000:.0f}")
        try:
            [(_, pages, moved)] = db.execute(f"PRAGMA wal_checkpoint({'RESTART' if wait else 'PASSIVE'})")
        finally:
            db.execute(f"PRAGMA busy_timeout = {file.BUSY_TIMEOUT * 1000:.0f}")
        if complete := bool(0 <= pages == moved):
            self._stamp = self._stamp._replace(settled=stamp.read(db).writes)
        return complete

    def _connect(self) -> sqlite3.Connection:
        db = file.connect(self._path)
        try:
            db.executescript(f"""
                PRAGMA synchronous = {"FULL" if self._fsync else "OFF"};
                PRAGMA fullfsync = {self._fsync};
                PRAGMA wal_autocheckpoint = 0;
                PRAGMA journal_size_limit = {CHECKPOINT_SIZE};
                PRAGMA secure_delete = OFF;
                PRAGMA temp_store = MEMORY;
            """)
            if db.execute("PRAGMA journal_mode = WAL").fetchall() != [("wal",)]:
                raise StoreError(
                    f"the store {self._path} is on a file system that cannot hold a write-ahead log"
                )
        except BaseException:
            db.close()
            raise
        self._db = db
        return db
