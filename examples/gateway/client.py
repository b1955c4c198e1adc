"""A client of the hub. ALPHA, on FIXT.1.1, asks for five kinds of report; BETA, on FIX.4.4, sends orders.

The environment gives its PASSWORD, and the folder DATA for its store.
"""

import argparse
import asyncio
import os
import signal
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple
from uuid import uuid4

from fixengine import Engine, Message, NotLoggedOn, RequestRejected, Session, Settings, StoreError

SHOWN = ("Symbol", "BidPx", "OfferPx", "MDEntryPx", "LastQty", "LastPx", "Account", "TotalAffectedOrders")


class Request(NamedTuple):
    msg_type: str
    version: str
    reply: str
    id_field: str
    """It gets a new value, which the answer repeats."""
    fields: dict[str, object]


def alpha() -> Iterator[Request]:
    now = datetime.now(UTC)
    yield Request("a", "FIX.5.0", "AI", "QuoteStatusReqID", {"QuoteID": "Q-1", "Symbol": "SAP"})
    cancel = {"MassCancelRequestType": "1", "Symbol": "SAP", "TransactTime": now}
    yield Request("q", "FIX.4.4", "r", "ClOrdID", cancel)
    yield Request(
        "z", "FIX.4.3", "AA", "SecurityReqID", {"SecurityListRequestType": 0, "UnderlyingSymbol": "SAP"}
    )
    book = {
        "NoMDEntryTypes": [{"MDEntryType": "0"}, {"MDEntryType": "1"}],
        "NoRelatedSym": [{"Symbol": "SAP"}],
    }
    yield Request("V", "FIX.4.3", "W", "MDReqID", {"SubscriptionRequestType": "0", "MarketDepth": 1, **book})
    exercise = {"PosTransType": 1, "PosMaintAction": 1, "ClearingBusinessDate": now.date()}
    position = {"Symbol": "SAP C230", "NoPositions": [{"PosType": "EX", "LongQty": 25}]}
    yield Request("AL", "FIX.5.0SP2", "AM", "PosReqID", {**exercise, **position})


def beta() -> Iterator[Request]:
    order = {
        "Symbol": "SAP",
        "Side": "1",
        "OrdType": "2",
        "Price": "231.55",
        "TransactTime": datetime.now(UTC),
    }
    for quantity in (100, 5000):  # The second is over BETA's limit at the hub.
        yield Request("D", "FIX.4.4", "8", "ClOrdID", {**order, "OrderQty": quantity})


FIRMS = {"ALPHA": ("FIX.5.0SP2", alpha), "BETA": ("FIX.4.4", beta)}


async def ask(hub: Session, request: Request) -> None:
    fields = {request.id_field: uuid4().hex, **request.fields}
    message = Message(request.msg_type, fields, header={"DeliverToCompID": "VENUE"}, version=request.version)
    await hub.wait_logged_on()
    try:
        await hub.request(message, reply=request.reply, match=request.id_field, timeout=30)
    except RequestRejected as error:
        print(f"{message.name} was refused: {error.reject.get('Text')}")
    except (NotLoggedOn, StoreError, TimeoutError):
        # It may have arrived, so it is not sent again. The answer will still reach the handler.
        print(f"{message.name} has no answer yet")


async def show(session: Session, message: Message) -> None:
    if message.name != "BusinessMessageReject":
        path = " via ".join([message.header["OnBehalfOfCompID"], *(hop["HopCompID"] for hop in message.hops)])
        parts = [message, *message.group("NoRelatedSym"), *message.group("NoMDEntries")]
        fields = ", ".join(f"{name} {part[name]}" for part in parts for name in SHOWN if name in part)
        print(f"{message.name} ({message.version}) from {path}: {fields}")


async def main(firm: str, hubs: list[str], every: float | None) -> None:
    version, requests = FIRMS[firm]
    session = {
        "sender_comp_id": firm,
        "target_comp_id": "HUB",
        "version": version,
        "connect": hubs,
        "password": os.environ["PASSWORD"],
        "heartbeat": 5,
        "reconnect_max_interval": 2,
    }
    engine = Engine(Settings(store=f"sqlite:{os.environ['DATA']}/{firm}.db", sessions={"hub": session}))
    engine.on("*")(show)
    if task := asyncio.current_task():  # As for Ctrl-C: leaving `async with` logs out.
        asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, task.cancel)
    async with engine:
        while True:
            for request in requests():
                await ask(engine.sessions["hub"], request)
            if every is None:
                return
            await asyncio.sleep(every)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("firm", choices=FIRMS)
    parser.add_argument("hubs", nargs="+", metavar="HOST:PORT", help="the hub's nodes, tried in turn")
    parser.add_argument("--every", type=float, metavar="SECONDS", help="repeat until stopped")
    with suppress(KeyboardInterrupt, asyncio.CancelledError):
        asyncio.run(main(**vars(parser.parse_args())))
