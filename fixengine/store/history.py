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
    """One session's rows, a segment at a time. The first batch starts its period.

    Each batch is given its positions, and the SendingTime of its first message unless it has a time.
    """
    heads = Heads()
    parts: list[Part] = []
    size = latest = 0
    for batch in batches:
        if heads.place(batch.identity) is None:
            heads.begin(
                batch.identity, profile, session, batch.starts_period or datetime.now(UTC), first_period
            )
        batch.position = positions.take(len(batch.messages))
        batch.time = latest = batch.time or _time_of(batch) or latest
        packed, moved = heads.pack([batch])
        heads.confirm(moved)
        parts += packed
        size += sum(map(len, packed[0][2:]))
        if size >= SEGMENT_SIZE:
            yield from Segment([(0, positions.next, parts)]).statements()
            parts, size = [], 0
    yield from Segment([(0, positions.next, parts)]).statements()


def _time_of(batch: Batch) -> int:
    seconds = parse_timestamp(peek(batch.messages[0], 52)[0]) if batch.messages else None
    if seconds is None and batch.starts_period:
        seconds = batch.starts_period.timestamp()
    return round((seconds or 0) * 1e6) * 1000 if 0 < (seconds or 0) < 9e9 else 0
