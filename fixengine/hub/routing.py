"""The hub: passes a message on to the firm that its DeliverToCompID(128) names, and rejects back.

- The forwarded message is numbered in the turn of the loop in which the original leaves its inbox, so the
  two share a commit and a crash can neither lose nor double it. All waiting comes before that.
- A message is forwarded or refused, never both and never neither.
- The store keeps each forwarded message's origin, so a reject finds its way back after a restart.
- A refusal's text goes to another firm: it speaks of CompIDs, never of our sessions or settings.
"""

import copy
from collections.abc import Awaitable, Callable, Iterable, Mapping
from functools import partial
from weakref import WeakKeyDictionary

from fixengine.codec import FieldMap, FieldMissing, InvalidMessage, Message
from fixengine.dispatch.chooser import Unsupported
from fixengine.dispatch.handlers import Handler, Handlers
from fixengine.errors import BusinessReject, NotLoggedOn
from fixengine.hub.legs import ON_BEHALF_OF, readdress, reject_for_origin, restore_header
from fixengine.hub.loops import Loops
from fixengine.hub.routes import Routes
from fixengine.protocol.fields import whole_number
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.session.endpoint import Endpoint
from fixengine.session.sender import Sender
from fixengine.session.session import Session
from fixengine.settings import SessionSettings
from fixengine.store import Note, StoreError
from fixengine.system.clock import Clock
from fixengine.system.logs import log_failure

_FIRM = ("target_comp_id", "target_sub_id", "target_location_id")


class Hub:
    def __init__(
        self,
        endpoints: dict[str, Endpoint],
        templates: Mapping[str, SessionSettings],
        handlers: Handlers,
        clock: Clock,
        recall: Callable[[Iterable[str], Mapping[str, str]], Awaitable[None]],
    ) -> None:
        """`recall` brings back the session that one of some templates once made for some ids."""
        self._endpoints, self._templates, self._handlers = endpoints, templates, handlers
        self._clock, self._recall = clock, recall
        self._loops = Loops()
        self._routes: WeakKeyDictionary[Endpoint, Routes] = WeakKeyDictionary()

    def expect(self, settings: SessionSettings) -> None:
        """Until a session has routes the engine is no hub, and its messages pay nothing."""
        if settings.routes_to and self._wrap not in self._handlers.wrappers:
            self._handlers.add_wrapper(self._wrap)

    def _wrap(self, session: Session, msg_type: str, local: Handler) -> Handler:
        handle = self._handle_reject if msg_type in REJECT_TYPES else self._handle
        return partial(handle, self._endpoints[session.name], local)

    async def _handle(self, source: Endpoint, local: Handler, session: Session, message: Message) -> object:
        addressed = message.header.get(128) not in (None, "", source.settings.sender_comp_id)
        if addressed and source.settings.routes_to:
            await self._forward(source, message)
            return None
        try:
            return await local(session, message)
        except Unsupported:
            if addressed:
                raise _no_route(message) from None
            raise

    async def _handle_reject(
        self, source: Endpoint, local: Handler, session: Session, reject: Message
    ) -> object:
        if await self._return_reject(source, reject) or reject.msg_type == "3":
            return None
        return await self._handle(source, local, session, reject)

    async def _forward(self, source: Endpoint, message: Message) -> None:
        if message.header.get(115) and not source.settings.trusted_hub:
            raise BusinessReject(6, "OnBehalfOfCompID(115) is accepted only from a trusted hub")
        destination = await self._destination(source, message)
        # A copy, so that a reject quotes what the origin sent and not what the hook made of it.
        leg = copy.copy(message)
        if (hook := self._handlers.hooks.get("before_route")) is not None:
            await _consult(hook, source, leg)
            destination = await self._destination(source, leg)
        firm = leg.header[128]
        self._check_path(source, leg, destination)
        sender = await _wait_for(destination, firm)
        now_ns = self._clock.wall_ns()
        try:
            readdress(leg, destination, message.seq_num, now_ns)
            draft = sender.draft(leg)
        except InvalidMessage as error:
            raise BusinessReject(0, f"Cannot be sent to {firm}: {error}") from None
        origin = f"{message.seq_num} {_period(source)} {source.settings.identity}"
        sender.send_now(draft, Note(origin=origin), now_ns)

    async def _return_reject(self, far_side: Endpoint, reject: Message) -> bool:
        """If a reject refers to a message that we forwarded, pass it to the origin, under its own number."""
        ref_seq_num, pipeline = whole_number(reject, 45), far_side.running()
        if not ref_seq_num or ref_seq_num >= pipeline.ledger.next_out:
            return False
        stored = next(iter(await pipeline.storage.read_sent(ref_seq_num, ref_seq_num)), None)
        if stored is None or stored.note is None or stored.note.origin is None:
            return False
        seq_num, period, identity = stored.note.origin.split(" ", 2)
        refused = far_side.dialect.read_sent(stored.data)
        if refused.msg_type == "j":
            return True  # A reject is never answered with a reject.
        if (origin := self._with_identity(identity)) is None:
            await self._recall(self._templates, _firm(refused.header, ON_BEHALF_OF.values()))
            origin = self._with_identity(identity)
        if origin is not None and origin.pipeline is not None:
            await origin.pipeline.sender.wait_for_room()
        if origin is None or origin.pipeline is None:
            far_side.warn("reject not passed on", reason="its origin has no session now", origin=identity)
            return True
        restore_header(refused, seq_num, origin, far_side)
        answer = reject_for_origin(origin, refused, reject)
        if period != _period(origin):
            # The numbers were reset since, and this one may stand for an order that is live.
            if answer.msg_type != "j":
                far_side.warn("reject not passed on", reason="its origin has new numbers", origin=identity)
                return True
            del answer[45]
        origin.pipeline.sender.reply_from_elsewhere(origin.dialect.encoder.draft(answer, trusted=True))
        return True

    async def _destination(self, source: Endpoint, message: Message) -> Endpoint:
        if (routes := self._routes.get(source)) is None:
            routes = Routes(source.name, source.settings.routes_to, self._endpoints, self._templates)
            self._routes[source] = routes
        header = message.header
        if (destination := routes.choose(header)) is not None:
            return destination
        if not routes.may_appear(header[128]):
            raise _no_route(message)
        # A firm that has no session now may have had one of a template's before a restart.
        await self._recall(source.settings.routes_to, _firm(header, (128, 129, 145)))
        if (destination := routes.choose(header)) is None:
            raise _off_line(header[128])
        return destination

    def _check_path(self, source: Endpoint, leg: Message, destination: Endpoint) -> None:
        """The faults that trying again would not cure, which are told even while the firm is off line."""
        settings, firm, hops, version = destination.settings, leg.header[128], leg.hops, leg.version
        us = source.settings.sender_comp_id
        if any(hop.get(628) in (us, settings.sender_comp_id) for hop in hops) or (
            firm != settings.target_comp_id and self._loops.came_back(source.name, leg)
        ):
            raise BusinessReject(0, f"Routing loop: the message has already passed through {us}")
        if len(hops) >= (limit := min(source.settings.max_hops, settings.max_hops)):
            raise BusinessReject(0, f"Too many hops on the way to {firm}: the limit is {limit}")
        if version and not destination.dialect.catalog.carries(version):
            text = f"The route to {firm} carries only {settings.begin_string}, and this message's version is"
            raise BusinessReject(0, f"{text} {version}")

    def _with_identity(self, identity: str) -> Endpoint | None:
        return next((each for each in self._endpoints.values() if each.settings.identity == identity), None)


async def _consult(hook: Handler, source: Endpoint, leg: Message) -> None:
    """Whatever goes wrong in a risk check, the message stays here and its sender is told."""
    try:
        verdict = await hook(source.session, leg)
        if not (verdict is None or verdict is leg or isinstance(verdict, bool)):
            raise TypeError("before_route changes the message in place, and returns None, True or False")
        if not leg.header.get(128):
            raise ValueError("before_route removed DeliverToCompID(128)")
    except BusinessReject:
        raise
    except Exception as error:
        log_failure(source.log, "before_route failed", error, msg_type=leg.msg_type, seq_num=leg.seq_num)
        if isinstance(error, FieldMissing):
            raise BusinessReject(5, str(error)) from None
        raise BusinessReject(4, "Not forwarded: application not available") from None
    if verdict is False:
        raise BusinessReject(0, f"Refused by {source.settings.sender_comp_id}")


async def _wait_for(destination: Endpoint, firm: str) -> Sender:
    """Returns in a turn of the loop in which the destination takes a message."""
    while True:
        try:
            pipeline = destination.running()
            await pipeline.sender.wait_to_send()
        except NotLoggedOn:
            raise _off_line(firm) from None
        except StoreError:
            # Our trouble, not the firm's; and a reject could not be sent any sooner than the message.
            await pipeline.storage.recovered()
        else:
            return pipeline.sender


def _no_route(message: Message) -> BusinessReject:
    return BusinessReject(6, f"No route to {message.header.get(128)}")


def _off_line(firm: str) -> BusinessReject:
    return BusinessReject(7, f"{firm} is not available")


def _firm(header: FieldMap, tags: Iterable[int]) -> dict[str, str]:
    return {key: value for key, tag in zip(_FIRM, tags, strict=True) if (value := header.get(tag))}


def _period(endpoint: Endpoint) -> str:
    return f"{endpoint.running().ledger.started.timestamp():.6f}"
