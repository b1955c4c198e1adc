"""A session's outbound numbers, and all that has happened to the session since the last commit.

A number is taken and its message recorded in one step, and `take` hands over both directions together. So
every commit is a state that the session really was in.
"""

from collections import deque
from collections.abc import Iterable
from datetime import datetime

from fixengine.codec import Draft, Encoder, Message, Received, mask
from fixengine.events import NumbersReset
from fixengine.protocol.deaths import Deaths
from fixengine.protocol.inbound import Inbound
from fixengine.protocol.marks import Mark, Sheet
from fixengine.protocol.outbox import Outbox
from fixengine.protocol.ranges import excluding, including
from fixengine.protocol.stamps import Stamps
from fixengine.settings import SessionSettings
from fixengine.store.values import Batch, Cause, Changes, Marks, Note, Positions, Queued, SessionRecord
from fixengine.system.instant import Instant


class Ledger:
    __slots__ = (
        "_announced_at", "_batched", "_changes", "_closed", "_committing_keys", "_identity",
        "_keeps_messages", "_messages", "_notes", "_positions", "_reports_processed", "_starts_period",
        "deaths", "encoder", "inbound", "inbox", "next_out", "outbox", "reset_disputed", "settings", "sheet",
        "stamps", "started", "uncommitted_size", "unstored_posts",
    )  # fmt: skip

    unsent = Mark[tuple[range, ...]]()
    """The numbers of messages that are known never to have reached a socket."""
    withdrawn = Mark[tuple[range, ...]]()
    """The numbers of posts that have expired, which no replay may send."""
    rewound = Mark[int]()
    """When an operator last lowered the inbound number, in ns."""

    def __init__(
        self,
        settings: SessionSettings,
        encoder: Encoder,
        record: SessionRecord,
        positions: Positions,
        unhandled: Iterable[Received] = (),
    ) -> None:
        self.settings = settings
        self.encoder = encoder
        self._changes = Changes()
        self.sheet = sheet = Sheet(record.marks)
        self.outbox = Outbox(sheet, self._changes)
        self.inbound = Inbound(settings, record.next_in, sheet, positions, unhandled, self.outbox.outdate)
        self.inbox = self.inbound.inbox
        self.deaths = Deaths(sheet)
        self.stamps = Stamps(encoder)
        self.next_out = record.next_out
        self.started = record.started
        self.unstored_posts: deque[tuple[int, Queued]] = deque()
        """Without `store_messages`: the posts that have a number and may not be written yet."""
        self.uncommitted_size = 0
        self.reset_disputed = False
        """The peer logged out instead of following our ResetSeqNumFlag, so the next Logon repeats it."""
        self._announced_at: int | None = None
        self._positions = positions
        self._identity = settings.identity
        self._keeps_messages = settings.store_messages
        self._reports_processed = settings.last_msg_seq_num_processed
        self._messages: list[bytes] = []
        self._notes: dict[int, Note] | None = None
        self._starts_period: datetime | None = None
        self._closed: tuple[Batch, ...] = ()
        """The batches that a reset or a skip has ended since the last commit."""
        self._batched: tuple[int, int, int, Marks] | None = None
        self._committing_keys: dict[str, int | None] | None = None

    @property
    def next_in(self) -> int:
        return self.inbound.next_in

    @property
    def last_processed(self) -> int:
        """For LastMsgSeqNumProcessed(369). The head of the inbox counts: it is the message being answered."""
        return self.inbox.first_unhandled() or self.next_in - 1

    def number(
        self, draft: Draft, now_ns: int, note: Note | None = None, processed: int | None = None
    ) -> bytes:
        """Give a message the next number, and record it. Every message of ours gets its number here.

        `processed` is a LastMsgSeqNumProcessed that is settled already.
        """
        seq_num = self.next_out
        if self._reports_processed and processed is None:
            processed = self.last_processed
        extra = b"" if processed is None else b"369=%d\x01" % processed
        frame = self.encoder.seal(draft, seq_num, now_ns, extra)
        self.next_out = seq_num + 1
        self.uncommitted_size += len(frame)
        if self._keeps_messages:
            # A Logon is never replayed, so its secrets need not be kept.
            self._messages.append(mask(frame, self.settings.mask_tags) if draft.msg_type == "A" else frame)
        if note is not None:
            self._keep_note(seq_num, frame, note, now_ns)
        return frame

    def number_offline(self, draft: Draft, now_ns: int, note: Note | None = None) -> None:
        """Record a message that the peer will have to ask for."""
        self.number(draft, now_ns, note)
        self.mark_unsent(range(self.next_out - 1, self.next_out))

    def mark_unsent(self, numbers: range) -> None:
        if self._keeps_messages:
            self.unsent = including(self.unsent, numbers)
        # These cannot be replayed, so their numbers will be gap-filled and they get new ones.
        self.outbox.put_back([post for seq_num, post in self.unstored_posts if seq_num in numbers])
        self.unstored_posts = deque(entry for entry in self.unstored_posts if entry[0] not in numbers)

    def mark_covered(self, numbers: range) -> None:
        """A replay or a gap fill for these is on its way, and leaves with the commit that stores this."""
        self.unsent = excluding(self.unsent, numbers)

    def mark_written(self, below: int) -> None:
        while self.unstored_posts and self.unstored_posts[0][0] < below:
            self.unstored_posts.popleft()

    def withdraw(self, seq_num: int, post: Queued, cause: Cause) -> None:
        """A post that has a number and never reached a socket expires."""
        self.mark_covered(range(seq_num, seq_num + 1))
        self.withdrawn = including(self.withdrawn, range(seq_num, seq_num + 1))
        self.outbox.expire(post, cause)

    def mark_failed(self, position: int, reason: str | None) -> None:
        """None takes the mark away."""
        if position:
            self._changes.failed[position] = reason

    def has_key(self, key: str) -> bool | None:
        """None if the store has the answer."""
        for keys in (self._changes.keys, self._committing_keys or {}):
            if key in keys:
                return keys[key] is not None
        return None

    def reset(
        self, now: Instant, unsent: tuple[Message, ...], next_in: int | None = 1, next_out: int = 1
    ) -> None:
        """Begin a new period. Unless `next_in` goes back, the peer's numbers go on as they were."""
        self._closed += self._close_batch(now.wall_ns)
        if next_in is not None:
            self.inbound.expect(next_in, restart=next_in == 1 or next_in < self.next_in)
        self.inbox.add(NumbersReset(unsent))
        self.next_out, self.unsent, self.withdrawn = next_out, (), ()
        self.unstored_posts.clear()
        self.stamps = Stamps(self.encoder)
        self.started = self._starts_period = now.utc
        self.reset_disputed, self._announced_at = False, None

    def announce_reset(self) -> None:
        """Our Logon tells the peer to reset. Only a message in the new sequence shows that it has."""
        self._announced_at = self.next_in

    def note_reset_followed(self) -> None:
        self._announced_at = None

    def note_logout(self) -> None:
        # A dropped line alone is no reason to reset again: the peer may have followed, and sent orders.
        self.reset_disputed = self._announced_at == self.next_in

    def expect(self, next_in: int) -> None:
        """An operator's word on the inbound number."""
        self.inbound.expect(next_in, restart=next_in < self.next_in)
        self.reset_disputed, self._announced_at = False, None

    def note_rewind(self, now: Instant) -> None:
        """An operator is lowering the inbound number, so the peer may replay what was handled."""
        self.rewound = now.wall_ns

    def skip_to(self, next_out: int, now: Instant) -> None:
        """Leave outbound numbers unused."""
        self._closed += self._close_batch(now.wall_ns)
        self.next_out = next_out

    def take(self, now_ns: int) -> tuple[Batch, ...]:
        """What the next commit must store. The one before it has succeeded."""
        self.uncommitted_size, self._committing_keys, changes = 0, None, None
        pending = self._changes
        if pending.queued or pending.failed or pending.keys:
            changes = pending.take()
            self._committing_keys = changes.keys
            self.outbox.mark_extents()
        closed, self._closed = self._closed, ()
        return closed + self._close_batch(now_ns, changes)

    def _keep_note(self, seq_num: int, frame: bytes, note: Note, now_ns: int) -> None:
        if note.key is not None:
            self.outbox.set_key(note, now_ns)
        if not self._keeps_messages:
            if note.posted:
                self.unstored_posts.append((seq_num, Queued(frame, note)))
        elif self._notes is None:
            self._notes = {seq_num: note}
        else:
            self._notes[seq_num] = note

    def _close_batch(self, now_ns: int, changes: Changes | None = None) -> tuple[Batch, ...]:
        """One batch, or none if nothing has happened."""
        messages, arrivals, marks = self._messages, self.inbound.arrivals, self.sheet.marks
        next_in, unhandled = self.inbound.progress()
        state = next_in, self.next_out, unhandled, marks
        if not (arrivals.runs or messages or changes or self._starts_period) and state == self._batched:
            return ()
        batch = Batch(
            self._identity,
            next_in,
            self.next_out,
            marks,
            unhandled,
            arrivals.take() if arrivals.runs else (),
            messages,
            self._positions.take(len(messages)) if messages else 0,
            now_ns,
            self._notes,
            changes,
            self._starts_period,
        )
        self._batched, self._messages, self._notes, self._starts_period = state, [], None, None
        return (batch,)
