"""The outbound rate limit, applied to every frame just before the socket.

A second is cut into windows with a few places each. A frame takes a place, which is free again one window
later. So no second, wherever it starts, holds more frames than the rate.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from time import monotonic

_WINDOWS_A_SECOND = 10
"""Timers fire a millisecond or two late, which short windows would turn into a much lower rate."""


class Pacer:
    def __init__(
        self, rate: float, write: Callable[[list[bytes]], None], on_room: Callable[[], None]
    ) -> None:
        self.queue: deque[bytes] = deque()
        self.size = 0
        """The bytes in the queue."""
        self._free = max(int(rate / _WINDOWS_A_SECOND), 1)
        self._window = 1 / (rate // self._free or rate)
        self._taken: deque[tuple[float, int]] = deque()
        """When places were taken, and how many."""
        self._write = write
        self._on_room = on_room
        self._timer: asyncio.TimerHandle | None = None

    @property
    def room(self) -> int:
        """How many more frames could go out at once."""
        return self._free - len(self.queue)

    def push(self, frames: list[bytes]) -> None:
        self.queue.extend(frames)
        ready = [self.queue.popleft() for _ in range(min(self._free, len(self.queue)))]
        self.size += sum(map(len, frames)) - sum(map(len, ready))
        if ready:
            self._free -= len(ready)
            self._taken.append((monotonic(), len(ready)))
            if self._timer is None:
                self._arm()
            self._write(ready)

    def wait_at_most(self, seconds: float) -> None:
        """Keeps a very low rate from looking like a dead line."""
        if seconds < self._window:
            self._window = seconds
            self._arm()

    def close(self) -> None:
        if self._timer is not None:
            self._timer.cancel()
            self._timer = None

    def _arm(self) -> None:
        self.close()
        if self._taken:
            # uvloop rounds timers to milliseconds, and would spin on less.
            left = max(self._taken[0][0] + self._window - monotonic(), 0.001)
            self._timer = asyncio.get_running_loop().call_later(left, self._release)

    def _release(self) -> None:
        expired = monotonic() - self._window
        while self._taken and self._taken[0][0] <= expired:
            self._free += self._taken.popleft()[1]
        self._arm()
        self.push([])
        self._on_room()
