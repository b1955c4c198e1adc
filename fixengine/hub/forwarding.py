"""Passes a message on to the firm that its DeliverToCompID(128) names. It is forwarded or refused."""

import asyncio
from copy import copy

from fixengine.codec import InvalidMessage, Message, Received, amended, header_values
from fixengine.dispatch.failures import (
    NotForwarded,
    PutAside,
    is_cancellation,
    is_peers_omission,
    is_rerun,
    unwrapped,
)
from fixengine.dispatch.handlers import Handler, Handlers
from fixengine.dispatch.middleware import Deferred
from fixengine.errors import BusinessReject, NotLoggedOn, OutboxFull
from fixengine.hub import refusals
from fixengine.hub.legs import as_latest
from fixengine.hub.loops import Loops
from fixengine.hub.origin import origin_text
from fixengine.hub.routes import Route, Routes
from fixengine.hub.screening import screen
from fixengine.protocol.business_ids import business_id_of
from fixengine.protocol.reports import is_perishable
from fixengine.session.endpoint import Endpoint
from fixengine.session.relay import TooLarge
from fixengine.system.clock import Clock
from fixengine.system.logs import log_failure


class Forwarder:
    def __init__(self, routes: Routes, handlers: Handlers, clock: Clock) -> None:
        self._routes, self._handlers, self._hooks, self._clock = routes, handlers, handlers.hooks, clock
        self._loops = Loops()

    async def forward(
        self, source: Endpoint, received: Received, passed_on: Message | None = None
    ) -> Deferred | None:
        """It changes only copies, so that a reject quotes what the origin sent.

        What middleware has `passed_on` goes in place of the received message, once that middleware ends.
        """
        routes = self._routes
        message = received.message if passed_on is None else passed_on
        route = routes.known(source, message) or await routes.find(source, message)
        if "before_route" in self._hooks:
            leg = amended(message, route.vouched)
            address = header_values(leg, route.tags)
            await _consult(self._hooks["before_route"], source, received, leg)
            # The hook may have readdressed it, and sessions may have come or gone while it waited.
            if header_values(leg, route.tags) != address or routes.known(source, message) is not route:
                route = await routes.find_again(source, message, leg)
        else:
            leg = amended(message, route.vouched) if route.vouched else message
        if not route.is_direct:
            self._check_path(source, leg, route.destination)
        if passed_on is not None:
            return self._deferred(source, received, copy(leg), route)
        self._post(source, received, leg, route)
        return None

    def _deferred(self, source: Endpoint, received: Received, leg: Message, route: Route) -> Deferred:
        try:
            # Asked again when it is posted. This is so that the middleware sees the commonest refusal.
            route.destination.running().relay.require_open(leg.msg_type)
        except NotLoggedOn:
            raise refusals.off_line(route.party.firm) from None

        async def post() -> None:
            self._post(source, received, leg, route)

        return Deferred(post)

    def _id_to_keep(self, received: Received, leg: Message) -> bytes | None:
        """The origin's own id for the message, if the application has given it another or still may."""
        own_id = business_id_of(received.message)
        return own_id if self._handlers.before_send or own_id != business_id_of(leg) else None

    def _check_path(self, source: Endpoint, leg: Message, destination: Endpoint) -> None:
        """The faults that trying again would not cure, which are told even while the firm is off line."""
        settings, firm, hops, version = destination.settings, leg.header[128], leg.hops, leg.version
        us = source.settings.sender_comp_id
        if any(hop.get(628) in (us, settings.sender_comp_id) for hop in hops) or (
            firm != settings.target_comp_id and self._loops.came_back(source.name, leg)
        ):
            raise refusals.loop(us)
        if len(hops) >= (limit := min(source.settings.max_hops, settings.max_hops)):
            raise refusals.too_many_hops(firm, limit)
        if version and not destination.dialect.catalog.carries(version):
            raise refusals.wrong_version(firm, settings.begin_string, version)

    def _post(self, source: Endpoint, received: Received, leg: Message, route: Route) -> None:
        relay, destination, now_ns = source.running().relay, route.destination, self._clock.wall_ns()
        own_id = self._id_to_keep(received, leg) if self._handlers.sees_routed else None
        hop: dict[int, str | int] | None = None
        if route.hop_comp_id is not None:
            now = destination.dialect.encoder.timestamp(now_ns)
            hop = {628: route.hop_comp_id, 629: now, 630: received.seq_num or 0}
        try:
            if len(received.frame) > route.screened_above:
                screen(received, source, destination)
            leg = amended(
                leg, {**route.changes, 97: "Y"} if relay.may_be_repeat(received) else route.changes, hop
            )
            if leg.msg_type == "j" and 45 in leg:
                # Its RefSeqNum is of the session it came on, and would name some other message on the next.
                del leg[45]
            if route.becomes_latest:
                leg = as_latest(leg)
            origin = origin_text(relay.number_of(received), relay.numbering, source.identity, own_id)
            destination.running().relay.forward(leg, origin, now_ns, source.name)
        except InvalidMessage as error:
            raise refusals.unsendable(route.party.firm, error) from None
        except TooLarge as error:
            raise refusals.too_large(route.party.firm, error.limit, announced=error.announced) from None
        except NotLoggedOn:
            raise refusals.off_line(route.party.firm) from None
        except OutboxFull as error:
            full = refusals.outbox_full(route.party.firm)
            raise (full if is_perishable(leg.msg_type) else PutAside(error)) from None


async def _consult(hook: Handler, source: Endpoint, received: Received, leg: Message) -> None:
    """Whatever goes wrong in a risk check, the message stays here and its sender is told."""
    try:
        verdict = await hook(source.session, leg)
        if not (verdict is None or verdict is leg or isinstance(verdict, bool)):
            raise TypeError("before_route changes the message in place, and returns None, True or False")
        if not leg.header.get(128):
            raise ValueError("before_route removed DeliverToCompID(128)")
    except (Exception, asyncio.CancelledError) as raised:
        error = unwrapped(raised)
        if is_cancellation(error) or is_rerun(received, error):
            raise
        if isinstance(error, BusinessReject):
            raise NotForwarded(error.reason, error.text) from None
        which = {"msg_type": leg.msg_type, "seq_num": leg.seq_num}
        log_failure(source.log, "before_route failed", error, about=received.frame, **which)
        source.report_failure("before_route", error, received)
        if is_peers_omission(error):
            raise NotForwarded(5, str(error)) from None
        raise NotForwarded(4, "Not forwarded: application not available") from None
    if verdict is False:
        raise NotForwarded(0, f"Refused by {source.settings.sender_comp_id}")
