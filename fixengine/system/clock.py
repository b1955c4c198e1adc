"""The time, and notice of when the event loop was blocked."""

import asyncio
from collections.abc import Callable
from math import inf
from time import monotonic, time_ns

from fixengine.system.instant import Instant

_TICK = 0.25
_STALL = 0.25
"""A tick this late means that something, such as a handler that blocks, kept us from reading."""


class Clock:
    def __init__(self, on_stall: Callable[[float, Instant], None]) -> None:
        self.wall_ns: Callable[[], int] = time_ns
        self._on_stall = on_stall
        self._overdue = inf
        self._timer: asyncio.TimerHandle | None = None

    def now(self) -> Instant:
        now = Instant(monotonic(), self.wall_ns())
        if now.monotonic > self._overdue:
            # Told before the caller judges any peer by this time.
            stall = now.monotonic - self._overdue + _STALL + _TICK
            self._overdue = now.monotonic + _TICK + _STALL
            self._on_stall(stall, now)
        return now

    def start(self) -> None:
        self._overdue = self.now().monotonic + _TICK + _STALL
        self._timer = asyncio.get_running_loop().call_later(_TICK, self.start)

    def stop(self) -> None:
        self._overdue = inf
        if self._timer is not None:
            self._timer.cancel()
