"""The owner's side of a SQLite store: appends go to the tail file, and all writes to one thread."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Iterable, Sequence
from contextlib import closing
from pathlib import Path

from fixengine.store.errors import StoreError
from fixengine.store.medium import Medium, Statement
from fixengine.store.schema import FORMAT, TABLE_NAMES
from fixengine.store.sqlite import creation, file, nearby, stamp, tail
from fixengine.store.sqlite.source import SqliteSource
from fixengine.store.sqlite.workers import Worker
from fixengine.store.sqlite.writer import Writer
from fixengine.system.logs import Log

_NEARBY_SECONDS = 2.0


class SqliteMedium(SqliteSource, Medium):
    _writer: Writer

    def __init__(self, path: Path, *, fsync: bool = False) -> None:
        super().__init__(path)
        self._fsync = fsync
        self._tail: tail.Tail | None = None
        self._appender: Worker | None = None
        """With fsync it makes every call to the tail, which otherwise the loop does."""
        self._indexed = 0
        self._nearby: dict[str, Path] = {}
        self._nearby_until = 0.0

    async def watch(self) -> None:
        await asyncio.Event().wait()

    async def check_new(self, identity: str) -> None:
        # One look at the folder serves all the sessions of a start.
        if time.monotonic() > self._nearby_until or identity in self._nearby:
            self._nearby = await self._opened(self._queries).call(lambda _: nearby.sessions(self._path))
            self._nearby_until = time.monotonic() + _NEARBY_SECONDS
        if other := self._nearby.get(identity):
            raise StoreError(
                f"{identity} is new to the store {self._path}, but {other.name} in the same folder holds it. "
                f'To continue its numbers, set the store\'s url to "sqlite:{other}"; '
                f"to start at 1, move {other.name} to another folder"
            )

    def append(self, number: int, commit: bytes) -> Awaitable[None] | None:
        end = self._tail or self._open_tail()
        self.tail_full = end.size + len(commit) > tail.FULL_SIZE
        if self._appender is not None:
            return self._appender.call(end.append, number, commit)
        try:
            end.append(number, commit)
        except OSError as error:
            raise file.store_error(self._path, error) from error
        return None

    async def index(self, statements: Sequence[Statement], through: int) -> None:
        await self._write(self._writer.index, statements, through)
        self._indexed = through
        end = self._open_tail()
        if self._appender is not None:
            await self._appender.call(end.drop, through)
        else:
            with file.reporting(self._path):
                end.drop(through)
        self.tail_full = end.size > tail.FULL_SIZE

    async def write(self, statements: Iterable[Statement]) -> None:
        await self._write(self._writer.write, statements)

    async def close(self) -> None:
        self._tail = None
        await super().close()

    def _write(self, function: Callable[..., None], *arguments: object) -> Awaitable[None]:
        written = self._worker.call(function, *arguments)
        # A call of its own, so that commits need not wait for it.
        self._worker.submit(self._writer.limit_log)
        return written

    def _open_tail(self) -> tail.Tail:
        if self._tail is None:
            raise StoreError(f"the store {self._path} is not open")
        return self._tail

    def _open(self) -> None:
        path, resources = self._path, self._resources
        path.parent.mkdir(parents=True, exist_ok=True)
        resources.enter_context(file.locked(path))
        creation.finish_replacing(path)
        if not path.exists():
            creation.create(path, fsync=self._fsync)
        if file.format_of(path) != FORMAT:
            from fixengine.store.sqlite.migration import migrate

            Log().info("migrating the store to format 2", store=str(path))
            migrate(path)
        first, left_over = self._check()
        end = tail.Tail(path, left_over, fsync=self._fsync)
        # They close in the reverse order: the tail may go only when the tables are on the disk.
        resources.callback(lambda: end.close(self._indexed))
        end.drop(self._indexed - 1)
        self._writer = resources.enter_context(closing(Writer(path, first, fsync=self._fsync)))
        self._open_readers()
        if self._fsync:
            self._appender = Worker(path, "append")
            resources.callback(self._appender.finish)
        self._tail = end

    def _check(self) -> tuple[stamp.Stamp, tail.Contents]:
        """Returns this run's first stamp, and what a crash left in the tail."""
        with closing(file.connect(self._path, "mode=ro")) as db:
            own, latest = stamp.check(self._path, db)
            for table in TABLE_NAMES:
                db.execute(f"SELECT 1 FROM {table} LIMIT 0")
            self._indexed = tail.last_indexed(db)
            left_over = tail.read(self._path, db)
        if not left_over.commits:
            left_over = left_over._replace(run=stamp.new_run(), earlier_run=latest.run)
        return stamp.Stamp(left_over.run, latest.writes, own.writes, own.run, latest.run), left_over
