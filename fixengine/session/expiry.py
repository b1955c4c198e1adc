"""Goes through all that never reached a socket, for what may not wait any longer.

That is done when a period ends, and for routed messages when a session drops that must not get them late.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import NamedTuple

from fixengine.codec import Message
from fixengine.protocol import Ledger
from fixengine.protocol.outbox import as_post, is_routed_and_perishable
from fixengine.protocol.ranges import first_from
from fixengine.protocol.writer import replayable
from fixengine.session.backlog import Backlog
from fixengine.session.environment import Environment
from fixengine.session.storage import Storage
from fixengine.store import Damaged, StoredMessage
from fixengine.store.values import Cause, Queued

_MAX_REPORTED = 100_000
"""The most unsent messages that one NumbersReset carries. The store keeps them all."""


class Leftovers(NamedTuple):
    unsent: tuple[Message, ...]
    """For NumbersReset."""
    posts: list[Queued]
    """Those that had a number."""


class Expiry:
    def __init__(self, env: Environment, ledger: Ledger, backlog: Backlog, storage: Storage) -> None:
        self._env, self._ledger, self._outbox = env, ledger, ledger.outbox
        self._backlog, self._storage = backlog, storage
        self._reports_below: int | None = None
        """All below this place is known to outlast a period, so a long search for the rest can resume."""
        self._returned_below: int | None = None
        """The same for the search for routed messages."""

    @asynccontextmanager
    async def ending_period(self) -> AsyncIterator[Leftovers]:
        """Expire the perishable posts. The block must begin the new period, and not suspend."""
        env = self._env
        async with self._backlog.closed():
            replies = []
            async for place, item in self._waiting(self._reports_below):
                if item.note.posted:
                    self._outbox.end_period_of(place, item)
                else:
                    replies.append((place, item))
                if not replies:
                    self._reports_below = place + 1
            unsent: list[Message] = []
            posts = []
            async for stored in self._numbered():
                if (post := as_post(stored)) is not None:
                    posts.append(post)
                elif len(unsent) < _MAX_REPORTED and replayable(stored.data):
                    unsent.append(env.dialect.read_sent(stored.data))
            # From here on nothing suspends, so one commit has the new period and all that moves into it.
            for place, reply in replies:
                self._backlog.remove(place, reply)
                unsent.append(env.dialect.read_sent(reply.frame))
            if unsent:
                env.log.warning("the reset leaves messages unsent", count=len(unsent))
            yield Leftovers(tuple(unsent[:_MAX_REPORTED]), posts)

    @property
    def may_have_routed(self) -> bool:
        return self._outbox.routed and bool(self._outbox.waiting.length or self._ledger.unsent)

    async def return_routed(self) -> None:
        """Expire the routed perishable messages. The session is off line, and takes no more of them."""
        async with self._backlog.closed():
            async for stored in self._numbered():
                if (post := as_post(stored)) is not None and is_routed_and_perishable(post):
                    self._ledger.withdraw(stored.seq_num, post, Cause.OFF_LINE)
            async for place, item in self._waiting(self._returned_below):
                if is_routed_and_perishable(item):
                    self._backlog.remove(place, item)
                    self._outbox.expire(item, Cause.OFF_LINE)
                self._returned_below = place + 1
            self._outbox.set_routed(False)

    async def _waiting(self, done_below: int | None) -> AsyncIterator[tuple[int, Queued]]:
        """What is in the outbox now."""
        queue, slices = self._outbox.waiting, self._env.slices
        place, stop = queue.extent.first, queue.extent.stop
        # Without store_messages, any post may come back to the front.
        if done_below is not None and self._env.settings.store_messages:
            place = max(place, done_below)
        try:
            while queue.length and place < stop and (items := await self._storage.read_queue(queue, place)):
                for place, item in items:
                    if place >= stop:
                        return
                    yield place, item
                    if slices.due:
                        await slices.rest()
                place += 1
        except Damaged as error:
            self._env.log.error("cannot read the outbox", error=str(error))

    async def _numbered(self) -> AsyncIterator[StoredMessage]:
        """What was numbered and never written. It does not suspend after its last look at the numbers."""
        cursor, slices = 0, self._env.slices
        try:
            # Handlers that overran may add to the numbers while they are read.
            while numbers := first_from(self._ledger.unsent, cursor):
                messages = await self._storage.read_sent(cursor := numbers.start, numbers[-1])
                for stored in messages:
                    yield stored
                    if slices.due:
                        await slices.rest()
                cursor = messages[-1].seq_num + 1 if messages else numbers.stop
                if cursor < numbers.stop:
                    await asyncio.sleep(0)
        except Damaged as error:
            # The peer resets whether or not we can, so damage in the old period must not hold up the new.
            self._env.log.error("cannot read the unsent messages", first=cursor, error=str(error))
