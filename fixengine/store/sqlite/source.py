"""Reads a SQLite store without locking it."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from fixengine.store.errors import Damaged, StoreError
from fixengine.store.medium import Source
from fixengine.store.schema import FORMAT
from fixengine.store.sqlite import file, stamp, tail
from fixengine.store.sqlite.workers import ReadOnly, Worker


class SqliteSource(Source):
    """A store of format 1 is read through a migrated copy, which shows it as it was at `open`."""

    def __init__(self, path: Path) -> None:
        # Resolved, so that every link to the file leads to one lock and one tail.
        self._path = self._readable = path.resolve()
        self._worker = Worker(self._path, "main")
        self._resources = ExitStack()
        self._queries: ReadOnly | None = None
        self._searches: ReadOnly | None = None
        self._whole_copy: Callable[[], Path] | None = None
        """For format 1, until messages are first asked for. Listing sessions need not wait for it."""
        self._as_opened: tuple[int, bool] | None = None

    async def open(self) -> None:
        try:
            await self._worker.call(self._open)
        except BaseException:
            await self.close()
            raise

    def require_live(self) -> None:
        if self._readable != self._path:
            raise StoreError(f"the store {self._path} has no journal until an engine has migrated it")
        with file.reporting(self._path):
            if self._identity() != self._as_opened:
                raise StoreError(f"the store {self._path} has been replaced, or opened by its first engine")

    async def tail(self) -> list[bytes]:
        return await self._opened(self._queries).call(lambda db: tail.unindexed(self._readable, db))

    async def query(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        if self._whole_copy and "journal_runs" in sql:
            await self._worker.call(self._copy_messages)
        return await self._opened(self._queries).query(sql, arguments)

    async def search(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        if self._whole_copy:
            await self._worker.call(self._copy_messages)
        return await self._opened(self._searches).query(sql, arguments)

    def damaged(self, why: str) -> Damaged:
        return file.damaged(self._path, why)

    async def close(self) -> None:
        await self._worker.finish_with(self._resources.close)

    def _open(self) -> None:
        if file.format_of(self._path) == FORMAT:
            self._as_opened = self._identity()
            with closing(file.connect_read_only(self._path)) as db:
                stamp.check(self._path, db)
        else:
            from fixengine.store.sqlite.migration import Preview

            preview = self._resources.enter_context(closing(Preview(self._path)))
            self._readable, self._whole_copy = preview.outline(), preview.whole
        self._open_readers()

    def _identity(self) -> tuple[int, bool]:
        return self._path.stat().st_ino, file.is_a_copy(self._path)

    def _copy_messages(self) -> None:
        if self._whole_copy:
            self._readable = self._whole_copy()
            self._open_readers()
            self._whole_copy = None

    def _open_readers(self) -> None:
        self._queries = self._resources.enter_context(closing(ReadOnly(self._readable, "query")))
        self._searches = self._resources.enter_context(closing(ReadOnly(self._readable, "search")))

    def _opened(self, reader: ReadOnly | None) -> ReadOnly:
        if reader is None:
            raise StoreError(f"the store {self._path} is not open")
        return reader
