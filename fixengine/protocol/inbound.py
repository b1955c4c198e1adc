"""A session's inbound number, and the one way by which received messages reach the journal and the inbox.

After a restart the journal may hold messages that were never handled. These are kept while the peer is asked
for them again, since it may still withdraw an order. Each then leaves in one of three ways:

- the peer sends a copy, which is handled under the original's position;
- the peer's numbers pass it by, and it is recovered as withdrawn;
- the numbers start again, or the session skips gaps, and it is recovered after the next logon.

So messages are handled in the order of their positions, and one position says how far the handling has got.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from math import inf

from fixengine.codec import InvalidMessage, Received
from fixengine.events import GapDetected
from fixengine.protocol.arrivals import Arrivals
from fixengine.protocol.inbox import REPORTED, EarlyReject, Inbox, Recovered, Refusal, Skipped
from fixengine.protocol.marks import Mark, Sheet
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.stranded import Stranded
from fixengine.settings import SessionSettings
from fixengine.store.values import Positions

_REMEMBERED_REJECTS = 4096


def for_application(received: Received) -> bool:
    """Reject is the one session message that the application hears of."""
    return not received.admin or received.msg_type == "3"


class Inbound:
    __slots__ = (
        "_kept", "_kept_admin", "_on_numbering_ended", "_positions", "_reported", "arrivals", "before_reset",
        "inbox", "next_in", "sheet", "stranded",
    )  # fmt: skip

    numbered_from = Mark[int]()
    """Messages below this position cannot be asked for again."""

    def __init__(
        self,
        settings: SessionSettings,
        next_in: int,
        sheet: Sheet,
        positions: Positions,
        kept: Iterable[Received],
        on_numbering_ended: Callable[[], None],
    ) -> None:
        self.next_in = next_in
        self.sheet = sheet
        self.inbox = Inbox()
        self.arrivals = Arrivals(settings, positions)
        self._positions = positions
        journaled = list(kept)
        self._kept = deque(filter(for_application, journaled))
        self._kept_admin = frozenset(each.seq_num for each in journaled if not for_application(each))
        """The numbers of the session messages among them, which therefore are no gaps."""
        self.stranded = Stranded(settings.max_gap_queue_size)
        self.before_reset = 0
        """The number that was next when the last period ended, if that is known."""
        self._on_numbering_ended = on_numbering_ended
        self._reported: dict[int | None, None] = {}
        """The numbers of the latest rejects that were reported ahead of their turn, oldest first."""

    def progress(self) -> tuple[int, int]:
        """What to store: the MsgSeqNum to ask for after a crash, and the first unhandled position or 0."""
        inbox, next_in = self.inbox, self.next_in
        if inbox.items:
            next_in = inbox.first_unhandled() or next_in
            if inbox.positions:
                return next_in, inbox.positions[0]
        return next_in, self._kept[0].position if self._kept else 0

    def accept(self, messages: Sequence[Received], time: int, version: str | None) -> None:
        """Messages for the application, whose turn it is. One that is not routine comes alone."""
        if self._kept:
            if messages[0].poss_dup:
                self._accept_replayed(messages[0])
                return
            # The peer has given their numbers to other messages.
            self.recover_all()
        self.next_in += len(messages)
        weight, positions = self.arrivals.record(messages, time, version)
        self.inbox.add_all(messages, weight, positions)

    def accept_late(self, received: Received) -> None:
        """A message for the application, of a period that is over."""
        self.keep(received)
        self.inbox.add(received)

    def accept_withdrawn(self, received: Received, seq_num: int) -> None:
        """A message for the application that waited behind a gap, until the peer's numbers passed it by."""
        self.skip_to(seq_num)
        if self._kept and received.poss_dup:
            self._stand_in(received)
        else:
            self.recover_all()
            self.keep(received)
        self.skip_to(seq_num + 1)
        self.inbox.add(Recovered(received, withdrawn=True, took_number=True))

    def discard(self, received: Received) -> None:
        """A message that cannot be taken in sequence. If it is a reject, it is reported all the same."""
        self.arrivals.discard(received)
        if received.msg_type in REJECT_TYPES:
            self.report_early(received)

    def report_early(self, reject: Received) -> None:
        self.mark_if_reported(reject)
        if not reject.marks & REPORTED:
            reject.marks |= REPORTED
            self.inbox.add(EarlyReject(reject))
            if (reject.seq_num or 0) >= self.next_in:
                self._reported[reject.seq_num] = None
            if len(self._reported) > _REMEMBERED_REJECTS:
                del self._reported[next(iter(self._reported))]

    def mark_if_reported(self, reject: Received) -> None:
        if reject.poss_dup and reject.seq_num in self._reported:
            reject.marks |= REPORTED

    def keep(self, received: Received) -> None:
        """Put a message in the journal, whatever its number."""
        self.arrivals.record([received], received.arrived, received.message.version)

    def count(self, received: Received) -> bool:
        """Take a message's number if it is the one expected."""
        if expected := received.seq_num == self.next_in:
            self.skip_to(self.next_in + 1)
        return expected

    def refuse(self, received: Received, fault: InvalidMessage, *, has_number: bool = True) -> None:
        self.arrivals.discard(received)
        self.inbox.add(Refusal(received, fault, has_number and self.count(received)))

    def skip_to(self, next_in: int) -> None:
        """The peer will not send anything below this number."""
        self.next_in = next_in
        kept = self._kept
        while kept and (kept[0].seq_num or 0) < next_in:
            self.inbox.add(Recovered(kept.popleft(), withdrawn=True, took_number=True))

    def skip_gap(self, seq_num: int) -> None:
        """Go on from this number, and ask for nothing."""
        kept = self._kept
        while kept and (number := kept[0].seq_num or 0) < seq_num:
            self._note_skipped(number)
            self.inbox.add(Recovered(kept.popleft(), withdrawn=False, took_number=True))
            self.next_in = number + 1
        self._note_skipped(seq_num)
        self.next_in = seq_num

    def count_before_logon(self) -> None:
        """As `count`, while it is too early to recover anything."""
        self.next_in += 1

    def logged_on(self, logon: Received) -> None:
        """Recover what the peer cannot be asked for."""
        self.keep(logon)
        self.recover_unnumbered(logon.seq_num or 0)

    def recover_unnumbered(self, unused_from: int | None = None) -> None:
        """`unused_from`: the peer's Logon had this number, so it has no older message with a higher one."""
        kept = self._kept
        forgotten = unused_from is not None and unused_from < self.next_in
        before = len(kept)
        while kept:
            numbered, seq_num = kept[0].position >= self.numbered_from, kept[0].seq_num or 0
            if numbered and seq_num >= self.next_in and not forgotten:
                break
            skipped = numbered and seq_num < min(unused_from or self.next_in, self.next_in)
            self.inbox.add(Recovered(kept.popleft(), withdrawn=skipped, took_number=False))
        if len(kept) < before:
            self.inbox.end_period()

    def recover_all(self) -> int:
        """The numbers are about to start again. Returns the one after the last that was kept."""
        following = self._following()
        if self._kept:
            self.end_numbering()
            self.recover_unnumbered()
        return following

    def expect(self, next_in: int, *, restart: bool) -> None:
        """Set the number outright. Handlers that are still at work must not undo that."""
        stranded = self.stranded.take(self._following(), inf if next_in == 1 else next_in)
        for _, report in sorted(stranded.items()):
            if report.fault is None or report.msg_type in REJECT_TYPES:
                self.keep(report)
                self._kept.append(report)
        if next_in == 1 and self.next_in > 1:
            self.before_reset = self._following()
        if restart:
            self.end_numbering()
        self.inbox.ignore_numbers()
        self.next_in = next_in

    def end_numbering(self) -> None:
        """Nothing that was received so far can be asked for again."""
        self.numbered_from = self._positions.next
        self._reported.clear()
        self._kept_admin = frozenset()
        self.inbox.end_period()
        self._on_numbering_ended()

    def _following(self) -> int:
        return max(self.next_in, (self._kept[-1].seq_num or 0) + 1) if self._kept else self.next_in

    def _note_skipped(self, seq_num: int) -> None:
        missing = self.next_in
        while missing in self._kept_admin:
            missing += 1
        while seq_num - 1 in self._kept_admin:
            seq_num -= 1
        if missing < seq_num:
            self.inbox.add(Skipped(GapDetected(missing, seq_num)))

    def _accept_replayed(self, copy: Received) -> None:
        self._stand_in(copy)
        self.skip_to(self.next_in + 1)
        self.inbox.add(copy)

    def _stand_in(self, copy: Received) -> None:
        """A copy is handled under the position of its original, if that is the next one kept."""
        kept = self._kept
        if kept[0].seq_num == copy.seq_num and kept[0].msg_type == copy.msg_type:
            copy.position = kept.popleft().position
        self.arrivals.discard(copy)
