"""What goes into the journal and comes out of it.

A session's numbers run in periods: a reset ends one and starts the next, so that within a period a number
stands for one message. Every message that is kept, in either direction, is an entry with a position. One
counter gives out the positions of a whole engine.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import IntEnum
from typing import NamedTuple, TypeAlias

MAX_SEQ_NUM = 2**63 - 1


class Positions:
    """The counter. Whoever takes a position must have its entry in the next commit."""

    __slots__ = ("next",)

    def __init__(self) -> None:
        self.next = 1

    def take(self, count: int) -> int:
        """The first of `count` consecutive positions."""
        first = self.next
        self.next = first + count
        return first


class Kind(IntEnum):
    RECEIVED = 0
    DISCARDED = 1
    """Received, and either a copy or rejected by the session layer."""
    SENT = 2
    UNSENT = 3
    """Accepted for sending, and set aside before it had a number."""


class Note(NamedTuple):
    """What we know of a message of ours beyond its bytes."""

    posted: bool = False
    key: str | None = None
    origin: str | None = None
    """Where a routed message came from. If it expires, it is given back to whoever routed it."""


Arrival: TypeAlias = tuple[int, int, int, str | None, Sequence[bytes]]
"""Entries without a number of ours: first position, time in ns, Kind, default version, and the frames."""


class Queue(IntEnum):
    """Each session has two queues that live in the store."""

    OUTBOX = 0
    NOTICES = 1
    """Messages that expired or were set aside, until the application has been told."""


class Cause(IntEnum):
    """Why a post is among the notices."""

    PERIOD_ENDED = 0
    WITHHELD = 1
    TOO_LARGE = 2
    OFF_LINE = 3
    LEFT_FOR_SESSION = 4
    """Not an expiry: a reject for this session's peer, stored while the engine did not have the session."""


class Queued(NamedTuple):
    frame: bytes
    note: Note
    reason: str = ""
    """For a notice: why the message was set aside. An expired or unsent one has none."""
    version: str | None = None
    cause: Cause = Cause.PERIOD_ENDED

    @property
    def is_unsent(self) -> bool:
        """For a notice: its message is one of a `NumbersReset.unsent`."""
        return not (self.reason or self.note.posted)

    @property
    def is_for_origin(self) -> bool:
        """For a notice: it is for the message's origin, and not for the application."""
        return self.note.origin is not None and not self.reason


class Extent(NamedTuple):
    """Of a queue. Its items have places from `first` to below `stop`, not all of which need be taken."""

    first: int = 0
    stop: int = 0
    length: int = 0
    size: int = 0


class Marks(NamedTuple):
    """The part of a session's state that changes seldom."""

    unsent: tuple[range, ...] = ()
    """The numbers of stored messages that are known never to have reached a socket, in order."""
    numbered_from: int = 0
    """Received entries below this position have MsgSeqNums that the peer can no longer be asked for."""
    running: bool = False
    """Found set at a start, it shows that the last run did not end cleanly."""
    attempt: tuple[int, int] | None = None
    """The MsgSeqNum of the message in its handler, and the deaths that it will have seen if we die now."""
    outbox: Extent = Extent()
    notices: Extent = Extent()
    withdrawn: tuple[range, ...] = ()
    """The numbers of this period's posts that expired before they were written, which no replay may send."""
    notice_attempts: int = 0
    """The deaths that the handler of the first notice will have seen if we die now."""
    outdated_below: int | None = None
    """Rejects below this place in the outbox quote numbers that the peer has since begun again."""
    routed: bool = False
    """Routed perishable messages may be in the outbox, or among the unsent."""
    rewound: int = 0
    """When an operator last lowered the inbound number, in ns. What is older may arrive a second time."""
    sent_for: int = 0
    """The MsgSeqNum of a message whose handler has sent and ended, while its middleware has not ended."""


_NO_MARKS = Marks()

WAITING = 0
"""In place of a key's time, while its message is in the outbox. Retention passes such a key by."""


@dataclass(slots=True)
class Changes:
    """What few commits have. In each mapping, None removes."""

    failed: dict[int, str | None] = field(default_factory=dict)
    """By position: why a message is kept as failed."""
    queued: dict[tuple[int, int], Queued | None] = field(default_factory=dict)
    """By Queue and place."""
    keys: dict[str, int | None] = field(default_factory=dict)
    """When each key's message left the outbox, in ns, or WAITING."""

    def take(self) -> "Changes":
        """Returns these changes, and leaves none."""
        taken = Changes(self.failed, self.queued, self.keys)
        self.failed, self.queued, self.keys = {}, {}, {}
        return taken


@dataclass(slots=True)
class Batch:
    """One session's part of a commit. `messages` are numbered without a hole, up to below `next_out`."""

    identity: str
    next_in: int
    next_out: int
    marks: Marks = _NO_MARKS
    unhandled: int = 0
    """Received entries from this position on have not been handled. 0 if all have."""
    arrivals: Sequence[Arrival] = ()
    messages: Sequence[bytes] = ()
    position: int = 0
    """Of the first of `messages`."""
    time: int = 0
    """In ns since 1970."""
    notes: Mapping[int, Note] | None = None
    """By MsgSeqNum."""
    changes: Changes | None = None
    starts_period: datetime | None = None
    """If set, this batch is the first of a new period."""


class Profile(NamedTuple):
    """What a reader needs to know of a session when it does not have its settings."""

    name: str = ""
    version: str = ""
    encoding: str = "utf-8"
    mask_tags: tuple[int, ...] = ()
    extension_packs: bool = False


@dataclass(frozen=True, slots=True)
class SessionRecord:
    """Where a session stands in a period."""

    next_in: int
    next_out: int
    started: datetime
    marks: Marks = _NO_MARKS
    unhandled: int = 0


@dataclass(frozen=True, slots=True)
class StoredSession:
    id: int
    identity: str
    profile: Profile
    trimmed_in: int = 0
    trimmed_out: int = 0
    """The highest position in each direction that retention has deleted."""


@dataclass(frozen=True, slots=True)
class Period:
    """One run of a session's sequence numbers."""

    session: int
    identity: str
    number: int
    """Counts the session's periods from 1."""
    record: SessionRecord
    ended: datetime | None
    last_stored: int
    """The highest MsgSeqNum that has a stored message."""


class StoredMessage(NamedTuple):
    seq_num: int
    data: bytes
    note: Note | None


class Sent(NamedTuple):
    position: int
    message: StoredMessage


class StoredEntry(NamedTuple):
    position: int
    time: int
    session: int
    kind: int
    version: str | None
    """Of a received message that does not state its own."""
    frame: bytes
