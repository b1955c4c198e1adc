"""The store's file: creating, locking and recognising it.

It is only ever opened through SQLite, because closing any other descriptor of it would drop the POSIX
locks that SQLite holds for the whole process. That is also why the engine's lock is on a file beside it.
"""

import fcntl
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from fixengine.store.base import StoreError

APPLICATION_ID = int.from_bytes(b"FIXe")
FORMAT = 1
PAGE_SIZE = 4096
BUSY_TIMEOUT = 2.0

_SCHEMA = f"""
PRAGMA page_size = {PAGE_SIZE};
PRAGMA synchronous = OFF;
BEGIN;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE periods (
    id INTEGER PRIMARY KEY,
    identity TEXT,              -- NULL while an expired period is being deleted
    number INTEGER NOT NULL,    -- counts the session's periods from 1
    started TEXT NOT NULL,      -- ISO 8601
    ended REAL,                 -- seconds since 1970; NULL for the current period
    checksum INTEGER NOT NULL,
    UNIQUE (identity, number)
);
CREATE INDEX periods_by_end ON periods (ended);
CREATE TABLE batches (
    key INTEGER PRIMARY KEY,    -- the period's id << 36, plus the row's place in the period
    last_out INTEGER NOT NULL,  -- the highest outbound MsgSeqNum used so far
    checksum INTEGER NOT NULL,
    record BLOB NOT NULL
);
COMMIT;
PRAGMA journal_mode = WAL;
"""
_STORE_SUFFIXES = {".db", ".sqlite", ".sqlite3"}


class Damage(Exception):
    """The file's content is not what was written."""


class Busy(StoreError):
    """Another connection holds SQLite's lock."""


FAILURES = (sqlite3.Error, OSError, UnicodeError, Damage)


def store_error(path: Path, error: Exception) -> StoreError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return Busy(f"the store {path} is locked by another program, which must end its transaction")
    if code == sqlite3.SQLITE_NOTADB:
        return StoreError(f"{path} is damaged, or is not a fixengine store: {error}")
    if code == sqlite3.SQLITE_CORRUPT or isinstance(error, Damage):
        return StoreError(f"the store {path} is damaged: {error}; restore it from a backup")
    return StoreError(f"the store {path} failed: {error}")


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turns every failure of the medium into a StoreError."""
    try:
        yield
    except FAILURES as error:
        raise store_error(path, error) from error


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def connect(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    uri = f"{path.as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT, isolation_level=None, check_same_thread=False)


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps every other engine out, in this process too. The kernel lets go if the process dies."""
    with beside(path, "-lock").open("a+b", buffering=0) as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            pid = os.pread(lock.fileno(), 20, 0)
            holder = f" (process {pid.decode()})" if pid.isdigit() else ""
            raise StoreError(f"the store {path} is in use: another engine{holder} has locked it") from None
        with suppress(OSError):  # Only for the message above, so a full disk is no reason to stop.
            lock.truncate(0)
            lock.write(b"%d" % os.getpid())
        try:
            yield
        finally:
            # Closing is not enough if a forked child shares the descriptor.
            fcntl.flock(lock, fcntl.LOCK_UN)


def create(path: Path, *, fsync: bool) -> None:
    """The file appears whole or not at all, so that an empty one always means damage."""
    for log in (beside(path, "-wal"), beside(path, "-tail")):
        if log.exists() and log.stat().st_size:
            raise StoreError(
                f"the store {path} is missing but its log {log.name} is there: "
                "put the store back, or delete the log too to start every session at 1"
            )
    draft = beside(path, "-new")
    for suffix in ("", "-journal", "-wal", "-shm"):
        beside(draft, suffix).unlink(missing_ok=True)
    with closing(connect(draft, "mode=rwc")) as db:
        db.executescript(_SCHEMA)
    if fsync:
        _sync(draft)
    draft.rename(path)
    if fsync:
        _sync(path.parent)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def open_read_only(path: Path) -> sqlite3.Connection:
    """Checks that the file is a store of our format, leaving it as it is if not."""
    if not path.is_file():
        raise StoreError(f"there is no store at {path}" + (": it is not a file" if path.exists() else ""))
    size = path.stat().st_size
    if size == 0:
        raise StoreError(
            f"the store {path} is damaged: it is empty; restore it, or delete it to start every session at 1"
        )
    db = connect(path, "mode=ro")
    try:
        if _pragma(db, "application_id") != APPLICATION_ID:
            raise StoreError(f"{path} is not a fixengine store")
        version = _pragma(db, "user_version")
        if version > FORMAT:
            raise StoreError(
                f"the store {path} has format {version}, from a newer fixengine; this one reads {FORMAT}"
            )
        if version != FORMAT:
            raise Damage(f"there is no format {version}")
        # A checkpoint that met a full disk may leave part of a page, which the log then still holds.
        log = beside(path, "-wal")
        if size % _pragma(db, "page_size") and not (log.exists() and log.stat().st_size):
            raise Damage("it is cut short")
    except BaseException:
        db.close()
        raise
    return db


def _pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


def sessions_nearby(path: Path) -> dict[str, Path]:
    """The sessions that the other stores in this one's folder hold."""
    names = {entry.name for entry in path.parent.iterdir()}
    held: dict[str, Path] = {}
    for name in sorted(names - {path.name}):
        other = path.with_name(name)
        if (other.suffix in _STORE_SUFFIXES or f"{name}-lock" in names) and _is_other_store(other, path):
            # Opening a closed store as immutable leaves no log files beside it.
            options = "mode=ro" if beside(other.resolve(), "-wal").exists() else "immutable=1"
            with reporting(other), closing(connect(other, options)) as db:
                rows = db.execute("SELECT identity FROM periods WHERE ended IS NULL")
                held.update((identity, other) for (identity,) in rows)
    return held


def _is_other_store(other: Path, path: Path) -> bool:
    try:
        if not other.is_file() or other.samefile(path):
            return False
        with closing(connect(other, "immutable=1")) as db:
            # Reads the header even if the file is shorter than it says, as in the middle of a checkpoint.
            db.execute("PRAGMA writable_schema = ON")
            return _pragma(db, "application_id") == APPLICATION_ID
    except (sqlite3.Error, OSError):
        return False
