"""A queue that lives in the store. Only its first items are also held here, so it may be of any length."""

from bisect import insort
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from operator import itemgetter

from fixengine.store.values import Changes, Extent, Queue, Queued

_HELD_SIZE = 256 * 1024


class StoredQueue:
    __slots__ = ("_changes", "_held", "_held_size", "_missed", "extent", "kind", "length", "unread")

    def __init__(self, kind: Queue, extent: Extent, changes: Changes) -> None:
        self.kind = kind.value
        self.extent = extent
        self.length = extent.length
        self.unread = extent.first
        """Items from this place on are only in the store."""
        self._changes = changes
        self._held: deque[tuple[int, Queued]] = deque()
        self._held_size = 0
        self._missed: dict[int, Queued] | None = None
        """During a refill: what was put among the items that are being read."""

    @property
    def head(self) -> tuple[int, Queued] | None:
        """The first item and its place. None if there is none, or if a refill must bring it."""
        return self._held[0] if self._held else None

    def append(self, item: Queued, *, hold: bool = True) -> int:
        """Without `hold` it is kept only in the store, as befits one that will wait long."""
        place = self.extent.stop
        self.insert(place, item, hold=hold)
        return place

    def insert(self, place: int, item: Queued, *, hold: bool = True) -> None:
        """At a free place, not below the first."""
        first, stop, length, size = self.extent
        if place < self.unread:
            insort(self._held, (place, item), key=itemgetter(0))
            self._held_size += len(item.frame)
            self._shed()
        elif place < stop:
            if self._missed is not None:
                self._missed[place] = item
        elif hold and self.unread == stop and self._held_size < _HELD_SIZE:
            self._held.append((place, item))
            self._held_size += len(item.frame)
            self.unread = place + 1
        self._store(place, item, Extent(first, max(stop, place + 1), length + 1, size + len(item.frame)))

    def prepend(self, items: Sequence[Queued]) -> None:
        for item in reversed(items):
            first, stop, length, size = self.extent
            self._held.appendleft((first - 1, item))
            self._held_size += len(item.frame)
            self._store(first - 1, item, Extent(first - 1, stop, length + 1, size + len(item.frame)))

    @contextmanager
    def refilling(self) -> Iterator[Callable[[Sequence[tuple[int, Queued]]], None]]:
        """Around a read of the store from `unread` on. Gives the function that takes what was read."""
        missed: dict[int, Queued] = {}
        self._missed = missed
        try:
            yield partial(self._refill, self.unread, missed)
        finally:
            self._missed = None

    def forget(self) -> None:
        """Hold nothing, so that items can be changed or removed anywhere."""
        self._held.clear()
        self._held_size, self.unread = 0, self.extent.first

    def remove(self, place: int, item: Queued) -> None:
        first, stop, length, size = self.extent
        if place < self.unread:
            if self._held[0][0] == place:
                first = place + 1
            self._held.remove((place, item))
            self._held_size -= len(item.frame)
        if length == 1:
            first = self.unread = stop
        self._store(place, None, Extent(first, stop, length - 1, size - len(item.frame)))

    def _refill(self, start: int, missed: dict[int, Queued], read: Sequence[tuple[int, Queued]]) -> None:
        if start != self.unread:
            return
        self.unread = read[-1][0] + 1
        items = dict(read) | {place: item for place, item in missed.items() if place < self.unread}
        self._held += sorted(items.items(), key=itemgetter(0))
        self._held_size += sum(len(item.frame) for item in items.values())

    def _shed(self) -> None:
        while self._held_size > 2 * _HELD_SIZE and len(self._held) > 1:
            self.unread, item = self._held.pop()
            self._held_size -= len(item.frame)

    def _store(self, place: int, item: Queued | None, extent: Extent) -> None:
        self._changes.queued[self.kind, place] = item
        self.extent, self.length = extent, extent.length
