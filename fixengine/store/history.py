"""Writes a session's past straight into the tables, for an import or a migration."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from itertools import groupby

from fixengine.codec.formats import parse_timestamp
from fixengine.store.heads import Heads
from fixengine.store.indexer import SEGMENT_SIZE
from fixengine.store.medium import Statement
from fixengine.store.record import Part
from fixengine.store.segment import Segment
from fixengine.store.values import Batch, Positions, Profile

_SENDING_TIME = re.compile(rb"\x0152=([-:.\d]+)\x01")


class MergedHistory:
    """Takes the batches of any number of sessions, and gives back their rows a segment at a time."""

    def __init__(self, positions: Positions) -> None:
        self._positions = positions
        self._heads = Heads()
        self._parts: list[Part] = []
        self._size = 0

    def begin(self, identity: str, profile: Profile, session: int, started: datetime, period: int) -> None:
        """The session's next batch starts this period."""
        self._heads.begin(identity, profile, session, started, period)

    def add(self, batch: Batch) -> list[Statement]:
        """Gives the batch its positions. Returns a segment's statements whenever one is full."""
        for piece in _by_second(batch):
            piece.position = self._positions.take(len(piece.messages))
            [part], moved = self._heads.pack([piece])
            self._heads.confirm(moved)
            self._parts.append(part)
            self._size += sum(map(len, part[2:]))
        return self.flush() if self._size >= SEGMENT_SIZE else []

    def flush(self) -> list[Statement]:
        """The statements for the batches that `add` has held back."""
        parts, self._parts, self._size = self._parts, [], 0
        return Segment([(0, self._positions.next, parts)]).statements()


def statements(
    session: int, profile: Profile, batches: Iterable[Batch], positions: Positions
) -> Iterator[Statement]:
    """One session's rows. The first batch starts its period.

    A batch is given the SendingTime of its first message, unless it has a time.
    """
    history = MergedHistory(positions)
    latest = None
    for batch in batches:
        started = batch.starts_period
        if latest is None:
            history.begin(batch.identity, profile, session, started or datetime.now(UTC), 1)
        otherwise = to_ns(started.timestamp()) if started else latest or 0
        batch.time = latest = batch.time or sending_time(batch) or otherwise
        yield from history.add(batch)
    yield from history.flush()


def _by_second(batch: Batch) -> Iterator[Batch]:
    """A batch has one time, and one that was imported may hold the messages of hours."""
    messages = batch.messages
    if len(messages) < 2 or _second_of(messages[0]) == _second_of(messages[-1]):
        yield batch
        return
    next_out, starts_period = batch.next_out - len(messages), batch.starts_period
    for _, group in groupby(messages, _second_of):
        piece = replace(batch, messages=list(group), starts_period=starts_period)
        piece.next_out = next_out = next_out + len(piece.messages)
        piece.time, starts_period = sending_time(piece) or batch.time, None
        yield piece


def _second_of(frame: bytes) -> bytes:
    found = _SENDING_TIME.search(frame)
    return found[1].partition(b".")[0] if found else b""


def sending_time(batch: Batch) -> int:
    """Of the first message, in ns, or 0."""
    return first_sending_time(batch.messages[0]) if batch.messages else 0


def first_sending_time(frames: bytes) -> int:
    # A search is several times quicker than a walk through the fields, and a mistake only misdates an entry.
    found = _SENDING_TIME.search(frames)
    return to_ns(parse_timestamp(found[1].decode()) or 0) if found else 0


def to_ns(seconds: float) -> int:
    """0 for a time that 64 bits cannot hold."""
    return round(seconds * 1e6) * 1000 if 0 < seconds < 9e9 else 0
