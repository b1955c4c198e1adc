"""One connection: made when needed, given up at the first doubt, and never waited on for long."""

import asyncio
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit
from zlib import crc32

import asyncpg

from fixengine.store.base import StoreError

TIMEOUT = 3.0

_SETUP = """
SET lock_timeout = '1s';
SET default_transaction_isolation = 'read committed';
SET tcp_keepalives_idle = 20;
SET tcp_keepalives_interval = 5;
SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""
# A client that froze or was cut off inside a transaction keeps its row locks, and no server timeout covers
# the moment between a statement and its Sync. Only connections to the same store are ended.
_EVICT = """
SELECT pg_terminate_backend(pid) FROM pg_stat_activity
WHERE datname = current_database() AND starts_with(application_name, $1) AND pid <> pg_backend_pid()
  AND backend_xid IS NOT NULL AND xact_start < clock_timestamp() - interval '1s'
"""
_BAD_URL = "the PostgreSQL url is malformed; any of @ / ? # [ ] in a password must be percent-encoded"


def label(name: str) -> str:
    """How the application_name of every connection to the store `name` begins."""
    return f"fixengine {crc32(name.encode()):08x} "


class Link:
    def __init__(self, url: str, name: str, tag: str) -> None:
        self.tag = tag
        """The rest of the next connection's application_name."""
        self._url = url
        self._name = name
        self._secrets = _secrets(url)
        self._connection: asyncpg.Connection[asyncpg.Record] | None = None
        self._turn = asyncio.Lock()
        self._failure: StoreError | None = None

    @property
    def connected(self) -> bool:
        return self._connection is not None and not self._connection.is_closed()

    async def fetch(self, query: str, *arguments: object, timeout: float = TIMEOUT) -> list[Any]:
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

    async def run(self, query: str, *arguments: object, timeout: float = TIMEOUT) -> list[Any]:
        """Within a turn: one statement, or without arguments a script."""
        async with self._guard(timeout):
            if (connection := self._connection) is None:
                raise ConnectionError("the connection was closed")
            try:
                if arguments:
                    return await connection.fetch(query, *arguments)
                await connection.execute(query)
                return []
            except asyncpg.LockNotAvailableError:
                if not connection.is_in_transaction():
                    await connection.fetch(_EVICT, label(self._name))
                raise

    def drop(self) -> None:
        connection, self._connection = self._connection, None
        if connection:
            connection.terminate()

    async def close(self) -> None:
        if self._connection and not self._turn.locked():
            with suppress(StoreError):
                async with self._guard(1):
                    await self._connection.close()
        self.drop()

    async def _connect(self) -> None:
        async with self._guard(TIMEOUT):
            settings = {"application_name": label(self._name) + self.tag}
            try:
                self._connection = await asyncpg.connect(self._url, server_settings=settings)
            except (ValueError, IndexError) as error:
                if isinstance(error, OSError | asyncpg.ClientConfigurationError):
                    raise
                raise StoreError(_BAD_URL) from None
            await self._connection.execute(_SETUP)

    @asynccontextmanager
    async def _guard(self, timeout: float) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(timeout):
                yield
        except (
            OSError,
            asyncpg.PostgresError,
            asyncpg.InterfaceError,
            asyncpg.InternalClientError,
        ) as error:
            cause = f"no answer in {timeout:.0f} s" if isinstance(error, TimeoutError) else str(error)
            for secret in self._secrets:
                cause = re.sub(rf"(?<!\w){re.escape(secret)}(?!\w)", "***", cause)
            cause = " ".join(cause.split()) or type(error).__name__
            self._failure = StoreError(f"the PostgreSQL store {self._name!r} failed: {cause}")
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
