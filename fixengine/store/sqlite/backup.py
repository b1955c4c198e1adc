"""Copies a store, with all that its logs hold, into one file. It needs no lock, and changes nothing."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

from fixengine.store import record
from fixengine.store.errors import Damaged, StoreError
from fixengine.store.schema import FORMAT
from fixengine.store.segment import Segment
from fixengine.store.sqlite import bulk, file, format1, stamp, tail

_CHECKED = """
SELECT position, checksum, record FROM journal_runs UNION ALL SELECT place, checksum, item FROM journal_queues
"""


def back_up(path: Path, target: Path) -> None:
    """`target` appears whole or not at all, and has every commit made before the call."""
    target = target.parent.resolve() / target.name
    if target.parent == path.parent and target.name.removeprefix(path.name) in file.COMPANIONS:
        raise StoreError(f"{target} is a name that the store itself uses")
    for taken in (target, *(file.beside(target, suffix) for suffix in ("-wal", "-tail"))):
        if os.path.lexists(taken):
            raise StoreError(f"{taken} exists already: remove it, or give the backup another name")
    if not target.parent.is_dir():
        raise StoreError(f"there is no folder {target.parent}")
    with TemporaryDirectory(prefix=f".{target.name}-", dir=target.parent) as folder:
        draft = Path(folder, "backup")
        with file.reporting(path):
            copy(path, draft)
        file.sync(draft)
        try:
            os.link(draft, target)
        except FileExistsError:
            raise StoreError(f"{target} was created by another program meanwhile") from None
        except OSError:  # This file system has no hard links.
            draft.rename(target)
    file.sync(target.parent)
    try:
        if file.format_of(target) == FORMAT:
            check(target)
    except file.FAILURES as error:
        raise Damaged(
            f"{target} was written, but cannot be restored, as the store is damaged: {error}"
        ) from None


def check(copied: Path) -> None:
    """Reads the whole of a copy in the present format."""
    with closing(file.connect_read_only(copied)) as db:
        file.check_integrity(db)
        for key, checksum, data in db.execute(_CHECKED):
            try:
                record.verified(data, key, checksum)
            except record.BadRecord as error:
                raise file.Damage(error) from None


def copy(path: Path, draft: Path) -> None:
    """The copy has the format of the original, so that one taken before an upgrade can undo it."""
    version = file.format_of(path)
    file.create_like(draft, path)
    with closing(file.connect(draft)) as new:
        new.executescript("PRAGMA synchronous = OFF; PRAGMA temp_store = MEMORY;")
        # Both copy in one step. In several, as sqlite3's `.backup` does, every commit starts it again.
        if version == FORMAT:
            _copy_format_2(path, new)
        else:
            with format1.snapshot(path) as (db, recent):
                db.backup(new)
            format1.add_rows(new, recent)
        new.execute("PRAGMA journal_mode = WAL").fetchall()
        # Closing would do this too, but not report a full disk.
        new.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()


def _copy_format_2(path: Path, new: sqlite3.Connection) -> None:
    with closing(file.connect_read_only(path)) as db:
        stamp.check(path, db)
        db.rollback()
        # The tail first, since commits only move from there into the tables.
        commits = tail.unindexed(path, db)
        db.backup(new)
    indexed = tail.last_indexed(new)
    lacking = [record.unpack_commit(commit) for commit in commits if record.number_of(commit) > indexed]
    with new:
        new.execute("BEGIN")
        bulk.run(new, Segment(lacking).statements())
        new.execute("UPDATE journals SET indexed = ?", (indexed + len(lacking),))
        # No log of the original belongs with the copy.
        stamp.write(new, stamp.Stamp(stamp.new_run()))
