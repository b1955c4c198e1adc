"""One session's use of the store, which all of an engine's sessions share."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from functools import partial
from typing import Protocol, TypeVar

from fixengine.protocol.queue import StoredQueue
from fixengine.store import Batch, Damaged, Store, StoredMessage, StoreError
from fixengine.store.reader import READ_SIZE
from fixengine.store.values import Queued, Sent
from fixengine.system.instant import Instant
from fixengine.system.logs import Warnings
from fixengine.system.share import Slices
from fixengine.system.waiting import Signal, pauses

_T = TypeVar("_T")
_LONGEST_PAUSE = 1.0
_MAX_ITEMS = 1000


class Participant(Protocol):
    """A session, as a commit sees it."""

    def take(self, now: Instant) -> Sequence[Batch]: ...

    def stored(self, taken: Instant, now_ns: int) -> None: ...


class Commits(Protocol):
    """The engine's commit loop."""

    store: Store
    failure: StoreError | None
    progress: Signal

    def include(self, participant: Participant, last: bool = False) -> None: ...

    async def flush(self) -> None: ...


class Storage:
    __slots__ = ("_commits", "_identity", "_slices", "_store", "_warn", "mark_for_commit")

    def __init__(
        self, commits: Commits, participant: Participant, identity: str, slices: Slices, warn: Warnings
    ) -> None:
        self.mark_for_commit = partial(commits.include, participant)
        """Call it after any change. With True, handlers that were just woken run before that commit."""
        self._commits = commits
        self._store = commits.store
        self._identity = identity
        self._slices = slices
        self._warn = warn

    @property
    def failure(self) -> StoreError | None:
        return self._commits.failure

    @property
    def period(self) -> int:
        return self._store.period_of(self._identity)

    @property
    def restored_from(self) -> int:
        return self._store.restored_from

    async def flush(self) -> None:
        await self._commits.flush()

    async def recovered(self) -> None:
        await self._commits.progress.until(lambda: self.failure is None)

    async def has_key(self, key: str) -> bool:
        return await self._store.has_key(self._identity, key)

    async def first_sent(self, period: int, seq_num: int) -> Sent | None:
        return await self._store.first_sent(self._identity, period, seq_num)

    async def commit(self) -> None:
        """Return when all so far is stored. This, and the reads below, wait out a failing store."""
        self.mark_for_commit()
        await self._patiently(lambda: asyncio.sleep(0))

    async def read_sent(self, begin: int, end: int) -> list[StoredMessage]:
        return await self._patiently(lambda: self._store.read(self._identity, begin, end, self._slices))

    async def read_queue(self, queue: StoredQueue, place: int) -> list[tuple[int, Queued]]:
        self.mark_for_commit()
        limit = min(READ_SIZE * queue.length // max(queue.extent.size, 1) + 1, _MAX_ITEMS)
        return await self._patiently(
            lambda: self._store.read_queue(self._identity, queue.kind, place, limit, self._slices)
        )

    async def refill(self, queue: StoredQueue) -> None:
        with queue.refilling() as take:
            if not (items := await self.read_queue(queue, queue.unread)):
                lacking = f"{queue.length} waiting messages of {self._identity}"
                raise Damaged(f"the store is damaged: it lacks {lacking}")
            take(items)

    async def _patiently(self, read: Callable[[], Awaitable[_T]]) -> _T:
        """Only damage is raised: a caller that went on without the answer would take it for an empty one."""
        waits = pauses(_LONGEST_PAUSE)
        while True:
            try:
                await self._commits.flush()
                return await read()
            except StoreError as error:
                if self.failure is not None:
                    await self.recovered()
                elif isinstance(error, Damaged):
                    raise
                else:
                    self._warn("cannot read the store yet", error=str(error))
                    await asyncio.sleep(next(waits))
