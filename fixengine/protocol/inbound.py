"""A session's inbound number, and the one way by which received messages reach the journal and the inbox.

After a restart the journal may hold messages that were never handled. These are kept while the peer is asked
for them again, since it may still withdraw an order. Each then leaves in one of three ways:

- the peer sends a copy, which is handled under the original's position;
- the peer's numbers pass it by, and it is recovered as withdrawn;
- the numbers start again, and it is recovered after the next logon.

So messages are handled in the order of their positions, and one position says how far the handling has got.
"""

from collections import deque
from collections.abc import Callable, Iterable, Sequence

from fixengine.codec import InvalidMessage, Received
from fixengine.protocol.arrivals import Arrivals
from fixengine.protocol.inbox import Inbox, Recovered, Refusal
from fixengine.protocol.marks import Mark, Sheet
from fixengine.settings import SessionSettings
from fixengine.store.values import Positions


class Inbound:
    __slots__ = ("_kept", "_on_numbering_ended", "_positions", "arrivals", "inbox", "next_in", "sheet")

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
        self._kept = deque(kept)
        self._on_numbering_ended = on_numbering_ended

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
        following = self.next_in
        if self._kept:
            following = max(following, (self._kept[-1].seq_num or 0) + 1)
            self.end_numbering()
            self.recover_unnumbered()
        return following

    def expect(self, next_in: int, *, restart: bool) -> None:
        """Set the number outright. Handlers that are still at work must not undo that."""
        if restart:
            self.end_numbering()
        self.inbox.ignore_numbers()
        self.next_in = next_in

    def end_numbering(self) -> None:
        """Nothing that was received so far can be asked for again."""
        self.numbered_from = self._positions.next
        self.inbox.end_period()
        self._on_numbering_ended()

    def _accept_replayed(self, copy: Received) -> None:
        kept = self._kept
        if kept[0].seq_num == copy.seq_num and kept[0].msg_type == copy.msg_type:
            copy.position = kept.popleft().position
        self.arrivals.discard(copy)
        self.skip_to(self.next_in + 1)
        self.inbox.add(copy)
