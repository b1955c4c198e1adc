"""Decides when a session stops reading, so that what it has read stays bounded."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

from fixengine.codec import Garbled
from fixengine.protocol.inbox import FIELD_OVERHEAD, MESSAGE_OVERHEAD

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver


class Intake:
    def __init__(self, driver: Driver) -> None:
        self.backlog = 0
        """What was read since the inbox was last empty: an upper bound that costs nothing per message."""
        self._partial = 0
        """What was read of a message that is not whole yet."""
        self.paused = False
        self._driver = driver
        self._limit = driver.settings.max_queue_size
        self._patience: asyncio.TimerHandle | None = None

    @property
    def full(self) -> bool:
        """It outlasts a connection, or a peer could add to the inbox without end by logging on again."""
        return self.backlog > self._limit

    def admit(self, frames: list[bytes | Garbled], size: int) -> None:
        driver = self._driver
        driver.stats.messages_in += len(frames)
        for tap in driver.core.taps:
            tap(driver, "in", frames)
        self.backlog += self._partial + size + MESSAGE_OVERHEAD * len(frames)
        self._partial = 0
        if self.backlog > self._limit or driver.ledger.uncommitted_size > self._limit:
            self.regulate()

    def admit_part(self, data: bytes) -> None:
        """It counts once the message is whole: to pause before that would be to wait for ever."""
        self._partial += len(data) + FIELD_OVERHEAD * data.count(b"\x01")

    def reset(self) -> None:
        self.backlog = 0
        if self.paused:
            self.regulate()

    def regulate(self) -> None:
        driver = self._driver
        link, connection = driver.link, driver.connection
        store_failing = driver.store_failure is not None
        if self._patience is not None and (connection is None or not store_failing):
            self._patience.cancel()
            self._patience = None
        if link is None or connection is None:
            self.paused, self._partial = False, 0
            return
        if store_failing and self._patience is None:
            # Messages held any longer would go out with a stale SendingTime; a replay gives them a new one.
            self._patience = asyncio.get_running_loop().call_later(
                driver.settings.write_timeout, connection.abort, "the store is failing"
            )
        # Answers to session messages do not wait for room, so only this keeps them from piling up.
        flooded = connection.unwritten_size > driver.settings.max_write_buffer_size + self._limit
        pause = store_failing or flooded or self.full or driver.ledger.uncommitted_size > self._limit
        if pause != self.paused:
            self.paused = pause
            connection.read(not pause)
            if pause:
                link.stop_listening(driver.core.clock.now())
            else:
                link.listen(driver.core.clock.now())
                driver.advance()
