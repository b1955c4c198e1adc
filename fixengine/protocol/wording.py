"""What a peer has said, put into words for an event, a log or a Logout."""

from fixengine.codec import Message, Received
from fixengine.codec.formats import format_timestamp
from fixengine.protocol.rejects import loggable, without_secrets
from fixengine.settings import SessionSettings
from fixengine.system.instant import Instant

_MAX_VALUE = 64
_CODES = {
    45: "RefSeqNum",
    371: "RefTagID",
    373: "SessionRejectReason",
    380: "BusinessRejectReason",
    789: "NextExpectedMsgSeqNum",
    1409: "SessionStatus",
}
_TLS_RECORDS = (b"\x15\x03", b"\x16\x03")


def quoted(value: str | None) -> str:
    return ascii(value[:_MAX_VALUE]) if value else "missing"


def remarks(settings: SessionSettings, message: Message) -> str:
    """Its text and its reason codes, as the end of a sentence. Empty if it has neither."""
    text = loggable(settings, message)
    codes = ", ".join(
        f"{name} {value if value.isalnum() and len(value) < _MAX_VALUE else quoted(value)}"
        for tag, name in _CODES.items()
        if (value := message.get(tag)) and tag not in settings.mask_tags
    )
    return (f": {text}" if text else "") + (f" ({codes})" if codes else "")


def summary(settings: SessionSettings, message: Message) -> str:
    """Such as "Reject(3): no such account (RefSeqNum 1)"."""
    msg_type = message.msg_type
    name = f"MsgType {quoted(msg_type)}" if message.name == msg_type else f"{message.name}({msg_type})"
    return name + remarks(settings, message)


def mismatch(settings: SessionSettings, received: Received) -> str:
    name, expected = {
        8: ("BeginString", settings.begin_string),
        49: ("SenderCompID", settings.target_comp_id),
        56: ("TargetCompID", settings.sender_comp_id),
    }[tag := received.mismatch]
    if tag in settings.mask_tags:
        return f"{name}({tag}) is not the session's"
    return f"{name}({tag}) is {quoted(received.message.header.get(tag))}, expecting {quoted(expected)}"


def untimely(settings: SessionSettings, received: Received, now: Instant) -> str:
    theirs, ours = received.message.header.get(52), format_timestamp(now.wall_ns, 3)
    return f"SendingTime(52) is more than {settings.max_latency:g} s from our clock: {theirs} against {ours}"


def not_fix(opening: bytes) -> str | None:
    """For a connection's first bytes."""
    if opening.startswith(_TLS_RECORDS):
        return "the peer speaks TLS, which the setting tls turns on"
    line = opening.partition(b"\x01")[0].strip().partition(b"\n")[0].strip()
    if not line or line.startswith(b"8=") or b"8=".startswith(line):
        return None
    return f"what arrived is not FIX: {quoted(without_secrets(line.decode('latin-1')))}"
