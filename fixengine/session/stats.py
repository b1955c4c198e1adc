"""Running totals, kept per batch so that they cost nothing per message."""

from bisect import bisect_left
from dataclasses import dataclass, field
from datetime import datetime

LATENCY_BOUNDS = (1e-5, 1e-4, 1e-3, 1e-2, 0.1, 1.0, 10.0)


@dataclass(slots=True)
class Latencies:
    counts: list[int] = field(default_factory=lambda: [0] * (len(LATENCY_BOUNDS) + 1))
    """One for each of LATENCY_BOUNDS, and one for anything longer."""
    total: float = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(LATENCY_BOUNDS, seconds)] += 1
        self.total += seconds


@dataclass(slots=True)
class Stats:
    messages_in: int = 0
    messages_out: int = 0
    rejects_in: int = 0
    rejects_out: int = 0
    gaps: int = 0
    garbled: int = 0
    last_disconnect: tuple[datetime, str] | None = None
    last_refusal: tuple[datetime, str] | None = None
    """Of a Logon that was met with silence, and so was never a connection of the session."""
    handler_latency: Latencies | None = None
    """Measured only while someone watches."""
    commit_latency: Latencies | None = None
