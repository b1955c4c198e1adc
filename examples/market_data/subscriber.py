"""Prints the books of the symbols on its command line, as publisher.py sends them."""

import sys
from pathlib import Path
from uuid import uuid4

from fixengine import Engine, Message, Session
from fixengine.events import LoggedOn
from fixengine.models.fix44 import (
    InstrmtMDReqGrpEntry,
    MarketDataRequest,
    MarketDataRequestReject,
    MDEntryType,
    MDReqGrpEntry,
    MDUpdateType,
    SubscriptionRequestType,
)

engine = Engine.from_file(Path(__file__).with_suffix(".toml"))


@engine.on(LoggedOn)
async def subscribe(session: Session, event: LoggedOn) -> MarketDataRequest:
    """At every logon, since a subscription ends with its connection."""
    return MarketDataRequest(
        md_req_id=uuid4().hex,
        subscription_request_type=SubscriptionRequestType.SNAPSHOT_AND_UPDATES,
        market_depth=1,
        md_update_type=MDUpdateType.FULL_REFRESH,
        md_entry_types=[MDReqGrpEntry(md_entry_type=side) for side in (MDEntryType.BID, MDEntryType.OFFER)],
        related_sym=[InstrmtMDReqGrpEntry(symbol=symbol) for symbol in sys.argv[1:] or ["SAP"]],
    )


@engine.on("MarketDataSnapshotFullRefresh")
async def show(session: Session, book: Message) -> None:
    prices = {entry["MDEntryType"]: entry["MDEntryPx"] for entry in book.group("NoMDEntries")}
    print(f"{book['Symbol']}: {prices.get(MDEntryType.BID)} / {prices.get(MDEntryType.OFFER)}")


@engine.on(MarketDataRequestReject)
async def refused(session: Session, reject: MarketDataRequestReject) -> None:
    print(f"Refused: {reject.text}")
    await engine.stop()


if __name__ == "__main__":
    engine.run()
