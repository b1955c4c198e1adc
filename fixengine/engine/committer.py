"""Stores what all sessions have done, in one commit, and only then lets their frames out.

A commit's content is taken in one callback of the loop, so it can never fall inside a stretch of a
handler that does not suspend. That is what makes a reply, or an order sent on another session, share
its commit with the inbound number that caused it.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from contextvars import copy_context
from functools import partial
from time import monotonic

from fixengine.session.storage import Participant
from fixengine.store import Batch, OwnershipLost, Store, StoreError
from fixengine.system.clock import Clock
from fixengine.system.instant import Instant
from fixengine.system.logs import Log
from fixengine.system.tasks import Tasks
from fixengine.system.waiting import Signal, pauses

_log = Log()
_LONGEST_PAUSE = 1.0


class Committer:
    """Lasts while the engine owns its store."""

    def __init__(self, store: Store, clock: Clock, tasks: Tasks, on_health: Callable[[], None]) -> None:
        self.store = store
        self.failure: StoreError | None = None
        self.progress = Signal()
        """Notified when a commit has succeeded or failed."""
        self._clock, self._tasks, self._on_health = clock, tasks, on_health
        # With a context of its own, the loop need not copy the caller's.
        self._commit_soon = partial(
            asyncio.get_running_loop().call_soon, self._commit, context=copy_context()
        )
        self._included: dict[Participant, None] = {}
        self._scheduled: asyncio.Handle | None = None
        self._under_way = self._closed = False
        self._taken = self._stored = 0

    def include(self, participant: Participant, last: bool = False) -> None:
        """Have a session in the next commit.

        With `last`, that commit moves behind all that the loop has ready. So it follows the handlers that
        one poll of the sockets has woken, on every session, and takes their messages and replies together.
        """
        self._included[participant] = None
        if self._scheduled is None:
            if not self._under_way:
                self._scheduled = self._commit_soon()
        elif last:
            self._scheduled.cancel()
            self._scheduled = self._commit_soon()

    async def flush(self) -> None:
        target = self._taken + bool(self._included)
        await self.progress.until(lambda: self._stored >= target or self.failure)
        if self._stored < target:
            raise StoreError(f"not stored yet: {self.failure}")

    async def close(self) -> None:
        # Nothing is scheduled while a commit seems to be under way.
        self._under_way = self._closed = True
        if self._scheduled is not None:
            self._scheduled.cancel()
            self._scheduled = None
        self.failure = self.failure or StoreError("the engine has stopped")
        self.progress.notify()
        await self._tasks.cancel()

    def _commit(self) -> None:
        self._scheduled = None
        participants, self._included = self._included, {}
        now = Instant(monotonic(), self._clock.wall_ns())
        batches: list[Batch] = []
        for participant in participants:
            batches += participant.take(now)
        self._taken += 1
        self._under_way = True
        try:
            if not batches or (pending := self.store.commit(batches)) is None:
                self._release(participants, now, now.wall_ns)
                return
        except StoreError as error:
            pending = None
            self._fail(error)
        self._tasks.spawn(self._finish(pending, batches, participants, now), "commit")

    async def _finish(
        self,
        pending: Awaitable[None] | None,
        batches: list[Batch],
        participants: Iterable[Participant],
        taken: Instant,
    ) -> None:
        waits = pauses(_LONGEST_PAUSE)
        while not isinstance(self.failure, OwnershipLost):
            try:
                if pending is None:
                    await asyncio.sleep(next(waits))
                    pending = self.store.commit(batches)
                if pending is not None:
                    await pending
            except StoreError as error:
                pending = None
                self._fail(error)
                continue
            if self.failure is not None:
                _log.info("store recovered")
                self.failure = None
                self._on_health()
            self._release(participants, taken, self._clock.wall_ns())
            return

    def _release(self, participants: Iterable[Participant], taken: Instant, now_ns: int) -> None:
        self._stored += 1
        self._under_way = self._closed
        if self._included and not self._closed:
            self._scheduled = self._commit_soon()
        for participant in participants:
            participant.stored(taken, now_ns)
        if self.progress.waiters:
            self.progress.notify()

    def _fail(self, error: StoreError) -> None:
        news = self.failure is None or isinstance(error, OwnershipLost)
        self.failure = error
        if news:
            _log.error("store failed", error=str(error))
            self.progress.notify()
            self._on_health()
