"""The messages that wait above a gap. The next connection asks for them again."""

from fixengine.codec import Received
from fixengine.codec.decoder import MESSAGE_OVERHEAD
from fixengine.protocol.resend_request import ResendRequest
from fixengine.settings import SessionSettings

_SPARE_MARKS = 4096
"""Room, in a full queue, to mark the peer's own ResendRequests as seen. Without it two engines that recover
in small chunks could each ask for the other's requests for ever."""


class Gap:
    def __init__(self, settings: SessionSettings) -> None:
        self.request = ResendRequest(settings)
        self.highest = 0
        self._settings = settings
        self._held: dict[int, Received | None] = {}
        self._size = 0

    def hold(self, seq_num: int, received: Received | None) -> None:
        """Keep a message for its turn; None marks one that was acted on at once and only needs counting."""
        self.highest = max(self.highest, seq_num)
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

    def release_range(self, first: int, stop: int) -> dict[int, Received]:
        """The messages that a jump from `first` to `stop` passes over."""
        jump = range(first, stop)
        few = stop - first < len(self._held)
        numbers = [n for n in (jump if few else self._held) if n in self._held and n in jump]
        return {n: received for n in numbers if (received := self.release(n)) is not None}

    def filled(self, next_in: int) -> bool:
        return next_in > self.highest

    def next_request(self, next_in: int) -> int | None:
        """The last number of the range to ask for now, if any."""
        if next_in <= self.request.through:
            return None
        last_missing = min(self._held, default=self.highest + 1) - 1
        chunk = self._settings.resend_chunk_size
        return min(last_missing, next_in + chunk - 1) if chunk else last_missing
