"""Everything that one connection sends, in order.

While a replay runs nothing live is written, and each number of its range is covered exactly once: by
the stored message or by a gap fill.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from fixengine.codec import Draft, Message
from fixengine.codec.frames import type_of
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.protocol.fields import whole_number
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.ranges import contains, first_from
from fixengine.store.values import Cause, Note, Queued, StoredMessage
from fixengine.system.instant import Instant

BeforeSend: TypeAlias = Callable[[Message], Message]
"""Given each session message but Logon, it returns the one to send. It never raises."""

_MAX_REPLAYS = 8
_MAX_DEFERRED = 16
ENGINE_ONLY = ADMIN_TYPES - {"3"}
"""Neither sent by an application nor replayed. Reject is the one session message that may be both."""


@dataclass(slots=True)
class Replay:
    uncovered: int
    """The first number that neither a message nor a gap fill has covered."""
    unread: int
    """The first number that has yet to be fetched from the store."""
    lowest: int
    """Below this `resend_limit` has messages gap-filled."""
    end: int


def replayable(stored: bytes) -> bool:
    return type_of(stored) not in ENGINE_ONLY


class Writer:
    __slots__ = (
        "_before_send", "_deferred", "_encoder", "_first_sendings", "_ledger", "_taken", "frames", "replays",
        "stamped",
    )  # fmt: skip

    def __init__(self, ledger: Ledger, before_send: BeforeSend) -> None:
        self.frames: list[bytes] = []
        self.stamped = 0
        """When the first of `frames` was, in ns."""
        self.replays: deque[Replay] = deque()
        self._ledger, self._before_send = ledger, before_send
        self._encoder = ledger.encoder
        self._deferred: deque[Message] = deque(maxlen=_MAX_DEFERRED)
        self._taken = 0
        self._first_sendings: list[tuple[int, range]] = []
        """Replayed numbers that had never been written, each stretch with the index of its first frame."""

    def send(self, draft: Draft, now_ns: int, note: Note | None = None) -> None:
        """Not during a replay."""
        if not self.frames:
            self.stamped = now_ns
        self.frames.append(self._ledger.number(draft, now_ns, note))

    def send_admin(self, message: Message, now: Instant) -> None:
        if self.replays:
            self._deferred.append(message)
        else:
            self.send(self._encoder.draft(self._before_send(message), trusted=True), now.wall_ns)

    def send_logon(self, logon: Message, now: Instant) -> None:
        """With the LastMsgSeqNumProcessed(369) that it has, which may be signed. Not during a replay."""
        draft, processed = self._encoder.draft(logon, trusted=True), whole_number(logon.header, 369)
        self._add(self._ledger.number(draft, now.wall_ns, processed=processed), now)

    def take(self) -> list[bytes]:
        # Swapped even when empty, or frames numbered during the commit would leave with it, unstored.
        frames, self.frames = self.frames, []
        self._taken += len(frames)
        return frames

    def mark_unwritten(self, first_new: int, taken_and_unwritten: int) -> None:
        """The connection is gone, with new messages from `first_new` on, and so many taken frames."""
        ledger, written = self._ledger, self._taken - taken_and_unwritten
        ledger.mark_unsent(range(first_new, ledger.next_out))
        for index, numbers in self._first_sendings:
            ledger.mark_unsent(numbers[max(written - index, 0) :])

    def forget_period(self) -> None:
        self.abandon_replays()
        self._first_sendings.clear()

    def begin_replay(self, begin: int, end: int) -> None:
        settings = self._ledger.settings
        lowest = max(begin, end + 1 - settings.resend_limit) if settings.resend_limit else begin
        if not settings.store_messages:
            lowest = end + 1
        # A post that was never written is sent whatever the limit, so the unsent numbers are looked through.
        unsent = first_from(self._ledger.unsent, begin)
        replay = Replay(begin, min(lowest, unsent.start) if unsent else lowest, lowest, end)
        if len(self.replays) < _MAX_REPLAYS:
            self.replays.append(replay)
            return
        # A flood of requests is answered by one replay that covers them all.
        last = self.replays[-1]
        last.uncovered, last.unread = min(last.uncovered, begin), min(last.unread, replay.unread)
        last.lowest, last.end = min(last.lowest, lowest), max(last.end, end)

    def is_due(self, stored: StoredMessage) -> bool:
        """Whether the present replay should send this message, unless the application withholds it."""
        if not replayable(stored.data) or contains(self._ledger.withdrawn, stored.seq_num):
            return False
        return stored.seq_num >= self.replays[0].lowest or self._is_unsent_post(stored)

    def resend(self, stored: StoredMessage, now: Instant) -> None:
        """Replay one message, after a gap fill for any that were passed over."""
        replay, seq_num = self.replays[0], stored.seq_num
        replay.unread = seq_num
        self.fill_gap(now)
        if contains(self._ledger.unsent, seq_num):
            self._ledger.mark_covered(range(seq_num, seq_num + 1))
            self._note_first_sending(seq_num)
        original = self._ledger.stamps.as_first_sent(seq_num, stored.data)
        self._add(self._encoder.replay(original, now.wall_ns), now)
        replay.uncovered = replay.unread = seq_num + 1

    def withhold(self, stored: StoredMessage, cause: Cause) -> None:
        if stored.note is not None and self._is_unsent_post(stored):
            self._ledger.withdraw(stored.seq_num, Queued(stored.data, stored.note), cause)
        self.pass_over(stored.seq_num)

    def pass_over(self, seq_num: int) -> None:
        self.replays[0].unread = seq_num + 1

    def fill_gap(self, now: Instant) -> None:
        replay = self.replays[0]
        if replay.uncovered < replay.unread:
            gap_fill = self._before_send(Message("4", {123: "Y", 36: replay.unread}))
            draft = self._encoder.draft(gap_fill, trusted=True)
            flags = b"43=Y\x01122=%b\x01" % self._encoder.timestamp(now.wall_ns).encode()
            self._add(self._encoder.seal(draft, replay.uncovered, now.wall_ns, flags), now)
            self._ledger.mark_covered(range(replay.uncovered, replay.unread))
            replay.uncovered = replay.unread

    def end_replay(self, now: Instant) -> None:
        self.pass_over(self.replays[0].end)
        self.fill_gap(now)
        self.replays.popleft()
        while self._deferred and not self.replays:
            self.send_admin(self._deferred.popleft(), now)

    def abandon_replays(self) -> None:
        self.replays.clear()
        self._deferred.clear()

    def _add(self, frame: bytes, now: Instant) -> None:
        if not self.frames:
            self.stamped = now.wall_ns
        self.frames.append(frame)

    def _is_unsent_post(self, stored: StoredMessage) -> bool:
        return (
            stored.note is not None and stored.note.posted and contains(self._ledger.unsent, stored.seq_num)
        )

    def _note_first_sending(self, seq_num: int) -> None:
        index, known = self._taken + len(self.frames), self._first_sendings
        if known and known[-1][1].stop == seq_num and known[-1][0] + len(known[-1][1]) == index:
            known[-1] = known[-1][0], range(known[-1][1].start, seq_num + 1)
        else:
            known.append((index, range(seq_num, seq_num + 1)))
