"""A store that lasts as long as its process, and keeps only each session's latest messages."""

import asyncio
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import dropwhile

from fixengine.store import record
from fixengine.store.base import Batch, SessionRecord, Store, StoredMessage

SESSION_LIMIT = 16 * 1024 * 1024
_RECORD_OVERHEAD = 128


@dataclass(slots=True)
class _Period:
    started: datetime
    latest: bytes = b""
    next_out: int = 1
    records: deque[tuple[int, bytes]] = field(default_factory=deque)
    """Those that hold messages, each with its next_out."""
    size: int = 0

    def add(self, batch: Batch, packed: bytes) -> None:
        self.latest = packed
        self.next_out = batch.next_out
        if batch.messages:
            self.records.append((batch.next_out, packed))
            self.size += len(packed) + _RECORD_OVERHEAD
            while self.size > SESSION_LIMIT and len(self.records) > 1:
                self.size -= len(self.records.popleft()[1]) + _RECORD_OVERHEAD


class MemoryStore(Store):
    """Drops a session's oldest messages beyond SESSION_LIMIT bytes, and all of them when its period ends."""

    def __init__(self) -> None:
        self._periods: dict[str, _Period] = {}

    async def open(self) -> None:
        pass

    async def watch(self) -> None:
        await asyncio.Event().wait()

    async def load(self, identity: str) -> SessionRecord:
        if identity not in self._periods:
            self.commit([record.first_batch(identity, datetime.now(UTC))])
        period = self._periods[identity]
        return record.session_record(period.latest, period.started)

    async def has(self, identity: str) -> bool:
        return identity in self._periods

    async def create(self, identity: str, batches: Iterable[Batch]) -> bool:
        if identity in self._periods:
            return False
        try:
            for batch in batches:
                self.commit([batch])
        except BaseException:
            self._periods.pop(identity, None)
            raise
        return True

    def commit(self, batches: Sequence[Batch]) -> None:
        reached = {b.identity: period.next_out for b in batches if (period := self._periods.get(b.identity))}
        for batch, packed in zip(batches, record.pack_all(batches, reached), strict=True):
            if batch.starts_period:
                self._periods[batch.identity] = _Period(batch.starts_period)
            self._periods[batch.identity].add(batch, packed)

    async def read(self, identity: str, begin: int, end: int) -> list[StoredMessage]:
        records = self._periods[identity].records if identity in self._periods else ()
        later = dropwhile(lambda entry: entry[0] <= begin, records)
        return record.select((packed for _, packed in later), begin, end)

    async def close(self) -> None:
        pass
