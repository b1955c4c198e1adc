"""A broker that acknowledges every limit order, and fills it a moment later in two parts.

Run it, and then initiator.py in a second terminal.
"""

import asyncio
from decimal import Decimal
from pathlib import Path
from uuid import uuid4

from fixengine import BusinessReject, Engine, Session
from fixengine.models.fix44 import ExecType, ExecutionReport, NewOrderSingle, OrdStatus

engine = Engine.from_file(Path(__file__).with_suffix(".toml"))
filling: set[asyncio.Task[None]] = set()  # asyncio itself keeps only a weak reference to a task.


@engine.on(NewOrderSingle)
async def acknowledge(session: Session, order: NewOrderSingle) -> ExecutionReport:
    if order.price is None or order.order_qty is None:
        raise BusinessReject(5, "An order needs a Price and an OrderQty")
    print(f"{session.name}: {order.side.name} {order.order_qty} {order.symbol} at {order.price}")
    ack = ExecutionReport(
        order_id=uuid4().hex,
        exec_id=uuid4().hex,
        cl_ord_id=order.cl_ord_id,
        exec_type=ExecType.NEW,
        ord_status=OrdStatus.NEW,
        symbol=order.symbol,
        side=order.side,
        leaves_qty=order.order_qty,
        cum_qty=Decimal(0),
        avg_px=Decimal(0),
    )
    # In a task, since the client's next message waits until this handler ends.
    task = asyncio.create_task(fill(session, ack, order.price))
    filling.add(task)
    task.add_done_callback(filling.discard)
    # A returned reply is stored together with the order's number, so a crash cannot lose or double it.
    return ack


async def fill(session: Session, ack: ExecutionReport, price: Decimal) -> None:
    """Stands in for a market. A real broker keeps its open orders where they outlast the process."""
    report, half = ack.model_copy(), ack.leaves_qty / 2
    report.exec_type = ExecType.TRADE
    report.last_qty = half
    report.last_px = report.avg_px = price
    for status in (OrdStatus.PARTIALLY_FILLED, OrdStatus.FILLED):
        await asyncio.sleep(0.2)
        report.exec_id = uuid4().hex
        report.ord_status = status
        report.cum_qty += half
        report.leaves_qty -= half
        # Not `send`, which raises if the client has left. A post waits in the store for its next logon.
        await session.post(report)


if __name__ == "__main__":
    engine.run()  # Until Ctrl-C, which logs out first.
