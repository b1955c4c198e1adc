"""A simulated venue: fixengine run venue.toml --app venue:setup

It answers each request in the request's own version of FIX.
"""

from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any
from uuid import uuid4

from fixengine import Engine, Session
from fixengine.models import fix43, fix44, fix50, fix50sp2

BID, OFFER = Decimal("231.45"), Decimal("231.55")


def setup(engine: Engine) -> None:
    def serve(request_type: type, answer: Callable[[Any], Any]) -> None:
        @engine.on(request_type)
        async def handler(session: Session, request: Any) -> Any:
            reply = answer(request)
            # The hub says who asked, and must be told whom the answer is for.
            reply.header.deliver_to_comp_id = request.header.on_behalf_of_comp_id
            return reply

    serve(fix44.NewOrderSingle, fill)
    serve(fix50.QuoteStatusRequest, quote_status)
    serve(fix44.OrderMassCancelRequest, mass_cancel)
    serve(fix43.DerivativeSecurityListRequest, option_chain)
    serve(fix43.MarketDataRequest, snapshot)
    serve(fix50sp2.PositionMaintenanceRequest, exercise)


def fill(order: fix44.NewOrderSingle) -> fix44.ExecutionReport:
    quantity, price = order.order_qty or Decimal(0), order.price or OFFER
    return fix44.ExecutionReport(
        order_id=uuid4().hex,
        exec_id=uuid4().hex,
        cl_ord_id=order.cl_ord_id,
        exec_type=fix44.ExecType.TRADE,
        ord_status=fix44.OrdStatus.FILLED,
        account=order.account,
        symbol=order.symbol,
        side=order.side,
        last_qty=quantity,
        last_px=price,
        leaves_qty=Decimal(0),
        cum_qty=quantity,
        avg_px=price,
    )


def quote_status(request: fix50.QuoteStatusRequest) -> fix50.QuoteStatusReport:
    return fix50.QuoteStatusReport(
        quote_status_req_id=request.quote_status_req_id,
        quote_id=request.quote_id or uuid4().hex,
        symbol=request.symbol,
        bid_px=BID,
        offer_px=OFFER,
        quote_status=fix50.QuoteStatus.ACCEPTED,
    )


def mass_cancel(request: fix44.OrderMassCancelRequest) -> fix44.OrderMassCancelReport:
    return fix44.OrderMassCancelReport(
        cl_ord_id=request.cl_ord_id,
        order_id=uuid4().hex,
        mass_cancel_request_type=request.mass_cancel_request_type,
        mass_cancel_response=fix44.MassCancelResponse(request.mass_cancel_request_type.value),
        total_affected_orders=0,  # Every order here fills at once.
        symbol=request.symbol,
    )


def option_chain(request: fix43.DerivativeSecurityListRequest) -> fix43.DerivativeSecurityList:
    return fix43.DerivativeSecurityList(
        security_req_id=request.security_req_id,
        security_response_id=uuid4().hex,
        security_request_result=fix43.SecurityRequestResult.VALID_REQUEST,
        underlying_symbol=request.underlying_symbol,
        related_sym=[
            fix43.DerivativeSecurityListRelatedSymEntry(
                symbol=f"{request.underlying_symbol} C{strike}",
                maturity_month_year=f"{datetime.now(UTC).year + 1}06",
                strike_price=Decimal(strike),
            )
            for strike in (220, 230, 240)
        ],
    )


def snapshot(request: fix43.MarketDataRequest) -> fix43.MarketDataSnapshotFullRefresh:
    entry = fix43.MarketDataSnapshotFullRefreshMDEntriesEntry
    return fix43.MarketDataSnapshotFullRefresh(
        md_req_id=request.md_req_id,
        symbol=request.related_sym[0].symbol,
        md_entries=[
            entry(md_entry_type=fix43.MDEntryType.BID, md_entry_px=BID, md_entry_size=Decimal(1200)),
            entry(md_entry_type=fix43.MDEntryType.OFFER, md_entry_px=OFFER, md_entry_size=Decimal(800)),
        ],
    )


def exercise(request: fix50sp2.PositionMaintenanceRequest) -> fix50sp2.PositionMaintenanceReport:
    return fix50sp2.PositionMaintenanceReport(
        pos_maint_rpt_id=uuid4().hex,
        pos_req_id=request.pos_req_id,
        pos_trans_type=request.pos_trans_type,
        pos_maint_action=request.pos_maint_action,
        pos_maint_status=fix50sp2.PosMaintStatus.ACCEPTED,
        clearing_business_date=request.clearing_business_date,
        symbol=request.symbol,
        positions=request.positions,
    )
