"""Ties a store's file to its logs, so that an older copy of it is never opened with a later log.

SQLite lays whatever `-wal` it finds over the file. So each of our transactions rewrites one row, the stamp,
which counts them and says how many the file itself is known to hold. The file's own stamp can only be one
that was written since then, whenever a kill came. Any other belongs to a copy.
"""

import os
import sqlite3
import struct
from pathlib import Path
from typing import NamedTuple

from fixengine.store.schema import FORMAT
from fixengine.store.sqlite import file
from fixengine.store.sqlite.file import Damage, Splice

TABLE = "CREATE TABLE stamp (stamp BLOB NOT NULL);"
"""The first table, and so page 2. A blob of one size is rewritten in place, within one sector."""
_PAGE = 2
_STAMP = struct.Struct("<QQQQQ")
_WAL_HEADER = struct.Struct(">8xI4x8s8x")
_FRAME_HEADER = struct.Struct(">I4x8s8x")


class Stamp(NamedTuple):
    run: int
    """A random number for the engine's run. Its tail bears the same."""
    writes: int = 0
    settled: int = 0
    """The file itself has at least so many writes."""
    file_run: int = 0
    log_run: int = 0
    """The runs that the file, and the file with its log, had when this one began."""


def new_run() -> int:
    return int.from_bytes(os.urandom(8))


def write(db: sqlite3.Connection, stamp: Stamp) -> None:
    db.execute("INSERT OR REPLACE INTO stamp (rowid, stamp) VALUES (1, ?)", (_STAMP.pack(*stamp),))
    # Puts the file's header into every log too.
    db.execute(f"PRAGMA user_version = {FORMAT}")


def read(db: sqlite3.Connection) -> Stamp:
    match db.execute("SELECT * FROM stamp").fetchall():
        case [(bytes(packed),)] if len(packed) == _STAMP.size:
            return Stamp(*_STAMP.unpack(packed))
    raise Damage("its stamp is missing")


def check(path: Path, db: sqlite3.Connection) -> tuple[Stamp, Stamp]:
    """The stamps of the file alone and with its log. It leaves `db` in a transaction."""
    # That keeps a running engine from moving later writes into the file meanwhile.
    db.execute("BEGIN")
    version = file.known_format(path, db)
    with file.without_log(path) as alone:
        own, own_schema = read(alone), file.pragma(alone, "schema_version")
    # VACUUM INTO makes a copy with the same stamp, other pages and a later schema version.
    if version != FORMAT or own_schema > file.pragma(db, "schema_version"):
        raise Splice("-wal")
    try:
        latest = read(db)
    except (Damage, sqlite3.DatabaseError) as error:
        if getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) != sqlite3.SQLITE_CORRUPT:
            raise
        raise Splice("-wal") from error
    runs = latest.run, latest.file_run, latest.log_run
    if own.run not in runs or not latest.settled <= own.writes <= latest.writes:
        raise Splice("-wal")
    if own == latest and _is_unstamped(file.beside(path, "-wal")):
        # Another program wrote this log, or format 1 did. Only its content can tell which file it was for.
        file.check_integrity(db)
    return own, latest


def _is_unstamped(log: Path) -> bool:
    """Whether a write-ahead log has pages, and the stamp's is not among them."""
    if file.size_of(log) <= _WAL_HEADER.size:
        return False
    with log.open("rb") as wal:
        page_size, salt = _WAL_HEADER.unpack(wal.read(_WAL_HEADER.size).ljust(_WAL_HEADER.size))
        pages = 0
        while len(header := wal.read(_FRAME_HEADER.size)) == _FRAME_HEADER.size:
            page, page_salt = _FRAME_HEADER.unpack(header)
            if page_salt != salt:
                break
            if page == _PAGE:
                return False
            pages += 1
            wal.seek(page_size, os.SEEK_CUR)
    return pages > 0
