"""Ending one sequence period and beginning the next, and an operator's changes to the numbers."""

import asyncio
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any

from fixengine.codec import parse_timestamp, peek
from fixengine.errors import NotLoggedOn
from fixengine.protocol import Ledger
from fixengine.session.backlog import Backlog
from fixengine.session.environment import Environment
from fixengine.session.expiry import Expiry
from fixengine.session.line import Line
from fixengine.session.outlet import Outlet
from fixengine.session.storage import Storage
from fixengine.store import Damaged
from fixengine.system.tasks import Tasks


class Periods:
    def __init__(
        self,
        env: Environment,
        ledger: Ledger,
        outlet: Outlet,
        backlog: Backlog,
        expiry: Expiry,
        storage: Storage,
        tasks: Tasks,
        in_handler: Callable[[], bool],
        handler_waits_for_logon: Callable[[], bool],
        on_change: Callable[[], None],
    ) -> None:
        self._env, self._ledger, self._outlet, self._backlog = env, ledger, outlet, backlog
        self._storage, self._tasks, self._in_handler, self._on_change = storage, tasks, in_handler, on_change
        self._expiry, self._handler_waits_for_logon = expiry, handler_waits_for_logon
        self._changing = 0
        self._in_use_since: datetime | None = None

    def began_before(self, moment: datetime) -> bool:
        """Whether this period is older than `moment`, so that a reset scheduled for then is still owed."""
        return self._ledger.started < moment and moment != self._in_use_since

    @property
    def steady(self) -> bool:
        """False while the numbers are about to change, when no connection may begin."""
        return not self._changing

    @contextmanager
    def changing(self) -> Iterator[None]:
        self._changing += 1
        try:
            yield
        finally:
            self._done()

    def reset_soon(self) -> None:
        self._change_soon(self.reset(), "reset")

    def reset_soon_unless_used_since(self, moment: datetime) -> None:
        """If messages were sent since `moment`, the peer has these numbers too, so they stay."""

        async def reset_unless_used() -> None:
            if await self._used_since(moment):
                self._in_use_since = moment
            else:
                await self.reset()

        self._change_soon(reset_unless_used(), "reset")

    def begin_reset_with_peer(self) -> None:
        """It does nothing off line, or if a Logout or another reset is under way."""
        if (line := self._outlet.line) is not None and line.state.active:
            line.link.reset_check.begin()
            line.advance()

    def return_routed_soon(self) -> None:
        """Before the next connection, on which they could leave."""
        if self._expiry.may_have_routed:
            self._change_soon(self._expiry.return_routed(), "returns")

    async def reset(self, next_in: int | None = 1, next_out: int = 1) -> None:
        """It waits for a failing store, which alone knows what the period leaves unsent."""
        env, ledger = self._env, self._ledger
        await self._let_the_period_finish()
        with self._outlet.held():
            await self._write_all_or_disconnect()
            async with self._expiry.ending_period() as leftovers:
                ledger.reset(env.clock.now(), leftovers.unsent, next_in, next_out)
                ledger.outbox.end_period_of_numbered(leftovers.posts)
        if self._outlet.line is not None:
            self._outlet.line.period_began()
        env.log.info("numbers reset", next_in=ledger.next_in, next_out=next_out)
        self._on_change()

    async def set_sequence(self, next_in: int | None, next_out: int | None) -> None:
        env, ledger = self._env, self._ledger
        await env.changed.until(self._may_set)
        line = self._outlet.line
        if next_in is not None and next_in < ledger.next_in and not next_in == next_out == 1:
            ledger.note_rewind(env.clock.now())
        if line is not None and next_in == next_out == 1 and env.settings.begin_string > "FIX.4.0":
            await self._reset_with_peer(line)
        elif next_out is not None and next_out < ledger.next_out:
            if line is not None:
                raise ValueError("log out before lowering next_out, or set both numbers to 1")
            # A number never stands for two messages, so going back takes a new period.
            with self.changing():
                await self.reset(next_in, next_out)
        else:
            if next_in is not None:
                if line is None:
                    ledger.expect(next_in)
                else:
                    line.link.sequencer.expect(next_in, env.clock.now())
            if next_out is not None:
                ledger.skip_to(next_out, env.clock.now())
            env.log.info("numbers set", next_in=ledger.next_in, next_out=ledger.next_out)
            self._on_change()
        await self._storage.flush()

    async def _reset_with_peer(self, line: Line) -> None:
        self.begin_reset_with_peer()
        if not self._in_handler():
            await self._env.changed.until(lambda: self._outlet.line is not line or line.state.active)
            if self._outlet.line is not line:
                reason = line.link.logout.reason
                raise NotLoggedOn(f"the peer of {self._env.name!r} did not confirm the reset: {reason}")

    async def _used_since(self, moment: datetime) -> bool:
        """In doubt it says yes: a reset that the peer does not share costs more than one left out."""
        ledger = self._ledger
        if not self._env.settings.store_messages:
            return ledger.next_in > 1
        if (last := ledger.next_out - 1) == 0:
            return False
        try:
            # The last number has no message if an operator has skipped ahead.
            messages = await self._storage.read_sent(last, last) or await self._storage.read_sent(1, last)
        except Damaged:
            return True
        times = (parse_timestamp(peek(message.data, 52)[0]) for message in messages)
        return any(time is None or time >= moment.timestamp() for time in times)

    def _may_set(self) -> bool:
        """Not ahead of a reset, which would undo it; but a reset waits for the session's own handler."""
        line = self._outlet.line
        return (line is None or line.state.active) and (self.steady or self._in_handler())

    async def _let_the_period_finish(self) -> None:
        timeout = self._env.settings.handler_timeout
        if not self._in_handler():
            barrier = self._ledger.inbox.barrier()

            def done() -> bool:
                # What waits for the Logon that follows the reset would hold it up for the whole timeout.
                return barrier.passed or self._handler_waits_for_logon() or self._backlog.waits_for_logon

            await self._env.changed.within(timeout, done)
        if (line := self._outlet.line) is not None and line.state.established:
            await self._outlet.room.within(timeout, lambda: line.all_written)

    async def _write_all_or_disconnect(self) -> None:
        """If the line dropped after the reset, nothing would say which of the old messages never left."""
        line, timeout = self._outlet.line, self._env.settings.write_timeout
        if line is None or not line.state.established or line.all_written:
            return
        reason = f"the messages before a reset were not written within {timeout:g} s"
        timer = asyncio.get_running_loop().call_later(timeout, line.connection.abort, reason)
        try:
            await self._outlet.room.until(lambda: line.all_written or self._outlet.line is not line)
        finally:
            timer.cancel()

    def _change_soon(self, change: Coroutine[Any, Any, None], name: str) -> None:
        self._changing += 1
        self._tasks.spawn(change, name).add_done_callback(lambda _: self._done())

    def _done(self) -> None:
        self._changing -= 1
        self._env.changed.notify()
