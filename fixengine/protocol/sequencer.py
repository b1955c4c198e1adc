"""What a logged-on session does with each message that it receives.

Application messages reach the inbox in sequence order and once each. The inbound number moves only
past a message that was taken in sequence, or on the peer's word in a SequenceReset.
"""

from collections.abc import Callable

from fixengine.codec import InvalidMessage, Message, Received, RejectReason, parse_timestamp
from fixengine.events import GapDetected
from fixengine.protocol.fields import too_low, whole_number
from fixengine.protocol.gap import Gap
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.logout import Logout
from fixengine.protocol.writer import Writer
from fixengine.system.instant import Instant

_OLD_INFINITY = 999999
"""EndSeqNo(16) for "everything" before FIX 4.2, which made it 0."""

_MISSING = RejectReason.REQUIRED_TAG_MISSING
_OUT_OF_RANGE = RejectReason.VALUE_INCORRECT
_COMP_ID = RejectReason.COMP_ID_PROBLEM
_ACCURACY = RejectReason.SENDING_TIME_ACCURACY_PROBLEM


class Sequencer:
    __slots__ = (
        "_inbound", "_ledger", "_logout", "_old_next_in", "_on_heartbeat", "_on_reset", "_settings",
        "_writer", "gap",
    )  # fmt: skip

    def __init__(
        self,
        ledger: Ledger,
        writer: Writer,
        logout: Logout,
        on_heartbeat: Callable[[Message], None],
        on_reset: Callable[[Received, Instant], bool],
    ) -> None:
        """`on_reset` is given a Logon with ResetSeqNumFlag, and says whether it took it."""
        self.gap: Gap | None = None
        self._ledger = ledger
        self._inbound = ledger.inbound
        self._settings = ledger.settings
        self._writer = writer
        self._logout = logout
        self._on_heartbeat = on_heartbeat
        self._on_reset = on_reset
        self._old_next_in = 0

    def receive(self, received: Received, now: Instant, *, timely: bool) -> None:
        inbound, seq_num = self._inbound, received.seq_num
        if received.mismatch == 8:
            inbound.arrivals.discard(received)
            inbound.count(received)
            self._logout.leave(f"Incorrect BeginString, expecting {self._settings.begin_string}", now)
        elif seq_num is None:
            inbound.arrivals.discard(received)
            self._logout.end("MsgSeqNum(34) is missing or unreadable", now)
        elif received.mismatch:
            self._reject_and_leave(received, _COMP_ID, received.mismatch, "CompID problem", now)
        elif not timely:
            self._reject_and_leave(received, _ACCURACY, 52, "SendingTime accuracy problem", now)
        elif received.admin and self._out_of_band(received, seq_num, now):
            pass
        elif seq_num > inbound.next_in:
            gap = self.hold(seq_num, received)
            if received.poss_dup:
                gap.note_replayed(_following(received, seq_num) - 1, inbound.next_in)
        elif seq_num == inbound.next_in:
            self.take(received, now)
        elif not received.poss_dup:
            inbound.arrivals.discard(received)
            self._logout.end(too_low(inbound.next_in, seq_num), now, status=9)
        elif self._check_duplicate(received, now):
            inbound.arrivals.discard(received)

    def hold(self, seq_num: int, received: Received | None) -> Gap:
        if self.gap is None:
            self.gap = Gap(self._settings)
            self._inbound.inbox.add(GapDetected(self._inbound.next_in, seq_num))
        self.gap.hold(seq_num, received)
        return self.gap

    def take(self, received: Received, now: Instant) -> None:
        """Act on the message whose turn it is."""
        inbound = self._inbound
        if received.poss_dup and not self._check_duplicate(received, now):
            return
        if received.fault is not None:
            inbound.refuse(received, received.fault)
        elif received.msg_type == "4":
            self._reset_sequence(received, lowest=inbound.next_in + 1)
        elif for_application(received):
            inbound.accept([received], received.arrived, received.message.version)
        else:
            inbound.keep(received)
            inbound.count(received)
            self._answer(received, now)

    def recover(self, now: Instant) -> None:
        """Close the gap if it is filled, or ask for its next part."""
        gap, next_in = self.gap, self._inbound.next_in
        if gap is None:
            return
        if gap.filled(next_in):
            self.gap = None
            return
        gap.note_progress(next_in, now.monotonic)
        if self._writer.replays or gap.holds(next_in):
            return
        if request := gap.next_request(next_in, now.monotonic):
            begin, end = request
            everything = _OLD_INFINITY if self._settings.begin_string < "FIX.4.2" else 0
            self._writer.send_admin(Message("2", {7: begin, 16: end or everything}), now)

    def expect(self, next_in: int) -> None:
        """An operator's word on the inbound number."""
        self.gap = None
        self._ledger.expect(next_in)
        self._inbound.recover_unnumbered()

    def give_up_gap(self) -> None:
        """The period is about to end. What is missing cannot come any more; what waited for it goes on."""
        gap, self.gap = self.gap, None
        self._old_next_in = self._inbound.recover_all()
        for seq_num, held in gap.drain() if gap else ():
            # The application has heard of this gap already.
            self._old_next_in = max(self._old_next_in, seq_num)
            if held is None:
                self._old_next_in = max(self._old_next_in, seq_num + 1)
            else:
                self.take_straggler(held)
        self._inbound.skip_to(self._old_next_in)

    def take_straggler(self, received: Received) -> None:
        """A message of a period that is over. It cannot be asked for again, so it is handled as it is."""
        inbound, seq_num = self._inbound, received.seq_num
        if seq_num is None or seq_num < self._old_next_in or received.mismatch:
            inbound.arrivals.discard(received)
            return
        if seq_num > self._old_next_in:
            inbound.inbox.add(GapDetected(self._old_next_in, seq_num))
        self._old_next_in = _following(received, seq_num)
        if not for_application(received):
            inbound.keep(received)
        elif received.fault is None:
            inbound.accept_late(received)
        else:
            inbound.refuse(received, received.fault, has_number=False)

    def _answer(self, received: Received, now: Instant) -> None:
        if received.msg_type == "0":
            self._on_heartbeat(received.message)
        elif received.msg_type == "1":
            answer = {112: received.message.data(112)} if received.message.get(112) else None
            self._writer.send_admin(Message("0", answer), now)
        elif received.msg_type == "A" and not received.poss_dup:
            self._logout.end("Logon received while logged on", now)

    def _out_of_band(self, received: Received, seq_num: int, now: Instant) -> bool:
        """Act on a session message that does not wait for its turn, and say whether it was one."""
        inbound, message, next_in = self._inbound, received.message, self._inbound.next_in
        # The number of a SequenceReset in reset mode means nothing: only NewSeqNo tells a duplicate.
        resets = received.msg_type == "4" and message.get(123) != "Y"
        if received.poss_dup and (_following(received, seq_num) if resets else seq_num + 1) <= next_in:
            return False
        match received.msg_type:
            case "5":
                # Settled practice serves a Logout whatever its number. Above a gap it must not move
                # ours, or the missing messages would be lost.
                inbound.keep(received)
                inbound.count(received)
                self._logout.confirm(message, now)
            case "2" if received.fault is None:
                # Likewise a ResendRequest, or two sides with gaps would wait for each other for ever.
                self._serve(received)
                if seq_num > next_in:
                    self.hold(seq_num, None)
            case "4" if resets:
                if received.fault is None:
                    self._reset_sequence(received, lowest=next_in)
                else:
                    inbound.refuse(received, received.fault, has_number=False)
            case "A" if message.get(141) == "Y" and not received.poss_dup:
                return self._on_reset(received, now)
            case _:
                return False
        return True

    def _serve(self, request: Received) -> None:
        last = self._ledger.next_out - 1
        begin = whole_number(request.message, 7)
        end = whole_number(request.message, 16)
        if end == 0 or (end == _OLD_INFINITY and self._settings.begin_string <= "FIX.4.2"):
            end = last
        if begin is None or begin > last:
            text = f"BeginSeqNo(7) must be a number that was sent; the last was {last}"
            self._inbound.refuse(request, InvalidMessage(_OUT_OF_RANGE, 7, text))
        elif end is None or end < begin:
            text = "EndSeqNo(16) must be 0 or at least BeginSeqNo(7)"
            self._inbound.refuse(request, InvalidMessage(_OUT_OF_RANGE, 16, text))
        else:
            self._inbound.keep(request)
            self._inbound.count(request)
            self._writer.begin_replay(max(begin, 1), min(end, last))

    def _reset_sequence(self, received: Received, *, lowest: int) -> None:
        inbound, new_seq_no = self._inbound, whole_number(received.message, 36)
        if new_seq_no is not None and new_seq_no >= lowest:
            if self.gap is not None:
                self.gap.skip(inbound.next_in, new_seq_no)
            inbound.keep(received)
            inbound.skip_to(new_seq_no)
            return
        fault = InvalidMessage(_OUT_OF_RANGE, 36, f"NewSeqNo(36) must be at least {lowest}")
        # Only a gap fill has a number of its own.
        inbound.refuse(received, fault, has_number=received.message.get(123) == "Y")

    def _check_duplicate(self, received: Received, now: Instant) -> bool:
        """Whether a message with PossDupFlag has a sound OrigSendingTime. If not, it is rejected."""
        if received.msg_type == "4":
            # A gap fill has no original, and many engines give it no OrigSendingTime.
            return True
        text = received.message.header.get(122)
        if text is None and not self._settings.allow.poss_dup_without_orig_sending_time:
            fault = InvalidMessage(_MISSING, 122, "OrigSendingTime(122) is required with PossDupFlag(43)")
            self._inbound.refuse(received, fault)
            return False
        original = parse_timestamp(text) if text else None
        # Whole seconds, since the two times may be written at different precisions.
        if original is not None and received.sent_at is not None and int(original) > received.sent_at:
            text = "SendingTime accuracy problem: OrigSendingTime(122) is later than SendingTime(52)"
            self._reject_and_leave(received, _ACCURACY, 122, text, now)
            return False
        return True

    def _reject_and_leave(
        self, received: Received, reason: RejectReason, tag: int, text: str, now: Instant
    ) -> None:
        self._inbound.refuse(received, InvalidMessage(reason, tag, text))
        self._logout.leave(text, now)


def for_application(received: Received) -> bool:
    """Reject is the one session message that the application hears of."""
    return not received.admin or received.msg_type == "3"


def _following(received: Received, seq_num: int) -> int:
    """The number of the message after this one."""
    new_seq_no = whole_number(received.message, 36) if received.msg_type == "4" else None
    return max(new_seq_no or 0, seq_num + 1)
