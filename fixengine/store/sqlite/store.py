"""The SQLite store as the event loop sees it."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from fixengine.store import retention
from fixengine.store.base import Batch, SessionRecord, Store, StoredMessage, StoreError
from fixengine.store.sqlite import file
from fixengine.store.sqlite.database import Database

T = TypeVar("T")
_SETTLE_INTERVAL = 1.0
_BUSY_PAUSE = 0.005


class SqliteStore(Store):
    """Works on the loop's thread, where a commit is cheaper than a change of thread, unless it must fsync."""

    def __init__(self, path: Path, *, fsync: bool, retention_days: float | None) -> None:
        self._path = path
        self._fsync = fsync
        self._retention_days = retention_days
        self._database: Database | None = None
        self._worker: ThreadPoolExecutor | None = None

    async def open(self) -> None:
        # Resolved, so that every link to the file leads to one lock.
        self._database = Database(self._path.resolve(), fsync=self._fsync)
        if self._fsync:
            self._worker = ThreadPoolExecutor(1, "fixengine-store")

    async def watch(self) -> None:
        async with retention.enforced(self._retention_days, self._purge):
            while True:
                await asyncio.sleep(_SETTLE_INTERVAL)
                await self._call(self._opened().settle)

    async def load(self, identity: str) -> SessionRecord:
        return await self._call(self._opened().load, identity)

    async def has(self, identity: str) -> bool:
        return await self._call(self._opened().has, identity)

    async def create(self, identity: str, batches: Iterable[Batch]) -> bool:
        return await self._call(self._opened().create, identity, batches)

    def commit(self, batches: Sequence[Batch]) -> Awaitable[None] | None:
        database = self._database or self._opened()
        if self._worker:
            return asyncio.wrap_future(self._worker.submit(database.commit, batches))
        try:
            database.commit(batches)
        except file.Busy:
            return self._call(database.commit, batches)
        return None

    async def read(self, identity: str, begin: int, end: int) -> list[StoredMessage]:
        return await self._call(self._opened().read, identity, begin, end)

    async def close(self) -> None:
        database, self._database = self._database, None
        worker, self._worker = self._worker, None
        if database:
            # The last checkpoint may be long. It queues behind a commit under way, and outlasts a cancel.
            worker = worker or ThreadPoolExecutor(1, "fixengine-store")
            closed = asyncio.wrap_future(worker.submit(database.close))
            try:
                await asyncio.shield(closed)
            finally:
                worker.shutdown(wait=closed.done())

    async def _purge(self, seconds: float) -> bool:
        return await self._call(self._opened().purge, time.time() - seconds)

    async def _call(self, function: Callable[..., T], *arguments: object) -> T:
        if self._worker:
            return await asyncio.wrap_future(self._worker.submit(function, *arguments))
        deadline = time.monotonic() + file.BUSY_TIMEOUT
        while True:
            try:
                return function(*arguments)
            except file.Busy:
                if time.monotonic() > deadline:
                    raise
            await asyncio.sleep(_BUSY_PAUSE)

    def _opened(self) -> Database:
        if self._database is None:
            raise StoreError(f"the store {self._path} is not open")
        return self._database
