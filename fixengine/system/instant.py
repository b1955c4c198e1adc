"""The time, as the protocol is told it."""

from dataclasses import dataclass
from datetime import UTC, datetime


@dataclass(slots=True)
class Instant:
    """Deadlines follow the monotonic clock, so that setting the wall clock cannot end a session."""

    monotonic: float
    wall_ns: int

    @property
    def utc(self) -> datetime:
        return datetime.fromtimestamp(self.wall_ns / 1e9, UTC)
