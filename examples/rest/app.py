"""Orders come in over HTTP and their reports stream out. Each is sent and booked once, even after kill -9."""

import asyncio
import sqlite3
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import Literal

from fastapi import FastAPI, Header, HTTPException
from fastapi.sse import EventSourceResponse, ServerSentEvent
from pydantic import BaseModel, Field

from fixengine import Engine, FixError, InvalidMessage, Message, Session, to_json
from fixengine.events import Expired
from fixengine.models.fix44 import OrdStatus, OrdType, Side

DONE = {OrdStatus.FILLED, OrdStatus.CANCELED, OrdStatus.REJECTED, OrdStatus.EXPIRED}
here = Path(__file__).parent
engine = Engine.from_file(here / "fix.toml")
venue = engine.sessions["venue"]
db = sqlite3.connect(here / "orders.db")
db.executescript((here / "schema.sql").read_text())


class Order(BaseModel):
    id: str = Field(pattern=r"^[\w-]{1,64}$")  # The caller chooses it, so that it can safely try again.
    symbol: str
    side: Literal["BUY", "SELL"]
    quantity: Decimal = Field(gt=0)
    price: Decimal


def add_order(order: Message) -> None:
    db.execute("INSERT OR IGNORE INTO orders VALUES (?, ?)", (order["ClOrdID"], to_json(order)))


def add_report(order_id: str | None, status: str, message: Message) -> None:
    db.execute("INSERT INTO reports VALUES (NULL, ?, ?, ?)", (order_id, status, to_json(message)))


async def book() -> None:
    """From the journal, and not in a handler, which a crash may repeat."""
    [(position,)] = db.execute("SELECT max(position) FROM progress")
    async for entry in engine.journal.read(after=position, follow=True):
        message = entry.message
        with db:  # One transaction, so that a crash keeps both the booking and its position, or neither.
            if entry.direction == "out":
                db.execute("REPLACE INTO sent VALUES (?, ?)", (message.seq_num, message.get("ClOrdID")))
                if message.name == "NewOrderSingle":
                    add_order(message)
            elif message.name == "ExecutionReport":
                add_report(message.get("ClOrdID"), message["OrdStatus"], message)
            elif message.name in ("Reject", "BusinessMessageReject"):
                query = "SELECT max(order_id) FROM sent WHERE seq_num = ?"
                [(order_id,)] = db.execute(query, [message.get("RefSeqNum")])
                add_report(order_id or message.get("BusinessRejectRefID"), OrdStatus.REJECTED, message)
            db.execute("REPLACE INTO progress VALUES (1, ?)", [entry.position])


@engine.on("ExecutionReport")
async def accept(session: Session, report: Message) -> None:
    """Without a handler, a report would be rejected."""


@engine.on(Expired, retry=True)
async def expired(session: Session, event: Expired) -> None:
    with db:
        add_order(event.message)
        if not db.execute("SELECT 1 FROM reports WHERE order_id = ?", [event.key]).fetchone():
            add_report(event.key, OrdStatus.EXPIRED, event.message)


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with asyncio.TaskGroup() as tasks, engine:  # If booking fails, the engine stops.
        tasks.create_task(book())
        yield


app = FastAPI(lifespan=lifespan)


@app.post("/orders", status_code=202)
async def place(order: Order) -> dict[str, bool]:
    if db.execute("SELECT 1 FROM orders WHERE id = ?", [order.id]).fetchone():
        return {"new": False}  # The engine forgets a key after `retention_days`, or if its order expires.
    if not venue.logged_on:
        raise HTTPException(503, "The venue is not available")  # A late order is worse than none.
    names = {"ClOrdID": order.id, "Symbol": order.symbol, "Side": Side[order.side], "OrdType": OrdType.LIMIT}
    terms = {"OrderQty": order.quantity, "Price": order.price, "TransactTime": datetime.now(UTC)}
    try:
        new = await venue.post(Message("D", names | terms), key=order.id)
        await venue.flush()  # Only now will it outlast a crash.
    except FixError as error:
        raise HTTPException(422 if isinstance(error, InvalidMessage) else 503, str(error)) from error
    return {"new": new}


@app.get("/orders/{order_id}/reports", response_class=EventSourceResponse)
async def reports(order_id: str, last_event_id: int = Header(0)) -> AsyncIterator[ServerSentEvent]:
    query = "SELECT number, ord_status, body FROM reports WHERE order_id = ? ORDER BY number"
    while True:
        for number, status, body in db.execute(query, [order_id]).fetchall():
            if number > last_event_id:
                last_event_id = number
                yield ServerSentEvent(id=str(number), event=OrdStatus(status).name, raw_data=body)
            if status in DONE:
                return
        await asyncio.sleep(0.02)
