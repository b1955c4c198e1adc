"""Places in an outbox at which several senders take turns, so that a flood from one delays only itself.

A place is a round and, within it, a sender's seat. Each sender's next message goes into the first round that
has not begun and has none of its own.
"""

from fixengine.store.values import Extent

_SEATS = 2**16


class Turns:
    def __init__(self) -> None:
        self._senders: dict[str, tuple[int, int]] = {}
        """Each one's seat, and the round of its latest message."""
        self._first_round = 0

    def place_for(self, sender: str, queue: Extent, *, last: bool = False) -> int:
        """With `last` it passes nothing, though others may still pass it."""
        if not queue.length or len(self._senders) == _SEATS:
            self.close()
        if not self._senders:
            self._first_round = queue.stop // _SEATS + 1
        seat, latest = self._senders.get(sender) or (len(self._senders), self._first_round - 1)
        number = max(latest, (queue.stop if last else queue.first) // _SEATS) + 1
        self._senders[sender] = seat, number
        return number * _SEATS + seat

    def close(self) -> None:
        """Nothing that comes later may pass what is in the queue now."""
        self._senders.clear()
