"""A script without asyncio, which sends one order to acceptor.py and waits for its fill."""

from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from uuid import uuid4

from fixengine.blocking import connect
from fixengine.models.fix44 import ExecutionReport, NewOrderSingle, OrdStatus, OrdType, Side

DONE = {OrdStatus.FILLED, OrdStatus.CANCELED, OrdStatus.REJECTED, OrdStatus.EXPIRED, OrdStatus.DONE_FOR_DAY}


def main() -> None:
    # The broker knows it as the same client as initiator.py, so it needs the same sequence numbers.
    with connect(Path(__file__).with_name("initiator.toml")) as broker:
        order = NewOrderSingle(
            cl_ord_id=uuid4().hex,
            symbol="BMW",
            side=Side.SELL,
            order_qty=Decimal(40),
            ord_type=OrdType.LIMIT,
            price=Decimal("88.20"),
            transact_time=datetime.now(UTC),
        )
        # Not `request`, which would return the acknowledgement.
        with broker.stream(order, reply=ExecutionReport, match="ClOrdID", timeout=10) as reports:
            last = next(report for report in reports if report.ord_status in DONE)
        print(f"{last.ord_status.name}: {last.cum_qty} {last.symbol} at {last.avg_px}")


if __name__ == "__main__":
    main()
