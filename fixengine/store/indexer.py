"""Moves commits from the tail into the tables, many at a time and off the path of the messages."""

import asyncio
from collections.abc import Iterable, Sequence
from time import monotonic
from typing import TypeVar

from fixengine.store import record
from fixengine.store.errors import StoreError
from fixengine.store.medium import Medium, Source
from fixengine.store.record import Commit
from fixengine.store.segment import Segment
from fixengine.system.waiting import Signal

SEGMENT_SIZE = 512 * 1024
"""So many bytes of commits are indexed at once. Fewer wait for `DELAY`."""
_SESSION_SIZE, _LARGEST_SEGMENT = 16 * 1024, 2 * 1024 * 1024
_GROWING_PART = 1 / 6
"""Each session costs a segment three rows, however little it sent. So with many busy sessions a segment may
grow for this part of `DELAY`. At lower rates it stays small, since a large one keeps a core for long."""
DELAY = 0.5
BACKLOG_LIMIT = 4 * 1024 * 1024
"""With more than this not yet indexed, commits wait."""
_SLICE = 0.0002
_STEP = 8
_T = TypeVar("_T")


class Indexer:
    def __init__(self, medium: Medium, left_over: list[Commit]) -> None:
        self.recent = left_over
        """The commits that the tables lack, oldest first."""
        self.behind = False
        """The next commit must wait for `catch_up`."""
        self._medium = medium
        self._size = 0
        self._awaited_size = self._largest_size = SEGMENT_SIZE
        self._attempted = (0, 0)
        """How many commits a failed attempt had, and their size. The next must have the same."""
        self._grown = Signal()
        self._turn = asyncio.Lock()

    def add(self, commit: Commit, size: int) -> None:
        self.recent.append(commit)
        self._size += size
        if self._size >= self._awaited_size or self._size == size:
            self.behind |= self._size >= BACKLOG_LIMIT
            self._grown.notify()

    async def due(self) -> None:
        """Returns when it is time to catch up."""
        await self._grown.until(lambda: self.recent)
        growing = DELAY * _GROWING_PART
        for delay, size in (growing, self._largest_size), (DELAY - growing, SEGMENT_SIZE):
            self._awaited_size = size
            await self._grown.within(delay, lambda: self._size >= self._awaited_size)

    async def catch_up(self) -> None:
        """Index every commit so far. While that fails commits do too, or the tail would grow without end."""
        wanted = self.recent[-1][0] if self.recent else 0
        async with self._turn:
            while self.recent and self.recent[0][0] <= wanted:
                if not self._attempted[0]:
                    self._attempted = len(self.recent), self._size
                count, size = self._attempted
                commits = self.recent[:count]
                try:
                    await self._index(commits)
                except StoreError:
                    self.behind = True
                    raise
                # A new list, since readers may hold the old one.
                self.recent, self._attempted = self.recent[count:], (0, 0)
                self._size -= size
            self.behind = self._size >= BACKLOG_LIMIT

    async def _index(self, commits: list[Commit]) -> None:
        segment = Segment(())
        await _in_slices(map(segment.add, (commits[at : at + _STEP] for at in range(0, len(commits), _STEP))))
        rows = await _in_slices(segment.checked_rows())
        await self._medium.index(segment.statements(rows), commits[-1][0])
        self._largest_size = min(max(len(segment.states) * _SESSION_SIZE, SEGMENT_SIZE), _LARGEST_SEGMENT)


async def _in_slices(steps: Iterable[_T]) -> list[_T]:
    """A segment takes milliseconds, for which no session should have to wait."""
    results, ends = [], monotonic() + _SLICE
    for result in steps:
        results.append(result)
        if monotonic() > ends:
            await asyncio.sleep(0)
            ends = monotonic() + _SLICE
    return results


async def read_tail(source: Source) -> tuple[int, int, list[Commit]]:
    """The last commit's number, the next position, and the commits that the tables lack."""
    # The tail first, since commits only move from there into the tables.
    commits = [record.unpack_commit(data) for data in await source.tail()]
    rows: Sequence[Sequence[int]] = await source.query(
        "SELECT indexed, next_position FROM journals WHERE id = $journal"
    )
    if not rows:
        raise source.damaged("it does not list its journal")
    indexed, next_position = rows[0]
    commits = [commit for commit in commits if commit[0] > indexed]
    if [commit[0] for commit in commits] != list(range(indexed + 1, indexed + 1 + len(commits))):
        raise source.damaged("its tail has commits that do not follow from its own")
    return indexed + len(commits), max([next_position, *(commit[1] for commit in commits)]), commits
