"""Makes a new store file, and puts one in the place of another."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path

from fixengine.store.errors import StoreError
from fixengine.store.medium import Statement
from fixengine.store.schema import SQLITE_TABLES
from fixengine.store.sqlite import bulk, file, stamp

_REPLACEMENT = "-restored"
_START = f"""
PRAGMA page_size = {file.PAGE_SIZE};
PRAGMA auto_vacuum = NONE;
PRAGMA synchronous = OFF;
PRAGMA journal_mode = MEMORY;
PRAGMA temp_store = MEMORY;
BEGIN;
PRAGMA application_id = {file.APPLICATION_ID};
{stamp.TABLE}
{SQLITE_TABLES}
INSERT INTO journals (id, name) VALUES (1, '');
"""


def build(draft: Path, statements: Iterable[Statement] = ()) -> None:
    with closing(file.connect(draft, "mode=rwc")) as db:
        db.executescript(_START)
        stamp.write(db, stamp.Stamp(stamp.new_run()))
        bulk.run(db, statements)
        db.commit()
        db.execute("PRAGMA journal_mode = WAL").fetchall()


def create(path: Path, *, fsync: bool) -> None:
    """The file appears whole or not at all, so that an empty one always means damage."""
    for log in (file.beside(path, "-wal"), file.beside(path, "-tail")):
        if file.size_of(log):
            raise StoreError(
                f"the store {path} is missing but its log {log.name} is there: "
                "put the store back, or delete the log too to start every session at 1"
            )
    with file.drafting(file.beside(path, "-new")) as draft:
        build(draft)
        if fsync:
            file.sync(draft)
        draft.rename(path)


def replace(path: Path, new: Path) -> None:
    """The first rename decides it. If a kill comes after that, the next to lock the store does the rest."""
    new.rename(file.beside(path, _REPLACEMENT))
    file.sync(path.parent)
    finish_replacing(path)


def finish_replacing(path: Path) -> None:
    replacement = file.beside(path, _REPLACEMENT)
    if replacement.exists():
        file.replace(path, replacement)
