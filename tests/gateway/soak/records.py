"""What the counterparties of a hub write down, for the audit."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime


@dataclass(eq=False)
class Period:
    """One run of a counterparty's numbers, in both directions."""

    index: int
    next_out: int = 1
    sent: dict[int, "Sent"] = field(default_factory=dict)
    confirmed: int = 0
    """The hub has shown that it has our messages up to this number."""
    next_in: int = 1
    meanings: dict[int, str | None] = field(default_factory=dict)
    """What each of the hub's numbers stood for. None is a session message."""
    was_reset: bool = False


@dataclass
class Stretch:
    """From one Logon of ours to the next, or to the end of its connection."""

    period: Period
    ended_by: str | None = None
    """A kill, a cut, a logout or a reset."""


@dataclass(slots=True, eq=False)
class Sent:
    """An order, a fill or a venue's reject."""

    id: str
    kind: str
    sender: str
    target: str
    period: Period | None = None
    seq_num: int = 0
    arrived: tuple[int, int] | None = None
    """The receiver's period and number."""
    refused: bool = False
    """The hub sent it back."""


@dataclass
class Book:
    """One for all the counterparties."""

    in_step_only: bool
    """They reset only when nothing can be lost by it."""
    messages: dict[str, Sent] = field(default_factory=dict)
    """By id, in the order of sending."""
    stretches: dict[tuple[str, int], list[Stretch]] = field(default_factory=dict)
    """By party and connection."""
    counts: Counter = field(default_factory=Counter)
    faults: list[str] = field(default_factory=list)
    kills_begun: int = 0
    deaths: list[datetime] = field(default_factory=list)
    """For each kill, a time after that process had ended and before the next served."""
    kill_is_near: bool = False
    settling: bool = False
    """Everyone is to stay on line, and order no more."""
