"""The orders workload with typed models: python typed_broker.py SETTINGS."""

import sys
from decimal import Decimal
from itertools import count

from fixengine import Engine, Session
from fixengine.models.fix50sp2 import ExecType, ExecutionReport, NewOrderSingle, OrdStatus

engine = Engine.from_file(sys.argv[1])
ids = count(1)


@engine.on(NewOrderSingle)
async def acknowledge(session: Session, order: NewOrderSingle) -> ExecutionReport:
    number = next(ids)
    return ExecutionReport(
        order_id=f"O{number}",
        cl_ord_id=order.cl_ord_id,
        exec_id=f"E{number}",
        exec_type=ExecType.NEW,
        ord_status=OrdStatus.NEW,
        symbol=order.symbol,
        side=order.side,
        order_qty=order.order_qty,
        leaves_qty=order.order_qty or Decimal(0),
        cum_qty=Decimal(0),
    )


engine.run()
