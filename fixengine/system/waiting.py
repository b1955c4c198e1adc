"""Waiting for a condition, and between attempts."""

import asyncio
from collections.abc import Callable, Iterator

_FIRST_PAUSE = 0.05


def pauses(longest: float) -> Iterator[float]:
    """The seconds to wait before each further attempt: they double, up to `longest`."""
    pause = _FIRST_PAUSE
    while True:
        yield min(pause, longest)
        pause = min(2 * pause, longest)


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

    async def within(self, seconds: float | None, condition: Callable[[], object]) -> bool:
        try:
            async with asyncio.timeout(seconds):
                await self.until(condition)
        except TimeoutError:
            return False
        return True
