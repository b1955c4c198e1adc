"""Turns a store of format 1 into one of format 2.

The new file is built beside the old one, which is only read until then, and takes its place by a rename. At
every moment before that, the old file and its logs are a whole store of format 1.
"""

from collections.abc import Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from fixengine.store.errors import StoreError
from fixengine.store.medium import Statement
from fixengine.store.sqlite import creation, file, format1


def migrate(path: Path) -> None:
    """The caller holds the store's lock."""
    with file.drafting(file.beside(path, "-new")) as draft:
        file.create_like(draft, path)
        with format1.snapshot(path) as (db, recent):
            creation.build(draft, format1.statements(db, recent))
        file.sync(draft)
        # The old logs must be gone before the new file is there, so the old file takes in what they hold.
        with closing(file.connect(path)) as db:
            db.executescript("PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;")
            format1.add_rows(db, recent)
            [(busy, _, _)] = db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
            if busy:
                raise StoreError(f"the store {path} cannot be migrated while another program is reading it")
        file.replace(path, draft)


class Preview:
    """Migrated copies of a store as it was at one moment. It needs no lock, and changes nothing."""

    def __init__(self, path: Path) -> None:
        with ExitStack() as stack:
            self._folder = Path(stack.enter_context(TemporaryDirectory(prefix="fixengine-")))
            self._snapshot = stack.enter_context(ExitStack())
            self._db, self._recent = self._snapshot.enter_context(format1.snapshot(path))
            self.close = stack.pop_all().close

    def outline(self) -> Path:
        """Quick: its sessions and periods are right, but it lacks most messages."""
        return self._copy("outline", format1.statements(self._db, self._recent, outline=True))

    def whole(self) -> Path:
        """The last call, which lets a running engine reuse its log again."""
        copy = self._copy("whole", format1.statements(self._db, self._recent))
        self._snapshot.close()
        return copy

    def _copy(self, name: str, statements: Iterable[Statement]) -> Path:
        creation.build(self._folder / name, statements)
        return self._folder / name
