"""A store that lasts as long as its engine runs, and keeps only the latest messages."""

import asyncio
import sqlite3
import weakref
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any

from fixengine.store.errors import Damaged, StoreError
from fixengine.store.medium import Medium, Statement
from fixengine.store.schema import SQLITE_TABLES
from fixengine.store.segment import ROW_OVERHEAD
from fixengine.store.store import Store
from fixengine.store.values import Batch

SESSION_LIMIT = 16 * 1024 * 1024
"""Of what each session has sent."""
RECEIVED_LIMIT = 16 * 1024 * 1024
"""Of what all sessions have received and handled."""

_SENT = f"""
SELECT period, sum(size + {ROW_OVERHEAD}) FROM journal_runs
WHERE journal = $journal AND session = ? AND period > 0 GROUP BY period ORDER BY period
"""


class MemoryStore(Store):
    _complete = False

    def __init__(self, *, retention_days: float | None = None, max_journal_size: int | None = None) -> None:
        size = min(max_journal_size or RECEIVED_LIMIT, RECEIVED_LIMIT)
        super().__init__(_Memory(), retention_days=retention_days, max_journal_size=size)
        self._unweighed: Counter[str] = Counter()
        """The bytes that each session has sent since its messages were last weighed."""

    def commit(self, batches: Sequence[Batch]) -> Awaitable[None] | None:
        for batch in batches:
            self._unweighed[batch.identity] += sum(map(len, batch.messages))
        return super().commit(batches)

    async def _trim_to_size(self) -> None:
        await super()._trim_to_size()
        for identity in [
            identity for identity, size in self._unweighed.items() if size > SESSION_LIMIT // 32
        ]:
            del self._unweighed[identity]
            session = self._place(identity)[0]
            sizes = await self._medium.query(_SENT, session)
            excess = sum(size for _, size in sizes) - SESSION_LIMIT
            for period, _ in sizes:
                while excess > 0 and (deleted := await self._retention.trim_sent(session, period, excess)):
                    excess -= deleted


class _Memory(Medium):
    """SQLite's tables in memory. It needs no tail: the indexer holds the recent commits anyway."""

    def __init__(self) -> None:
        self._db: sqlite3.Connection | None = None
        self._readable: sqlite3.Connection | None = None
        """Outlasts `close`, so that a follower of the journal can read to its end."""
        self._release: Callable[[], object] = lambda: None

    async def open(self) -> None:
        self._db = self._readable = sqlite3.connect(":memory:", check_same_thread=False)
        self._release()
        self._release = weakref.finalize(self, self._db.close)
        self._db.executescript(f"{SQLITE_TABLES} INSERT INTO journals (id, name) VALUES (1, '');")

    async def watch(self) -> None:
        await asyncio.Event().wait()

    async def tail(self) -> list[bytes]:
        return []

    async def query(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        return (self._readable or self._opened()).execute(sql.replace("$journal", "1"), arguments).fetchall()

    async def search(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        await asyncio.sleep(0)
        return await self.query(sql, *arguments)

    def append(self, number: int, commit: bytes) -> None:
        pass

    async def index(self, statements: Sequence[Statement], through: int) -> None:
        await self.write([*statements, ("UPDATE journals SET indexed = ?", [(through,)])])

    async def write(self, statements: Iterable[Statement]) -> None:
        with self._opened() as db:
            for sql, rows in statements:
                db.executemany(sql.replace("$journal", "1"), rows)

    def damaged(self, why: str) -> Damaged:
        return Damaged(f"the memory store is damaged: {why}")

    async def close(self) -> None:
        self._db = None

    def _opened(self) -> sqlite3.Connection:
        if self._db is None:
            raise StoreError("the memory store is not open")
        return self._db
