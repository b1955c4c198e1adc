"""From a url to a store. Each kind is imported only when it is asked for."""

from importlib.util import find_spec
from pathlib import Path

from fixengine.store.archive import Archive
from fixengine.store.base import Store, StoreError

_POSTGRES_SCHEMES = ("postgresql://", "postgres://")


def create_store(
    url: str, *, name: str = "default", fsync: bool = False, retention_days: float | None = None
) -> Store:
    """The store that `url` names, not yet opened. With no `retention_days`, ended periods are kept."""
    if url == "memory:":
        from fixengine.store.memory import MemoryStore

        return MemoryStore()
    if _is_postgres(url):
        from fixengine.store.postgres.store import PostgresStore

        return PostgresStore(url, name=name, retention_days=retention_days)
    from fixengine.store.sqlite.store import SqliteStore

    return SqliteStore(_sqlite_path(url), fsync=fsync, retention_days=retention_days)


def create_archive(url: str, *, name: str | None) -> Archive:
    """A read-only view of the store that `url` names, not yet opened."""
    if url == "memory:":
        raise StoreError('a "memory:" store exists only inside its engine')
    if _is_postgres(url):
        from fixengine.store.postgres.archive import PostgresArchive

        return PostgresArchive(url, name)
    from fixengine.store.sqlite.archive import SqliteArchive

    return SqliteArchive(_sqlite_path(url))


def _is_postgres(url: str) -> bool:
    if not url.startswith(_POSTGRES_SCHEMES):
        return False
    if find_spec("asyncpg") is None:
        raise StoreError("a PostgreSQL store needs asyncpg: pip install 'fixengine[postgres]'")
    return True


def _sqlite_path(url: str) -> Path:
    scheme, _, path = url.partition(":")
    if scheme != "sqlite" or path in ("", ":memory:") or "\0" in path:
        # The url is not quoted: a mistyped one may still hold a password.
        raise StoreError('a store url is "sqlite:FILE", "postgresql://..." or "memory:"')
    return Path(path).absolute()
