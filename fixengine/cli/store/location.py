"""The store that a command line names, and the settings that came with it."""

import sys
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fixengine.settings import SessionSettings, Settings, read_settings
from fixengine.store import StoreError, open_reader
from fixengine.store.reader import Reader
from fixengine.store.values import Period


def _is_sqlite(path: Path) -> bool:
    if path.suffix in (".db", ".sqlite", ".sqlite3") or path.with_name(f"{path.name}-lock").exists():
        return True
    # Not a pipe, whose bytes could be read only once.
    if path.is_file():
        with suppress(OSError), path.open("rb") as file:
            return file.read(16) == b"SQLite format 3\0"
    return False


@dataclass(frozen=True)
class Location:
    url: str
    name: str | None
    settings: Settings | None = None

    @classmethod
    def of(cls, text: str, name: str | None) -> "Location":
        if text.startswith(("sqlite:", "memory:")) or "://" in text:
            return cls(text, name)
        path = Path(text)
        if _is_sqlite(path):
            return cls(f"sqlite:{text}", name)
        settings = read_settings(path)
        return cls(settings.store.url, name or settings.store.name, settings)

    @property
    def sessions(self) -> dict[str, SessionSettings]:
        return dict(self.settings.sessions) if self.settings else {}

    @property
    def templates(self) -> list[SessionSettings]:
        return [*self.settings.templates.values(), *self.sessions.values()] if self.settings else []

    def session(self, text: str) -> tuple[str, SessionSettings | None]:
        """The identity that a name or an identity stands for, and its settings if we have them."""
        found = self.sessions.get(text) or next(
            (s for s in self.sessions.values() if s.identity == text), None
        )
        return (found.identity if found else text), found

    @asynccontextmanager
    async def reader(self) -> AsyncIterator[Reader]:
        async with open_reader(self.url, name=self.name) as reader:
            if reader.source.may_lag:
                print("warning: this server is read-only, and may lack the latest commits", file=sys.stderr)
            yield reader

    async def periods(self, reader: Reader, session: str) -> list[Period]:
        if periods := await reader.periods(self.session(session)[0]):
            return periods
        raise StoreError(f"the store has no session {session!r}; `fixengine store list` shows those it has")
