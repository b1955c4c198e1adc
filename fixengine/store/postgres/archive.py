"""Reads a PostgreSQL store without claiming it."""

from fixengine.store import record
from fixengine.store.archive import Archive, Period
from fixengine.store.base import StoredMessage, StoreError
from fixengine.store.postgres import schema
from fixengine.store.postgres.link import Link


class PostgresArchive(Archive):
    def __init__(self, url: str, name: str | None) -> None:
        self._name = name
        self._link = Link(url, name or "", "reader")

    async def open(self) -> None:
        try:
            await schema.check(self._link, create=False)
            query = "SELECT name FROM fixengine.stores ORDER BY name = $1 DESC, name LIMIT 50"
            names = [name for (name,) in await self._link.fetch(query, self._name)]
            if self._name not in names:
                problem = f"there is no store named {self._name!r}" if self._name else "give the store's name"
                raise StoreError(f"{problem}; this database holds: {', '.join(names) or 'none'}")
        except BaseException:
            await self._link.close()
            raise

    async def periods(self, identity: str | None = None) -> list[Period]:
        if identity is None:
            rows = await self._link.fetch(schema.PERIODS + "AND ended IS NULL ORDER BY identity", self._name)
        else:
            query = schema.PERIODS + "AND identity = $2 ORDER BY number"
            rows = await self._link.fetch(query, self._name, identity)
        return [
            Period(session, holder, number, record.session_record(schema.unseal(state), started), ended)
            for session, holder, number, started, ended, _, state in rows
        ]

    async def read(self, period: Period, begin: int, end: int) -> list[StoredMessage]:
        return await schema.read(self._link, period.id, period.number, begin, end)

    async def close(self) -> None:
        await self._link.close()
