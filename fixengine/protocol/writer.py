"""Everything that one connection sends, in order.

While a replay runs nothing live is written, and each number of its range is covered exactly once: by
the stored message or by a gap fill.
"""

from collections import deque
from dataclasses import dataclass

from fixengine.codec import Draft, Message, peek
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.system.instant import Instant
from fixengine.protocol.ledger import Ledger

_MAX_REPLAYS = 8
_MAX_DEFERRED = 16
ENGINE_ONLY = ADMIN_TYPES - {"3"}
"""Neither sent by an application nor replayed. Reject is the one session message that may be both."""


@dataclass(slots=True)
class Replay:
    uncovered: int
    """The first number that neither a message nor a gap fill has covered."""
    unread: int
    """The first number that the driver has yet to fetch from the store."""
    end: int


def replayable(stored: bytes) -> bool:
    return peek(stored, 35)[0] not in ENGINE_ONLY


class Writer:
    def __init__(self, ledger: Ledger) -> None:
        self.frames: list[bytes] = []
        self.replays: deque[Replay] = deque()
        self.ambiguous_types: frozenset[str] = frozenset()
        """Those for which a Logon has named a default version other than the session's."""
        self._ledger = ledger
        self._encoder = ledger.encoder
        self._deferred: deque[Message] = deque(maxlen=_MAX_DEFERRED)

    def send(self, draft: Draft, now_ns: int) -> None:
        if not self.replays:
            self.frames.append(self._ledger.number(draft, now_ns))
            return
        # Only replies that must share a commit with their handler's sends are numbered during a replay.
        seq_num = self._ledger.next_out
        self._ledger.number_offline(draft, now_ns)
        self._queue(Replay(seq_num, seq_num, seq_num))

    def send_admin(self, message: Message, now: Instant) -> None:
        if self.replays:
            self._deferred.append(message)
        else:
            self.send(self._encoder.draft(message, trusted=True), now.wall_ns)

    def begin_replay(self, begin: int, end: int) -> None:
        settings = self._ledger.settings
        if not settings.store_messages:
            unread = end + 1
        else:
            unread = max(begin, end + 1 - settings.resend_limit) if settings.resend_limit else begin
        self._queue(Replay(begin, unread, end))

    def resend(self, seq_num: int, stored: bytes, now: Instant) -> None:
        """Replay one message, after a gap fill for any that were passed over."""
        replay = self.replays[0]
        replay.unread = seq_num
        self.fill_gap(now)
        self.frames.append(self._encoder.replay(stored, now.wall_ns))
        replay.uncovered = replay.unread = seq_num + 1

    def pass_over(self, seq_num: int) -> None:
        self.replays[0].unread = seq_num + 1

    def fill_gap(self, now: Instant) -> None:
        replay = self.replays[0]
        if replay.uncovered < replay.unread:
            draft = self._encoder.draft(Message("4", {123: "Y", 36: replay.unread}), trusted=True)
            flags = b"43=Y\x01122=%b\x01" % self._encoder.timestamp(now.wall_ns).encode()
            self.frames.append(self._encoder.seal(draft, replay.uncovered, now.wall_ns, flags))
            replay.uncovered = replay.unread

    def end_replay(self, now: Instant) -> None:
        self.pass_over(self.replays[0].end)
        self.fill_gap(now)
        self._ledger.replayed(self.replays.popleft().end)
        while self._deferred and not self.replays:
            self.send_admin(self._deferred.popleft(), now)

    def abandon_replays(self) -> None:
        self.replays.clear()
        self._deferred.clear()

    def _queue(self, replay: Replay) -> None:
        if len(self.replays) < _MAX_REPLAYS:
            self.replays.append(replay)
            return
        # A flood of requests is answered by one replay that covers them all.
        last = self.replays[-1]
        last.uncovered = min(last.uncovered, replay.uncovered)
        last.unread = min(last.unread, replay.unread)
        last.end = max(last.end, replay.end)
