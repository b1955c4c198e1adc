"""The store's file: locking, creating and recognising it.

It is only ever opened through SQLite, because closing any other descriptor of it would drop the POSIX
locks that SQLite holds for the whole process. That is also why the engine's lock is on a file beside it.
"""

import fcntl
import os
import sqlite3
import stat
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from fixengine.store.errors import Damaged, StoreError
from fixengine.store.schema import FORMAT
from fixengine.system.fork import keep_from_children

APPLICATION_ID = int.from_bytes(b"FIXe")
PAGE_SIZE = 4096
BUSY_TIMEOUT = 2.0
LOGS = ("-wal", "-shm", "-tail")
COMPANIONS = (*LOGS, "-lock", "-journal", "-new", "-restoring", "-restored")

_UNCHANGING = "mode=ro&immutable=1"
# Our SQL is fixed, so a plain SQLITE_ERROR means a missing table or column.
_WRONG_CONTENT = {sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_CONSTRAINT, sqlite3.SQLITE_ERROR}


class Damage(Exception):
    """The file's content is not what was written."""


class Splice(Exception):
    """The log with this suffix was written for another file, or for this one at another time."""


FAILURES = (sqlite3.Error, OSError, UnicodeError, Damage, Splice)


def store_error(path: Path, error: Exception) -> StoreError:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return StoreError(f"the store {path} is locked by another program, which must end its transaction")
    if code == sqlite3.SQLITE_NOTADB:
        return Damaged(f"{path} is damaged, or is not a fixengine store: {error}")
    if isinstance(error, Splice):
        return Damaged(
            f"the store {path} does not belong with the {path.name}{error} beside it, as when a backup "
            "is copied over a store that crashed: put the original file back, or use "
            "`fixengine store restore`, which also moves the old logs away"
        )
    # Python's own OperationalError, which has no code, is for text that is not UTF-8.
    undecodable = isinstance(error, sqlite3.OperationalError) and not code
    if code in _WRONG_CONTENT or undecodable or isinstance(error, Damage):
        return damaged(path, str(error))
    return StoreError(f"the store {path} failed: {error}")


def damaged(path: Path, why: str) -> Damaged:
    return Damaged(f"the store {path} is damaged: {why}; restore it from a backup")


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turns every failure of the medium into a StoreError."""
    try:
        yield
    except FAILURES as error:
        raise store_error(path, error) from error


def beside(path: Path, suffix: str) -> Path:
    return path.with_name(path.name + suffix)


def size_of(path: Path) -> int:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0


def connect(path: Path, options: str = "mode=rw") -> sqlite3.Connection:
    uri = f"{path.as_uri()}?{options}"
    return sqlite3.connect(uri, uri=True, timeout=BUSY_TIMEOUT, isolation_level=None, check_same_thread=False)


def is_a_copy(path: Path) -> bool:
    """No engine has opened it in this place, as with a backup."""
    return not any(beside(path, suffix).exists() for suffix in ("-lock", "-wal"))


def connect_read_only(path: Path) -> sqlite3.Connection:
    """A copy is read without making log files beside it, for which its folder may have no rights."""
    return connect(path, _UNCHANGING if is_a_copy(path) else "mode=ro")


def connect_briefly(path: Path) -> sqlite3.Connection:
    """It leaves no log files beside a store that is closed."""
    return connect(path, "mode=ro" if beside(path, "-wal").exists() else _UNCHANGING)


@contextmanager
def without_log(path: Path) -> Iterator[sqlite3.Connection]:
    """Reads the file alone, and leaves no log files beside it."""
    with closing(connect(path, _UNCHANGING)) as db:
        # Reads the header even if the file is shorter than it says, as in the middle of a checkpoint.
        db.execute("PRAGMA writable_schema = ON")
        yield db


def pragma(db: sqlite3.Connection, name: str) -> int:
    return int(db.execute(f"PRAGMA {name}").fetchone()[0])


def check_integrity(db: sqlite3.Connection) -> None:
    """Reads the whole file."""
    [(verdict,)] = db.execute("PRAGMA integrity_check(1)").fetchall()
    if verdict != "ok":
        raise Damage(" ".join(verdict.split()))


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keeps every other engine out, in this process too. The kernel lets go if the process dies."""
    with beside(path, "-lock").open("a+b", buffering=0) as lock:
        keep_from_children(lock.fileno())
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
            # Closing is not enough if a child that C code forked shares the descriptor.
            fcntl.flock(lock, fcntl.LOCK_UN)


@contextmanager
def drafting(draft: Path) -> Iterator[Path]:
    """A name to build a file under, so that it appears whole or not at all. What is left there is removed."""

    def remove() -> None:
        for suffix in ("", "-journal", *LOGS):
            beside(draft, suffix).unlink(missing_ok=True)

    remove()
    try:
        yield draft
    finally:
        remove()


def create_like(draft: Path, original: Path) -> None:
    """Create `draft` if need be, with the permissions of `original` and, if we may, the same owner."""
    status = original.stat()
    draft.touch(0o600)
    with suppress(PermissionError):
        os.chown(draft, status.st_uid, status.st_gid)
    with suppress(PermissionError):
        draft.chmod(stat.S_IMODE(status.st_mode) | 0o600)


def sync(path: Path) -> None:
    """For a folder, or a file that SQLite does not have open."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def replace(path: Path, new: Path) -> None:
    """The old logs go first, since they must never be found beside the new file."""
    for suffix in LOGS:
        beside(path, suffix).unlink(missing_ok=True)
    sync(path.parent)
    new.rename(path)
    sync(path.parent)


def format_of(path: Path) -> int:
    """Checks that the file alone, whatever its log says, is a store of a format that we know."""
    if not path.is_file():
        raise StoreError(f"there is no store at {path}" + (": it is not a file" if path.exists() else ""))
    size = path.stat().st_size
    if size == 0:
        raise Damaged(
            f"the store {path} is damaged: it is empty; restore it, or delete it to start every session at 1"
        )
    with without_log(path) as db:
        if pragma(db, "application_id") != APPLICATION_ID:
            raise Damaged(f"{path} is not a fixengine store")
        version = known_format(path, db)
        # A checkpoint that met a full disk may leave part of a page, which the log then still holds.
        if size % pragma(db, "page_size") and not size_of(beside(path, "-wal")):
            raise Damage("it is cut short")
    return version


def known_format(path: Path, db: sqlite3.Connection) -> int:
    version = pragma(db, "user_version")
    if version > FORMAT:
        raise StoreError(
            f"the store {path} has format {version}, from a newer fixengine; this one reads {FORMAT}"
        )
    if version < 1:
        raise Damage(f"there is no format {version}")
    return version
