"""What the demo's fund asks and its broker answers: five kinds of message, in four versions of FIX."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from fixengine.codec import Message


class Exchange(NamedTuple):
    request: Message
    match: str
    """The field that the answer repeats."""
    answer: Message


def exchanges() -> list[Exchange]:
    now = datetime.now(UTC)
    expiry = f"{now.year + 1}06"
    sap = {"Symbol": "SAP", "SecurityID": "DE0007164600", "SecurityIDSource": "4"}
    quote = {"QuoteStatusReqID": "QS-101", "QuoteID": "Q-88213", "Symbol": "EUR/USD"}
    cancel = {"ClOrdID": "MC-102", "MassCancelRequestType": "1", **sap, "TransactTime": now}
    chain = {"SecurityReqID": "SL-103", "UnderlyingSymbol": "SAP"}
    exercise = {
        "PosReqID": "PM-105",
        "PosTransType": 1,
        "PosMaintAction": 1,
        "ClearingBusinessDate": now.date(),
        "NoPartyIDs": [{"PartyID": "FUND", "PartyIDSource": "D", "PartyRole": 38}],
        "Account": "GROWTH-7",
        "Symbol": "SAP C230",
        "NoPositions": [{"PosType": "EX", "LongQty": 25}],
    }
    quote_status = {
        "BidPx": "1.08412",
        "OfferPx": "1.08427",
        "BidSize": 5_000_000,
        "OfferSize": 3_000_000,
        "ValidUntilTime": now + timedelta(seconds=30),
        "QuoteStatus": 0,
    }
    cancelled = {
        "OrderID": "B-5530",
        "MassCancelResponse": "1",
        "TotalAffectedOrders": 2,
        "NoAffectedOrders": [
            {"OrigClOrdID": "F-7001", "AffectedOrderID": "B-5512"},
            {"OrigClOrdID": "F-7004", "AffectedOrderID": "B-5519"},
        ],
    }
    options = {
        "SecurityResponseID": "B-5531",
        "SecurityRequestResult": 0,
        "NoRelatedSym": [
            {
                "Symbol": f"SAP {kind}{at}",
                "CFICode": f"O{kind}ASPS",
                "MaturityMonthYear": expiry,
                "StrikePrice": at,
            }
            for kind, at in (("C", 230), ("C", 240), ("P", 220))
        ],
    }
    subscription = {
        "MDReqID": "MD-104",
        "SubscriptionRequestType": "1",
        "MarketDepth": 1,
        "MDUpdateType": 0,
        "NoMDEntryTypes": [{"MDEntryType": kind} for kind in "012"],
        "NoRelatedSym": [{"Symbol": "SAP"}],
    }
    exercised = {
        "PosMaintRptID": "B-5532",
        "PosMaintStatus": 0,
        "NoPosAmt": [{"PosAmtType": "CASH", "PosAmt": "-575000.00"}],
    }
    return [
        Exchange(
            Message("a", quote, version="FIX.5.0"),
            "QuoteStatusReqID",
            Message("AI", quote | quote_status, version="FIX.5.0"),
        ),
        Exchange(
            Message("q", cancel, version="FIX.4.4"),
            "ClOrdID",
            Message("r", cancel | cancelled, version="FIX.4.4"),
        ),
        Exchange(
            Message("z", {**chain, "SecurityListRequestType": 0}, version="FIX.4.3"),
            "SecurityReqID",
            Message("AA", chain | options, version="FIX.4.3"),
        ),
        Exchange(
            Message("V", subscription, version="FIX.4.3"),
            "MDReqID",
            _book(("231.45", 1200), ("231.55", 800), ("231.50", 150)),
        ),
        Exchange(
            Message("AL", exercise, version="FIX.5.0SP2"),
            "PosReqID",
            Message("AM", exercise | exercised, version="FIX.5.0SP2"),
        ),
    ]


def updates() -> list[Message]:
    """What the broker sends unasked, just as the line goes down."""
    expired = {"QuoteID": "Q-88213", "Symbol": "EUR/USD", "QuoteStatus": 7}
    completed = {
        "PosMaintRptID": "B-5533",
        "PosTransType": 1,
        "PosReqID": "PM-105",
        "PosMaintAction": 1,
        "PosMaintStatus": 3,
        "ClearingBusinessDate": datetime.now(UTC).date(),
    }
    return [
        _book(("231.60", 400), ("231.70", 950)),
        Message("AI", expired, version="FIX.5.0"),
        Message("AM", completed, version="FIX.5.0SP2"),
    ]


def _book(*levels: tuple[str, int]) -> Message:
    """The bid, the offer and the last trade, in that order."""
    entries = [
        {"MDEntryType": str(kind), "MDEntryPx": price, "MDEntrySize": size}
        for kind, (price, size) in enumerate(levels)
    ]
    return Message("W", {"MDReqID": "MD-104", "Symbol": "SAP", "NoMDEntries": entries}, version="FIX.4.3")
