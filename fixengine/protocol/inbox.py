"""What a session has received and its application has not finished with.

An item stays at the head until it is handled. The stored inbound number is that of the first message
still here, so after a crash the peer is asked for exactly what was left undone.
"""

from collections import deque
from dataclasses import dataclass
from typing import TypeAlias

from fixengine.codec import InvalidMessage, Received
from fixengine.events import Event

MESSAGE_OVERHEAD = 256
"""Charged for each queued message on top of its bytes, so that tiny ones cannot outgrow a limit."""
FIELD_OVERHEAD = 32
"""Charged for each field of a long message, whose index can be several times its bytes."""


@dataclass(slots=True)
class Refusal:
    """A session Reject, waiting its turn among the handlers' replies."""

    received: Received
    fault: InvalidMessage
    took_number: bool


@dataclass(slots=True, eq=False)
class Barrier:
    """Passed once everything before it is handled."""

    passed: bool = False


Item: TypeAlias = Received | Refusal | Barrier | Event


class Inbox:
    def __init__(self) -> None:
        self.items: deque[Item] = deque()
        self._period_start = Barrier(passed=True)

    def barrier(self) -> Barrier:
        barrier = Barrier(passed=not self.items)
        if self.items:
            self.items.append(barrier)
        return barrier

    def end_period(self) -> None:
        """Whatever is here now has a number of the old period, which must not be stored in the new."""
        self._period_start = self.barrier()

    def first_unhandled(self) -> int | None:
        """The MsgSeqNum of this period's oldest message that is still here."""
        current = self._period_start.passed
        for item in self.items:
            if not current:
                current = item is self._period_start
            elif isinstance(item, Received):
                return item.seq_num
            elif isinstance(item, Refusal) and item.took_number:
                return item.received.seq_num
        return None
