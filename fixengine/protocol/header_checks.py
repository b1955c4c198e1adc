"""Messages whose header is wrong for the session: their ids, their number or their times."""

from fixengine.codec import InvalidMessage, Received, RejectReason, parse_timestamp
from fixengine.protocol import wording
from fixengine.protocol.inbound import Inbound
from fixengine.protocol.logout import Logout
from fixengine.settings import SessionSettings
from fixengine.system.instant import Instant

_COMP_ID = RejectReason.COMP_ID_PROBLEM
_ACCURACY = RejectReason.SENDING_TIME_ACCURACY_PROBLEM


class HeaderChecks:
    __slots__ = ("_inbound", "_logout", "_settings")

    def __init__(self, settings: SessionSettings, inbound: Inbound, logout: Logout) -> None:
        self._settings, self._inbound, self._logout = settings, inbound, logout

    def refuse(self, received: Received, now: Instant) -> None:
        """For a message with other ids, no number or an untimely SendingTime. The session ends."""
        settings, inbound, logout = self._settings, self._inbound, self._logout
        if received.mismatch == 8:
            inbound.discard(received)
            inbound.count(received)
            logout.leave(f"Incorrect BeginString: {wording.mismatch(settings, received)}", now)
        elif received.seq_num is None:
            inbound.discard(received)
            logout.end("MsgSeqNum(34) is missing or unreadable", now)
        elif received.mismatch:
            text = f"CompID problem: {wording.mismatch(settings, received)}"
            self._reject_and_leave(received, _COMP_ID, received.mismatch, text, now)
        else:
            text = f"SendingTime accuracy problem: {wording.untimely(settings, received, now)}"
            self._reject_and_leave(received, _ACCURACY, 52, text, now)
        if received.msg_type == "5" and logout.theirs is None:
            logout.add_reason(logout.receive(received.message))

    def check_duplicate(self, received: Received, now: Instant) -> bool:
        """Whether a message with PossDupFlag has a sound OrigSendingTime. If not, it is rejected."""
        if received.msg_type == "4":
            # A gap fill has no original, and many engines give it no OrigSendingTime.
            return True
        header = received.message.header
        stated = header.get(122)
        if stated is None and not self._settings.allow.poss_dup_without_orig_sending_time:
            text = "OrigSendingTime(122) is required with PossDupFlag(43)"
            self._inbound.refuse(received, InvalidMessage(RejectReason.REQUIRED_TAG_MISSING, 122, text))
            return False
        original = parse_timestamp(stated) if stated else None
        # Whole seconds, since the two times may be written at different precisions.
        if original is not None and received.sent_at is not None and int(original) > received.sent_at:
            text = f"OrigSendingTime(122) is later than SendingTime(52): {stated} against {header.get(52)}"
            self._reject_and_leave(received, _ACCURACY, 122, f"SendingTime accuracy problem: {text}", now)
            return False
        return True

    def _reject_and_leave(
        self, received: Received, reason: RejectReason, tag: int, text: str, now: Instant
    ) -> None:
        self._inbound.refuse(received, InvalidMessage(reason, tag, text))
        self._logout.leave(text, now)
