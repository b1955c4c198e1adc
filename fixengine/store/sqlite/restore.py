"""Puts a backup in a store's place. The new store is made ready in a folder of its own, and then moved in."""

import os
import shutil
import time
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path
from tempfile import mkdtemp
from typing import NamedTuple

from fixengine.store import record
from fixengine.store.errors import Damaged, StoreError
from fixengine.store.schema import FORMAT
from fixengine.store.sqlite import backup, creation, file, tail
from fixengine.store.sqlite.medium import SqliteMedium
from fixengine.store.sqlite.migration import migrate
from fixengine.store.store import Store
from fixengine.store.unfinished import Outcome, set_aside_unfinished

_REASON = "it was unfinished in a backup that was restored, and has probably been dealt with since"


class Restored(NamedTuple):
    sessions: list[Outcome]
    replaced: Path | None
    """The folder that now holds the old store and its logs."""
    migrated: bool


async def restore_backup(source: Path, path: Path) -> Restored:
    """It blocks the loop, and so is for a command and not for an engine."""
    if source.exists() and path.exists() and source.samefile(path):
        raise StoreError(f"{source} is the store itself")
    with file.reporting(source):
        migrates = file.format_of(source) != FORMAT
    _require_no_other_database(path)
    with file.reporting(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with file.locked(path):
            creation.finish_replacing(path)
            folder = file.beside(path, "-restoring")
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            try:
                draft = folder / path.name
                with file.reporting(source):
                    _copy_and_check(source, draft)
                _void_lost_positions(draft, _next_position(path))
                try:
                    sessions = await _set_aside(draft)
                except Damaged as error:
                    raise Damaged(str(error).replace(str(draft), str(source))) from None
                if path.exists():
                    file.create_like(draft, path)
                file.sync(draft)
                replaced = _keep(path)
                creation.replace(path, draft)
            finally:
                shutil.rmtree(folder, ignore_errors=True)
    return Restored(sessions, replaced, migrates)


def _copy_and_check(source: Path, draft: Path) -> None:
    backup.copy(source, draft)
    if file.format_of(draft) != FORMAT:
        migrate(draft)
    backup.check(draft)


def _require_no_other_database(path: Path) -> None:
    """A file that cannot be read may be the damaged store, and is replaced."""
    with suppress(*file.FAILURES), file.without_log(path) as db:
        if file.pragma(db, "application_id") != file.APPLICATION_ID and file.pragma(db, "schema_version"):
            raise StoreError(f"{path} is another program's database, not a fixengine store")


def _next_position(path: Path) -> int:
    """As far as a store, which may be damaged or gone, still tells."""
    found = [0]
    with suppress(*file.FAILURES):
        found += [
            record.unpack_commit(commit)[1] for commit in tail.parse(tail.read_bytes(path)).commits[-1:]
        ]
    with suppress(*file.FAILURES), closing(file.connect_briefly(path)) as db:
        found += [at for (at,) in db.execute("SELECT next_position FROM journals") if isinstance(at, int)]
    return max(found)


def _void_lost_positions(draft: Path, reached: int) -> None:
    with closing(file.connect(draft)) as db:
        [(first,)] = db.execute("SELECT next_position FROM journals").fetchall()
        # No engine takes a position every microsecond, so the clock is ahead of a store that was lost too.
        following = max(first, reached, time.time_ns() // 1000)
        db.execute("UPDATE journals SET next_position = ?", (following,))
        if following > first:
            db.execute("INSERT INTO journal_voids VALUES (1, ?, ?)", (first, following - 1))


async def _set_aside(draft: Path) -> list[Outcome]:
    store = Store(SqliteMedium(draft))
    try:
        await store.open()
        await store.claim()
        outcomes = [await set_aside_unfinished(store, it, _REASON) for it in await store.reader.periods()]
    finally:
        await store.close()
    if any(file.size_of(file.beside(draft, suffix)) for suffix in ("-wal", "-tail")):
        raise StoreError(f"cannot write all of {draft}: is the disk full?")
    return outcomes


def _keep(path: Path) -> Path | None:
    """In a folder, where the search for stores nearby does not look."""
    names = [it for it in (path, file.beside(path, "-wal"), file.beside(path, "-tail")) if it.exists()]
    if not names:
        return None
    prefix = f"{path.name}-replaced-{datetime.now(UTC):%Y%m%dT%H%M%SZ}-"
    folder = Path(mkdtemp(prefix=prefix, dir=path.parent))
    for old in names:
        try:
            os.link(old, folder / old.name)
        except OSError:  # This file system has no hard links.
            file.sync(Path(shutil.copy2(old, folder)))
    file.sync(folder)
    return folder
