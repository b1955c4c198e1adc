"""The other stores in a store's folder. A session that one of them holds must not start again at 1."""

import sqlite3
from contextlib import closing
from pathlib import Path

from fixengine.store import record
from fixengine.store.segment import Segment
from fixengine.store.sqlite import file, tail

_STORE_SUFFIXES = {".db", ".sqlite", ".sqlite3"}


def sessions(path: Path) -> dict[str, Path]:
    names = {entry.name for entry in path.parent.iterdir()}
    held: dict[str, Path] = {}
    for name in sorted(names - {path.name}):
        other = path.with_name(name)
        if (other.suffix in _STORE_SUFFIXES or f"{name}-lock" in names) and _is_other_store(other, path):
            with file.reporting(other):
                held.update(dict.fromkeys(_identities(other.resolve()), other))
    return held


def _identities(path: Path) -> list[str]:
    with closing(file.connect_briefly(path)) as db:
        if file.known_format(path, db) == 1:
            return [
                identity for (identity,) in db.execute("SELECT identity FROM periods WHERE ended IS NULL")
            ]
        recent = Segment(map(record.unpack_commit, tail.unindexed(path, db))).sessions.values()
        return [identity for identity, *_ in [*recent, *db.execute("SELECT identity FROM journal_sessions")]]


def _is_other_store(other: Path, path: Path) -> bool:
    try:
        if not other.is_file() or other.samefile(path):
            return False
        with file.without_log(other) as db:
            return file.pragma(db, "application_id") == file.APPLICATION_ID
    except (sqlite3.Error, OSError):
        return False
