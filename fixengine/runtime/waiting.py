"""Waiting for a condition, and owning background tasks."""

import asyncio
import contextvars
from collections.abc import Callable, Coroutine
from typing import Any

from fixengine.runtime.logs import Log, log_failure

_log = Log()
_CANCEL_GRACE = 2.0


class Signal:
    """Like asyncio.Condition without the lock, so that a callback can notify it."""

    def __init__(self) -> None:
        self.waiters: dict[asyncio.Future[None], None] = {}

    def notify(self) -> None:
        for waiter in self.waiters:
            if not waiter.done():
                waiter.set_result(None)

    async def until(self, condition: Callable[[], object]) -> None:
        """Returns in the same turn of the loop in which it saw the condition hold."""
        while not condition():
            waiter = asyncio.get_running_loop().create_future()
            self.waiters[waiter] = None
            try:
                await waiter
            finally:
                del self.waiters[waiter]

    async def within(self, seconds: float, condition: Callable[[], object]) -> bool:
        try:
            async with asyncio.timeout(seconds):
                await self.until(condition)
        except TimeoutError:
            return False
        return True


class Tasks:
    """Background tasks that end together, and whose failures are logged rather than lost."""

    def __init__(self) -> None:
        self._running: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None], name: str) -> asyncio.Task[None]:
        # A fresh context: a task that a handler caused must not pass for that handler.
        task = asyncio.create_task(work, name=f"fixengine: {name}", context=contextvars.Context())
        self._running.add(task)
        task.add_done_callback(self._finished)
        return task

    async def cancel(self) -> None:
        tasks = self._running - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        if tasks:
            # A user's handler or hook may swallow the cancellation.
            _, stubborn = await asyncio.wait(tasks, timeout=_CANCEL_GRACE)
            for task in stubborn:
                _log.error("task ignored its cancellation", task=task.get_name())

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        error = None if task.cancelled() else task.exception()
        # An exit is not lost: asyncio raises it from the loop.
        if error is not None and not isinstance(error, SystemExit | KeyboardInterrupt):
            log_failure(_log, "task failed", error, task=task.get_name())
