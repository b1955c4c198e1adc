"""What can be wrong with the peer's Logon.

A field that the standard requires may be absent if the session's leniency or dictionary says so. Then the
session's own value stands.
"""

from fixengine.codec import Message, Received
from fixengine.dictionary.versions import FIXT, version_of
from fixengine.protocol import wording
from fixengine.protocol.fields import too_low, whole_number
from fixengine.settings import SessionSettings
from fixengine.system.instant import Instant

_MAX_HEARTBEAT = 2**31


def screen(settings: SessionSettings, logon: Received, now: Instant) -> str | None:
    """Why a first message does not even deserve an answer, or None if it does."""
    if logon.msg_type != "A":
        return f"the first message is not a Logon but {wording.summary(settings, logon.message)}"
    if logon.mismatch:
        return f"the Logon is for another session: {wording.mismatch(settings, logon)}"
    if logon.sent_at is None:
        given = wording.quoted(logon.message.header.get(52))
        return f"the Logon has no readable SendingTime(52): it is {given}"
    if settings.max_latency and abs(now.wall_ns / 1e9 - logon.sent_at) > settings.max_latency:
        return f"the Logon's {wording.untimely(settings, logon, now)}"
    if settings.begin_string == FIXT and logon.fault is not None and not logon.message.get(1137):
        besides = "" if logon.fault.tag == 1137 else f", and {logon.fault}"
        return f"the Logon has no DefaultApplVerID(1137){besides}"
    return None


def objection(
    settings: SessionSettings, logon: Received, next_in: int, next_out: int
) -> tuple[str, int | None] | None:
    """The text and SessionStatus(1409) with which to refuse a Logon."""
    if fault := logon.fault or _unusable(settings, logon.message):
        return f"Invalid Logon: {fault}", None
    if logon.seq_num is None:
        return "Invalid Logon: MsgSeqNum(34) is missing or unreadable", None
    if logon.seq_num < next_in:
        return too_low(next_in, logon.seq_num), 9
    if (expected := expected_by(settings, logon.message)) and expected > next_out:
        return f"NextExpectedMsgSeqNum too high, expecting at most {next_out} but received {expected}", 10
    return None


def expected_by(settings: SessionSettings, logon: Message) -> int | None:
    return whole_number(logon, 789) if settings.next_expected_msg_seq_num else None


def heartbeat_in(logon: Message) -> int | None:
    seconds = whole_number(logon, 108)
    return None if seconds is None or seconds >= _MAX_HEARTBEAT else seconds


def _unusable(settings: SessionSettings, logon: Message) -> str | None:
    if logon.get(108) and heartbeat_in(logon) is None:
        given = wording.quoted(logon.get(108))
        return f"HeartBtInt(108) must be zero or a positive number of seconds, not {given}"
    if method := whole_number(logon, 98):
        return f"EncryptMethod(98) must be 0, not {method}"
    version, lenient = logon.get(1137), settings.allow.unknown_enum_values or settings.allow.unvalidated
    if settings.begin_string == FIXT and version and version_of(version) is None and not lenient:
        return f"DefaultApplVerID(1137) {wording.quoted(version)} is not a supported version"
    return None
