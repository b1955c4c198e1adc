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
from fixengine.protocol.reserve import Reserve
from fixengine.session.environment import Environment
from fixengine.session.outlet import Outlet
from fixengine.session.replay import still_wanted
from fixengine.session.storage import Storage
from fixengine.store import Damaged, Note
from fixengine.store.values import Cause, Queued
from fixengine.system.tasks import Tasks


class Backlog:
    __slots__ = (
        "_answers_size", "_closed", "_draining", "_env", "_last_answer", "_last_reply", "_offline_below",
        "_on_expired", "_outbox", "_outlet", "_owed", "_reading", "_reserve", "_storage", "_tasks", "_turn",
        "callers", "queue",
    )  # fmt: skip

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
        self._closed = False
        self._draining: asyncio.Task[None] | None = None
        self._owed = 0
        """How many must leave before the next rest, or the outbox could grow faster than it is emptied."""
        self._offline_below = 0
        """Messages below this place have waited while the session was off line."""
        self._last_reply = self.queue.extent.stop - 1 if self.queue.length else None
        """No reply has a later place. Any of the stored items may be one."""
        self._last_answer = self.queue.extent.first - 1
        self._answers_size = 0
        """Of the replies and refusals that were added since none was waiting."""
        self._reserve = Reserve(env.settings.max_outbox_size)

    @property
    def has_replies(self) -> bool:
        return (
            bool(self.queue.length)
            and self._last_reply is not None
            and self._last_reply >= self.queue.extent.first
        )

    @property
    def holds_up_handlers(self) -> bool:
        """Whether the message after one whose answer was queued must wait."""
        return self._env.handlers.waits_for_replies or self._answers_size > self._env.settings.max_queue_size

    @property
    def waits_for_logon(self) -> bool:
        """A caller is behind a post, and no post may leave before the next exchange of Logons."""
        head = self.queue.head
        behind_post = self.callers and head is not None and head[0] < self.callers[0] and head[1].note.posted
        return bool(behind_post) and not self._outlet.is_open(posted=True)

    def has_space(self, size: int, sender: str | None = None) -> bool:
        """With a `sender`, only its part of the reserve counts as space, and is taken."""
        waiting = self.queue.extent.size
        if waiting + size > self._env.settings.max_outbox_size:
            return False
        return sender is None or self._reserve.take(sender, size, waiting)

    def add(self, draft: Draft, note: Note, now_ns: int = 0, sender: str | None = None) -> int:
        """Messages with a `sender` take turns on a congested line. Off line, the first comes first."""
        line = self._outlet.line
        item = Queued(self._env.dialect.encoder.seal(draft, 0, now_ns or self._env.clock.wall_ns()), note)
        takes_turns = not self._closed and self._outlet.is_open(posted=True)
        # What is routed to thousands of absent peers must not add up in memory.
        hold = line is not None or sender is None or not note.posted
        place = self._outbox.add(item, sender if takes_turns else None, hold=hold, last=not note.posted)
        if not note.posted:
            self._last_reply = place
        if line is not None:
            self._owed += 2
            line.connection.watch_peer()
            self._drain_soon()
        return place

    def add_answer(self, draft: Draft, note: Note) -> None:
        """A reply or a refusal, for this session's own peer."""
        if self._has_left(self._last_answer + 1):
            self._answers_size = 0
        self._answers_size += draft.size
        self._last_answer = self.add(draft, note, sender=self._env.name)

    def remove(self, place: int, item: Queued) -> None:
        self._outbox.remove(place, item)
        self._storage.mark_for_commit()
        self._outlet.room.notify()
        self._report_waiting()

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
        await self._wait_until_left(self.queue.extent.stop)

    async def wait_for_answers(self) -> None:
        await self._wait_until_left(self._last_answer + 1)

    async def _wait_until_left(self, place: int) -> None:
        def done() -> bool:
            posted = (head := self.queue.head) is not None and head[1].note.posted
            return (
                self._has_left(place) or not self._outlet.is_open(posted) or self._storage.failure is not None
            )

        await self._outlet.room.until(done)

    def logged_on(self) -> None:
        self._offline_below = self.queue.extent.stop
        self._outbox.end_turns()
        self._drain_soon()

    def disconnected(self) -> None:
        """Replies do not wait for a logon: they are numbered, for the peer to ask for."""
        if self._draining is not None:
            self._draining.cancel()
            self._draining = None
        while not self._closed and (head := self.queue.head) is not None and not head[1].note.posted:
            self._number(*head)

    @asynccontextmanager
    async def closed(self) -> AsyncIterator[None]:
        """Nothing leaves and nothing is held while the block lasts, so it may remove any item."""
        async with self._reading:
            self._closed = True
            self._outbox.end_turns()
            self.queue.forget()
            try:
                yield
            finally:
                self._closed = False
                self._drain_soon()
                self._outlet.room.notify()
                self._on_expired()

    def _has_left(self, place: int) -> bool:
        head = self.queue.head
        return not self.queue.length or (head[0] if head else self.queue.extent.first) >= place

    def _drain_soon(self) -> None:
        line = self._outlet.line
        if self.queue.length and self._draining is None and line is not None and line.state.established:
            self._draining = self._tasks.spawn(self._drain(), f"{self._env.name} outbox")

    async def _drain(self) -> None:
        queue, room, slices = self.queue, self._outlet.room, self._env.slices
        approved = None
        while queue.length:
            if not self._may_go_on():
                await room.until(self._may_go_on)
                self._owed = 0
            elif (head := queue.head) is None:
                await self._refill()
            elif not self._owed and slices.due:
                await slices.rest()
            elif head[0] < self._offline_below and head[1].note.posted and head is not approved:
                if await still_wanted(self._env, head[1].frame):
                    approved = head
                elif queue.head is head:
                    self._expire(*head, Cause.WITHHELD)
            else:
                self._owed -= bool(self._owed)
                self._number(*head)
        self._draining, self._owed = None, 0

    def _may_go_on(self) -> bool:
        if self._closed:
            return False
        if (head := self.queue.head) is None:
            return True
        return (not self.callers or head[0] < self.callers[0]) and self._outlet.takes(head[1].note)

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

    def _number(self, place: int, item: Queued) -> None:
        if (frame := self._outbox.leaving_form(place, item)) is None:
            self._expire(place, item, Cause.PERIOD_ENDED)
            return
        note, now_ns = item.note, self._env.clock.wall_ns()
        hop_time = None if note.origin is None else self._env.dialect.encoder.timestamp(now_ns).encode()
        draft = Draft(*unsealed(frame, hop_time))
        if self._fits(draft, note):
            self.remove(place, item)
            self._outlet.number(draft, note if any(note) else None, now_ns)
        else:
            self._expire(place, item, Cause.TOO_LARGE)

    def _fits(self, draft: Draft, note: Note) -> bool:
        """A post may have been accepted before the peer's Logon gave its MaxMessageSize."""
        if note.origin is not None:
            return self._outlet.fits(draft)
        limit = self._outlet.peer_max_size
        return not (limit and note.posted and draft.size > limit)

    def _expire(self, place: int, item: Queued, cause: Cause) -> None:
        self.remove(place, item)
        self._outbox.expire(item, cause)
        self._on_expired()
