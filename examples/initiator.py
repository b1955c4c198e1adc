"""A client that sends one order to acceptor.py, follows it to its fill and logs out."""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from uuid import uuid4

from fixengine import Engine, Session
from fixengine.models.fix44 import ExecutionReport, NewOrderSingle, OrdStatus, OrdType, Side

DONE = {OrdStatus.FILLED, OrdStatus.CANCELED, OrdStatus.REJECTED, OrdStatus.EXPIRED, OrdStatus.DONE_FOR_DAY}

engine = Engine.from_file(Path(__file__).with_suffix(".toml"))


@engine.on(ExecutionReport)
async def show(session: Session, report: ExecutionReport) -> None:
    """It gets every report. Without a handler, the fill of an earlier run's order would be rejected."""
    print(f"{report.ord_status.name}: {report.cum_qty} {report.symbol} at {report.avg_px}")


async def main() -> None:
    async with engine:
        broker = engine.sessions["broker"]
        await broker.wait_logged_on(timeout=10)
        order = NewOrderSingle(
            cl_ord_id=uuid4().hex,
            symbol="SAP",
            side=Side.BUY,
            order_qty=Decimal(100),
            ord_type=OrdType.LIMIT,
            price=Decimal("231.50"),
            transact_time=datetime.now(UTC),
        )
        # The stream gets this order's reports only. `timeout` limits the wait for each.
        async with broker.stream(order, reply=ExecutionReport, match="ClOrdID", timeout=10) as reports:
            async for report in reports:
                if report.ord_status in DONE:
                    break


if __name__ == "__main__":
    asyncio.run(main())
