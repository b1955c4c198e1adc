"""Lets the heartbeats of many sessions happen together.

A process that wakes for one message has cold caches, and pays for a commit of its own. That costs several
times what the message does in a batch. The more sessions, the further apart the ticks. An engine with few
sessions does not use them.
"""

import asyncio
from collections.abc import Callable, Sized
from math import ceil, frexp, inf

_FEW = 200
_PER_SESSION = 0.00005
_LONGEST = 0.125
_PART = 1 / 32
"""A wait is lengthened by at most this part of it. A peer allows a Heartbeat to be a fifth late."""


class Ticks:
    def __init__(self, sessions: Sized) -> None:
        self._sessions = sessions
        self._waiting: list[Callable[[], None]] = []

    @property
    def in_use(self) -> bool:
        return len(self._sessions) > _FEW

    def round_up(self, due: float, now: float) -> float:
        """A deadline, moved to a tick."""
        if not now < due < inf:
            return due
        spacing = _power_of_two(min(self._spacing(), (due - now) * _PART))
        return ceil(due / spacing) * spacing

    def call_at_next(self, callback: Callable[[], None], now: float) -> None:
        if not self._waiting:
            spacing = _power_of_two(self._spacing())
            asyncio.get_running_loop().call_later(spacing - now % spacing, self._tick)
        self._waiting.append(callback)

    def forget(self) -> None:
        """The loop has ended, and the next tick with it."""
        self._waiting = []

    def _spacing(self) -> float:
        return min(len(self._sessions) * _PER_SESSION, _LONGEST)

    def _tick(self) -> None:
        waiting, self._waiting = self._waiting, []
        loop = asyncio.get_running_loop()
        for callback in waiting:
            loop.call_soon(callback)


def _power_of_two(seconds: float) -> float:
    """Rounds down to one, so that the ticks of a wide spacing are also ticks of every closer one."""
    return 2.0 ** (frexp(seconds)[1] - 1)
