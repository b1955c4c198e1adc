"""The checks of an application message that the encoder does not make."""

from fixengine.codec import Draft, InvalidMessage, Message, RejectReason
from fixengine.protocol.dialect import Dialect
from fixengine.protocol.writer import ENGINE_ONLY


def check_draft(draft: Draft, dialect: Dialect, max_size: int | None, check_rules: bool) -> None:
    """Raises InvalidMessage. `max_size` is the peer's MaxMessageSize."""
    if draft.msg_type in ENGINE_ONLY:
        text = f"MsgType(35) {draft.msg_type} is the engine's to send"
        raise InvalidMessage(RejectReason.INVALID_MSG_TYPE, 35, text)
    if max_size and draft.size > max_size:
        text = f"the message is larger than the peer's MaxMessageSize(383) of {max_size} bytes"
        raise InvalidMessage(RejectReason.OTHER, 383, text)
    if check_rules:
        _enforce_rules(as_sent(draft, dialect))


def as_sent(draft: Draft, dialect: Dialect) -> Message:
    """As the peer will see it: with our header, and in the session's dictionaries."""
    return dialect.read_sent(dialect.encoder.seal(draft, 1, 0))


def _enforce_rules(message: Message) -> None:
    from fixengine.rules import check

    if violations := check(message):
        first = violations[0]
        reason = RejectReason.REQUIRED_TAG_MISSING if first.missing else RejectReason.VALUE_INCORRECT
        raise InvalidMessage(reason, first.tag, str(first))
