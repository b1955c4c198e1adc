"""One connection: made when needed, given up at the first doubt, and never waited on for long."""

import asyncio
import re
from collections.abc import AsyncIterator, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from contextvars import Context
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit
from zlib import crc32

import asyncpg

from fixengine.store.errors import Damaged, StoreError
from fixengine.store.postgres.hosts import FAILURES, Client, Hosts, describe
from fixengine.system.tasks import start_task

TIMEOUT = 3.0
_SLOWEST_BYTES_A_SECOND = 4_000_000
_BYTES_LIKE_A_ROW = 1000

DURABLE = """set_config('synchronous_commit', CASE current_setting('synchronous_commit')
    WHEN 'off' THEN 'on' ELSE current_setting('synchronous_commit') END, true)"""
"""An expression that makes its transaction wait for the server's log, and keeps any stronger setting.

It is evaluated in each transaction, since the server's setting can be reloaded at any time.
"""

# Every query has an index that gives its order. Plans are cached, and one made while a table was small or
# not yet analysed would otherwise go on reading all of it. A plan that must sort then looks costly enough
# to be compiled, which takes longer than running it.
_SETUP = """
SET search_path = fixengine;
SET lock_timeout = '1s';
SET default_transaction_isolation = 'read committed';
SET tcp_keepalives_idle = 20;
SET tcp_keepalives_interval = 5;
SET enable_seqscan = off;
SET enable_bitmapscan = off;
SET enable_sort = off;
SET jit = off
"""
# A client that froze or was cut off inside a transaction keeps its row locks, and no server timeout covers
# the moment between a statement and its Sync. Only connections to the same store are ended.
_EVICT = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND starts_with(application_name, $1) AND pid <> pg_backend_pid()
  AND backend_xid IS NOT NULL AND xact_start < clock_timestamp() - interval '1s'
"""
_WRONG_CONTENT = (
    asyncpg.DataCorruptedError,
    asyncpg.IndexCorruptedError,
    asyncpg.IntegrityConstraintViolationError,
    asyncpg.UndefinedColumnError,
    asyncpg.UndefinedTableError,
)
_BAD_URL = "the PostgreSQL url is malformed; any of @ / ? # [ ] in a password must be percent-encoded"


def label(name: str) -> str:
    """How the application_name of every connection to the store `name` begins. Format 1 has the same."""
    return f"fixengine {crc32(name.encode()):08x} "


def time_limit(size: int) -> float:
    """For a statement that carries so many bytes."""
    return TIMEOUT + size / _SLOWEST_BYTES_A_SECOND


class Database:
    """What the connections to one store have in common."""

    def __init__(self, url: str, name: str, *, writable: bool) -> None:
        self.name = name
        self._secrets = _secrets(url)
        self.hosts = Hosts(url, writable=writable)

    def damaged(self, why: str) -> Damaged:
        return Damaged(f"the PostgreSQL store {self.name!r} is damaged: {why}; restore it from a backup")

    def failure(self, error: Exception, timeout: float) -> StoreError:
        cause = describe(error, timeout)
        for secret in self._secrets:
            cause = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", cause)
        cause = " ".join(cause.split())
        if isinstance(error, _WRONG_CONTENT):
            return self.damaged(cause)
        return StoreError(f"the PostgreSQL store {self.name!r} failed: {cause}")


class Connection:
    def __init__(self, database: Database, tag: str) -> None:
        self.database = database
        self.tag = tag
        """The rest of the next connection's application_name."""
        self._client: Client | None = None
        self._turn = asyncio.Lock()
        self._failure: StoreError | None = None

    @property
    def connected(self) -> bool:
        return self._client is not None and not self._client.is_closed()

    async def fetch(self, query: str, *arguments: object, timeout: float | None = None) -> list[Any]:
        """Run one statement as its own transaction."""
        async with self.turn():
            return await self.run(query, *arguments, timeout=timeout)

    @asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """Sole use of the connection. An exception drops it, which rolls back any transaction."""
        earlier = self._failure
        async with self._turn:
            if self._failure is not earlier:
                # Or each of those in the queue would wait out a timeout of its own.
                raise StoreError(str(self._failure))
            try:
                if not self.connected:
                    await self._connect()
                yield
            except BaseException:
                self.drop()
                raise

    @asynccontextmanager
    async def transaction(self, mode: str = "") -> AsyncIterator[None]:
        async with self.turn():
            await self.script(f"BEGIN {mode}")
            yield
            await self.script("COMMIT")

    async def run(self, query: str, *arguments: object, timeout: float | None = None) -> list[Any]:
        """Within a turn: one statement."""
        async with self._using(timeout or TIMEOUT) as client:
            return await client.fetch(query, *arguments)

    async def run_many(self, query: str, rows: Sequence[Sequence[Any]]) -> None:
        """Within a turn: one statement for each row, without waiting in between."""
        size = sum(len(value) for row in rows for value in row if isinstance(value, bytes))
        async with self._using(time_limit(size + len(rows) * _BYTES_LIKE_A_ROW)) as client:
            # While it is sending, executemany swallows a cancellation and then waits for ever. So it has a
            # task of its own, which ends when the turn drops the connection.
            sending = start_task(client.executemany(query, rows), "rows", Context())
            try:
                await asyncio.wait([sending])
            except asyncio.CancelledError:
                sending.add_done_callback(lambda task: task.cancelled() or task.exception())
                sending.cancel()
                raise
            sending.result()

    async def script(self, script: str) -> None:
        """Within a turn: statements without arguments."""
        async with self._using(TIMEOUT) as client:
            await client.execute(script)

    def drop(self) -> None:
        client, self._client = self._client, None
        if client:
            client.terminate()

    async def close(self) -> None:
        """The next use connects again."""
        try:
            if self._client and not self._turn.locked():
                async with self._turn:
                    with suppress(*FAILURES):
                        async with asyncio.timeout(1):
                            await self._client.close()
        finally:
            self.drop()

    async def _connect(self) -> None:
        application_name = label(self.database.name) + self.tag
        with self._reporting(TIMEOUT):
            try:
                self._client = await self.database.hosts.connect(application_name, _SETUP, TIMEOUT)
            except (ValueError, IndexError, OverflowError) as error:
                if isinstance(error, OSError | asyncpg.ClientConfigurationError):
                    raise
                raise StoreError(_BAD_URL) from None

    @asynccontextmanager
    async def _using(self, timeout: float) -> AsyncIterator[Client]:
        with self._reporting(timeout):
            if (client := self._client) is None:
                raise ConnectionError("the connection was closed")
            async with asyncio.timeout(timeout):
                try:
                    yield client
                except asyncpg.LockNotAvailableError:
                    if client.is_in_transaction():
                        await client.execute("ROLLBACK")
                    await client.fetch(_EVICT, label(self.database.name))
                    raise

    @contextmanager
    def _reporting(self, timeout: float) -> Iterator[None]:
        try:
            yield
        except FAILURES as error:
            self._failure = self.database.failure(error, timeout)
            raise self._failure from None


def _secrets(url: str) -> set[str]:
    """Refuses a url in which part of a password could be taken for a host, and so be quoted in an error."""
    try:
        parts = urlsplit(url)
        query = parse_qsl(parts.query, strict_parsing=True)
    except ValueError:
        raise StoreError(_BAD_URL) from None
    if parts.netloc.count("@") > 1 or "@" in parts.path or "#" in url or any("@" in key for key, _ in query):
        raise StoreError(_BAD_URL)
    found = {value for key, value in query if key.endswith("password")}
    return (found | {parts.password or "", unquote(parts.password or "")}) - {""}
