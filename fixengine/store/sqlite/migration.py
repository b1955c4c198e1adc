"""Turns a store of format 1 into one of format 2.

The new file is built beside the old one, which is only read until then, and takes its place by a rename. At
every moment before that, the old file and its logs are a whole store of format 1.
"""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fixengine.store.errors import StoreError
from fixengine.store.sqlite import creation, file, format1


def migrate(path: Path) -> None:
    """The caller holds the store's lock."""
    with file.drafting(file.beside(path, "-new")) as draft:
        file.create_like(draft, path)
        recent = _build(path, draft)
        file.sync(draft)
        # The old logs must be gone before the new file is there, so the old file takes in what they hold.
        with closing(file.connect(path)) as db:
            db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")
            format1.add_rows(db, recent)
            [(busy, _, _)] = db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            if busy:
                raise StoreError(f"the store {path} cannot be migrated while another program is reading it")
        file.replace(path, draft)


@contextmanager
def migrated_copy(path: Path) -> Iterator[Path]:
    """Needs no lock, and changes nothing."""
    with TemporaryDirectory(prefix="fixengine-") as folder:
        copy = Path(folder, path.name)
        _build(path, copy)
        yield copy


def _build(path: Path, draft: Path) -> list[format1.Row]:
    """Returns the rows of the tail that the old file lacks."""
    with format1.snapshot(path) as (db, recent):
        # Format 1 has nothing that ties a log to its file, so only the content can show a wrong one.
        file.check_integrity(db)
        creation.build(draft, format1.statements(db, recent))
    return recent
