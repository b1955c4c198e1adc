"""The answers to one request or stream, from their arrival until the application takes them."""

from collections import deque
from dataclasses import dataclass

from fixengine.codec import Message, Received
from fixengine.system.waiting import Signal


@dataclass(frozen=True, slots=True)
class Question:
    """An answer has one of `reply_types`, and `value` in the field `tag`."""

    reply_types: frozenset[str]
    tag: int
    value: str


class Answers:
    __slots__ = ("changed", "ended", "error", "once", "question", "seq_num", "size", "taken", "unread")

    def __init__(self, question: Question, seq_num: int, *, once: bool) -> None:
        """`seq_num` is the request's. With `once`, only the first answer is wanted."""
        self.question, self.seq_num, self.once = question, seq_num, once
        self.unread: deque[Received] = deque()
        self.size = self.taken = 0
        self.ended = False
        """No more will be added."""
        self.error: Exception | None = None
        """Why not. It is raised once the unread answers have been taken."""
        self.changed = Signal()

    def add(self, received: Received) -> None:
        self.unread.append(received)
        self.size += received.weight
        self.ended = self.once
        self.changed.notify()

    def take(self) -> Message:
        received = self.unread.popleft()
        self.size -= received.weight
        self.taken += 1
        return received.message

    def end(self, error: Exception | None = None) -> None:
        if not self.ended:
            self.ended, self.error = True, error
            self.changed.notify()
