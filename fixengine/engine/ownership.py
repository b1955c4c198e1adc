"""Serves while the engine owns its store, and stands by while another engine does.

- Each term of ownership has a Service of its own, which loads every session's numbers afresh.
- A term that is lost ends without a Logout: the next number may be the successor's by now.
- An engine that owns the name and cannot serve gives the name up, so that a standby can try.
"""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from contextvars import Context

from fixengine.engine.service import Service
from fixengine.errors import FixError
from fixengine.store import Store, StoreError
from fixengine.system.logs import Log, log_failure
from fixengine.system.tasks import Tasks

_CLAIM_INTERVAL = 0.25
_AFTER_FAILURE = 1.0
"""Long enough for every other standby to make a claim."""


class Ownership:
    def __init__(self, store: Store, name: str, new_service: Callable[[], Service], context: Context) -> None:
        self.service: Service | None = None
        """Set while the engine owns its store."""
        self._started = False
        self._store = store
        self._new_service = new_service
        self._log = Log(store=name)
        self._keeper = Tasks(context)
        self._watcher = Tasks(context)

    @property
    def serving(self) -> bool:
        return self._started and self.service is not None and not self.service.ownership_lost.is_set()

    async def start(self) -> None:
        """Raises if the store is free but cannot be served; returns at once on a standby."""
        await self._store.open()
        if await self._store.claim():
            await self._take_over()
        else:
            self._log.info("standing by")
        self._keeper.spawn(self._keep(), "ownership")

    async def stop(self) -> None:
        await self._keeper.cancel()
        try:
            if self.service is not None and self.serving:
                self._started = False
                await self.service.stop()
        finally:
            try:
                await self._stand_down()
            finally:
                await self._store.close()

    async def _keep(self) -> None:
        complaint = ""
        while True:
            if self.service is not None:
                await self.service.ownership_lost.wait()
                await self._stand_down()
                self._log.error("stood down", reason="the store is no longer this engine's")
            await asyncio.sleep(_CLAIM_INTERVAL)
            try:
                if await self._store.claim():
                    await self._take_over()
                    self._log.info("took over")
                complaint = ""
            except Exception as error:
                if repr(error) != complaint:
                    complaint = repr(error)
                    self._complain(error)
                if self.service is not None:
                    await self._resign()

    async def _take_over(self) -> None:
        self.service = service = self._new_service()
        self._watcher.spawn(self._watch(service), "store")
        await service.start()
        self._started = True

    async def _watch(self, service: Service) -> None:
        try:
            await self._store.watch()
        except Exception as error:
            log_failure(self._log, "store failed", error)
        service.ownership_lost.set()

    async def _stand_down(self) -> None:
        self._started = False
        if self.service is not None:
            await self.service.abandon()
            self.service = None
        await self._watcher.cancel()

    async def _resign(self) -> None:
        await self._stand_down()
        # If the database is away the name lapses by itself, and the next claim reports the outage.
        with suppress(StoreError):
            await self._store.close()
            await self._store.open()
        await asyncio.sleep(_AFTER_FAILURE)

    def _complain(self, error: Exception) -> None:
        if isinstance(error, FixError):
            self._log.error("cannot take over yet", error=str(error))
        else:
            log_failure(self._log, "cannot take over yet", error)
