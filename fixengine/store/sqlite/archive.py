"""Reads a SQLite store without locking it, in short transactions that let its engine reuse the log."""

import sqlite3
from dataclasses import replace
from pathlib import Path

from fixengine.store import record
from fixengine.store.archive import Archive, Period
from fixengine.store.base import StoredMessage
from fixengine.store.sqlite import file, rows, tail


class SqliteArchive(Archive):
    _db: sqlite3.Connection

    def __init__(self, path: Path) -> None:
        self._path = path.resolve()

    async def open(self) -> None:
        with file.reporting(self._path):
            self._db = file.open_read_only(self._path)

    async def periods(self, identity: str | None = None) -> list[Period]:
        with file.reporting(self._path), self._db:
            recent = self._recent()
            self._db.execute("BEGIN")
            periods = [rows.period(self._db, row) for row in rows.period_rows(self._db, identity)]
        for index, period in enumerate(periods):
            if records := recent.get(period.id):
                state = record.session_record(records[-1], period.record.started)
                if state.next_out >= period.record.next_out:
                    periods[index] = replace(period, record=state)
        return periods

    async def read(self, period: Period, begin: int, end: int) -> list[StoredMessage]:
        with file.reporting(self._path), self._db:
            recent = self._recent().get(period.id, [])
            self._db.execute("BEGIN")
            return rows.read(self._db, period.id, begin, end) or record.select(recent, begin, end)

    async def close(self) -> None:
        self._db.close()

    def _recent(self) -> dict[int, list[bytes]]:
        """The tail's records by period. Read before the store, since rows only move from here to there."""
        try:
            found = tail.read(self._path)
        except file.Damage:
            # Its engine may have emptied it, and written to it again, in the middle of the read.
            found = tail.read(self._path)
        recent: dict[int, list[bytes]] = {}
        for key, _, _, packed in found:
            recent.setdefault(key >> rows.PERIOD_SHIFT, []).append(packed)
        return recent
