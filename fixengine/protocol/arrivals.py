"""The received messages that the next commit adds to the journal, with their secrets removed."""

import re
from collections.abc import Sequence
from functools import lru_cache

from fixengine.codec import Received, place
from fixengine.codec.wire import PASSWORD_TAGS, SECRET_TAGS, mask, mask_only
from fixengine.settings import SessionSettings
from fixengine.store.values import Arrival, Kind, Positions

_RECEIVED, _DISCARDED = Kind.RECEIVED.value, Kind.DISCARDED.value
_USER_REQUEST = "BE"
_MASKED = re.compile(rb"\x010*(?:%b)=\*\*\*\x01" % b"|".join(b"%d" % tag for tag in SECRET_TAGS))
_DISCARDS_A_SECOND = 100
_DISCARDED_BYTES_A_SECOND = 256 * 1024


def storable(settings: SessionSettings, received: Received) -> bytes:
    """An application message loses only what is surely a password, since it may have to be handled later."""
    if received.msg_type == "A":
        return mask(received.frame, settings.mask_tags)
    if received.admin or received.fault or received.msg_type == _USER_REQUEST:
        return mask(received.frame)
    return mask_only(received.frame, PASSWORD_TAGS)


def lost_a_secret(stored: Received) -> bool:
    return _MASKED.search(stored.frame) is not None


@lru_cache
def _shared(types: frozenset[str]) -> frozenset[str]:
    """One set for all the sessions that have these types, which then stays in the processor's cache."""
    return types


class Arrivals:
    __slots__ = (
        "_discarded_bytes", "_discards", "_positions", "_second", "_settings", "_skipped", "_stores", "runs",
    )  # fmt: skip

    def __init__(self, settings: SessionSettings, positions: Positions) -> None:
        self.runs: list[Arrival] = []
        self._settings = settings
        self._positions = positions
        self._stores = settings.store_messages
        self._skipped = _shared(frozenset(settings.journal_skip))
        self._second = 0
        self._discards = self._discarded_bytes = 0

    def keeps(self, msg_type: str) -> bool:
        return self._stores and msg_type not in self._skipped

    def record(self, messages: Sequence[Received], time: int, version: str | None) -> tuple[int, range]:
        """Give each message that is kept its position. Returns the weight of all, and those positions.

        One that is not routine comes alone.
        """
        if not self._stores:
            return sum([received.weight for received in messages]), range(0)
        positions = self._positions
        weight, frames = place(messages, first := positions.next, self._skipped)
        if frames:
            if not messages[0].routine:
                frames = [storable(self._settings, messages[0])]
            self.runs.append((positions.take(len(frames)), time, _RECEIVED, version, frames))
        return weight, range(first, positions.next)

    def discard(self, received: Received) -> None:
        """A copy, or a message that the session layer rejects. A flood of them must not push out the rest."""
        if (second := received.arrived // 10**9) != self._second:
            self._second, self._discards, self._discarded_bytes = second, 0, 0
        has_room = self._discards < _DISCARDS_A_SECOND and self._discarded_bytes < _DISCARDED_BYTES_A_SECOND
        if has_room and self.keeps(received.msg_type):
            self._discards += 1
            self._discarded_bytes += len(received.frame)
            frames = [storable(self._settings, received)]
            version = received.message.version
            self.runs.append((self._positions.take(1), received.arrived, _DISCARDED, version, frames))

    def take(self) -> list[Arrival]:
        runs, self.runs = self.runs, []
        return runs
