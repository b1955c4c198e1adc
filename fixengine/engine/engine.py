"""The engine: sessions, their handlers, and a store."""

import asyncio
import gc
import signal
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from contextlib import AsyncExitStack, ExitStack
from contextvars import Context, copy_context
from functools import cached_property, partial
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeAlias, TypeVar

from fixengine.codec import Message
from fixengine.dictionary import Dictionary
from fixengine.dispatch.attempt import handling
from fixengine.dispatch.handlers import Handlers, Registration
from fixengine.dispatch.keys import Key, resolve
from fixengine.engine.message_log import MessageLog
from fixengine.engine.ownership import Ownership
from fixengine.engine.roster import Roster
from fixengine.engine.router import Registry, Router
from fixengine.engine.service import Service
from fixengine.engine.status import EngineStatus
from fixengine.engine.unreachable import Unreachable
from fixengine.errors import FixError, NotLoggedOn
from fixengine.hub.directory import StoredSessions
from fixengine.hub.hub import Hub
from fixengine.session.session import Session
from fixengine.settings import SessionSettings, Settings, read_settings
from fixengine.store import Store, create_store
from fixengine.store.values import Queued, StoredEntry
from fixengine.system.collector import rare_collections
from fixengine.system.fork import signals_kept_from_children
from fixengine.system.tasks import Tasks, start_task
from fixengine.system.waiting import Signal

if TYPE_CHECKING:
    from fixengine.journal import Journal

CallNext: TypeAlias = Callable[[Session, Message], Coroutine[Any, Any, list[Message] | None]]
_Middleware = TypeVar("_Middleware", bound=Callable[[Session, Message, CallNext], Awaitable[Any]])
_PlainHook = TypeVar("_PlainHook", bound=Callable[[Session, Message], Message | None])
_Hook = TypeVar("_Hook", bound=Callable[[Session, Message], Awaitable[Any]])
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class Engine(Registry):
    """Runs FIX sessions and hands their messages to async handlers.

    Use `run()`, or `async with engine` inside a loop of your own. Several engines can share a loop.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._handlers = Handlers()
        self._roster = roster = Roster(settings, self._handlers)
        stored = StoredSessions(self._recall, self._leave_notice)
        hub = Hub(
            roster.endpoints, roster.by_identity, settings.templates, self._handlers, roster.clock, stored
        )
        roster.watchers.append(hub)
        for name, session in settings.sessions.items():
            roster.add(roster.make(name, session))
        self._templates = {name: roster.make(name, each) for name, each in settings.templates.items()}
        self._unreachable = Unreachable(self._handlers, roster.endpoints, self._templates)
        self._ownership: Ownership | None = None
        self._context = Context()
        self._tasks = Tasks()
        self._stops = 0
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
        return self._settings

    @property
    def sessions(self) -> Mapping[str, Session]:
        """The sessions by name: a live, read-only view."""
        return self._roster.sessions

    @cached_property
    def journal(self) -> "Journal":
        """What the sessions have received and sent: to search, to follow, and to hand over again."""
        from fixengine.journal import Journal

        def live() -> dict[str, SessionSettings]:
            return {name: endpoint.settings for name, endpoint in self._roster.endpoints.items()}

        return Journal(self._settings, self._store, live, self._redeliver, lambda: self._stops)

    def include(self, router: Router, *, session: str | None = None) -> None:
        """Register a router's handlers, and those that it gets later. `session` narrows them as in `on`."""
        if not isinstance(router, Router):
            raise TypeError(f"expected a Router, not {type(router).__name__}")
        self._include(router, session)

    def middleware(self, function: _Middleware) -> _Middleware:
        """Register `async def middleware(session, message, call_next)`, around every application message.

        `await call_next(session, message)` gives a list of the replies, or None. What the outermost, which
        is the first registered, returns is sent. A routed message is forwarded then too.
        """
        self._handlers.add_middleware(function)
        return function

    def before_send(self, hook: _PlainHook) -> _PlainHook:
        """Register `def hook(session, message)`, which may change each new message of ours in place.

        It gets session messages too, and runs before validation. An exception stops an application message.
        """
        self._handlers.add_before_send(hook)
        return hook

    def authenticate(self, hook: _Hook) -> _Hook:
        """Register an acceptor's check of a Logon. Only True admits it; until then nothing changes."""
        self._handlers.add_hook("authenticate", hook)
        return hook

    def prepare_logon(self, hook: _Hook) -> _Hook:
        """Register a hook that adds fields to our Logon, once its MsgSeqNum and SendingTime are final."""
        self._handlers.add_hook("prepare_logon", hook)
        return hook

    def before_resend(self, hook: _Hook) -> _Hook:
        """Register a hook that sees each message of a replay. False replaces it with a gap fill.

        It also sees each post or routed message that waited off line. One that is withheld and was never
        written is `Expired`, or goes back to its origin.
        """
        self._handlers.add_hook("before_resend", hook)
        return hook

    def before_route(self, hook: _Hook) -> _Hook:
        """Register a hook that sees each message before the hub forwards it, with its source session.

        It may change the message, and refuse it by raising BusinessReject or returning False.
        """
        self._handlers.add_hook("before_route", hook)
        return hook

    async def add_session(self, name: str, settings: SessionSettings | Mapping[str, Any]) -> Session:
        """Add a session, running or not. A mapping has the keys of a TOML session, and gets the defaults."""
        if not isinstance(settings, SessionSettings):
            settings = self._settings.session(settings)
        endpoint = self._roster.make(name, settings)
        if (service := self._service) is not None:
            await service.add(endpoint)
        else:
            self._roster.check_new(endpoint)
            self._roster.add(endpoint)
        session: Session = endpoint.session
        return session

    async def remove_session(self, name: str) -> None:
        """Log a session out and forget it. Its numbers and messages stay in the store."""
        endpoint = self._roster.endpoints[name]

        async def remove() -> None:
            if (service := self._service) is not None:
                await service.remove(endpoint)
            self._roster.remove(endpoint)

        removal = self._tasks.spawn(remove(), f"remove {name}")
        if not endpoint.in_handler():
            # Not `await removal`: if the engine stops and cancels it, the caller is not cancelled.
            await asyncio.wait([removal])

    async def start(self) -> None:
        """Open the store, then listen and connect. A standby returns at once, and does so on takeover.

        Handlers and hooks run in copies of the caller's context, as tasks that it created would.
        """
        if self._running:
            raise RuntimeError("the engine is already running")
        self._running = True
        self._context = context = copy_context()
        # Started by another engine's handler, this one must not pass for that handler.
        context.run(handling.set, None)
        self._transition = starting = start_task(self._start(self._transition, context), "start", context)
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
            self._transition = start_task(self._stop(self._transition), "stop", self._context)
            self._changed.notify()
        in_handler = any(endpoint.in_handler() for endpoint in self._roster.endpoints.values())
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

    @property
    def _service(self) -> Service | None:
        return None if self._ownership is None else self._ownership.service

    def _own_dictionaries(self) -> list[Dictionary]:
        """Those that the settings give to any session or template, each once."""
        endpoints = [*self._roster.endpoints.values(), *self._templates.values()]
        return list(dict.fromkeys(own for each in endpoints for own in each.dialect.catalog.own.values()))

    def _resolve(self, key: object) -> Key:
        return resolve(key, self._own_dictionaries())

    def _register(self, registrations: Sequence[Registration]) -> None:
        self._handlers.add(registrations)
        if self._running:
            self._unreachable.check(each.session for each in registrations)

    async def _serve(self) -> None:
        signals: list[int] = []

        def interrupt(number: int) -> None:
            signals.append(number)
            self._changed.notify()

        with ExitStack() as stack:
            stack.enter_context(rare_collections())
            if threading.current_thread() is threading.main_thread():
                stack.enter_context(signals_kept_from_children(_STOP_SIGNALS))
                for number in _STOP_SIGNALS:
                    asyncio.get_running_loop().add_signal_handler(number, interrupt, number)
            async with self:
                # The process is ours, so the collector can be spared the sessions and modules that stay.
                gc.freeze()
                await self._changed.until(lambda: signals or not self._running)

    async def _start(self, previous: asyncio.Task[None] | None, context: Context) -> None:
        if previous is not None and not previous.done():
            await asyncio.wait([previous])
        settings, roster, resources = self._settings, self._roster, self._resources
        self._unreachable.check_all()
        for endpoint in roster.endpoints.values():
            endpoint.set_retired(False)
        roster.clock.start()
        resources.callback(roster.clock.stop)
        resources.callback(roster.ticks.forget)
        if settings.message_log is not None:
            log = MessageLog(settings.message_log, roster.clock, context)
            resources.push_async_callback(log.close)
            roster.taps.append(log.tap)
            resources.callback(roster.taps.remove, log.tap)
        store = create_store(
            settings.store.url,
            name=settings.store.name,
            fsync=settings.store.fsync,
            retention_days=settings.store.retention_days,
            max_journal_size=settings.store.max_journal_size,
        )
        new_service = partial(Service, settings, roster, self._handlers, store, context)
        self._ownership = ownership = Ownership(store, settings.store.name, new_service, context)
        self._tasks = Tasks(context)
        admin = _admin_server(settings, EngineStatus(roster, ownership)) if settings.admin else None
        resources.push_async_callback(ownership.stop)
        resources.push_async_callback(self._tasks.cancel)
        await ownership.start()
        if admin is not None:
            await resources.enter_async_context(admin)

    async def _stop(self, starting: asyncio.Task[None] | None) -> None:
        if starting is not None and not starting.done():
            await asyncio.wait([starting])
        try:
            await self._resources.aclose()
        finally:
            self._ownership = None
            self._stops += 1
            for endpoint in self._roster.endpoints.values():
                endpoint.set_retired(True)

    def _store(self) -> Store | None:
        return None if (service := self._service) is None else service.committer.store

    async def _recall(self, templates: Iterable[str], ids: Mapping[str, str]) -> None:
        if (service := self._service) is not None:
            await service.recall(templates, ids)

    async def _leave_notice(self, identity: str, notice: Queued, limit: float) -> bool:
        if (service := self._service) is None:
            raise NotLoggedOn("the engine is not serving")
        return await service.leave_notice(identity, notice, limit)

    async def _redeliver(self, identity: str, entry: StoredEntry) -> None:
        if (endpoint := self._roster.by_identity.get(identity)) is None:
            raise NotLoggedOn(f"the engine has no session {identity} now")
        await endpoint.running().redeliver(entry)


def _admin_server(settings: Settings, status: EngineStatus) -> Any:
    """The admin server is a plug-in: it sits above the engine, and its libraries are an extra."""
    try:
        return import_module("fixengine.admin").serve(settings, status)
    except ImportError as error:
        raise FixError(f"[admin] needs the extra: pip install 'fixengine[admin]' ({error})") from None
