"""Background tasks that end together, and whose failures are logged rather than lost."""

import asyncio
from collections.abc import Coroutine
from contextvars import Context
from typing import Any, TypeVar

from fixengine.system.logs import Log, log_failure

_T = TypeVar("_T")
_log = Log()
_CANCEL_GRACE = 2.0


def start_task(work: Coroutine[Any, Any, _T], name: str, context: Context) -> asyncio.Task[_T]:
    """Begins on a later turn of the loop, in a copy of `context`.

    The loop's task factory is passed by: an eager one would run `work` in the middle of its caller.
    """
    loop = asyncio.get_running_loop()
    return asyncio.Task(work, loop=loop, name=f"fixengine: {name}", context=context.copy())


class Tasks:
    """Each runs in a copy of `context`, and not its creator's, which may be a handler's."""

    def __init__(self, context: Context | None = None) -> None:
        self._context = Context() if context is None else context
        self._running: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None], name: str) -> asyncio.Task[None]:
        task = start_task(work, name, self._context)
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
