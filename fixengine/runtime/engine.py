"""The engine: sessions, their handlers, and a store."""

from __future__ import annotations

import asyncio
import contextvars
import gc
import signal
import threading
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import AsyncExitStack
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any, Self, TypeVar

from fixengine.codec import Message
from fixengine.errors import FixError
from fixengine.runtime.core import Core
from fixengine.runtime.driver import Driver
from fixengine.system.logs import Log
from fixengine.runtime.message_log import MessageLog
from fixengine.runtime.ownership import Ownership
from fixengine.runtime.service import check_new, enrol
from fixengine.runtime.session import Session
from fixengine.runtime.waiting import Signal
from fixengine.settings import SessionSettings, Settings, read_settings
from fixengine.store import create_store

_Handler = TypeVar("_Handler", bound=Callable[[Session, Any], Awaitable[Any]])
_Hook = TypeVar("_Hook", bound=Callable[[Session, Message], Awaitable[Any]])
_log = Log()


class Engine:
    """Runs FIX sessions and hands their messages to async handlers.

    Use `run()`, or `async with engine` inside a loop of your own. Several engines can share a loop.
    """

    def __init__(self, settings: Settings) -> None:
        self._core = core = Core(settings)
        core.handlers.on_change = self._forget_choices
        for name, session in settings.sessions.items():
            enrol(core, Driver(core, name, session))
        self._templates = [Driver(core, name, template) for name, template in settings.templates.items()]
        self._sessions = _Sessions(core.drivers)
        self._resources = AsyncExitStack()
        self._transition: asyncio.Task[None] | None = None
        """The latest start or stop."""
        self._running = False
        self._changed = Signal()

    @classmethod
    def from_file(cls, path: str | PathLike[str]) -> Self:
        """An engine with the settings of a TOML file or a QuickFIX .cfg."""
        return cls(read_settings(Path(path)))

    @property
    def settings(self) -> Settings:
        """The settings that the engine was made with."""
        return self._core.settings

    @property
    def sessions(self) -> Mapping[str, Session]:
        """The sessions by name: a live, read-only view."""
        return self._sessions

    def on(self, key: str | type, *, session: str | None = None) -> Callable[[_Handler], _Handler]:
        """Register `async def handler(session, message)`.

        `key` is a MsgType, a message name, a model class, an event class, or "*" for application messages
        with no handler of their own. `session` narrows it to one session, or to those of one template.
        What the handler returns (a message, a model, or a list of them) is sent as its reply.
        """
        drivers = [*self._core.drivers.values(), *self._templates]
        own = {dictionary for driver in drivers for dictionary in driver.dialect.catalog.own.values()}
        register = self._core.handlers.registrar(key, session, own)

        def decorate(handler: _Handler) -> _Handler:
            register(handler)
            return handler

        return decorate

    def authenticate(self, hook: _Hook) -> _Hook:
        """Register an acceptor's check of a Logon. Only True admits it; until then nothing changes."""
        self._core.handlers.add_hook("authenticate", hook)
        return hook

    def prepare_logon(self, hook: _Hook) -> _Hook:
        """Register a hook that adds fields to our Logon, once its MsgSeqNum and SendingTime are final."""
        self._core.handlers.add_hook("prepare_logon", hook)
        return hook

    def before_resend(self, hook: _Hook) -> _Hook:
        """Register a hook that sees each message of a replay. False replaces it with a gap fill."""
        self._core.handlers.add_hook("before_resend", hook)
        return hook

    def before_route(self, hook: _Hook) -> _Hook:
        """Register a hook that sees each message before the hub forwards it, with its source session.

        It may change the message, and refuse it by raising BusinessReject or returning False.
        """
        self._core.handlers.add_hook("before_route", hook)
        return hook

    async def add_session(self, name: str, settings: SessionSettings | Mapping[str, Any]) -> Session:
        """Add a session, running or not. A mapping has the keys of a TOML session, and gets the defaults."""
        core = self._core
        if not isinstance(settings, SessionSettings):
            settings = core.settings.session(settings)
        driver = Driver(core, name, settings)
        if core.service is not None:
            await core.service.add(driver)
        else:
            check_new(core, driver)
            enrol(core, driver)
        return driver.session

    async def remove_session(self, name: str) -> None:
        """Log a session out and forget it. Its numbers and messages stay in the store."""
        driver = self._core.drivers[name]

        async def remove() -> None:
            if self._core.service is not None:
                await self._core.service.remove(driver)
            if self._core.drivers.get(name) is driver:
                del self._core.drivers[name]

        removal = self._core.tasks.spawn(remove(), f"remove {name}")
        if not driver.dispatcher.is_caller:
            # Not `await removal`: if the engine stops and cancels it, the caller is not cancelled.
            await asyncio.wait([removal])

    async def start(self) -> None:
        """Open the store, then listen and connect. A standby returns at once, and does so on takeover."""
        if self._running:
            raise RuntimeError("the engine is already running")
        self._running = True
        self._transition = starting = asyncio.create_task(self._start(self._transition))
        try:
            await starting
        except BaseException:
            await self.stop()
            raise

    async def stop(self) -> None:
        """Log out, let handlers finish within `stop_timeout`, and release everything.

        It may be called twice. In a handler it returns at once, and the engine stops behind it.
        """
        if self._running:
            self._running = False
            self._transition = asyncio.create_task(
                self._stop(self._transition), context=contextvars.Context()
            )
            self._changed.notify()
        in_handler = any(driver.dispatcher.is_caller for driver in self._core.drivers.values())
        if self._transition is not None and not in_handler:
            await asyncio.shield(self._transition)

    def run(self) -> None:
        """Run on uvloop until `stop`, SIGINT or SIGTERM, which log out first."""
        import uvloop

        with asyncio.Runner(loop_factory=uvloop.new_event_loop) as runner:
            runner.run(self._serve())

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self.stop()

    async def _serve(self) -> None:
        signals: list[int] = []

        def interrupt(number: int) -> None:
            signals.append(number)
            self._changed.notify()

        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
        async with self:
            # The process is ours, so the collector can be spared the sessions and modules that stay.
            gc.freeze()
            await self._changed.until(lambda: signals or not self._running)

    async def _start(self, previous: asyncio.Task[None] | None) -> None:
        if previous is not None and not previous.done():
            await asyncio.wait([previous])
        core, settings, resources = self._core, self._core.settings, self._resources
        if unknown := core.handlers.sessions - {*core.drivers, *settings.templates}:
            _log.warning("handlers are registered for sessions that do not exist", sessions=sorted(unknown))
        for driver in core.drivers.values():
            driver.retired = False
        core.clock.start()
        resources.callback(core.clock.stop)
        if settings.message_log is not None:
            log = MessageLog(settings.message_log)
            resources.push_async_callback(log.close)
            core.taps.append(log.tap)
            resources.callback(core.taps.remove, log.tap)
        store = settings.store
        ownership = Ownership(
            core,
            create_store(store.url, name=store.name, fsync=store.fsync, retention_days=store.retention_days),
        )
        admin = _admin_server(core, ownership) if settings.admin is not None else None
        resources.push_async_callback(ownership.stop)
        resources.push_async_callback(core.tasks.cancel)
        await ownership.start()
        if admin is not None:
            await resources.enter_async_context(admin)

    async def _stop(self, starting: asyncio.Task[None] | None) -> None:
        if starting is not None and not starting.done():
            await asyncio.wait([starting])
        try:
            await self._resources.aclose()
        finally:
            self._core.service = None
            for driver in self._core.drivers.values():
                driver.retired = True
                driver.changed.notify()

    def _forget_choices(self) -> None:
        for driver in self._core.drivers.values():
            driver.dispatcher.chosen.clear()


def _admin_server(core: Core, ownership: Ownership) -> Any:
    """The admin server is a plug-in: it sits above the runtime, and its libraries are an extra."""
    try:
        return import_module("fixengine.admin").serve(core, ownership)
    except ImportError as error:
        raise FixError(f"[admin] needs the extra: pip install 'fixengine[admin]' ({error})") from None


class _Sessions(Mapping[str, Session]):
    def __init__(self, drivers: Mapping[str, Driver]) -> None:
        self._drivers = drivers

    def __getitem__(self, name: str) -> Session:
        return self._drivers[name].session

    def __iter__(self) -> Iterator[str]:
        return iter(self._drivers)

    def __len__(self) -> int:
        return len(self._drivers)

    def __repr__(self) -> str:
        return repr(dict(self))
