"""What a logged-on session does with each message that it receives.

Application messages reach the inbox in sequence order and once each. The inbound number moves only
past a message that was taken in sequence, or on the peer's word in a SequenceReset.
"""

from collections.abc import Callable

from fixengine.codec import InvalidMessage, Message, Received, RejectReason
from fixengine.events import GapDetected
from fixengine.protocol import wording
from fixengine.protocol.fields import asks_reset, too_low, whole_number
from fixengine.protocol.gap import Gap
from fixengine.protocol.header_checks import HeaderChecks
from fixengine.protocol.inbound import for_application
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.logout import Logout
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.repeated_logons import RepeatedLogons
from fixengine.protocol.writer import Writer
from fixengine.system.instant import Instant

_OLD_INFINITY = 999999
"""EndSeqNo(16) for "everything" before FIX 4.2, which made it 0."""

_OUT_OF_RANGE = RejectReason.VALUE_INCORRECT


class Sequencer:
    __slots__ = (
        "_headers", "_inbound", "_ledger", "_logons", "_logout", "_on_heartbeat", "_on_reset", "_settings",
        "_writer", "gap", "old_next_in",
    )  # fmt: skip

    def __init__(
        self,
        ledger: Ledger,
        writer: Writer,
        logout: Logout,
        logons: RepeatedLogons,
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
        self._logons = logons
        self._on_heartbeat = on_heartbeat
        self._on_reset = on_reset
        self._headers = HeaderChecks(ledger.settings, ledger.inbound, logout)
        self.old_next_in = 0
        """After a reset inside the session: the next number of the period that is over."""

    def receive(self, received: Received, now: Instant, *, timely: bool) -> None:
        inbound, seq_num = self._inbound, received.seq_num
        if seq_num is None or received.mismatch or not timely:
            self._headers.refuse(received, now)
            return
        if received.msg_type == "A" and self._logons.is_repeat(received, inbound.next_in, now.monotonic):
            inbound.arrivals.discard(received)
            return
        if seq_num > inbound.next_in and self._settings.on_gap == "skip" and not _starts_again(received):
            inbound.skip_gap(seq_num)
        if received.admin and self._out_of_band(received, seq_num, now):
            pass
        elif seq_num > inbound.next_in:
            self._wait_behind_gap(received, seq_num, now)
        elif seq_num == inbound.next_in:
            self.take(received, now)
        elif not received.poss_dup:
            inbound.discard(received)
            self._logout.end(too_low(inbound.next_in, seq_num), now, status=9)
        elif self._headers.check_duplicate(received, now):
            inbound.arrivals.discard(received)
            if self.gap is not None and (following := _following(received, seq_num)) > inbound.next_in:
                self.gap.request.note_answer(
                    f"a gap fill from {seq_num} to {following}, which starts too low"
                )

    def hold(self, seq_num: int, received: Received | None) -> Gap:
        if self.gap is None:
            self.gap = Gap(self._settings)
            self._inbound.inbox.add(GapDetected(self._inbound.next_in, seq_num))
        self.gap.hold(seq_num, received)
        return self.gap

    def take(self, received: Received, now: Instant) -> None:
        """Act on the message whose turn it is."""
        inbound = self._inbound
        if received.msg_type in REJECT_TYPES:
            inbound.mark_if_reported(received)
        if received.poss_dup and not self._headers.check_duplicate(received, now):
            return
        if fault := _fault_to_reject(received):
            inbound.refuse(received, fault)
        elif received.msg_type == "4":
            self._reset_sequence(received, now, lowest=inbound.next_in + 1)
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
        gap.request.note_progress(next_in, now.monotonic)
        if self._writer.replays or gap.holds(next_in):
            return
        if last := gap.next_request(next_in):
            gap.request.made(next_in, last, self._ledger.next_out, now.monotonic)
            everything = _OLD_INFINITY if self._settings.begin_string < "FIX.4.2" else 0
            end = last if self._settings.resend_chunk_size else everything
            self._writer.send_admin(Message("2", {7: next_in, 16: end}), now)

    def ask_again(self, gap: Gap, now: Instant) -> None:
        """The request's deadline has passed."""
        if gap.request.repeat():
            self.recover(now)
            return
        text = f"ResendRequest unanswered, still expecting {self._inbound.next_in} but received {gap.highest}"
        answer = gap.request.answer
        self._logout.end(f"{text}; the peer sent {answer}" if answer else text, now)

    def expect(self, next_in: int, now: Instant) -> None:
        """An operator's word on the inbound number."""
        if self.gap is not None and next_in >= self._inbound.next_in:
            # The peer may be unable to send again what is waiting here.
            self._pass_over_held(next_in, now)
            self.gap.request.cancel()
        else:
            self.gap = None
        self._ledger.expect(next_in)
        self._inbound.recover_unnumbered()

    def give_up_gap(self) -> None:
        """The period is about to end. What is missing cannot come any more; what waited for it goes on."""
        gap, self.gap = self.gap, None
        self.old_next_in = self._inbound.recover_all()
        waiting = self._inbound.stranded.take(self.old_next_in) | dict(gap.drain() if gap else ())
        for seq_num, held in sorted(waiting.items()):
            # The application has heard of this gap already.
            self.old_next_in = max(self.old_next_in, seq_num)
            if held is None:
                self.old_next_in = max(self.old_next_in, seq_num + 1)
            else:
                self.take_straggler(held)
        self._inbound.skip_to(self.old_next_in)

    def strand_held(self) -> None:
        """The connection is over."""
        gap, self.gap = self.gap, None
        held = [received for _, received in gap.drain() if received] if gap else []
        self._inbound.stranded.add(held, self._inbound.next_in)

    def take_straggler(self, received: Received) -> None:
        """A message of a period that is over. It cannot be asked for again, so it is handled as it is."""
        inbound, seq_num = self._inbound, received.seq_num
        if seq_num is None or seq_num < self.old_next_in or received.mismatch:
            (inbound.arrivals.discard if received.poss_dup else inbound.discard)(received)
            return
        if seq_num > self.old_next_in:
            inbound.inbox.add(GapDetected(self.old_next_in, seq_num))
        self.old_next_in = _following(received, seq_num)
        if not for_application(received):
            inbound.keep(received)
        elif fault := _fault_to_reject(received):
            inbound.refuse(received, fault, has_number=False)
        else:
            inbound.accept_late(received)

    def _wait_behind_gap(self, received: Received, seq_num: int, now: Instant) -> None:
        inbound, message, request = self._inbound, received.message, self.hold(seq_num, received).request
        if received.poss_dup:
            request.note_replayed(_following(received, seq_num) - 1, inbound.next_in)
        else:
            request.note_live_message(inbound.next_in, now.monotonic)
        if received.msg_type in REJECT_TYPES:
            inbound.report_early(received)
            if message.get(372) == "2" or whole_number(message, 45) == request.seq_num:
                request.note_answer(wording.summary(self._settings, message), is_reject=True)
        elif received.msg_type == "B":
            request.note_answer(wording.summary(self._settings, message))

    def _pass_over_held(self, stop: int, now: Instant) -> None:
        """What has arrived is not lost because the peer's numbers pass it by."""
        inbound = self._inbound
        waiting = inbound.stranded.take(inbound.next_in, stop)
        waiting |= self.gap.release_range(inbound.next_in, stop) if self.gap else {}
        for seq_num, held in sorted(waiting.items()):
            if not for_application(held):
                inbound.arrivals.discard(held)
                if held.msg_type == "1":
                    self._answer(held, now)
            elif fault := _fault_to_reject(held):
                inbound.refuse(held, fault, has_number=False)
            else:
                inbound.accept_withdrawn(held, seq_num)

    def _answer(self, received: Received, now: Instant) -> None:
        if received.msg_type == "0":
            self._on_heartbeat(received.message)
        elif received.msg_type == "1":
            self._logons.note_test_request(received.message.get(112) or "")
            answer = {112: received.message.data(112)} if received.message.get(112) else None
            self._writer.send_admin(Message("0", answer), now)
        elif received.msg_type == "A" and not received.poss_dup:
            self._logout.end("Logon received while logged on", now)

    def _out_of_band(self, received: Received, seq_num: int, now: Instant) -> bool:
        """Act on a session message that does not wait for its turn, and say whether it was one."""
        inbound, message, next_in = self._inbound, received.message, self._inbound.next_in
        # The number of a SequenceReset in reset mode means nothing: only NewSeqNo tells a duplicate.
        resets = _is_reset_mode(received)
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
                self._serve(received, now)
                if seq_num > next_in:
                    self.hold(seq_num, None)
            case "4" if resets:
                if received.fault is None:
                    self._reset_sequence(received, now, lowest=next_in)
                else:
                    inbound.refuse(received, received.fault, has_number=False)
            case "A" if asks_reset(message) and not received.poss_dup:
                if not self._logons.is_one_reset_too_many(now.monotonic):
                    return self._on_reset(received, now)
                inbound.arrivals.discard(received)
                self._logout.end("Each Logon with ResetSeqNumFlag(141) is answered with another", now)
            case _:
                return False
        return True

    def _serve(self, request: Received, now: Instant) -> None:
        last = self._ledger.next_out - 1
        begin = whole_number(request.message, 7)
        # Only leniency or a venue's dictionary lets one come without EndSeqNo.
        end = whole_number(request.message, 16) if request.message.get(16) else 0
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
            if self.gap is not None:
                self.gap.request.note_peers_request(begin, end, now.monotonic)

    def _reset_sequence(self, received: Received, now: Instant, *, lowest: int) -> None:
        inbound, new_seq_no = self._inbound, whole_number(received.message, 36)
        if new_seq_no is not None and new_seq_no >= lowest:
            inbound.keep(received)
            self._pass_over_held(new_seq_no, now)
            inbound.skip_to(new_seq_no)
            return
        fault = InvalidMessage(_OUT_OF_RANGE, 36, f"NewSeqNo(36) must be at least {lowest}")
        # Only a gap fill has a number of its own.
        inbound.refuse(received, fault, has_number=received.message.get(123) == "Y")


def _fault_to_reject(received: Received) -> InvalidMessage | None:
    """A reject is never rejected, and even a faulty one says that a message of ours has come to nothing."""
    return None if received.msg_type in REJECT_TYPES else received.fault


def _starts_again(received: Received) -> bool:
    """Whether it sets the numbers outright, so that its own shows no gap."""
    return asks_reset(received.message) if received.msg_type == "A" else _is_reset_mode(received)


def _is_reset_mode(received: Received) -> bool:
    return received.msg_type == "4" and received.message.get(123) != "Y"


def _following(received: Received, seq_num: int) -> int:
    """The number of the message after this one."""
    new_seq_no = whole_number(received.message, 36) if received.msg_type == "4" else None
    return max(new_seq_no or 0, seq_num + 1)
