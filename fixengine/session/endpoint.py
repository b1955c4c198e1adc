"""Our end of one FIX session: what lasts while the engine stops and starts, or stands by and takes over."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from contextvars import Context
from typing import Any

from fixengine.codec import Message
from fixengine.dispatch.chooser import Chooser
from fixengine.dispatch.handlers import Handlers
from fixengine.errors import NotLoggedOn
from fixengine.protocol.dialect import Dialect
from fixengine.session.before_send import BeforeSend
from fixengine.session.environment import Environment, Tap
from fixengine.session.pipeline import Pipeline
from fixengine.session.stats import Latencies, Stats
from fixengine.session.status import State, Status, status_of
from fixengine.session.storage import Commits
from fixengine.settings import Address, SessionSettings
from fixengine.store import SessionRecord
from fixengine.store.values import StoredEntry
from fixengine.system.clock import Clock
from fixengine.system.logs import Log, Warnings, log_failure
from fixengine.system.share import Share, Slices
from fixengine.system.ticks import Ticks
from fixengine.system.waiting import Signal

_TRYING = (State.CONNECTING, State.LISTENING, State.LOGGING_ON)
_OFF_LINE = {
    State.CONNECTING: "no connection has been made yet",
    State.LISTENING: "no Logon for it has come",
    State.LOGGING_ON: "our Logon has not been answered",
    State.LOGGED_OUT: "it stays logged out until logon() is called",
    State.OUT_OF_HOURS: "it is outside its hours",
    State.STANDBY: "the engine has not started, or is standing by",
}


class Endpoint:
    def __init__(
        self,
        name: str,
        settings: SessionSettings,
        template: str | None,
        *,
        handle: Callable[["Endpoint"], Any],
        handlers: Handlers,
        clock: Clock,
        ticks: Ticks,
        share: Share,
        taps: Sequence[Tap],
        measures_latency: bool,
    ) -> None:
        """`handle` makes what the application holds the session by."""
        self.name, self.settings, self.template = name, settings, template
        self.identity = settings.identity
        self.session = handle(self)
        self.dialect = Dialect(settings)
        self.connect = settings.connect
        self.client_context = (
            settings.tls.ssl_context(server=False) if settings.tls and settings.connect else None
        )
        self.log = Log(settings.mask_tags, self.dialect.masked_names(), session=name)
        self.warn = Warnings(self.log)
        self.stats = Stats()
        if measures_latency:
            self.stats.handler_latency, self.stats.commit_latency = Latencies(), Latencies()
        self.changed = Signal()
        self.address: Address | None = None
        self.enabled = True
        """False from `logout` until `logon`."""
        self.interruptions = 0
        """Counts the changes after which an initiator does not wait out its pause between attempts."""
        self.in_hours = True
        self.latest: Pipeline | None = None
        """The present run, or else the last."""
        self._retired = False
        self._attempt: asyncio.Timeout | None = None
        self.scopes = (name, template, None) if template else (name, None)
        chooser = Chooser(handlers, self.session, self.scopes, settings, self.log)
        self.handlers = handlers
        self.report_failure = chooser.report_failure
        self._env = Environment(
            name,
            settings,
            self.dialect,
            chooser,
            BeforeSend(
                handlers.before_send,
                self.session,
                self.dialect.encoder,
                settings.mask_tags,
                self._before_send_failed,
            ),
            clock,
            ticks,
            Slices(share),
            self.log,
            self.warn,
            self.stats,
            taps,
            self.changed,
        )

    @property
    def pipeline(self) -> Pipeline | None:
        """While the session runs."""
        return self.latest if self.latest is not None and self.latest.running else None

    @property
    def logged_on(self) -> bool:
        line = None if self.latest is None else self.latest.line
        return line is not None and line.state.logged_on

    @property
    def retired(self) -> bool:
        """It is stopping, removed or without handlers, and will not log on again."""
        pipeline = self.pipeline
        return self._retired or (pipeline is not None and not pipeline.handling)

    def running(self) -> Pipeline:
        if (pipeline := self.latest) is None or not pipeline.running:
            raise NotLoggedOn(f"session {self.name!r} is not running")
        return pipeline

    def in_handler(self) -> bool:
        return self.latest is not None and self.latest.in_handler()

    def status(self) -> Status:
        if not self.enabled:
            off_line = State.LOGGED_OUT
        elif not self.in_hours:
            off_line = State.OUT_OF_HOURS
        else:
            off_line = State.CONNECTING if self.settings.connect else State.LISTENING
        return status_of(self.pipeline, off_line)

    def why_off_line(self) -> str:
        state = self.status().state
        failures = [each for each in (self.stats.last_disconnect, self.stats.last_refusal) if each]
        if failures and state in _TRYING:
            return max(failures)[1]
        return _OFF_LINE.get(state, "it is logging out")

    def open(
        self, commits: Commits, record: SessionRecord, unhandled: Sequence[StoredEntry], context: Context
    ) -> Pipeline:
        self.latest = Pipeline(self._env, commits, record, unhandled, context)
        self.set_retired(False)
        return self.latest

    async def close(self) -> None:
        if self.latest is not None:
            await self.latest.close()

    def relay(self, is_routed: Callable[[Message], bool]) -> None:
        """Its messages go on to other peers, who must not wait until this one has read a reply.

        Nor, after a crash, for a commit before each message that no code of the application's will see.
        """
        self._env.handlers.relay(is_routed)

    def listen_at(self, address: Address | None) -> None:
        self.address = address

    @asynccontextmanager
    async def connecting(self) -> AsyncIterator[None]:
        """Around an attempt to connect, which ends in TimeoutError if the address changes."""
        try:
            async with asyncio.timeout(None) as self._attempt:
                yield
        finally:
            self._attempt = None

    def connect_to(self, address: Address | None) -> None:
        """In place of the addresses in its settings, at once and without TLS. With None it calls nobody."""
        if (connect := () if address is None else (address,)) != self.connect:
            self.connect, self.client_context = connect, None
            if self._attempt is not None and not self._attempt.expired():
                self._attempt.reschedule(0)
            if (pipeline := self.pipeline) is not None and pipeline.line is not None:
                pipeline.line.connection.abort("the session was given another address")
        self.interruptions += 1
        self.changed.notify()

    def set_enabled(self, enabled: bool) -> None:
        self.enabled = enabled
        self.interruptions += not enabled
        self.changed.notify()

    def set_in_hours(self, in_hours: bool) -> None:
        self.in_hours = in_hours
        self.changed.notify()

    def set_retired(self, retired: bool) -> None:
        self._retired = retired
        self.changed.notify()

    def _before_send_failed(self, error: Exception, message: Message) -> None:
        log_failure(self.log, "before_send failed", error, msg_type=message.msg_type)
        self.report_failure("before_send", error)
