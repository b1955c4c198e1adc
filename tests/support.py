"""Small things that many tests share."""

import asyncio
import socket
from datetime import UTC, datetime, timedelta

from fixengine import Engine, Message, Settings
from fixengine.events import Event


def stamp(seconds=0):
    """A UTCTimestamp this far from now."""
    return f"{datetime.now(UTC) + timedelta(seconds=seconds):%Y%m%d-%H:%M:%S}"


def order_text(cl_ord_id="A1", header=""):
    """A NewOrderSingle, valid from FIX 4.2 on, for `Counterparty.send`."""
    return f"35=D|{header}|11={cl_ord_id}|21=1|55=ZED|54=1|60={stamp()}|38=100|40=1"


def resent(text, seq_num):
    return text.replace("|", f"|34={seq_num}|43=Y|122={stamp(-1)}|", 1)


def order(cl_ord_id="A1", **options):
    return Message(
        "D", {11: cl_ord_id, 21: "1", 55: "ZED", 54: "1", 60: stamp(), 38: 100, 40: "1"}, **options
    )


def report(cl_ord_id="A1", **options):
    """An ExecutionReport, valid from FIX 4.3 on."""
    fields = {37: "O1", 11: cl_ord_id, 17: "E1", 150: "0", 39: "0", 55: "ZED", 54: "1", 151: 100, 14: 0, 6: 0}
    return Message("8", fields, **options)


def make_engine(store="memory:", engine=None, **session):
    """An engine with one session, "peer": an acceptor on a free port, unless `connect` is given."""
    role = {} if "connect" in session else {"listen": "127.0.0.1:0"}
    ids = {"sender_comp_id": "ENGINE", "target_comp_id": "PEER", "version": "FIX.4.4"}
    return Engine(Settings(store=store, sessions={"peer": ids | role | session}, **engine or {}))


def acknowledge(engine):
    """Answer each order with a report. Returns the list of the orders handled."""
    orders = []

    @engine.on("D")
    async def handler(session, message):
        orders.append(message)
        return report(message[11])

    return orders


def record(engine, key=Event):
    """Returns a list that gathers the events or messages for a handler key."""
    seen = []

    @engine.on(key)
    async def handler(session, item):
        seen.append(item)

    return seen


async def eventually(condition, timeout=20):
    async with asyncio.timeout(timeout):
        while not (result := condition()):
            await asyncio.sleep(0.005)
    return result


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]
