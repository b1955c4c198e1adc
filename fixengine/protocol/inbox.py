"""What a session has received and its application has not finished with.

An item stays at the head until it is handled. The stored inbound number is that of the first message still
here, so after a crash the peer is asked for exactly what was left undone. The stored position does the same
for the journal.
"""

from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from fixengine.codec import InvalidMessage, Received
from fixengine.events import Event, GapDetected

REPORTED = 64
"""Among a reject's marks: it has been an `EarlyReject`."""


@dataclass(slots=True)
class Refusal:
    """A session Reject, waiting its turn among the handlers' replies."""

    received: Received
    fault: InvalidMessage
    took_number: bool


@dataclass(slots=True)
class Recovered:
    """A message that the peer will not send again, from the journal or from behind a gap."""

    received: Received
    withdrawn: bool
    """The peer could have sent it again, and passed over it."""
    took_number: bool
    """Whether its MsgSeqNum still means this message to the peer."""


@dataclass(slots=True)
class EarlyReject:
    """A reject of the peer's that is reported out of turn, since its turn may never come."""

    reject: Received


@dataclass(slots=True)
class Skipped:
    """A gap that is not asked for. The stored number stays below it until the application has been told."""

    event: GapDetected


@dataclass(slots=True, eq=False)
class Barrier:
    """Passed once everything before it is handled."""

    passed: bool = False


@dataclass(slots=True)
class Job:
    """Work of the engine's own that must take its turn among the handlers."""

    run: Callable[[], Awaitable[None]]


Item: TypeAlias = Received | Refusal | Recovered | EarlyReject | Skipped | Barrier | Job | Event


class Inbox:
    __slots__ = ("_earlier", "items", "outdated", "positions", "size")

    def __init__(self) -> None:
        self.items: deque[Item] = deque()
        self.size = 0
        """The weight of the messages here."""
        self.positions: deque[int] = deque()
        """Of the messages here that are in the journal."""
        self._earlier = 0
        """How many of the items are from before the numbers last changed."""
        self.outdated = 0
        """How many are from before the numbers started again, so that theirs mean other messages now."""

    def add(self, item: Item) -> None:
        self.items.append(item)
        if (received := _received_in(item)) is not None:
            self.size += received.weight
            if received.position:
                self.positions.append(received.position)
        elif type(item) is EarlyReject:
            self.size += item.reject.weight

    def add_all(self, messages: Sequence[Received], weight: int, positions: Iterable[int]) -> None:
        """As `add` for each, by a caller that has gone through them already."""
        self.items += messages
        self.size += weight
        self.positions += positions

    def add_next(self, item: Job | Event) -> None:
        """Straight behind the item that is being handled."""
        self.items.insert(1, item)
        self._earlier += bool(self._earlier)
        self.outdated += bool(self.outdated)

    def pop(self) -> None:
        item = self.items.popleft()
        if self._earlier:
            self._earlier -= 1
            self.outdated -= bool(self.outdated)
        if (received := item if type(item) is Received else _received_in(item)) is not None:
            self.size -= received.weight
            if received.position:
                self.positions.popleft()
        elif type(item) is Barrier:
            item.passed = True
        elif type(item) is EarlyReject:
            self.size -= item.reject.weight

    def barrier(self) -> Barrier:
        barrier = Barrier(passed=not self.items)
        if self.items:
            self.items.append(barrier)
        return barrier

    def ignore_numbers(self) -> None:
        """The inbound number was set, and nothing that is here now may move it."""
        self._earlier = len(self.items)

    def end_period(self) -> None:
        """Whatever is here now has a number of the old period, which must not be stored in the new."""
        self._earlier = self.outdated = len(self.items)

    def first_unhandled(self) -> int | None:
        """The MsgSeqNum of this period's oldest message that is still here."""
        for item in islice(self.items, self._earlier, None):
            if isinstance(item, Received):
                return item.seq_num
            if isinstance(item, Refusal | Recovered) and item.took_number:
                return item.received.seq_num
            if isinstance(item, Skipped):
                return item.event.expected
        return None


def _received_in(item: Item) -> Received | None:
    if isinstance(item, Refusal | Recovered):
        return item.received
    return item if isinstance(item, Received) else None
