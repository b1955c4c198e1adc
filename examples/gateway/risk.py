"""The hub's risk check: fixengine run hub.toml --app risk:setup"""

from decimal import Decimal

from fixengine import BusinessReject, Engine, Message, Session

LIMITS = {"alpha": Decimal(5_000_000), "beta": Decimal(250_000)}
"""The most that one order may be worth, by session."""
ORDERS = {"NewOrderSingle", "OrderCancelReplaceRequest"}
RISK_FREE = {
    "DerivativeSecurityListRequest",
    "MarketDataRequest",
    "OrderCancelRequest",
    "OrderMassCancelRequest",
    "OrderStatusRequest",
    "PositionMaintenanceRequest",
    "QuoteStatusRequest",
}


def setup(engine: Engine) -> None:
    @engine.before_route
    async def check(session: Session, message: Message) -> None:
        if session.name == "venue" or message.name in RISK_FREE:
            return
        # FIX has many ways to place an order. Those that are not valued here must not pass.
        if message.name not in ORDERS:
            raise BusinessReject(3, f"{message.name} is not offered")
        if message["OrdType"] != "2":
            raise BusinessReject(0, "Only limit orders are accepted")
        quantity, price = Decimal(message["OrderQty"]), Decimal(message["Price"])
        if quantity <= 0 or price <= 0:
            raise BusinessReject(0, "OrderQty and Price must be above zero")
        if quantity * price > (limit := LIMITS[session.name]):
            raise BusinessReject(
                0, f"The order is worth {quantity * price:,.0f}, and your limit is {limit:,}"
            )
        # The venue books each order to its firm, whatever account the firm gave.
        message["Account"] = session.settings.target_comp_id
