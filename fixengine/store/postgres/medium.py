"""The owner's side of a PostgreSQL store.

- Every write begins with the lease's fence, and writes nothing unless our token is the store's owner.
- An append is one statement. It can be repeated, or arrive late over a connection that we gave up, and change
  nothing: its key is the commit's number, and whatever lies at or below `journals.indexed` is never read.
- Indexing locks the store's row in `journals` and looks at `indexed` first, and so takes effect once.
"""

import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AsyncExitStack, asynccontextmanager

from fixengine.store import record
from fixengine.store.errors import Damaged, OwnershipLost, StoreError
from fixengine.store.medium import Medium, Statement
from fixengine.store.postgres import format1, schema
from fixengine.store.postgres.connection import Connection, time_limit
from fixengine.store.postgres.lease import FENCE, Lease
from fixengine.store.postgres.source import PostgresSource
from fixengine.system.logs import Log
from fixengine.system.tasks import Tasks

_AFTER_DAMAGE = 60.0
"""Seconds before a migration that met damage is tried again. Each try leaves dead rows behind."""

_APPEND = f"""
WITH fence AS ({FENCE}), added AS (
    INSERT INTO journal_tail SELECT $3, $4, $5, $6 FROM fence ON CONFLICT DO NOTHING
)
SELECT * FROM fence
"""
_INDEXED = "SELECT indexed FROM journals WHERE id = $1 FOR NO KEY UPDATE"
# The lower bound passes over the deleted rows that vacuum has not yet taken.
_DROP_TAIL = """
WITH moved AS (UPDATE journals SET indexed = $3 WHERE id = $1)
DELETE FROM journal_tail WHERE journal = $1 AND number > $2 AND number <= $3
"""
_DROP_LATE_ARRIVALS = """
DELETE FROM journal_tail WHERE journal = $1 AND number <= (SELECT indexed FROM journals WHERE id = $1)
"""
_ADD_JOURNAL = "INSERT INTO journals (name) VALUES ($1) RETURNING id"
_HAS_FORMAT_1 = "SELECT FROM sessions WHERE store = $1 LIMIT 1"


class PostgresMedium(PostgresSource, Medium):
    def __init__(self, url: str, name: str) -> None:
        super().__init__(url, name, primary=True)
        self._name = name
        self._lease = Lease(self._database)
        self._commits = Connection(self._database, "commits")
        self._beside_format_1 = False
        self._refusal: tuple[float, str] | None = None
        """Until when a claim fails at once, and why."""

    async def open(self) -> None:
        self._beside_format_1 = "batches" in await schema.create(self._tables)
        await self._tables.close()  # A standby needs only the lease's connection.
        await self._lease.register()

    async def claim(self) -> bool:
        if self._refusal and time.monotonic() < self._refusal[0]:
            raise Damaged(self._refusal[1])
        if not await self._lease.claim():
            return False
        renewals = Tasks()
        renewals.spawn(self._lease.keep(), "lease")
        try:
            await self._prepare()
        except StoreError as error:
            if isinstance(error, Damaged):
                self._refusal = time.monotonic() + _AFTER_DAMAGE, str(error)
            await self._lease.release()  # A standby of format 1 may still be able to serve.
            raise
        finally:
            await renewals.cancel()
        return True

    async def watch(self) -> None:
        await self._lease.keep()

    async def check_new(self, identity: str) -> None:
        self._tenure()

    async def append(self, number: int, commit: bytes) -> None:
        token = self._tenure()
        row = self._journal, number, record.checksum(commit, number), commit
        if not await self._commits.fetch(_APPEND, self._name, token, *row, timeout=time_limit(len(commit))):
            raise self._lost(token)

    async def index(self, statements: Sequence[Statement], through: int) -> None:
        async with self._fenced():
            if self._journal is None or not (rows := await self._tables.run(_INDEXED, self._journal)):
                raise self.damaged("it does not list its journal")
            [(indexed,)] = rows
            if indexed < through:
                for statement in statements:
                    await self._run(statement, self._journal)
                await self._tables.run(_DROP_TAIL, self._journal, indexed, through)

    async def write(self, statements: Iterable[Statement]) -> None:
        self._tenure()
        journal = await self._find()
        async with self._fenced():
            for statement in statements:
                await self._run(statement, journal)

    async def close(self) -> None:
        self._refusal = None
        async with AsyncExitStack() as stack:
            # The lease goes last: giving it up waits for any transaction that is still open.
            for close in self._lease.close, super().close, self._commits.close:
                stack.push_async_callback(close)

    async def _prepare(self) -> None:
        """Find the journal or make it, with all that the name had in format 1 or not at all."""
        if (journal := await schema.find_journal(self._tables)) is not None:
            async with self._fenced():
                await self._tables.run(_DROP_LATE_ARRIVALS, journal)
        else:
            async with self._fenced():
                [(journal,)] = await self._tables.run(_ADD_JOURNAL, self._name)
                if self._beside_format_1 and await self._tables.run(_HAS_FORMAT_1, self._name):
                    Log().info("migrating the store to format 2", store=self._name)
                    async for statement in format1.statements(self._tables):
                        await self._run(statement, journal)
                    await format1.delete(self._tables)
        self._journal = journal

    @asynccontextmanager
    async def _fenced(self) -> AsyncIterator[None]:
        token = self._tenure()
        async with self._tables.transaction():
            if not await self._tables.run(FENCE, self._name, token):
                raise self._lost(token)
            yield

    async def _run(self, statement: Statement, journal: int) -> None:
        sql, rows = statement
        if rows:
            await self._tables.run_many(schema.translate(sql, journal), rows)

    def _tenure(self) -> str:
        """Our token, if we are the owner as far as we know."""
        if not self._lease.held:
            raise self._not_the_owner()
        return self._lease.token

    def _lost(self, token: str) -> OwnershipLost:
        if token == self._lease.token:
            self._lease.lose()
        return self._not_the_owner()

    def _not_the_owner(self) -> OwnershipLost:
        return OwnershipLost(f"this engine does not own the PostgreSQL store {self._name!r}")
