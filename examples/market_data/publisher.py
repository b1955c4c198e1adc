"""Publishes books to many subscribers. A slow one skips to the latest books, and holds nobody up."""

import asyncio
import random
from collections.abc import AsyncIterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path

from fixengine import Engine, InvalidMessage, Message, Session
from fixengine.events import Disconnected
from fixengine.models.fix44 import (
    MarketDataRequest,
    MarketDataRequestReject,
    MDEntryType,
    MDReqRejReason,
    SubscriptionRequestType,
)

SYMBOLS = ("SAP", "BMW", "BAS")


@dataclass
class Subscriber:
    requests: dict[str, str] = field(default_factory=dict)
    """For each symbol that it follows, the MDReqID that last asked for it."""
    due: list[str] = field(default_factory=list)
    """The symbols whose latest book it lacks. Symbols and not books, so no backlog can build up."""

    def mark_due(self, symbol: str) -> None:
        if symbol in books and symbol not in self.due:
            self.due.append(symbol)

    def unsubscribe(self, md_req_id: str) -> None:
        ended = [symbol for symbol, asked_by in self.requests.items() if asked_by == md_req_id]
        for symbol in ended:
            del self.requests[symbol]
        self.due = [symbol for symbol in self.due if symbol not in ended]


engine = Engine.from_file(Path(__file__).with_suffix(".toml"))
books: dict[str, Message] = {}
subscribers: dict[Session, Subscriber] = {}


@engine.on(MarketDataRequest)
async def subscribe(session: Session, request: MarketDataRequest) -> MarketDataRequestReject | None:
    subscriber = subscribers.setdefault(session, Subscriber())
    if request.subscription_request_type is SubscriptionRequestType.DISABLE_PREVIOUS_SNAPSHOT:
        subscriber.unsubscribe(request.md_req_id)
        return None
    symbols = [entry.symbol or "" for entry in request.related_sym]
    if unknown := [symbol for symbol in symbols if symbol not in SYMBOLS]:
        return MarketDataRequestReject(
            md_req_id=request.md_req_id,
            md_req_rej_reason=MDReqRejReason.UNKNOWN_SYMBOL,
            text=f"Unknown symbol {unknown[0]}",
        )
    for symbol in symbols:
        subscriber.mark_due(symbol)
        if request.subscription_request_type is SubscriptionRequestType.SNAPSHOT_AND_UPDATES:
            subscriber.requests[symbol] = request.md_req_id
    return None


@engine.on(Disconnected)
async def forget(session: Session, event: Disconnected) -> None:
    subscribers.pop(session, None)


async def send_due() -> None:
    """It never suspends, so nothing changes under it."""
    for session, subscriber in subscribers.items():
        # Without `writable`, `send` would wait for this subscriber, and all the others with it.
        while subscriber.due and session.writable:
            try:
                await session.send(books[subscriber.due.pop(0)])
            except InvalidMessage as error:  # Its Logon may have set a MaxMessageSize that is too small.
                print(f"{session.name} is unsubscribed: {error}")
                subscriber.requests.clear()


async def catch_up() -> None:
    """A subscriber that is new, or reads again, must get the latest books even if no tick follows."""
    while True:
        await asyncio.sleep(0.05)
        await send_due()


async def publish(ticks: AsyncIterator[Message]) -> None:
    async with engine, asyncio.TaskGroup() as tasks:
        tasks.create_task(catch_up())
        async for book in ticks:
            symbol = book["Symbol"]
            books[symbol] = book
            for subscriber in subscribers.values():
                if symbol in subscriber.requests:
                    subscriber.mark_due(symbol)
            await send_due()


async def random_ticks() -> AsyncIterator[Message]:
    """Stands in for a market."""
    while True:
        bid = Decimal(random.randint(9900, 10100)).scaleb(-2)
        entries = [
            {"MDEntryType": MDEntryType.BID, "MDEntryPx": bid, "MDEntrySize": 500},
            {"MDEntryType": MDEntryType.OFFER, "MDEntryPx": bid + Decimal("0.02"), "MDEntrySize": 500},
        ]
        # One Message for all subscribers is validated and written once. So it has nobody's MDReqID.
        yield Message("W", {"Symbol": random.choice(SYMBOLS), "NoMDEntries": entries})
        await asyncio.sleep(0.1)


if __name__ == "__main__":
    with suppress(KeyboardInterrupt):  # Ctrl-C logs the subscribers out first.
        asyncio.run(publish(random_ticks()))
