"""Shows a store of format 1 as format 2 without changing it, through a copy in a temporary SQLite file."""

import asyncio
import sqlite3
from collections.abc import Sequence
from typing import Any

from fixengine.store.errors import StoreError
from fixengine.store.postgres import format1
from fixengine.store.postgres.connection import Connection
from fixengine.store.schema import SQLITE_TABLES


class Preview:
    """Messages are copied only once a query asks for them, so that listing a large store stays quick.

    SQLite runs on the loop's thread, since only commands and standbys read through it.
    """

    def __init__(self, connection: Connection | None) -> None:
        """Without a connection the store is empty."""
        self._connection = connection
        self._copy: sqlite3.Connection | None = None
        self._has_messages = False
        self._turn = asyncio.Lock()

    async def query(self, sql: str, arguments: Sequence[object]) -> list[Any]:
        needs_messages = "journal_runs" in sql or "journal_segments" in sql
        try:
            async with self._turn:
                if self._copy is None or (needs_messages and not self._has_messages):
                    self.close()
                    self._copy = await self._make_copy(outline=not needs_messages)
                    self._has_messages = needs_messages
                return self._copy.execute(sql.replace("$journal", "1"), arguments).fetchall()
        except sqlite3.Error as error:
            raise StoreError(f"cannot read a temporary copy of the PostgreSQL store: {error}") from None

    def close(self) -> None:
        copy, self._copy = self._copy, None
        if copy is not None:
            copy.close()

    async def _make_copy(self, *, outline: bool) -> sqlite3.Connection:
        copy = sqlite3.connect("")  # SQLite deletes a file without a name itself, even if we are killed.
        try:
            copy.executescript(f"{SQLITE_TABLES} INSERT INTO journals (id, name) VALUES (1, '');")
            if self._connection is not None:
                async with self._connection.transaction("ISOLATION LEVEL REPEATABLE READ READ ONLY"):
                    async for sql, rows in format1.statements(self._connection, outline=outline):
                        copy.executemany(sql.replace("$journal", "1"), rows)
            copy.commit()
        except BaseException:
            copy.close()
            raise
        return copy
