"""Orders come in over HTTP and their reports stream out. Each is sent or booked once, even after kill -9."""

import asyncio
import signal
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated

from books import Books, Order
from fastapi import Depends, FastAPI, Header, HTTPException, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.sse import EventSourceResponse, ServerSentEvent

from fixengine import Engine, FixError, InvalidMessage, Message, Session
from fixengine.events import Expired, LoggedOn
from fixengine.models.fix44 import NewOrderSingle, OrdType, Side

engine = Engine.from_file(Path(__file__).with_name("fix.toml"))
books = Books(Path(__file__).with_name("orders.db"))
posting = asyncio.Lock()  # Nobody may act on a row that a failing post is about to take back.


async def post(order: Order) -> None:
    message = NewOrderSingle(
        cl_ord_id=order.id,
        symbol=order.symbol,
        side=Side[order.side],
        order_qty=order.quantity,
        ord_type=OrdType.LIMIT,
        price=order.price,
        transact_time=datetime.now(UTC),
    )
    await engine.sessions["venue"].post(message, key=order.id)  # It does nothing if it has had the key.


@engine.on(LoggedOn, retry=True)
async def post_again(session: Session, event: LoggedOn) -> None:
    """A crash may have come between a row and its post.

    Not at the start, when a post may have expired and freed its key before we have heard of it. Events
    come in order, so by now we have.
    """
    async with posting:
        for order, stored in books.unanswered():
            # Keys last for retention_days. This stays well within that.
            if datetime.now(UTC) - stored > timedelta(days=1):
                books.give_up(order.id, "UNKNOWN", "No answer for a day: ask the venue")
                continue
            try:
                await post(order)
            except InvalidMessage as error:
                books.give_up(order.id, "REJECTED", str(error))


@engine.on(Expired, retry=True)
async def expired(session: Session, event: Expired) -> None:
    books.give_up(event.message["ClOrdID"], "EXPIRED", "It never reached the venue")


@engine.on("ExecutionReport")
async def accept(session: Session, report: Message) -> None:
    """Without a handler a report is rejected. It is not booked here, since a crash may repeat a handler."""


async def follow_journal() -> None:
    try:
        async for entry in engine.journal.read(after=books.position(), follow=True):
            books.book(entry)
    except Exception:
        signal.raise_signal(signal.SIGTERM)  # Stop the server, rather than take orders and book no fills.
        raise


@asynccontextmanager
async def lifespan(app: FastAPI) -> AsyncIterator[None]:
    async with engine:
        follower = asyncio.create_task(follow_journal())
        yield
    await follower  # It ends with the engine. If it has failed, uvicorn logs why.


app = FastAPI(lifespan=lifespan)


@app.exception_handler(RequestValidationError)
async def refuse(request: Request, error: RequestValidationError) -> JSONResponse:
    """FastAPI's own answer quotes the input, and becomes a 500 if that is NaN or broken Unicode."""
    faults = [{"loc": each["loc"], "msg": each["msg"]} for each in error.errors()]
    return JSONResponse({"detail": faults}, 422)


@app.post("/orders", status_code=202)
async def place(order: Order) -> None:
    async with posting:
        if (known := books.order(order.id)) is not None:
            if known != order:
                raise HTTPException(409, "Another order has this id")
            return
        books.add(order)  # The row comes first, so that no order is live without one.
        try:
            await post(order)
        except FixError as error:
            books.remove(order.id)  # A post that raises has posted nothing.
            raise HTTPException(422 if isinstance(error, InvalidMessage) else 503, str(error)) from error


async def require_order(order_id: str) -> None:
    if books.order(order_id) is None:
        raise HTTPException(404, "No order has this id")


@app.get(
    "/orders/{order_id}/reports",
    response_class=EventSourceResponse,
    dependencies=[Depends(require_order)],
)
async def reports(
    order_id: str, last_event_id: Annotated[int, Header()] = 0
) -> AsyncIterator[ServerSentEvent]:
    async for number, report in books.reports(order_id, after=last_event_id):
        yield ServerSentEvent(id=str(number), data=report)
