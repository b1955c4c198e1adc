"""Reads a PostgreSQL store without claiming it."""

from collections.abc import Sequence
from typing import Any

from fixengine.store import record
from fixengine.store.errors import Damaged, StoreError
from fixengine.store.medium import Source
from fixengine.store.postgres import schema
from fixengine.store.postgres.connection import Connection, Database, time_limit
from fixengine.store.postgres.preview import Preview

SEARCH_TIMEOUT = 120.0
_LARGEST_TAIL = 64_000_000

_TAIL = """
SELECT number, checksum, record FROM journal_tail
WHERE journal = $1 AND number > (SELECT indexed FROM journals WHERE id = $1) ORDER BY number
"""
_NAMES = "SELECT name FROM stores ORDER BY name = $1 DESC, name LIMIT 50"


class PostgresSource(Source):
    def __init__(self, url: str, name: str | None, *, primary: bool) -> None:
        """Unless it must be the `primary`, a replica is read when no primary answers."""
        self._database = Database(url, name or "", writable=primary)
        self._tables = Connection(self._database, "tables")
        self._searches = Connection(self._database, "searches")
        self._journal: int | None = None
        self._named = name is not None
        self._preview: Preview | None = None
        """Answers in place of the tables, for a store that is still in format 1."""

    async def open(self) -> None:
        if not (tables := await schema.check(self._tables)):
            raise StoreError("this PostgreSQL database holds no fixengine store")
        name = self._database.name
        names = [found for (found,) in await self._tables.fetch(_NAMES, name)]
        if not self._named or name not in names:
            problem = f"there is no store named {name!r}" if name else "give the store's name"
            raise StoreError(f"{problem}; this database holds: {', '.join(names) or 'none'}")
        if "journals" in tables:
            self._journal = await schema.find_journal(self._tables)
        if self._journal is None:
            self._preview = Preview(self._tables if "batches" in tables else None)
        self.may_lag = self._database.hosts.on_replica

    def require_live(self) -> None:
        if self._preview:
            raise self._no_journal()

    async def tail(self) -> list[bytes]:
        if self._preview:
            return []
        rows = await self._tables.fetch(_TAIL, await self._find(), timeout=time_limit(_LARGEST_TAIL))
        try:
            return [record.verified(data, number, checksum) for number, checksum, data in rows]
        except record.BadRecord as error:
            raise self.damaged(f"in its tail, {error}") from None

    async def query(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        if self._preview:
            return await self._preview.query(sql, arguments)
        return await self._tables.fetch(schema.translate(sql, await self._find()), *arguments)

    async def search(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        if self._preview:
            return await self._preview.query(sql, arguments)
        sql = schema.translate(sql, await self._find())
        return await self._searches.fetch(sql, *arguments, timeout=SEARCH_TIMEOUT)

    def damaged(self, why: str) -> Damaged:
        return self._database.damaged(why)

    async def close(self) -> None:
        preview, self._preview, self._journal = self._preview, None, None
        if preview:
            preview.close()
        try:
            await self._searches.close()
        finally:
            await self._tables.close()

    async def _find(self) -> int:
        """The store's row in `journals`. A standby may be asked before its owner has made it."""
        if self._journal is None:
            self._journal = await schema.find_journal(self._tables)
        if self._journal is None:
            raise self._no_journal()
        return self._journal

    def _no_journal(self) -> StoreError:
        return StoreError(f"the PostgreSQL store {self._database.name!r} has no journal yet")
