"""Tells an origin that a message which was accepted has expired, or that the far side has rejected it."""

from contextlib import aclosing

from fixengine.codec import Message, Received
from fixengine.hub import refusals
from fixengine.hub.directory import Absent, Directory
from fixengine.hub.origin import Origin
from fixengine.hub.slip import Slip, addressee
from fixengine.protocol.fields import whole_number
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.session.endpoint import Endpoint
from fixengine.store.values import Cause, Queued


class Returns:
    def __init__(self, directory: Directory, absent: Absent) -> None:
        self._directory, self._leave_notice = directory, absent.leave_notice

    async def take_back(self, session: Endpoint, notice: Queued) -> None:
        origin = Origin.parse(notice.note.origin or "")
        if notice.cause is Cause.LEFT_FOR_SESSION:
            await self._tell(Slip.from_notice(notice, origin), session)
            return
        leg = session.dialect.read_sent(notice.frame)
        why = refusals.expired(addressee(leg, session).firm, notice.cause, session.settings.sender_comp_id)
        session.warn("routed message expired", msg_type=leg.msg_type, origin=origin.identity, reason=why.text)
        await self._tell(Slip.of_refusal(origin, leg, session, why), session)

    async def pass_back(self, far_side: Endpoint, reject: Received) -> bool:
        """If a reject refers to a message that we forwarded, tell the origin, under its own number."""
        leg, origin = await _rejected(far_side, reject)
        if leg is None or origin is None:
            return False
        # A reject is never answered with a reject.
        if leg.msg_type not in REJECT_TYPES:
            again = far_side.running().relay.may_be_repeat(reject)
            slip = Slip.of_reject(Origin.parse(origin), leg, far_side, reject.message, again=again)
            await self._tell(slip, far_side)
        return True

    async def _tell(self, slip: Slip, far_side: Endpoint) -> None:
        identity = slip.origin.identity
        while (
            origin := await self._directory.origin(identity, slip.sender)
        ) is None or origin.pipeline is None:
            if await self._leave_notice(identity, slip.as_notice()):
                reason = "its origin has no session now, and gets it with the next"
                far_side.warn("reject not passed on", reason=reason, origin=identity)
                return
        relay = origin.pipeline.relay
        if (reject := slip.as_reject(origin, relay.numbering)) is None:
            far_side.warn("reject not passed on", reason="its origin has new numbers", origin=identity)
        else:
            relay.post_reject(reject, far_side.name)
            origin.stats.rejects_out += 1


async def _rejected(far_side: Endpoint, reject: Received) -> tuple[Message | None, str | None]:
    """The message of ours that a reject is about, and its origin if it was routed."""
    unconfirmed: tuple[Message | None, str | None] = None, None
    seq_num = whole_number(reject.message, 45)
    if not seq_num or not far_side.settings.store_messages:
        return unconfirmed
    quoted_id = reject.message.get(379)
    async with aclosing(far_side.running().references.find(reject, seq_num)) as referents:
        async for stored, certain in referents:
            sent, origin = far_side.dialect.read_sent(stored.data), stored.note and stored.note.origin
            if _contradicts(reject.message, sent, far_side):
                continue
            if any(value == quoted_id for _, value in sent.items()) if quoted_id else certain:
                return sent, origin
            if certain:
                # Some venues quote an id of their own.
                unconfirmed = sent, origin
    return unconfirmed


def _contradicts(reject: Message, sent: Message, far_side: Endpoint) -> bool:
    """Whether a reject says that it is about another type of message, or another firm's or desk's."""
    if (msg_type := reject.get(372)) and msg_type != sent.msg_type:
        return True
    firm, desk = reject.header.get(128), reject.header.get(129)
    if not firm or firm == far_side.settings.sender_comp_id:
        return False
    return firm != sent.header.get(115) or bool(desk and sent.header.get(116) not in (None, desk))
