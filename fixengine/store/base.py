"""What every store does.

A store keeps, for each session, its two sequence numbers and the messages it sent. Numbers run in
periods: a reset ends one and starts the next, so that within a period a number stands for one message.
"""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from fixengine.errors import FixError


class StoreError(FixError):
    """The store cannot be opened, read or written."""


class OwnershipLost(StoreError):
    """Another engine now owns this store's name."""


@dataclass(frozen=True, slots=True)
class SessionRecord:
    """Where a session stands in its current period."""

    next_in: int
    next_out: int
    started: datetime
    unsent: range
    """Numbers that were stored and have not been written to a socket."""


@dataclass(slots=True)
class Batch:
    """One session's progress. `messages` are numbered without a hole and end just below `next_out`."""

    identity: str
    next_in: int
    next_out: int
    messages: Sequence[bytes]
    unsent: range
    origins: Mapping[int, str] | None = None
    """For routed messages, by MsgSeqNum: where each came from."""
    starts_period: datetime | None = None
    """If set, this batch is the first of a new period."""


class StoredMessage(NamedTuple):
    seq_num: int
    data: bytes
    origin: str | None


class Store(ABC):
    """Every method raises StoreError, and nothing else, when the medium fails."""

    @abstractmethod
    async def open(self) -> None:
        """Create or check the schema. An embedded store that another engine holds is refused."""

    async def claim(self) -> bool:
        """Try once to become the owner. Only the owner may load, commit and read."""
        return True

    @abstractmethod
    async def watch(self) -> None:
        """Do the owner's background work, and return when ownership is lost."""

    @abstractmethod
    async def load(self, identity: str) -> SessionRecord:
        """A session's record, created at 1 and 1 if it is new."""

    @abstractmethod
    async def has(self, identity: str) -> bool:
        """Whether a session was ever loaded or created."""

    async def create(self, identity: str, batches: Iterable[Batch]) -> bool:
        """Add a session with a history, all or nothing. The first batch starts its period.

        Returns False, without touching `batches`, if the store has the session already.
        """
        raise StoreError(f"{type(self).__name__} cannot import a session")

    @abstractmethod
    def commit(self, batches: Sequence[Batch]) -> Awaitable[None] | None:
        """Store all of the batches or none, in order; a session may have several.

        Returns None if that is done already, which spares the fast path a turn of the loop. One commit
        runs at a time. After a failure the next call has the same batches, and they must be stored once,
        even if the failed call did store them.
        """

    @abstractmethod
    async def read(self, identity: str, begin: int, end: int) -> list[StoredMessage]:
        """The first stored messages of the current period from `begin` to `end` inclusive, in order.

        Returns about 256 KiB at most, and is empty only if the range holds nothing.
        """

    @abstractmethod
    async def close(self) -> None:
        """Release everything, ownership too. Safe to call twice, or after a failed open."""
