"""A session's numbers, and what has happened to them since the last commit.

A number is taken and its message recorded in one step, and `take` hands over both directions
together. So every commit is a state that the session really was in.
"""

from datetime import datetime

from fixengine.codec import Draft, Encoder, Message, mask
from fixengine.events import NumbersReset
from fixengine.protocol.inbox import Inbox
from fixengine.settings import SessionSettings
from fixengine.store import Batch, SessionRecord

_NOTHING = range(0)


class Ledger:
    def __init__(self, settings: SessionSettings, encoder: Encoder, record: SessionRecord) -> None:
        self.settings = settings
        self.encoder = encoder
        self.inbox = Inbox()
        self.next_in = record.next_in
        self.next_out = record.next_out
        self.started = record.started
        self.unsent = record.unsent
        self.uncommitted_size = 0
        self.reset_disputed = False
        """The peer logged out instead of following our ResetSeqNumFlag, so the next Logon repeats it."""
        self._announced_at: int | None = None
        self._identity = settings.identity
        self._keeps_messages = settings.store_messages
        self._reports_processed = settings.last_msg_seq_num_processed
        self._messages: list[bytes] = []
        self._origins: dict[int, str] | None = None
        self._starts_period: datetime | None = None
        self._batches: list[Batch] = []
        self._batched = (record.next_in, record.next_out, record.unsent)

    def number(self, draft: Draft, now_ns: int) -> bytes:
        """Give a message the next number, and record it."""
        extra = b""
        if self._reports_processed:
            # The head of the inbox counts: it is the message being answered.
            extra = b"369=%d\x01" % (self.inbox.first_unhandled() or self.next_in - 1)
        frame = self.encoder.seal(draft, self.next_out, now_ns, extra)
        self.next_out += 1
        self.uncommitted_size += len(frame)
        if self._keeps_messages:
            # A Logon is never replayed, so its secrets need not be kept.
            self._messages.append(mask(frame, self.settings.mask_tags) if draft.msg_type == "A" else frame)
        return frame

    def number_offline(self, draft: Draft, now_ns: int) -> None:
        """Record a message that the peer will have to ask for."""
        self.number(draft, now_ns)
        self.strand(self.next_out - 1)

    def note_origin(self, seq_num: int, origin: str) -> None:
        if self._keeps_messages:
            self._origins = self._origins or {}
            self._origins[seq_num] = origin

    def strand(self, first: int) -> None:
        """Messages from `first` on did not reach a socket."""
        if first < self.next_out:
            self.unsent = range(min(first, self.unsent.start) if self.unsent else first, self.next_out)

    def replayed(self, through: int) -> None:
        self.unsent = range(max(self.unsent.start, through + 1), self.unsent.stop) or _NOTHING

    def reset(self, now: datetime, unsent: tuple[Message, ...], next_in: int = 1, next_out: int = 1) -> None:
        """Begin a new period."""
        self._close_batch()
        self.inbox.end_period()
        self.inbox.items.append(NumbersReset(unsent))
        self.next_in, self.next_out, self.unsent = next_in, next_out, _NOTHING
        self.started = self._starts_period = now
        self.reset_disputed, self._announced_at = False, None

    def announce_reset(self) -> None:
        """Our Logon tells the peer to reset. Only a message in the new sequence shows that it has."""
        self._announced_at = self.next_in

    def note_logout(self) -> None:
        # A dropped line alone is no reason to reset again: the peer may have followed, and sent orders.
        self.reset_disputed = self._announced_at == self.next_in

    def expect(self, next_in: int) -> None:
        """An operator's word on the inbound number, which handlers still at work must not undo."""
        self.inbox.end_period()
        self.next_in = next_in
        self.reset_disputed, self._announced_at = False, None

    def skip_to(self, next_out: int) -> None:
        """Leave outbound numbers unused."""
        self._close_batch()
        self.next_out = next_out

    def take(self) -> list[Batch]:
        """What the next commit must store."""
        self._close_batch()
        batches, self._batches = self._batches, []
        self.uncommitted_size = 0
        return batches

    def _close_batch(self) -> None:
        next_in = self.inbox.first_unhandled() or self.next_in
        state = (next_in, self.next_out, self.unsent)
        if state == self._batched and self._starts_period is None:
            return
        self._batches.append(
            Batch(
                self._identity,
                next_in,
                self.next_out,
                self._messages,
                self.unsent,
                self._origins,
                self._starts_period,
            )
        )
        self._batched = state
        self._messages, self._origins, self._starts_period = [], None, None
