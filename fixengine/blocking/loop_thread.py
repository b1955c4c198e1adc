"""An event loop on a thread of its own, which other threads hand coroutines to."""

import asyncio
import threading
from collections.abc import Awaitable, Callable
from concurrent.futures import CancelledError, Future
from typing import Self, TypeVar

import uvloop

from fixengine.errors import NotLoggedOn

_T = TypeVar("_T")
_CLOSED = "the connection's `with` block has ended"


class LoopThread:
    def __init__(self) -> None:
        self.closed = False
        self._lock = threading.Lock()
        self._loop = uvloop.new_event_loop()
        self._closing = asyncio.Event()
        # A daemon, so that a program which never leaves the block can still exit.
        self._thread = threading.Thread(target=self._run, name="fixengine", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exc_info: object) -> None:
        with self._lock:
            self.closed = True
            self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def call(self, work: Callable[[], Awaitable[_T]]) -> _T:
        """Wait for its result. If the wait is interrupted, as by Ctrl-C, the work is cancelled."""

        async def run() -> _T:
            return await work()

        if threading.current_thread() is self._thread:
            raise RuntimeError(
                "a blocking call would stop the engine's own thread; await the session instead"
            )
        with self._lock:
            if self.closed:
                raise NotLoggedOn(_CLOSED)
            future: Future[_T] = asyncio.run_coroutine_threadsafe(run(), self._loop)
        try:
            return future.result()
        except CancelledError:
            raise NotLoggedOn(_CLOSED) from None
        finally:
            future.cancel()

    def _run(self) -> None:
        # On its way out the runner cancels the calls that other threads still wait for.
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._closing.wait())
