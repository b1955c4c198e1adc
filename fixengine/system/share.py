"""Shares the loop between live traffic and long work, such as a replay or a full outbox.

While another session has traffic, all long work together gets one short slice a millisecond. On a busy loop
the slice grows to a quarter of what the others used, so that the work still ends. Work that orders wait for
has a line of its own, and so is not slowed by the rest.
"""

import asyncio
from math import inf
from time import monotonic, thread_time

_REST = 0.001
_SHORTEST, _LONGEST = 0.0002, 0.005
_PART = 0.25
_QUIET = 1.0
"""A session that has received no application message for so long has no traffic."""
_NEW_WORK = 0.05
"""Work that comes so long after a session's last slice begins without a rest."""


class Share:
    """One for an engine."""

    def __init__(self) -> None:
        self._latest: object = None
        self._latest_at = self._other_at = -inf
        """When the latest session had traffic, and when any other last had."""
        self._next_at = [0.0, 0.0]
        """When the latest slice is due in the ordinary line, and in the urgent one."""
        self._used_until = 0.0
        """The loop's processor time at which the last slice will have ended."""

    def note_traffic(self, session: object, now: float) -> None:
        if session is not self._latest:
            self._latest, self._other_at = session, self._latest_at
        self._latest_at = now

    def is_contended(self, session: object) -> bool:
        return monotonic() - (self._other_at if session is self._latest else self._latest_at) < _QUIET

    def reserve(self, *, urgent: bool) -> float:
        """The seconds until the caller's slice."""
        now = monotonic()
        self._next_at[urgent] = due = max(now, self._next_at[urgent]) + _REST
        return due - now

    def grant(self) -> float:
        """The length of a slice that begins now."""
        used = thread_time()
        length = min(max((used - self._used_until) * _PART, _SHORTEST), _LONGEST)
        self._used_until = used + length
        return length


class Slices:
    """One session's part. Its long work calls `rest` whenever that is `due`."""

    __slots__ = ("_ends", "_share", "_urgent")

    def __init__(self, share: Share) -> None:
        self._share = share
        self._ends = -inf
        self._urgent = False

    def hurry(self) -> None:
        """Other sessions' orders wait whenever this one has long work."""
        self._urgent = True

    def note_traffic(self, now: float) -> None:
        self._share.note_traffic(self, now)

    @property
    def due(self) -> bool:
        now = monotonic()
        if now > self._ends + _NEW_WORK:
            self._ends = now + _SHORTEST
        return now > self._ends

    async def rest(self, *, briefly: bool = False) -> None:
        await asyncio.sleep(0 if briefly else self.reserve())
        self.begin()

    def reserve(self) -> float:
        """For work that is no task: the seconds after which to call `begin`."""
        return self._share.reserve(urgent=self._urgent) if self._share.is_contended(self) else 0.0

    def begin(self) -> float:
        """Returns the length of the slice."""
        length = self._share.grant() if self._share.is_contended(self) else _LONGEST
        self._ends = monotonic() + length
        return length
