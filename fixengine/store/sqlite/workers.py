"""Threads for the calls that block, so that the event loop does not."""

import asyncio
import sqlite3
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from fixengine.store.errors import StoreError
from fixengine.store.sqlite import file

_T = TypeVar("_T")


class Worker:
    """One thread, started by the first call. Calls run in order, and fail with StoreError."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._thread: ThreadPoolExecutor | None = ThreadPoolExecutor(1, f"fixengine-store-{name}")

    def call(self, function: Callable[..., _T], *arguments: object) -> asyncio.Future[_T]:
        return asyncio.wrap_future(self.submit(function, *arguments))

    def submit(self, function: Callable[..., _T], *arguments: object) -> Future[_T]:
        if self._thread is None:
            raise StoreError(f"the store {self._path} is not open")
        return self._thread.submit(self._run, function, arguments)

    def finish(self) -> None:
        """Blocks until the calls so far have ended. Later ones fail."""
        thread, self._thread = self._thread, None
        if thread is not None:
            thread.shutdown()

    async def finish_with(self, function: Callable[[], object]) -> None:
        """Make a last call, which outlasts a cancellation."""
        if (thread := self._thread) is not None:
            last, self._thread = self.call(function), None
            try:
                await asyncio.shield(last)
            finally:
                thread.shutdown(wait=last.done())

    def _run(self, function: Callable[..., _T], arguments: Sequence[object]) -> _T:
        try:
            return function(*arguments)
        except file.FAILURES as error:
            raise file.store_error(self._path, error) from error


class ReadOnly:
    """A connection with a thread of its own. Each query is a transaction, so that the log can start again."""

    def __init__(self, path: Path, name: str) -> None:
        self._path = path
        self._worker = Worker(path, name)
        self._db: sqlite3.Connection | None = None

    def call(self, function: Callable[[sqlite3.Connection], _T]) -> asyncio.Future[_T]:
        return self._worker.call(lambda: function(self._connection()))

    def query(self, sql: str, arguments: Sequence[object]) -> asyncio.Future[list[Any]]:
        return self.call(lambda db: db.execute(sql.replace("$journal", "1"), arguments).fetchall())

    def close(self) -> None:
        """Blocks."""
        if self._db is not None:
            with suppress(sqlite3.Error):
                self._db.interrupt()
        self._worker.finish()
        if self._db is not None:
            self._db.close()

    def _connection(self) -> sqlite3.Connection:
        if self._db is None:
            self._db = file.connect_read_only(self._path)
        return self._db
