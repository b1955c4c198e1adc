"""Stores what all sessions have done, in one commit, and only then lets their frames out.

A commit's content is taken in one callback of the loop, so it can never fall inside a stretch of a
handler that does not suspend. That is what makes a reply, or an order sent on another session, share
its commit with the inbound number that caused it.
"""

from __future__ import annotations

import asyncio
from collections.abc import Awaitable, Callable
from time import monotonic
from typing import TYPE_CHECKING

from fixengine.system.logs import Log
from fixengine.runtime.waiting import Signal, Tasks
from fixengine.store import Batch, OwnershipLost, Store, StoreError

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver, Outgoing

_log = Log()
_FIRST_RETRY, _LONGEST_RETRY = 0.05, 1.0


class Committer:
    """Lasts while the engine owns its store."""

    def __init__(self, store: Store, on_health: Callable[[], None]) -> None:
        self.store = store
        self.failure: StoreError | None = None
        self._on_health = on_health
        self._loop = asyncio.get_running_loop()
        self._dirty: list[Driver] = []
        self._busy = False
        """A commit is scheduled or under way."""
        self._taken = self._stored = 0
        self._progress = Signal()
        self._tasks = Tasks()
        self._closed = False

    def touch(self, driver: Driver) -> None:
        """Include a session in the next commit."""
        driver.dirty = True
        self._dirty.append(driver)
        if not self._busy:
            self._busy = True
            self._loop.call_soon(self._commit)

    async def flush(self) -> None:
        target = self._taken + bool(self._dirty)
        await self._progress.until(lambda: self._stored >= target or self.failure)
        if self._stored < target:
            raise StoreError(f"not stored yet: {self.failure}")

    async def close(self) -> None:
        self._closed = True
        self.failure = self.failure or StoreError("the engine has stopped")
        self._progress.notify()
        await self._tasks.cancel()

    def _commit(self) -> None:
        if self._closed:
            return
        drivers, self._dirty = self._dirty, []
        started = monotonic()
        batches: list[Batch] = []
        outgoing = [driver.take(batches, started) for driver in drivers]
        self._taken += 1
        try:
            pending = self.store.commit(batches) if batches else None
        except StoreError as error:
            self._fail(error)
            self._tasks.spawn(self._finish(None, batches, outgoing, started), "commit")
            return
        if pending is None:
            self._release(outgoing, started)
        else:
            self._tasks.spawn(self._finish(pending, batches, outgoing, started), "commit")

    async def _finish(
        self, pending: Awaitable[None] | None, batches: list[Batch], outgoing: list[Outgoing], started: float
    ) -> None:
        pause = _FIRST_RETRY
        while not isinstance(self.failure, OwnershipLost):
            try:
                if pending is None:
                    await asyncio.sleep(pause)
                    pause = min(2 * pause, _LONGEST_RETRY)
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
            self._release(outgoing, started)
            return

    def _release(self, outgoing: list[Outgoing], started: float) -> None:
        self._stored += 1
        if self._dirty:
            self._loop.call_soon(self._commit)
        else:
            self._busy = False
        for driver, link, frames, next_out in outgoing:
            driver.stored(link, frames, next_out, started)
        if self._progress.waiters:
            self._progress.notify()

    def _fail(self, error: StoreError) -> None:
        news = self.failure is None or isinstance(error, OwnershipLost)
        self.failure = error
        if news:
            _log.error("store failed", error=str(error))
            self._progress.notify()
            self._on_health()
