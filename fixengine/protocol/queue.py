"""A queue that lives in the store. Only its first items are also held here, so it may be of any length."""

from collections import deque
from collections.abc import Sequence

from fixengine.store.values import Changes, Extent, Queue, Queued

_HELD_SIZE = 256 * 1024


class StoredQueue:
    def __init__(self, kind: Queue, extent: Extent, changes: Changes) -> None:
        self.kind = kind.value
        self.extent = extent
        self.length = extent.length
        self.unread = extent.first
        """Items from this place on are only in the store."""
        self._changes = changes
        self._held: deque[tuple[int, Queued]] = deque()
        self._held_size = 0

    @property
    def head(self) -> tuple[int, Queued] | None:
        """The first item and its place. None if there is none, or if `refill` must bring it."""
        return self._held[0] if self._held else None

    def append(self, item: Queued) -> int:
        first, place, length, size = self.extent
        if self.unread == place and self._held_size < _HELD_SIZE:
            self._held.append((place, item))
            self._held_size += len(item.frame)
            self.unread = place + 1
        self._store(place, item, Extent(first, place + 1, length + 1, size + len(item.frame)))
        return place

    def prepend(self, items: Sequence[Queued]) -> None:
        for item in reversed(items):
            first, stop, length, size = self.extent
            self._held.appendleft((first - 1, item))
            self._held_size += len(item.frame)
            self._store(first - 1, item, Extent(first - 1, stop, length + 1, size + len(item.frame)))

    def refill(self, items: Sequence[tuple[int, Queued]]) -> None:
        """With what the store has from `unread` on."""
        self._held += items
        self._held_size += sum(len(item.frame) for _, item in items)
        self.unread = items[-1][0] + 1

    def forget(self) -> None:
        """Hold nothing, so that items can be changed or removed anywhere."""
        self._held.clear()
        self._held_size, self.unread = 0, self.extent.first

    def replace(self, place: int, old: Queued, new: Queued) -> None:
        """For an item that is not held."""
        self._store(place, new, self.extent._replace(size=self.extent.size + len(new.frame) - len(old.frame)))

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

    def _store(self, place: int, item: Queued | None, extent: Extent) -> None:
        self._changes.queued[self.kind, place] = item
        self.extent, self.length = extent, extent.length
