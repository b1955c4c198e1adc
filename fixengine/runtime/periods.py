"""Ending one sequence period and beginning the next, and an operator's changes to the numbers."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from fixengine.codec import Message
from fixengine.errors import NotLoggedOn
from fixengine.protocol import Phase
from fixengine.protocol.writer import replayable
from fixengine.store import StoreError

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver

_MAX_REPORTED = 100_000
"""The most unsent messages that one NumbersReset carries. The store keeps them all."""


class Periods:
    def __init__(self, driver: Driver) -> None:
        self._driver = driver
        self._changing = 0

    @property
    def settled(self) -> bool:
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
        self._changing += 1
        self._driver.tasks.spawn(self.reset(), "reset").add_done_callback(lambda _: self._done())

    async def reset(self, next_in: int | None = 1, next_out: int = 1) -> None:
        driver = self._driver
        await self._let_handlers_finish()
        ledger = driver.ledger
        unsent = await self._read_unsent()
        if unsent:
            driver.log.warning("the reset leaves messages unsent", count=len(unsent))
        now = driver.core.clock.now().utc
        ledger.reset(now, tuple(unsent), ledger.next_in if next_in is None else next_in, next_out)
        driver.period_began()
        driver.log.info("numbers reset", next_in=ledger.next_in, next_out=next_out)
        driver.advance()

    async def set_sequence(self, next_in: int | None, next_out: int | None) -> None:
        driver = self._driver
        for number in (next_in, next_out):
            if number is not None and (type(number) is not int or not 0 < number < 2**63):
                raise ValueError(f"a sequence number is a whole number from 1 to 2**63 - 1, not {number!r}")
        if driver.committer is None:
            raise NotLoggedOn(f"session {driver.name!r} is not running")
        await driver.changed.until(self._may_set)
        link, ledger = driver.link, driver.ledger
        if link is not None and next_in == next_out == 1 and driver.settings.begin_string > "FIX.4.0":
            link.settling.begin()
            driver.advance()
            if not driver.dispatcher.is_caller:
                await driver.changed.until(lambda: driver.link is not link or link.phase is Phase.ACTIVE)
                if driver.link is not link:
                    raise NotLoggedOn(f"the peer of {driver.name!r} did not confirm the reset: {link.reason}")
        elif next_out is not None and next_out < ledger.next_out:
            if link is not None:
                raise ValueError("log out before lowering next_out, or set both numbers to 1")
            # A number never stands for two messages, so going back takes a new period.
            with self.changing():
                await self.reset(next_in, next_out)
        else:
            if next_in is not None:
                ledger.expect(next_in)
                if link is not None:
                    link.sequencer.gap = None
            if next_out is not None:
                ledger.skip_to(next_out)
            driver.log.info("numbers set", next_in=ledger.next_in, next_out=ledger.next_out)
            driver.advance()
        await driver.flush()

    def _may_set(self) -> bool:
        """Not ahead of a reset, which would undo it; but a reset waits for the session's own handler."""
        driver = self._driver
        steady = driver.link is None or driver.link.phase is Phase.ACTIVE
        return steady and (self.settled or driver.dispatcher.is_caller)

    async def _read_unsent(self) -> list[Message]:
        driver, ledger = self._driver, self._driver.ledger
        unsent: list[Message] = []
        cursor = 0
        try:
            # Handlers that overran may add to the range while it is read.
            while (cursor := max(cursor, ledger.unsent.start)) < ledger.unsent.stop:
                last = ledger.unsent.stop - 1
                stored = await driver.read_stored(cursor, last)
                unsent += [driver.read_back(message.data) for message in stored if replayable(message.data)]
                if len(unsent) >= _MAX_REPORTED:
                    break
                cursor = (stored[-1].seq_num if stored else last) + 1
                if cursor <= last:
                    await asyncio.sleep(0)
        except StoreError as error:
            # The peer resets whether or not we can, so damage in the old period must not hold up the new.
            driver.log.error("cannot read the unsent messages", first=cursor, error=str(error))
        return unsent[:_MAX_REPORTED]

    async def _let_handlers_finish(self) -> None:
        driver = self._driver
        if not driver.dispatcher.is_caller:
            barrier = driver.ledger.inbox.barrier()
            await driver.changed.within(driver.settings.handler_timeout, lambda: barrier.passed)

    def _done(self) -> None:
        self._changing -= 1
        self._driver.changed.notify()
