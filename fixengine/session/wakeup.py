"""How the task that runs a session's handlers sleeps, and is woken."""

import asyncio


class Wakeup:
    __slots__ = ("_idle", "_loop", "due")

    def __init__(self) -> None:
        self.due = False
        """The task is between two messages, and waits only for a turn on the loop."""
        self._loop = asyncio.get_running_loop()
        self._idle: asyncio.Future[None] | None = None

    def wake(self) -> None:
        idle, self._idle = self._idle, None
        if idle is not None and not idle.done():
            idle.set_result(None)
            self.due = True

    def sleep(self) -> asyncio.Future[None]:
        self._idle = self._loop.create_future()
        return self._idle

    async def give_way(self) -> None:
        self.due = True
        await asyncio.sleep(0)

    def running(self) -> None:
        self.due = False
