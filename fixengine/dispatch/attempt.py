"""What the running handler was called for, and what it has done so far, on any session and in any task."""

from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeAlias

from fixengine.codec import Received
from fixengine.events import Event

ACTED = 1
"""It has sent or posted something, which may be live. So its message must not be rejected."""
UNREPEATABLE = 2
"""It has sent, or posted without a key. So it must not run again."""
RETRIES = 4
"""It was registered with `retry`."""
AWAITED = 8
"""Its message has answered a request, and so needs no handler."""
SUPERSEDED = 16
"""It has failed and will run again, so the tasks that it left behind must not send."""
REDELIVERED = 32
"""The application has had its message handed over from the journal, perhaps not for the first time."""
REJECTED = 128
"""Its message has been answered with a reject. 64 is taken by REPORTED, in protocol/inbox.py."""


@dataclass(slots=True, eq=False)
class EventAttempt:
    message: Event
    marks: int = 0


Attempt: TypeAlias = Received | EventAttempt

handling: ContextVar[Attempt | None] = ContextVar("fixengine.handling", default=None)


def require_not_superseded() -> None:
    if (attempt := handling.get()) is not None and attempt.marks & SUPERSEDED:
        raise RuntimeError(
            "the handler that started this task has failed and is run again, so the message would be "
            "doubled; post it with a key, or start the task outside the handler"
        )


def mark(marks: int) -> None:
    if (attempt := handling.get()) is not None:
        attempt.marks |= marks
