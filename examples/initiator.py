"""A client that sends one order to acceptor.py, prints the fill and logs out."""

import asyncio
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from uuid import uuid4

from fixengine import Engine
from fixengine.models.fix44 import ExecutionReport, NewOrderSingle, OrdType, Side


async def main() -> None:
    async with Engine.from_file(Path(__file__).with_suffix(".toml")) as engine:
        broker = engine.sessions["broker"]
        await broker.wait_logged_on()
        order = NewOrderSingle(
            cl_ord_id=uuid4().hex,
            symbol="SAP",
            side=Side.BUY,
            order_qty=Decimal(100),
            ord_type=OrdType.LIMIT,
            price=Decimal("231.50"),
            transact_time=datetime.now(UTC),
        )
        report = await broker.request(order, reply=ExecutionReport, match="ClOrdID", timeout=10)
        print(f"{report.ord_status.name}: {report.cum_qty} {report.symbol} at {report.avg_px}")


if __name__ == "__main__":
    asyncio.run(main())
