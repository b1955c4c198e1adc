"""From a url to a store. Each kind is imported only when it is asked for."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from importlib.util import find_spec
from pathlib import Path

from fixengine.store.errors import StoreError
from fixengine.store.indexer import read_tail
from fixengine.store.medium import Medium, Source
from fixengine.store.reader import Reader
from fixengine.store.record import Commit
from fixengine.store.store import Store

_POSTGRES_SCHEMES = ("postgresql://", "postgres://")


def create_store(
    url: str,
    *,
    name: str = "default",
    fsync: bool = False,
    retention_days: float | None = None,
    max_journal_size: int | None = None,
) -> Store:
    """The store that `url` names, not yet opened. A limit of None trims nothing."""
    medium: Medium
    if url == "memory:":
        from fixengine.store.memory import MemoryStore

        return MemoryStore(retention_days=retention_days, max_journal_size=max_journal_size)
    if _is_postgres(url):
        from fixengine.store.postgres.medium import PostgresMedium

        medium = PostgresMedium(url, name)
    else:
        from fixengine.store.sqlite.medium import SqliteMedium

        medium = SqliteMedium(sqlite_path(url), fsync=fsync)
    return Store(medium, retention_days=retention_days, max_journal_size=max_journal_size)


@asynccontextmanager
async def open_reader(url: str, *, name: str | None, primary: bool = False) -> AsyncIterator[Reader]:
    """A read-only view of a store that exists. It needs no ownership, and so works while an engine runs.

    With `primary` it never falls back on a replica.
    """
    source: Source
    if url == "memory:":
        raise StoreError('a "memory:" store exists only inside its running engine')
    if _is_postgres(url):
        from fixengine.store.postgres.source import PostgresSource

        source = PostgresSource(url, name, primary=primary)
    else:
        from fixengine.store.sqlite.source import SqliteSource

        source = SqliteSource(sqlite_path(url))

    async def recent() -> Sequence[Commit]:
        return (await read_tail(source))[2]

    try:
        await source.open()
        yield Reader(source, recent)
    finally:
        await source.close()


def sqlite_path(url: str) -> Path:
    scheme, _, path = url.partition(":")
    if scheme != "sqlite" or path in ("", ":memory:") or "\0" in path:
        # The url is not quoted: a mistyped one may still hold a password.
        raise StoreError('a store url is "sqlite:FILE", "postgresql://..." or "memory:"')
    return Path(path).absolute()


def file_of(url: str) -> Path:
    """For what can only be done to a SQLite store."""
    if url == "memory:":
        raise StoreError('a "memory:" store exists only inside its running engine')
    if url.startswith(_POSTGRES_SCHEMES):
        raise StoreError("this is for SQLite stores; use PostgreSQL's own tools, such as pg_dump")
    return sqlite_path(url).resolve()


def _is_postgres(url: str) -> bool:
    if not url.startswith(_POSTGRES_SCHEMES):
        return False
    if find_spec("asyncpg") is None:
        raise StoreError("a PostgreSQL store needs asyncpg: pip install 'fixengine[postgres]'")
    return True
