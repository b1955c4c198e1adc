"""One term of owning the store: the sessions run, and the engine listens and connects."""

import asyncio
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import partial

from fixengine.errors import FixError
from fixengine.runtime import templates, timetable
from fixengine.runtime.admission import admit
from fixengine.runtime.committer import Committer
from fixengine.runtime.core import Core
from fixengine.runtime.dialer import dial
from fixengine.runtime.driver import Driver
from fixengine.runtime.listener import Listener
from fixengine.engine.loading import load_record
from fixengine.system.logs import Log
from fixengine.runtime.waiting import Tasks
from fixengine.settings import Address, SessionSettings, SettingsError, check_together
from fixengine.store import OwnershipLost, SessionRecord, Store, StoreError

_log = Log()
_LAST_WORDS = 1.0
"""How long stopping waits for sockets to take what was written to them."""


class _TemplateFull(FixError):
    pass


class Service:
    def __init__(self, core: Core, store: Store) -> None:
        self.core = core
        self.committer = Committer(store, self._store_health_changed)
        self.deposed = asyncio.Event()
        self._store = store
        self._listeners: dict[Address, Listener] = {}
        self._errands: dict[str, Tasks] = {}
        """Each running session's dialer and timetable."""
        self._membership = asyncio.Lock()
        self._ending = False

    async def start(self) -> None:
        """Everything that can be refused is checked before the first connection is made."""
        async with self._membership:
            drivers = list(self.core.drivers.values())
            records = [await load_record(self._store, driver.settings) for driver in drivers]
            for driver, record in zip(drivers, records, strict=True):
                self._open(driver, record)
            for driver in drivers:
                await self._let_settle(driver)
            for name, template in self.core.settings.templates.items():
                await self._listen(name, template)
            for driver in drivers:
                driver.address = await self._listen(driver.name, driver.settings)
            for driver in drivers:
                self._run_errands(driver)

    async def add(self, driver: Driver) -> None:
        async with self._membership:
            check_new(self.core, driver)
            # Counted under the lock, or Logons that wait for the store together would all get in.
            siblings = sum(other.template == driver.template for other in self.core.drivers.values())
            if driver.template is not None and siblings >= driver.settings.max_sessions:
                raise _TemplateFull("the template has all the sessions that it may")
            if not self._ending:
                record = await load_record(self._store, driver.settings)
                driver.address = await self._listen(driver.name, driver.settings)
                self._open(driver, record)
                self._run_errands(driver)
            enrol(self.core, driver)
        await self._let_settle(driver)

    async def recall(self, names: Iterable[str], ids: Mapping[str, str]) -> None:
        """Bring back a firm's session of one of these templates, if it queues off line.

        The store has only the sessions of firms that have logged on, so a stranger's id creates nothing.
        """
        for name in names:
            template = self.core.settings.templates.get(name)
            if template is None or not template.queue_offline:
                continue
            made = templates.instance(name, template, {**templates.named_ids(template), **ids})
            if made and made[0] not in self.core.drivers and await self._store.has(made[1].identity):
                # The template may be full, or the firm may have logged on meanwhile.
                with suppress(SettingsError, _TemplateFull):
                    await self.add(Driver(self.core, *made, name))

    async def remove(self, driver: Driver) -> None:
        await self._wind_down(driver)
        await driver.close()
        async with self._membership:
            await self._store_the_rest()
            for address, listener in list(self._listeners.items()):
                if listener.members.pop(driver.name, None) and not listener.members:
                    await self._listeners.pop(address).close()

    async def stop(self) -> None:
        """Log out, and store what the handlers have finished."""
        await self._close_doors()
        drivers = list(self.core.drivers.values())
        await asyncio.gather(*map(self._wind_down, drivers))
        # None sooner, since a session that queues off line must take what the others still send to it.
        await asyncio.gather(*(driver.close() for driver in drivers))
        await self._store_the_rest()
        for connection in list(self.core.connections):
            connection.close_now()
        await self._sockets_closed()
        await self.abandon()

    async def abandon(self) -> None:
        """Stop without another word: the numbers may be someone else's now."""
        await self.committer.close()
        for connection in list(self.core.connections):
            connection.abort("the engine stopped serving")
        await self._close_doors()
        while self._errands:
            await self._errands.popitem()[1].cancel()
        await asyncio.gather(*(driver.close() for driver in self.core.drivers.values()))
        for connection in list(self.core.connections):
            connection.abort("the engine stopped serving")
        await self._sockets_closed()

    def _open(self, driver: Driver, record: SessionRecord) -> None:
        driver.open(self.committer, record)
        timetable.begin(driver)

    async def _let_settle(self, driver: Driver) -> None:
        """A reset that fell due while down must not take the application's first messages with it."""
        await driver.changed.until(lambda: driver.periods.settled or self.committer.failure)

    async def _listen(self, name: str, settings: SessionSettings) -> Address | None:
        if settings.listen is None:
            return None
        bound = {listener.address: listener for listener in self._listeners.values()}
        listener = self._listeners.get(settings.listen) or bound.get(settings.listen)
        if listener is None:
            listener = Listener(self.core, partial(admit, self))
            listener.add(name, settings)
            await listener.open(settings.listen)
            self._listeners[settings.listen] = listener
        listener.add(name, settings)
        return listener.address

    def _run_errands(self, driver: Driver) -> None:
        settings = driver.settings
        errands = self._errands[driver.name] = Tasks()
        if settings.connect:
            errands.spawn(dial(driver, driver.client_context), f"{driver.name} dialer")
        if settings.hours or settings.reset_at:
            errands.spawn(timetable.keep(driver), f"{driver.name} timetable")

    async def _close_doors(self) -> None:
        """No more sessions and no more connections. A session that is being added gets in first."""
        self._ending = True
        async with self._membership:
            while self._listeners:
                await self._listeners.popitem()[1].close()

    async def _store_the_rest(self) -> None:
        try:
            async with asyncio.timeout(self.core.settings.stop_timeout):
                await self.committer.flush()
        except (StoreError, TimeoutError) as error:
            _log.error("stopping with work that is not stored", error=str(error) or "the store hangs")

    async def _wind_down(self, driver: Driver) -> None:
        driver.retired = True
        await self._errands.pop(driver.name, Tasks()).cancel()
        clock, items = self.core.clock, driver.ledger.inbox.items
        if driver.link is not None:
            driver.link.leave(None, clock.now())
            driver.advance()

        def finished() -> bool:
            handled = (not items and driver.periods.settled) or not driver.dispatcher.running
            return (driver.link is None and handled) or self.committer.failure is not None

        if not await driver.changed.within(self.core.settings.stop_timeout, finished) and driver.link:
            driver.link.hurry(clock.now())
            driver.advance()
            await driver.changed.within(driver.settings.logout_timeout, lambda: driver.link is None)

    async def _sockets_closed(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_LAST_WORDS):
                while (connection := next(iter(self.core.connections), None)) is not None:
                    await connection.closed()

    def _store_health_changed(self) -> None:
        if isinstance(self.committer.failure, OwnershipLost):
            self.deposed.set()
        for driver in self.core.drivers.values():
            driver.store_health_changed()


def check_new(core: Core, driver: Driver) -> None:
    if driver.name in core.drivers:
        raise SettingsError("is already the name of a session", "sessions", driver.name)
    # One session for each address and counterparty shows every clash that all of them would.
    firm = driver.settings.target_comp_id
    sample = {
        d.name if d.settings.target_comp_id == firm else d.settings.listen: d for d in core.drivers.values()
    }
    sessions = {d.name: d.settings for d in (*sample.values(), driver)}
    check_together(sessions, core.settings.templates)


def enrol(core: Core, driver: Driver) -> None:
    core.drivers[driver.name] = driver
    core.is_hub |= bool(driver.settings.routes_to)
