"""A read-only view of a store, which needs no ownership and so works while an engine runs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from datetime import datetime

from fixengine.store.base import SessionRecord, StoredMessage


@dataclass(frozen=True, slots=True)
class Period:
    """One run of a session's sequence numbers."""

    id: int
    """With `number`, what the archive finds it by."""
    identity: str
    number: int
    """Counts the session's periods from 1."""
    record: SessionRecord
    ended: datetime | None


class Archive(ABC):
    @abstractmethod
    async def open(self) -> None:
        """Refuses a store that does not exist."""

    @abstractmethod
    async def periods(self, identity: str | None = None) -> list[Period]:
        """One session's periods, oldest first; or else every session's current one."""

    @abstractmethod
    async def read(self, period: Period, begin: int, end: int) -> list[StoredMessage]:
        """As `Store.read`, for any period."""

    @abstractmethod
    async def close(self) -> None:
        """Release what a successful `open` took."""
