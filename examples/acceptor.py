"""A broker that fills every limit order. Run it, and then initiator.py in a second terminal."""

from decimal import Decimal
from pathlib import Path
from uuid import uuid4

from fixengine import BusinessReject, Engine, Session
from fixengine.models.fix44 import ExecType, ExecutionReport, NewOrderSingle, OrdStatus

engine = Engine.from_file(Path(__file__).with_suffix(".toml"))


@engine.on(NewOrderSingle)
async def fill(session: Session, order: NewOrderSingle) -> ExecutionReport:
    if order.price is None or order.order_qty is None:
        raise BusinessReject(5, "An order needs a Price and an OrderQty")
    print(f"{session.name}: {order.side.name} {order.order_qty} {order.symbol} at {order.price}")
    # A returned reply is stored together with the order's number, so a crash cannot lose or double it.
    return ExecutionReport(
        order_id=uuid4().hex,
        exec_id=uuid4().hex,
        cl_ord_id=order.cl_ord_id,
        exec_type=ExecType.TRADE,
        ord_status=OrdStatus.FILLED,
        symbol=order.symbol,
        side=order.side,
        last_qty=order.order_qty,
        last_px=order.price,
        leaves_qty=Decimal(0),
        cum_qty=order.order_qty,
        avg_px=order.price,
    )


if __name__ == "__main__":
    engine.run()  # Until Ctrl-C, which logs out first.
