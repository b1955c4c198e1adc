"""One message in the journal, as a reader gets it."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from fixengine.codec import Message, mask
from fixengine.journal.directory import Described
from fixengine.store.values import StoredEntry


@dataclass(frozen=True, slots=True, repr=False, eq=False)
class Entry:
    """A message that was received or sent."""

    position: int
    """Its place in the engine's journal. Positions only grow, and need not be consecutive."""
    time: datetime
    """When it arrived or was sent, in UTC."""
    session: str
    """The session's name."""
    direction: Literal["in", "out"]
    message: Message
    """It keeps the values of `mask_tags`, and masks them in its repr."""
    failure: str | None
    """Why it is kept as failed, or None."""
    discarded: bool
    """It is a copy, or the session layer rejected it, or it was set aside before it could be sent."""
    _stored: StoredEntry
    _session: Described

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Entry):
            return NotImplemented
        return self._stored == other._stored

    def __hash__(self) -> int:
        return hash(self.position)

    def __repr__(self) -> str:
        # The reason is left out, since an exception's text may quote a masked value.
        marks = ", failed" * (self.failure is not None) + ", discarded" * self.discarded
        frame = mask(self._stored.frame, self._session.mask_tags).replace(b"\x01", b"|")
        place = f"{self.position}, {self.time.isoformat()}, {self.session!r}, {self.direction!r}"
        return f"Entry({place}, {frame!r}{marks})"
