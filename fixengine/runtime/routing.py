"""The hub: passes a message on to the firm that its DeliverToCompID(128) names, and rejects back.

- The forwarded message is numbered in the turn of the loop in which the original leaves its inbox, so the
  two share a commit and a crash can neither lose nor double it. All waiting comes before that.
- A message is forwarded or refused, never both and never neither.
- The store keeps each forwarded message's origin, so a reject finds its way back after a restart.
- A refusal's text goes to another firm: it speaks of CompIDs, never of our sessions or settings.
"""

from __future__ import annotations

import asyncio
import copy
from collections.abc import Awaitable, Callable, Iterable
from typing import TYPE_CHECKING, TypeVar

from fixengine.codec import FieldMap, FieldMissing, InvalidMessage, Message
from fixengine.errors import BusinessReject, NotLoggedOn
from fixengine.protocol.handshake import whole_number
from fixengine.protocol.rejects import as_text, business_reject
from fixengine.system.logs import log_failure
from fixengine.store import StoreError

if TYPE_CHECKING:
    from fixengine.runtime.core import Core
    from fixengine.runtime.driver import Driver
    from fixengine.runtime.handlers import Handler

_ON_BEHALF_OF = {49: 115, 50: 116, 142: 144}
_TARGET = {129: 57, 145: 143}
_FIRM = ("target_comp_id", "target_sub_id", "target_location_id")
_READ_ATTEMPTS, _READ_PAUSE = 120, 0.5
_T = TypeVar("_T")


def applies(source: Driver, message: Message) -> bool:
    settings = source.settings
    return bool(settings.routes_to) and message.header.get(128) not in (None, "", settings.sender_comp_id)


def no_route(message: Message) -> BusinessReject:
    return BusinessReject(6, f"No route to {message.header.get(128)}")


async def forward(source: Driver, message: Message) -> None:
    if message.header.get(115) and not source.settings.trusted_hub:
        raise BusinessReject(6, "OnBehalfOfCompID(115) is accepted only from a trusted hub")
    destination = source.routes.choose(message.header) or await _absent_destination(source, message)
    # A copy, so that a reject quotes what the origin sent and not what the hook made of it.
    leg = copy.copy(message)
    if (hook := source.core.handlers.hooks.get("before_route")) is not None:
        await _consult(hook, source, leg)
        destination = source.routes.choose(leg.header) or await _absent_destination(source, leg)
    firm = leg.header[128]
    _check_path(source, leg, destination)
    await _wait_for(destination, firm)
    now_ns = source.core.clock.wall_ns()
    try:
        _readdress(leg, destination, message.seq_num, now_ns)
        draft = destination.sender.draft(leg)
    except InvalidMessage as error:
        raise BusinessReject(0, f"Cannot be sent to {firm}: {error}") from None
    origin = f"{message.seq_num} {_period(source)} {source.settings.identity}"
    destination.ledger.note_origin(destination.sender.put_for_handler(draft, now_ns), origin)


async def return_reject(far_side: Driver, reject: Message) -> bool:
    """If a reject refers to a message that we forwarded, pass it to the origin, under the origin's number."""
    ref_seq_num = whole_number(reject, 45)
    if not far_side.core.is_hub or not ref_seq_num or ref_seq_num >= far_side.ledger.next_out:
        return False
    stored = next(iter(await _patiently(lambda: far_side.read_stored(ref_seq_num, ref_seq_num))), None)
    if stored is None or stored.origin is None:
        return False
    seq_num, period, identity = stored.origin.split(" ", 2)
    refused = far_side.read_back(stored.data)
    if refused.msg_type == "j":
        return True  # A reject is never answered with a reject.
    if (origin := _with_identity(far_side.core, identity)) is None:
        await _recall(far_side, far_side.core.settings.templates, refused.header, _ON_BEHALF_OF.values())
        origin = _with_identity(far_side.core, identity)
    if origin is not None and origin.sender.must_wait():
        await origin.sender.wait()
    if origin is None or origin.committer is None:
        far_side.warn("reject not passed on", reason="its origin has no session now", origin=identity)
        return True
    _restore_header(refused, seq_num, origin, far_side)
    answer = _answer(origin, refused, reject)
    if period != _period(origin):
        # The numbers were reset since, and this one may stand for an order that is live.
        if answer.msg_type != "j":
            far_side.warn("reject not passed on", reason="its origin has new numbers", origin=identity)
            return True
        del answer[45]
    origin.sender.put_for_handler(origin.dialect.encoder.draft(answer, trusted=True))
    return True


async def _absent_destination(source: Driver, message: Message) -> Driver:
    """A firm that has no session now may have had one of a template's before a restart."""
    header = message.header
    if not source.routes.may_appear(header[128]):
        raise no_route(message)
    await _recall(source, source.settings.routes_to, header, (128, 129, 145))
    if (destination := source.routes.choose(header)) is None:
        raise _off_line(header[128])
    return destination


async def _recall(driver: Driver, templates: Iterable[str], header: FieldMap, tags: Iterable[int]) -> None:
    ids = {key: value for key, tag in zip(_FIRM, tags, strict=True) if (value := header.get(tag))}
    if (service := driver.core.service) is not None:
        await _patiently(lambda: service.recall(templates, ids))


async def _consult(hook: Handler, source: Driver, leg: Message) -> None:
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


def _check_path(source: Driver, leg: Message, destination: Driver) -> None:
    """The faults that trying again would not cure, which are told even while the firm is off line."""
    settings, firm, hops, version = destination.settings, leg.header[128], leg.hops, leg.version
    us = source.settings.sender_comp_id
    if any(hop.get(628) in (us, settings.sender_comp_id) for hop in hops) or (
        firm != settings.target_comp_id and source.core.loops.came_back(source.name, leg)
    ):
        raise BusinessReject(0, f"Routing loop: the message has already passed through {us}")
    if len(hops) >= (limit := min(source.settings.max_hops, settings.max_hops)):
        raise BusinessReject(0, f"Too many hops on the way to {firm}: the limit is {limit}")
    if version and not destination.dialect.catalog.carries(version):
        text = f"The route to {firm} carries only {settings.begin_string}, and this message's version is"
        raise BusinessReject(0, f"{text} {version}")


async def _wait_for(destination: Driver, firm: str) -> None:
    """Returns in a turn of the loop in which the destination takes a message."""
    sender, waited = destination.sender, False
    while True:
        try:
            sender.require_open()
        except NotLoggedOn:
            raise _off_line(firm) from None
        except StoreError:
            # Our trouble, not the firm's; and a reject could not be sent any sooner than the message.
            await destination.changed.until(lambda: destination.store_failure is None)
            waited = False
            continue
        if waited or not sender.must_wait():
            return
        await sender.wait(give_up_offline=True)
        waited = True


def _off_line(firm: str) -> BusinessReject:
    return BusinessReject(7, f"{firm} is not available")


def _readdress(leg: Message, destination: Driver, seq_num: int, now_ns: int) -> None:
    """Gives the message the header of its next leg. All reading comes first, while it is still cheap."""
    header, settings, dialect = leg.header, destination.settings, destination.dialect
    moves: dict[int, int] = {}
    dropped: list[int] = []
    if not header.get(115):
        moves |= _ON_BEHALF_OF
        dropped += _ON_BEHALF_OF.values()
    if header[128] == settings.target_comp_id:
        moves |= _TARGET
        dropped += 128, *_TARGET
    added: dict[int, object] = {new: value for old, new in moves.items() if (value := header.get(old))}
    hop = {628: settings.sender_comp_id, 629: dialect.encoder.timestamp(now_ns), 630: seq_num}
    added[627] = [*leg.hops, hop]
    _drop(header, *dropped)
    for tag, given in added.items():
        if tag in dialect.catalog.transport.fields:  # Locations came with FIX 4.1, and hops with 4.3.
            header[tag] = given
    if leg.msg_type == "j":
        # Its RefSeqNum is of the session it came on, and would name some other message on the next.
        _drop(leg, 45)


def _drop(fields: FieldMap, *tags: int) -> None:
    for tag in [tag for tag in tags if tag in fields]:
        del fields[tag]


def _with_identity(core: Core, identity: str) -> Driver | None:
    return next((driver for driver in core.drivers.values() if driver.settings.identity == identity), None)


def _period(driver: Driver) -> str:
    return f"{driver.ledger.started.timestamp():.6f}"


async def _patiently(read: Callable[[], Awaitable[_T]]) -> _T:
    """A read can be the first to meet an outage of the store, which is no reason to drop a message."""
    for _ in range(_READ_ATTEMPTS):
        try:
            return await read()
        except StoreError as error:
            failure = error
            await asyncio.sleep(_READ_PAUSE)
    raise failure


def _restore_header(leg: Message, seq_num: str, origin: Driver, far_side: Driver) -> None:
    """Dress a stored leg again as the origin sent it, since that is what its reject must refer to."""
    header = leg.header
    header[34] = seq_num
    if not header.get(128):
        header[128] = far_side.settings.target_comp_id
        for deliver_to, target in _TARGET.items():
            if header.get(target):
                header[deliver_to] = header[target]
    if header.get(115) == origin.settings.target_comp_id or not origin.settings.trusted_hub:
        _drop(header, *_ON_BEHALF_OF.values())


def _answer(origin: Driver, refused: Message, reject: Message) -> Message:
    settings = origin.settings
    reason = whole_number(reject, 380) or 0
    reasons = origin.dialect.catalog.application(settings.version).fields.get(380)
    known = reasons is not None and str(reason) in reasons.values
    # What the answer has no field for goes into its text.
    labels = {373: "SessionRejectReason", 371: "RefTagID"} | ({} if known else {380: "BusinessRejectReason"})
    details = ", ".join(f"{label} {reject[tag]}" for tag, label in labels.items() if reject.get(tag))
    text = reject.get(58) or f"Rejected by {refused.header[128]}"
    answer = business_reject(
        settings, refused, reason if known else 0, f"{text} ({details})" if details else text
    )
    if answer.msg_type == "j" and (business_id := reject.get(379)):
        answer[379] = as_text(settings, business_id)
    return answer
