"""Tells an origin that a message which was accepted has expired, or that the far side has rejected it."""

from collections.abc import Awaitable, Callable
from contextlib import aclosing
from math import inf

from fixengine.codec import Message, Received
from fixengine.dispatch.failures import PutAside
from fixengine.errors import OutboxFull
from fixengine.hub import refusals
from fixengine.hub.directory import Directory, StoredSessions
from fixengine.hub.origin import Origin
from fixengine.hub.slip import Slip, addressee
from fixengine.protocol.business_ids import business_id_of
from fixengine.protocol.fields import whole_number
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.reports import is_perishable
from fixengine.session.endpoint import Endpoint
from fixengine.store.values import Cause, Queued


class Returns:
    def __init__(self, directory: Directory, stored: StoredSessions) -> None:
        self._directory, self._leave_notice = directory, stored.leave_notice

    async def tell_of_expiry(self, session: Endpoint, notice: Queued) -> None:
        origin = Origin.parse(notice.note.origin or "")
        if notice.cause is Cause.LEFT_FOR_SESSION:
            await self._tell(Slip.from_notice(notice, origin), session, of_expired=True)
            return
        leg = session.dialect.read_sent(notice.frame)
        why = refusals.expired(addressee(leg, session).firm, notice.cause, session.settings.sender_comp_id)
        session.warn("routed message expired", msg_type=leg.msg_type, origin=origin.identity, reason=why.text)
        await self._tell(Slip.of_refusal(origin, leg, session, why), session, of_expired=True)

    async def passing_on(
        self, far_side: Endpoint, received: Received, reject: Message
    ) -> Callable[[], Awaitable[object]] | None:
        """If a reject refers to a message that we forwarded: what tells the origin, under its own number.

        `reject` is the received message as middleware has left it.
        """
        leg, origin = await _rejected(far_side, received, self._directory.knows)
        if leg is None or origin is None:
            return None

        async def tell_origin() -> None:
            # A reject is never answered with a reject.
            if leg.msg_type not in REJECT_TYPES:
                again = far_side.running().relay.may_be_repeat(received)
                slip = Slip.of_reject(Origin.parse(origin), leg, far_side, reject, again=again)
                try:
                    await self._tell(slip, far_side, of_expired=False)
                except OutboxFull as error:
                    raise PutAside(error) from None

        return tell_origin

    async def _tell(self, slip: Slip, far_side: Endpoint, *, of_expired: bool) -> None:
        """A peer can reject without end, so only the news of an expiry may pass an outbox's limit."""
        identity, limit = slip.origin.identity, inf if of_expired else far_side.settings.max_outbox_size
        find = self._directory.origin
        while (origin := await find(identity, recall=not of_expired)) is None or origin.pipeline is None:
            if await self._leave_notice(identity, slip.as_notice(), limit):
                reason = "its origin has no session now, and gets it with the next"
                far_side.warn("reject not passed on", reason=reason, origin=identity)
                return
        relay = origin.pipeline.relay
        if (reject := slip.as_reject(origin, relay.numbering)) is None:
            far_side.warn("reject not passed on", reason="its origin has new numbers", origin=identity)
        else:
            relay.post_reject(reject, far_side.name, of_expired=of_expired)
            origin.stats.rejects_out += 1


async def _rejected(
    far_side: Endpoint, reject: Received, knows: Callable[[str], bool]
) -> tuple[Message | None, str | None]:
    """The message of ours that a reject is about, and its origin if it was routed."""
    unconfirmed: tuple[Message | None, str | None] = None, None
    seq_num = whole_number(reject.message, 45)
    if not seq_num or not far_side.settings.store_messages:
        return unconfirmed
    quoted_id = reject.message.data(379) if reject.message.get(379) else None
    async with aclosing(far_side.running().references.find(reject, seq_num)) as referents:
        async for stored, certain in referents:
            sent, origin = far_side.dialect.read_sent(stored.data), stored.note and stored.note.origin
            if _contradicts(reject.message, sent, knows):
                continue
            if _has_id(sent, quoted_id, anywhere=certain) if quoted_id else certain:
                return sent, origin
            if certain:
                # Some venues quote an id of their own.
                unconfirmed = sent, origin
    return unconfirmed


def _has_id(sent: Message, quoted_id: bytes, *, anywhere: bool) -> bool:
    return quoted_id in map(sent.data, sent) if anywhere else quoted_id == business_id_of(sent)


def _contradicts(reject: Message, sent: Message, knows: Callable[[str], bool]) -> bool:
    """Whether a reject says that it is about another type of message, or another firm's or desk's."""
    if (msg_type := reject.get(372)) and msg_type != sent.msg_type:
        return True
    firm, desk = reject.header.get(128), reject.header.get(129)
    # A client may put its usual venue on all that it sends. A venue has to name each order's own firm.
    if not firm or not is_perishable(sent.msg_type):
        return False
    if firm != sent.header.get(115):
        return knows(firm) and firm != sent.header.get(49)
    return bool(desk) and sent.header.get(116) not in (None, desk)
