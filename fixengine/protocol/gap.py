"""Recovery of messages that we missed. It belongs to one connection: the next one asks again."""

from math import inf

from fixengine.codec import Received
from fixengine.codec.decoder import MESSAGE_OVERHEAD
from fixengine.settings import SessionSettings

_SPARE_MARKS = 4096
"""Room, in a full queue, to mark the peer's own ResendRequests as seen. Without it two engines that recover
in small chunks could each ask for the other's requests for ever."""


class Gap:
    """Holds the messages above a gap, and keeps one ResendRequest outstanding until it is filled."""

    def __init__(self, settings: SessionSettings) -> None:
        self.deadline = inf
        self._damaged = False
        """Whether garbled input came during the recovery, which may have been part of the replay."""
        self._settings = settings
        self._held: dict[int, Received | None] = {}
        self._size = 0
        self._highest = 0
        self._asked_through = 0
        self._next_in = 0
        self._asked_twice = 0

    def hold(self, seq_num: int, received: Received | None) -> None:
        """Keep a message for its turn; None marks one that was acted on at once and only needs counting."""
        self._highest = max(self._highest, seq_num)
        limit = self._settings.max_gap_queue_size
        cost = received.weight if received else 0
        if received:
            fits = self._size + cost <= limit
        else:
            fits = len(self._held) < limit // MESSAGE_OVERHEAD + _SPARE_MARKS
        # What does not fit is asked for again.
        if fits and seq_num not in self._held:
            self._held[seq_num] = received
            self._size += cost

    def holds(self, seq_num: int) -> bool:
        return seq_num in self._held

    def release(self, seq_num: int) -> Received | None:
        received = self._held.pop(seq_num)
        self._size -= received.weight if received else 0
        return received

    def drain(self) -> list[tuple[int, Received | None]]:
        """Release everything, in order."""
        return [(seq_num, self.release(seq_num)) for seq_num in sorted(self._held)]

    def postpone(self, seconds: float) -> None:
        self.deadline += seconds

    def note_garbled(self) -> None:
        self._damaged = True

    def note_replayed(self, through: int, next_in: int) -> None:
        """The peer's replay has reached this number, and left us still expecting `next_in`."""
        # Once only: a message that is garbled in the peer's store would come back so for ever.
        if self._damaged and through >= self._asked_through and next_in != self._asked_twice:
            self._damaged, self._asked_twice, self._asked_through = False, next_in, 0

    def skip(self, first: int, new_seq_no: int) -> None:
        """Forget what a SequenceReset jumped over."""
        jump = range(first, new_seq_no)
        few = new_seq_no - first < len(self._held)
        for seq_num in [n for n in (jump if few else self._held) if n in self._held and n in jump]:
            self.release(seq_num)

    def filled(self, next_in: int) -> bool:
        return next_in > self._highest

    def note_progress(self, next_in: int, now: float) -> None:
        if next_in != self._next_in and self._asked_through:
            self._next_in = next_in
            self.deadline = now + self._settings.resend_timeout

    def next_request(self, next_in: int, now: float) -> tuple[int, int | None] | None:
        """The range to ask for now, if any. An end of None means everything."""
        if next_in <= self._asked_through:
            return None
        last_missing = min(self._held, default=self._highest + 1) - 1
        chunk = self._settings.resend_chunk_size
        self.await_through(min(last_missing, next_in + chunk - 1) if chunk else last_missing, next_in, now)
        return next_in, self._asked_through if chunk else None

    def await_through(self, last: int, next_in: int, now: float) -> None:
        self._asked_through = last
        self._next_in = next_in
        self.deadline = now + self._settings.resend_timeout
