"""Writes a session's past straight into the tables, for an import or a migration."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime

from fixengine.codec.formats import parse_timestamp
from fixengine.codec.wire import peek
from fixengine.store.heads import Heads
from fixengine.store.indexer import SEGMENT_SIZE
from fixengine.store.medium import Statement
from fixengine.store.record import Part
from fixengine.store.segment import Segment
from fixengine.store.values import Batch, Positions, Profile


def statements(
    session: int, profile: Profile, batches: Iterable[Batch], positions: Positions, first_period: int = 1
) -> Iterator[Statement]:
    """One session's rows, a segment at a time."""
    history = History(session, profile, positions, first_period)
    for batch in batches:
        yield from history.add(batch)
    yield from history.flush()


class History:
    """Takes one session's batches one at a time. The first starts its period."""

    def __init__(self, session: int, profile: Profile, positions: Positions, first_period: int = 1) -> None:
        self._session = session
        self._profile = profile
        self._positions = positions
        self._first_period = first_period
        self._heads = Heads()
        self._parts: list[Part] = []
        self._size = self._latest = 0

    def add(self, batch: Batch) -> list[Statement]:
        """Returns a segment's statements whenever one is full.

        The batch is given its positions, and the SendingTime of its first message unless it has a time.
        """
        heads = self._heads
        if heads.place(batch.identity) is None:
            started = batch.starts_period or datetime.now(UTC)
            heads.begin(batch.identity, self._profile, self._session, started, self._first_period)
        batch.position = self._positions.take(len(batch.messages))
        batch.time = self._latest = batch.time or _time_of(batch) or self._latest
        packed, moved = heads.pack([batch])
        heads.confirm(moved)
        self._parts += packed
        self._size += sum(map(len, packed[0][2:]))
        return self.flush() if self._size >= SEGMENT_SIZE else []

    def flush(self) -> list[Statement]:
        """The statements for the batches that `add` has held back."""
        parts, self._parts, self._size = self._parts, [], 0
        return Segment([(0, self._positions.next, parts)]).statements()


def _time_of(batch: Batch) -> int:
    seconds = parse_timestamp(peek(batch.messages[0], 52)[0]) if batch.messages else None
    if seconds is None and batch.starts_period:
        seconds = batch.starts_period.timestamp()
    return round((seconds or 0) * 1e6) * 1000 if 0 < (seconds or 0) < 9e9 else 0
