"""Drives one session's protocol: gives it frames and the time, and carries out what it asks.

Every change ends in `advance`, which wakes the dispatcher, asks for a commit and re-arms the one timer.
"""

from __future__ import annotations

import asyncio
from datetime import UTC, datetime
from itertools import islice
from math import inf
from time import monotonic
from typing import TypeAlias

from fixengine.codec import Garbled, Message, Received
from fixengine.errors import NotLoggedOn
from fixengine.events import Event, StoreFailed
from fixengine.protocol import Ledger, Link, Phase
from fixengine.runtime import chores
from fixengine.runtime.committer import Committer
from fixengine.runtime.connection import Connection
from fixengine.runtime.core import Core
from fixengine.protocol.dialect import Dialect
from fixengine.runtime.dispatcher import Dispatcher
from fixengine.runtime.intake import Intake
from fixengine.system.logs import Log, Warnings
from fixengine.runtime.periods import Periods
from fixengine.runtime.requests import Requests
from fixengine.runtime.routes import Routes
from fixengine.runtime.sender import Sender
from fixengine.runtime.session import Session
from fixengine.runtime.stats import Latencies, Stats
from fixengine.runtime.waiting import Signal, Tasks
from fixengine.settings import Address, SessionSettings
from fixengine.store import Batch, SessionRecord, StoredMessage, StoreError

Outgoing: TypeAlias = "tuple[Driver, Link | None, list[bytes], int]"
"""Frames that wait for their commit, with the link they belong to and the number after them."""

_ACTIVE, _CLOSED = Phase.ACTIVE, Phase.CLOSED
_MAX_WAITING_EVENTS = 10_000


class Driver:
    def __init__(self, core: Core, name: str, settings: SessionSettings, template: str | None = None) -> None:
        self.core, self.name, self.settings, self.template = core, name, settings, template
        self.scopes = (name, template, None) if template else (name, None)
        self.log = Log(settings.mask_tags, session=name)
        self.warn = Warnings(self.log)
        self.dialect = Dialect(settings)
        self.client_context = (
            settings.tls.ssl_context(server=False) if settings.tls and settings.connect else None
        )
        self.ledger = Ledger(settings, self.dialect.encoder, SessionRecord(1, 1, datetime.now(UTC), range(0)))
        self.committer: Committer | None = None
        """Set while the session runs."""
        self.link: Link | None = None
        self.connection: Connection | None = None
        self.address: Address | None = None
        self._enabled = True
        self.times_disabled = 0
        self.in_hours = True
        self.retired = False
        self.dirty = False
        self.changed = Signal()
        self.tasks = Tasks()
        self.stats = Stats()
        if core.measures_latency:
            self.stats.handler_latency, self.stats.commit_latency = Latencies(), Latencies()
        self.session = Session(self)
        self.sender = Sender(self)
        self.intake = Intake(self)
        self.dispatcher = Dispatcher(self)
        self.periods = Periods(self)
        self.requests = Requests()
        self.routes = Routes(self)
        self._phase: Phase | None = None
        self._chore: asyncio.Task[None] | None = None
        self._timer: asyncio.Handle | None = None
        self._timer_due = inf
        self._written = 0
        """The number below which frames were given to the connection."""

    @property
    def enabled(self) -> bool:
        """False from `logout` until `logon`."""
        return self._enabled

    @enabled.setter
    def enabled(self, enabled: bool) -> None:
        self._enabled = enabled
        self.times_disabled += not enabled
        self.changed.notify()

    @property
    def in_hook(self) -> bool:
        """Whether the code now running is this session's `prepare_logon` or `before_resend`."""
        return self._chore is not None and self._chore is asyncio.current_task()

    @property
    def store_failure(self) -> StoreError | None:
        return None if self.committer is None else self.committer.failure

    def open(self, committer: Committer, record: SessionRecord) -> None:
        self.ledger = Ledger(self.settings, self.dialect.encoder, record)
        self.committer, self.dirty, self.retired = committer, False, False
        self.sender.start()
        self.intake.reset()
        self.dispatcher.start()
        if self.settings.reset_on_disconnect and record.next_in > 1:
            self.periods.reset_soon()

    async def close(self) -> None:
        """Stop at once. Messages still in the inbox will be asked for again."""
        if self.connection is not None:
            # While it can still be stored which messages never left.
            self.connection.abort("the session was stopped")
        self.committer = None
        self.dispatcher.stop()
        self.changed.notify()
        self.sender.room.notify()
        await self.tasks.cancel()

    async def log_out(self, text: str | None) -> None:
        """Returns when the connection has closed; in the session's own handler, at once."""
        if (link := self.link) is not None:
            link.leave(text, self.core.clock.now())
            self.advance()
            if not self.dispatcher.is_caller:
                await self.changed.until(lambda: self.link is not link)

    def attach(self, connection: Connection, link: Link, *, skip_logon: bool) -> None:
        self.link, self.connection = link, connection
        self._written = self.ledger.next_out
        frames, size = connection.serve(self)
        self.intake.admit(frames, size)
        link.receive(frames[skip_logon:], self.core.clock.now())

    def detach(self, reason: str) -> None:
        link, connection = self.link, self.connection
        if link is None or connection is None:
            return
        now = self.core.clock.now()
        waiting = len(self.ledger.inbox.items)
        link.disconnected(reason, now)
        self._offer(waiting)
        if link.established:
            self.ledger.strand(min(connection.first_unwritten() or self._written, self._written))
        self.link = self.connection = self._phase = None
        self._arm(inf, 0.0)
        self._cancel_chore()
        self.intake.regulate()
        self.stats.last_disconnect = (now.utc, link.reason)
        if link.established:
            self.log.info("disconnected", reason=link.reason)
        else:
            self.warn("logon failed", reason=link.reason)
        self.requests.fail(NotLoggedOn(f"session {self.name!r} disconnected: {link.reason}"))
        logged_out = link.established and (link.logout is not None or link.peer_logout is not None)
        wanted = self.settings.reset_on_disconnect or (self.settings.reset_on_logout and logged_out)
        if wanted and (link.established or link.handshake.sent) and self.committer is not None:
            self.periods.reset_soon()
        self.advance()
        self.changed.notify()
        self.sender.room.notify()

    def receive(self, frames: list[bytes | Garbled], size: int) -> None:
        link = self.link
        if link is not None:
            self.intake.admit(frames, size)
            link.receive(frames, self.core.clock.now())
            self.advance()

    def advance(self) -> None:
        link, items = self.link, self.ledger.inbox.items
        if link is None:
            self.dispatcher.wake()
            self.touch()
            return
        now = self.core.clock.now()
        waiting = len(items)
        more = link.advance(now, self.dispatcher.due)
        if items:
            if self.requests.pending:
                self._offer(waiting)
            # Woken before the commit is scheduled, so that its replies are in that commit.
            self.dispatcher.wake()
        elif not link.unread:
            self.intake.reset()
        self.touch()
        if link.phase is not _ACTIVE or self._phase is not _ACTIVE or link.writer.replays or link.garbled:
            self._attend(link)
        due = 0.0 if more else link.deadline
        if due < self._timer_due:
            self._arm(due, now.monotonic)

    def touch(self) -> None:
        if not self.dirty and self.committer is not None:
            self.committer.touch(self)

    def take(self, batches: list[Batch], now: float) -> Outgoing:
        self.dirty = False
        batches += self.ledger.take()
        frames = [] if self.link is None else self.link.take(now)
        self.sender.in_flight = len(frames)
        return self, self.link, frames, self.ledger.next_out

    def stored(self, link: Link | None, frames: list[bytes], next_out: int, started: float) -> None:
        """The commit that `take` fed is done, so its frames may go."""
        connection = self.connection
        self.sender.in_flight = 0
        if self.stats.commit_latency is not None:
            self.stats.commit_latency.observe(monotonic() - started)
        if link is self.link and link is not None and connection is not None:
            if frames:
                self._written = min(next_out, self.ledger.next_out)
                connection.write(frames)
                self.stats.messages_out += len(frames)
                for tap in self.core.taps:
                    tap(self, "out", frames)
            if link.phase is _CLOSED and not link.writer.frames:
                connection.close(self.settings.logout_timeout)
            elif self.intake.paused:
                self.intake.regulate()
        if self.sender.room.waiters:
            self.sender.room.notify()

    def period_began(self) -> None:
        self._written = self.ledger.next_out

    def drained(self) -> None:
        """The dispatcher has emptied the inbox."""
        self.requests.forget_answers()
        if self.link is None:
            self.intake.reset()
            self.changed.notify()
        elif not self.link.unread:
            self.intake.reset()

    def store_health_changed(self) -> None:
        if (failure := self.store_failure) is not None:
            self.announce(StoreFailed(failure))
        self.intake.regulate()
        self.changed.notify()
        self.sender.room.notify()

    def announce(self, event: Event) -> None:
        # Strangers can cause some events, so they must not pile up behind a stuck handler.
        if len(self.ledger.inbox.items) < _MAX_WAITING_EVENTS or isinstance(event, StoreFailed):
            self.ledger.inbox.items.append(event)
            self.dispatcher.wake()

    async def flush(self) -> None:
        if self.committer is None:
            raise StoreError(f"session {self.name!r} is not running")
        await self.committer.flush()

    async def read_stored(self, begin: int, end: int) -> list[StoredMessage]:
        """Waits out a failing store, since the caller can do nothing without the messages."""
        while (committer := self.committer) is not None:
            try:
                await committer.flush()
                return await committer.store.read(self.settings.identity, begin, end)
            except StoreError:
                if committer.failure is None:
                    raise
                await self.changed.until(lambda: self.store_failure is None)
        raise StoreError(f"session {self.name!r} is not running")

    def read_back(self, frame: bytes) -> Message:
        received = self.dialect.stored_decoder.decode(frame)
        if not isinstance(received, Received):
            raise StoreError(f"a stored message of session {self.name!r} is garbled: {received.reason}")
        return received.message

    def _offer(self, waiting: int) -> None:
        items = self.ledger.inbox.items
        self.requests.offer(reversed(list(islice(reversed(items), len(items) - waiting))))

    def _attend(self, link: Link) -> None:
        for garbled in link.garbled:
            self.stats.garbled += 1
            self.warn("garbled input ignored", reason=garbled.reason)
        link.garbled.clear()
        if link.phase is not self._phase:
            self._phase = link.phase
            if link.phase is _ACTIVE:
                self.log.info("logged on", next_in=self.ledger.next_in, next_out=self.ledger.next_out)
            if self.connection is not None and self.connection.pacer is not None:
                leaving = link.logout is not None or link.phase is _CLOSED
                patience = min(link.liveness.interval, self.settings.logout_timeout if leaving else inf)
                self.connection.pacer.wait_at_most(patience / 2)
            self.changed.notify()
            self.sender.room.notify()
        if link.phase is _CLOSED:
            self._cancel_chore()
        elif chores.due(link) and (self._chore is None or self._chore.done()):
            self._chore = self.tasks.spawn(chores.attend(self, link), f"{self.name} link")

    def _cancel_chore(self) -> None:
        chore, self._chore = self._chore, None
        if chore is not None:
            chore.cancel()

    def _arm(self, due: float, now: float) -> None:
        if self._timer is not None:
            self._timer.cancel()
        self._timer_due, self._timer = due, None
        if due <= now:
            self._timer = asyncio.get_running_loop().call_soon(self._on_timer)
        elif due < inf:
            # uvloop rounds to milliseconds, and would spin on less.
            self._timer = asyncio.get_running_loop().call_later(due - now + 0.001, self._on_timer)

    def _on_timer(self) -> None:
        self._timer_due, self._timer = inf, None
        self.advance()
