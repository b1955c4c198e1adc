"""An event loop that moves only when told, on a clock that does the same."""

import asyncio
from collections import deque
from heapq import heappop, heappush
from itertools import count
from math import inf


class Clock:
    now = 0.0


class Loop(asyncio.AbstractEventLoop):
    """Each simulated process has its own, so that one can lag or die while the other goes on."""

    def __init__(self, clock, process):
        self.process = process
        self.serial = count()
        self._clock = clock
        self._ready = deque()
        self._timers = []

    @property
    def next_timer(self):
        while self._timers and self._timers[0][2].cancelled():
            heappop(self._timers)
        return self._timers[0][0] if self._timers else inf

    def turn(self):
        """One iteration, in asyncio's order. False if there was nothing to do."""
        while self._timers and self._timers[0][0] <= self._clock.now:
            self._ready.append(heappop(self._timers)[2])
        if not self._ready:
            return False
        asyncio._set_running_loop(self)
        try:
            for _ in range(len(self._ready)):
                if not (handle := self._ready.popleft()).cancelled():
                    handle._run()
        finally:
            asyncio._set_running_loop(None)
        return True

    def unwind(self):
        """End every task. Left to the collector, their `finally` blocks would run in some later test."""
        for _ in range(100):
            # First, so that no coroutine is dropped before it has started.
            self.turn()
            self.turn()
            if not (tasks := asyncio.all_tasks(self)):
                break
            for task in tasks:
                task.cancel()
        self._ready.clear()
        self._timers.clear()

    def time(self):
        return self._clock.now

    def call_soon(self, callback, *args, context=None):
        self._ready.append(handle := asyncio.Handle(callback, args, self, context))
        return handle

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self._clock.now + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        heappush(self._timers, (when, next(self.serial), handle))
        return handle

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, **options):
        return asyncio.Task(coro, loop=self, **options)

    def run_in_executor(self, executor, func, *args):
        future = self.create_future()
        future.set_result(func(*args))
        return future

    def call_exception_handler(self, context):
        self.process.complain(f"{context['message']}: {context.get('exception')!r}")

    def get_debug(self):
        return False

    def _timer_handle_cancelled(self, handle):
        pass


class Gate:
    """What waits here goes on when the world says so."""

    def __init__(self, loop):
        self._loop = loop
        self._waiting = deque()

    def wait(self):
        self._waiting.append(future := self._loop.create_future())
        return future

    def open(self):
        """Let the oldest through. False if there was none."""
        while self._waiting:
            if not (future := self._waiting.popleft()).done():
                future.set_result(None)
                return True
        return False
