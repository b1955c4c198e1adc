"""What cannot leave yet, in one order: posts and replies in the outbox, and callers of `send`, who wait.

A caller's turn comes when all that was in the outbox before its call has left, and before anything later.
Only when the peer has logged out does it pass the posts, which wait for the next logon.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from fixengine.codec import Draft
from fixengine.codec.frames import unsealed
from fixengine.protocol import Ledger
from fixengine.session.environment import Environment
from fixengine.session.outlet import Outlet
from fixengine.session.replay import still_wanted
from fixengine.session.storage import Storage
from fixengine.store import Damaged, Note
from fixengine.store.values import Queued
from fixengine.system.tasks import Tasks


class Backlog:
    def __init__(
        self,
        env: Environment,
        ledger: Ledger,
        outlet: Outlet,
        storage: Storage,
        tasks: Tasks,
        on_expired: Callable[[], None],
    ) -> None:
        self.queue = ledger.outbox.waiting
        self.callers: deque[int] = deque()
        """For each caller that waits, the outbox's next place at the time of its call."""
        self._env, self._outbox, self._outlet = env, ledger.outbox, outlet
        self._storage, self._tasks, self._on_expired = storage, tasks, on_expired
        self._turn = asyncio.Lock()
        self._reading = asyncio.Lock()
        self._period_ending = False
        self._draining: asyncio.Task[None] | None = None
        self._offline_below = 0
        """Messages below this place have waited while the session was off line."""
        self._last_reply = self.queue.extent.stop - 1 if self.queue.length else None
        """No reply has a later place. Any of the stored items may be one."""
        self._reports_below: int | None = None
        """All below this place is known to outlast a period, so a long search for the rest can resume."""

    @property
    def has_replies(self) -> bool:
        return (
            bool(self.queue.length)
            and self._last_reply is not None
            and self._last_reply >= self.queue.extent.first
        )

    @property
    def waits_for_logon(self) -> bool:
        """A caller is behind a post, and no post may leave before the next exchange of Logons."""
        head = self.queue.head
        behind_post = self.callers and head is not None and head[0] < self.callers[0] and head[1].note.posted
        return bool(behind_post) and not self._outlet.is_open(posted=True)

    def add(self, draft: Draft, note: Note) -> None:
        frame = self._env.dialect.encoder.seal(draft, 0, self._env.clock.wall_ns())
        place = self._outbox.add(Queued(frame, note))
        if not note.posted:
            self._last_reply = place
        self._drain_soon()

    async def wait_turn(self, give_up: Callable[[], bool]) -> None:
        """First come, first served. The caller must number its message before it suspends again."""
        if self._env.handlers.in_hook:
            raise RuntimeError("a hook cannot send on its own session, which is waiting for it; start a task")
        outlet, place = self._outlet, self.queue.extent.stop

        def is_next() -> bool:
            return not outlet.online or self._has_left(place) or (outlet.ending and self.waits_for_logon)

        self.callers.append(place)
        try:
            async with self._turn:
                self._report_waiting()
                await outlet.room.until(lambda: give_up() or (outlet.has_room() and is_next()))
        finally:
            self.callers.remove(place)
            outlet.room.notify()

    async def wait_until_sent(self) -> None:
        """Until what is in the outbox now has left, or cannot."""
        place = self.queue.extent.stop

        def done() -> bool:
            posted = (head := self.queue.head) is not None and head[1].note.posted
            return (
                self._has_left(place) or not self._outlet.is_open(posted) or self._storage.failure is not None
            )

        await self._outlet.room.until(done)

    def logged_on(self) -> None:
        self._offline_below = self.queue.extent.stop
        self._drain_soon()

    def disconnected(self) -> None:
        """Replies do not wait for a logon: they are numbered, for the peer to ask for."""
        if self._draining is not None:
            self._draining.cancel()
            self._draining = None
        while not self._period_ending and (head := self.queue.head) is not None and not head[1].note.posted:
            self._number(*head)

    @asynccontextmanager
    async def ending_period(self) -> AsyncIterator[list[tuple[int, Queued]]]:
        """Expire the perishable posts, and give the replies. Nothing leaves while the block lasts."""
        async with self._reading:
            self._period_ending = True
            try:
                yield await self._sort_out()
            finally:
                self._period_ending = False
                self._drain_soon()
                self._outlet.room.notify()
                self._on_expired()

    async def _sort_out(self) -> list[tuple[int, Queued]]:
        queue, replies = self.queue, []
        queue.forget()
        place, stop = queue.extent.first, queue.extent.stop
        # Without store_messages, any post may come back to the front.
        if self._reports_below is not None and self._env.settings.store_messages:
            place = max(place, self._reports_below)
        try:
            while queue.length and place < stop and (items := await self._storage.read_queue(queue, place)):
                for place, item in items:
                    if place >= stop:
                        break
                    if item.note.posted:
                        self._outbox.end_period_of(place, item)
                    else:
                        replies.append((place, item))
                place = min(place + 1, stop)
                if not replies:
                    self._reports_below = place
        except Damaged as error:
            self._env.log.error("cannot read the outbox", error=str(error))
        return replies

    def _has_left(self, place: int) -> bool:
        head = self.queue.head
        return not self.queue.length or (head[0] if head else self.queue.extent.first) >= place

    def _drain_soon(self) -> None:
        line = self._outlet.line
        if self.queue.length and self._draining is None and line is not None and line.state.established:
            self._draining = self._tasks.spawn(self._drain(), f"{self._env.name} outbox")

    async def _drain(self) -> None:
        queue, room = self.queue, self._outlet.room
        approved = None
        while queue.length:
            if not self._may_go_on():
                await room.until(self._may_go_on)
            elif (head := queue.head) is None:
                await self._refill()
            elif head[0] < self._offline_below and head[1].note.posted and head is not approved:
                if await still_wanted(self._env, head[1].frame):
                    approved = head
                elif queue.head is head:
                    self._expire(*head)
            elif self._fits(head[1]):
                self._number(*head)
            else:
                self._expire(*head)
        self._draining = None

    def _may_go_on(self) -> bool:
        if self._period_ending:
            return False
        if (head := self.queue.head) is None:
            return True
        before_callers = not self.callers or head[0] < self.callers[0]
        return before_callers and self._outlet.is_open(head[1].note.posted) and self._outlet.has_room()

    async def _refill(self) -> None:
        try:
            async with self._reading:
                if self.queue.length and self.queue.head is None:
                    await self._storage.refill(self.queue)
        except Damaged as error:
            # Later messages must not overtake those that cannot be read.
            self._env.log.error("closing the connection", error=str(error))
            if self._outlet.line is not None:
                self._outlet.line.connection.abort("the outbox cannot be read")
        self._outlet.room.notify()
        self._report_waiting()

    def _report_waiting(self) -> None:
        if self.waits_for_logon:
            self._env.changed.notify()

    def _fits(self, item: Queued) -> bool:
        """A post may have been accepted before the peer's Logon gave its MaxMessageSize."""
        line = self._outlet.line
        limit = line and line.link.handshake.peer_max_size
        return not (limit and item.note.posted and Draft(*unsealed(item.frame)).size > limit)

    def _number(self, place: int, item: Queued) -> None:
        self._remove(place, item)
        self._outlet.number(Draft(*unsealed(item.frame)), item.note if any(item.note) else None)

    def _expire(self, place: int, item: Queued) -> None:
        self._remove(place, item)
        self._outbox.expire(item)
        self._on_expired()

    def _remove(self, place: int, item: Queued) -> None:
        self.queue.remove(place, item)
        self._storage.mark_for_commit()
        self._outlet.room.notify()
        self._report_waiting()
