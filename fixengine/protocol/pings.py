"""The application's TestRequests, and how long their Heartbeats take."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fixengine.codec import Message
from fixengine.protocol.writer import Writer
from fixengine.system.instant import Instant


class Pings:
    __slots__ = ("_count", "_writer", "waiting")

    def __init__(self, writer: Writer) -> None:
        self.waiting: dict[str | None, tuple[float, Callable[[float], None]]] = {}
        """By TestReqID: when it was sent, and who is told."""
        self._writer = writer
        self._count = 0

    @contextmanager
    def sent(self, now: Instant, on_answer: Callable[[float], None]) -> Iterator[None]:
        """Send one, not during a replay. While the block lasts, `on_answer` is given the seconds it took."""
        self._count += 1
        test_req_id = f"PING-{self._count}"
        self._writer.send_admin(Message("1", {112: test_req_id}), now)
        self.waiting[test_req_id] = now.monotonic, on_answer
        try:
            yield
        finally:
            self.waiting.pop(test_req_id, None)

    def note_heartbeat(self, heartbeat: Message, now: Instant) -> None:
        """On arrival, even behind a gap: a gap fill may cover it before its turn comes."""
        if (ping := self.waiting.pop(heartbeat.get(112), None)) is not None:
            ping[1](now.monotonic - ping[0])
