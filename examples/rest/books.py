"""The application's own database. Its calls block the loop, so a slower database needs an async driver."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, Field

from fixengine import Message
from fixengine.journal import Entry
from fixengine.models.fix44 import OrdStatus

DONE = {"FILLED", "CANCELED", "REJECTED", "EXPIRED", "DONE_FOR_DAY", "UNKNOWN"}
SCHEMA = """
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;  -- Like the engine's store, it survives a killed process but not a power cut.
CREATE TABLE IF NOT EXISTS orders (id TEXT PRIMARY KEY, body TEXT, stored TEXT);
CREATE TABLE IF NOT EXISTS reports (number INTEGER PRIMARY KEY, order_id TEXT, body TEXT);
CREATE INDEX IF NOT EXISTS reports_by_order ON reports (order_id);
CREATE TABLE IF NOT EXISTS sent (seq_num INTEGER PRIMARY KEY, order_id TEXT);
CREATE TABLE IF NOT EXISTS progress (id INTEGER PRIMARY KEY, position INTEGER);
CREATE VIEW IF NOT EXISTS unanswered AS
    SELECT * FROM orders WHERE NOT EXISTS (SELECT 1 FROM reports WHERE order_id = orders.id);
"""


class Order(BaseModel):
    id: str = Field(pattern=r"^[A-Za-z0-9_-]{1,64}$")  # The caller chooses it, so that it can retry.
    symbol: str = Field(max_length=64)
    side: Literal["BUY", "SELL"]
    quantity: Decimal = Field(gt=0, max_digits=15)
    price: Decimal = Field(max_digits=15)


class Report(BaseModel):
    status: str
    exec_id: str | None = None
    last_qty: str | None = None
    last_px: str | None = None
    text: str | None = None


class Books:
    def __init__(self, path: Path) -> None:
        self._db = sqlite3.connect(path)
        self._db.executescript(SCHEMA)
        self._changed = asyncio.Event()

    def add(self, order: Order) -> None:
        row = order.id, order.model_dump_json(), datetime.now(UTC).isoformat()
        with self._db:
            self._db.execute("INSERT INTO orders VALUES (?, ?, ?)", row)

    def remove(self, order_id: str) -> None:
        with self._db:
            self._db.execute("DELETE FROM orders WHERE id = ?", [order_id])

    def order(self, order_id: str) -> Order | None:
        row = self._db.execute("SELECT body FROM orders WHERE id = ?", [order_id]).fetchone()
        return Order.model_validate_json(row[0]) if row else None

    def unanswered(self) -> list[tuple[Order, datetime]]:
        rows = self._db.execute("SELECT body, stored FROM unanswered ORDER BY stored")
        return [(Order.model_validate_json(body), datetime.fromisoformat(stored)) for body, stored in rows]

    def give_up(self, order_id: str, status: str, text: str) -> None:
        with self._db:
            self._end_unanswered(order_id, Report(status=status, text=text))

    def position(self) -> int | None:
        row = self._db.execute("SELECT position FROM progress").fetchone()
        return row[0] if row else None

    def book(self, entry: Entry) -> None:
        message = entry.message
        # One transaction, so that a crash keeps both the booking and its position, or neither.
        with self._db:
            if entry.direction == "out":
                # A reject may name an order only by its MsgSeqNum. After a reset the numbers are used again.
                self._db.execute("REPLACE INTO sent VALUES (?, ?)", (message.seq_num, message.get("ClOrdID")))
            elif message.name == "ExecutionReport":
                report = Report(
                    status=OrdStatus(message["OrdStatus"]).name,
                    exec_id=message["ExecID"],
                    last_qty=message.get("LastQty"),
                    last_px=message.get("LastPx"),
                    text=message.get("Text"),
                )
                self._add_report(message.get("ClOrdID"), report)
            elif message.name in ("Reject", "BusinessMessageReject"):
                report = Report(status="REJECTED", text=message.get("Text"))
                self._end_unanswered(self._rejected_id(message), report)
            self._db.execute("REPLACE INTO progress VALUES (1, ?)", [entry.position])

    async def reports(self, order_id: str, after: int) -> AsyncIterator[tuple[int, Report]]:
        """An order's reports with their numbers, as they are booked, until it is done."""
        query = "SELECT number, body FROM reports WHERE order_id = ? AND number > ? ORDER BY number"
        seen, done = 0, False
        while not done:
            if not (rows := self._db.execute(query, (order_id, seen)).fetchall()):
                await self._changed.wait()
            for seen, body in rows:
                report = Report.model_validate_json(body)
                done = report.status in DONE
                if seen > after:
                    yield seen, report

    def _rejected_id(self, reject: Message) -> str | None:
        query = "SELECT order_id FROM sent WHERE seq_num = ?"
        row = self._db.execute(query, [reject.get("RefSeqNum")]).fetchone()
        return reject.get("BusinessRejectRefID") or (row[0] if row else None)

    def _end_unanswered(self, order_id: str | None, report: Report) -> None:
        """A crash may repeat the news, and an order that the venue has answered is the venue's to end."""
        if self._db.execute("SELECT 1 FROM unanswered WHERE id = ?", [order_id]).fetchone():
            self._add_report(order_id, report)

    def _add_report(self, order_id: str | None, report: Report) -> None:
        row = order_id, report.model_dump_json()
        self._db.execute("INSERT INTO reports (order_id, body) VALUES (?, ?)", row)
        self._changed.set()  # This wakes the streams that wait now. They run after the commit.
        self._changed.clear()
