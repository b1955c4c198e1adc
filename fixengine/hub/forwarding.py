"""Passes a message on to the firm that its DeliverToCompID(128) names. It is forwarded or refused."""

import asyncio
import copy
from collections.abc import Awaitable, Mapping

from fixengine.codec import FieldMissing, InvalidMessage, Message, Received
from fixengine.dispatch.failures import NotForwarded, PutAside, is_cancellation, is_rerun, unwrapped
from fixengine.dispatch.handlers import Handler
from fixengine.errors import BusinessReject, NotLoggedOn, OutboxFull
from fixengine.hub import refusals
from fixengine.hub.directory import Directory, Party
from fixengine.hub.legs import readdress, vouch_for
from fixengine.hub.loops import Loops
from fixengine.hub.origin import Origin
from fixengine.hub.screening import screen
from fixengine.protocol.rejects import business_id_of
from fixengine.protocol.reports import is_perishable
from fixengine.session.endpoint import Endpoint
from fixengine.session.relay import TooLarge
from fixengine.system.clock import Clock
from fixengine.system.logs import log_failure


class Forwarder:
    def __init__(self, directory: Directory, hooks: Mapping[str, Handler], clock: Clock) -> None:
        self._directory, self._hooks, self._clock = directory, hooks, clock
        self._loops = Loops()

    async def forward(self, source: Endpoint, received: Received) -> None:
        message = received.message
        if message.header.get(115) and not source.settings.trusted_hub:
            raise refusals.untrusted()
        destination = await self._destination(source, message)
        # A copy, so that a reject quotes what the origin sent and not what we or the hook made of it.
        leg = copy.copy(message)
        vouch_for(leg.header, source)
        own_id = None
        if (hook := self._hooks.get("before_route")) is not None:
            await _consult(hook, source, received, leg)
            destination = await self._destination(source, leg)
            if (sent_id := business_id_of(message)) != business_id_of(leg):
                own_id = sent_id
        self._check_path(source, leg, destination)
        self._post(source, received, leg, destination, own_id)

    def _destination(self, source: Endpoint, message: Message) -> Awaitable[Endpoint]:
        header = message.header
        party = Party(header[128], header.get(129), header.get(145))
        return self._directory.destination(source, party, is_reject=message.msg_type == "j")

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

    def _post(
        self, source: Endpoint, received: Received, leg: Message, destination: Endpoint, own_id: bytes | None
    ) -> None:
        firm, now_ns, relay = leg.header[128], self._clock.wall_ns(), source.running().relay
        origin = Origin(relay.number_of(received), relay.numbering, source.identity, own_id)
        try:
            screen(received, source, destination)
            readdress(leg, received.message, source, destination, now_ns)
            if relay.may_be_repeat(received):
                leg.header[97] = "Y"
            pipeline = destination.running()
            pipeline.relay.forward(pipeline.sender.draft(leg), str(origin), now_ns, source.name)
        except InvalidMessage as error:
            raise refusals.unsendable(firm, error) from None
        except TooLarge as error:
            raise refusals.too_large(firm, error.limit, announced=error.announced) from None
        except NotLoggedOn:
            raise refusals.off_line(firm) from None
        except OutboxFull as error:
            raise (refusals.outbox_full(firm) if is_perishable(leg.msg_type) else PutAside(error)) from None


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
        log_failure(source.log, "before_route failed", error, msg_type=leg.msg_type, seq_num=leg.seq_num)
        if isinstance(error, FieldMissing):
            raise NotForwarded(5, str(error)) from None
        raise NotForwarded(4, "Not forwarded: application not available") from None
    if verdict is False:
        raise NotForwarded(0, f"Refused by {source.settings.sender_comp_id}")
