"""One run of a session, from loading its record to stopping: builds the parts and connects them."""

import asyncio
from collections.abc import Sequence
from contextvars import Context
from math import inf
from time import monotonic

from fixengine.codec import Decoder, Message, Received
from fixengine.dispatch.requests import Requests
from fixengine.errors import FixError, NotLoggedOn
from fixengine.events import Event, StoreFailed
from fixengine.protocol import Barrier, Job, Ledger, Link, Phase
from fixengine.protocol.arrivals import lost_a_secret
from fixengine.protocol.rejects import loggable
from fixengine.session.announcer import Announcer
from fixengine.session.backlog import Backlog
from fixengine.session.calls import Calls
from fixengine.session.deliveries import Deliveries
from fixengine.session.dispatcher import Dispatcher
from fixengine.session.environment import Environment
from fixengine.session.expiry import Expiry
from fixengine.session.line import Line, LineEvents
from fixengine.session.link_work import LinkWork
from fixengine.session.outlet import Outlet
from fixengine.session.periods import Periods
from fixengine.session.ping import ping
from fixengine.session.references import References
from fixengine.session.rejects import Rejects
from fixengine.session.relay import Relay
from fixengine.session.sender import Sender
from fixengine.session.sent_mark import StoredSentMark
from fixengine.session.storage import Commits, Storage
from fixengine.session.streams import Streams
from fixengine.session.wakeup import Wakeup
from fixengine.store import Batch, SessionRecord
from fixengine.store.values import StoredEntry
from fixengine.system.instant import Instant
from fixengine.system.tasks import Tasks
from fixengine.transport.connection import Connection

_MAX_WAITING_EVENTS = 10_000


class Pipeline:
    __slots__ = (
        "_announcer", "_backlog", "_calls", "_deliveries", "_env", "_inbox_ceiling", "_link_work", "_outlet",
        "_phase", "_tasks", "_wakeup", "_was_established", "handling", "in_handler", "ledger", "line",
        "periods", "references", "relay", "requests", "running", "sender", "storage", "streams",
    )  # fmt: skip

    def __init__(
        self,
        env: Environment,
        commits: Commits,
        record: SessionRecord,
        unhandled: Sequence[StoredEntry],
        context: Context,
    ) -> None:
        """Handlers and hooks run in copies of `context`."""
        self.line: Line | None = None
        self.running = self.handling = True
        """`handling` ends early if the task that runs the handlers does."""
        self._env = env
        self._phase: Phase | None = None
        self._was_established = False
        self._inbox_ceiling = inf
        self._tasks = tasks = Tasks(context)
        self._wakeup = Wakeup()
        kept = map(self._read_entry, unhandled)
        self.ledger = ledger = Ledger(
            env.settings, env.dialect.encoder, record, commits.store.positions, kept
        )
        self.storage = storage = Storage(commits, self, env.settings.identity, env.slices, env.warn)
        self.requests = Requests(env.settings, lambda: ledger.started, self._regulate)
        env.handlers.begin_run(StoredSentMark(ledger.deaths, storage))

        self._outlet = outlet = Outlet(ledger, env.clock)
        self._backlog = backlog = Backlog(env, ledger, outlet, storage, tasks, self._give_notices)
        self.sender = Sender(env, ledger, outlet, backlog, storage)
        self._calls = calls = Calls(env, ledger, self.sender, backlog, storage)
        self.in_handler = calls.is_caller
        self.streams = Streams(env, self.sender, self.requests, calls.is_caller, ledger.inbox)
        self.periods = Periods(
            env,
            ledger,
            outlet,
            backlog,
            Expiry(env, ledger, backlog, storage),
            storage,
            tasks,
            calls.is_caller,
            lambda: calls.waits_for_logon,
            self.advance,
        )
        self._link_work = LinkWork(env, outlet, storage, tasks, self.periods.reset, self._give_notices)
        self.relay = Relay(
            env, ledger, outlet, self.sender, storage.restored_from, self.periods.return_routed_soon
        )
        self.references = References(ledger, storage, commits.store.positions)

        rejects = Rejects(env, ledger.inbox, calls, self.relay)
        self._announcer = Announcer(env, ledger, calls, storage)
        self._deliveries = Deliveries(env, ledger, calls, rejects, self._announcer)
        dispatcher = Dispatcher(
            ledger.inbox,
            self._wakeup,
            self._deliveries,
            self._announcer,
            rejects,
            storage,
            env.stats.handler_latency,
            self._barrier_passed,
        )
        tasks.spawn(dispatcher.run(), f"{env.name} handlers").add_done_callback(self._handlers_ended)
        self._give_notices()
        self.relay.line_down()
        if env.settings.reset_on_disconnect and _was_connected(record):
            self.periods.reset_soon()

    @property
    def accepts_connection(self) -> bool:
        """The inbox outlasts a connection, or a peer could add to it without end by logging on again."""
        size = self.ledger.inbox.size
        # A full inbox whose handler needs the connection would otherwise stay full.
        needed = self.waits_for_logon and size <= self._inbox_ceiling
        return self.periods.steady and (size <= self._env.settings.max_queue_size or needed)

    @property
    def waits_for_logon(self) -> bool:
        """Its handler has failed for want of a logged-on session, and will not give up."""
        return self._calls.waits_for_logon

    def new_link(self, decoder: Decoder, now: Instant) -> Link:
        env = self._env
        return Link(self.ledger, decoder, env.dialect.own_logon, now, env.before_send.apply_to_own)

    def attach(self, connection: Connection, link: Link, *, skip_logon: bool) -> None:
        size, limit = self.ledger.inbox.size, self._env.settings.max_queue_size
        self._inbox_ceiling = inf if size <= limit else min(self._inbox_ceiling, size + limit)
        events = LineEvents(self._work_due, self._outlet.room.notify, self._line_ended)
        self.line = line = Line(
            self._env, link, connection, self.ledger, self.storage, self._wakeup, self.requests, events
        )
        self._phase, self._was_established = None, False
        self._outlet.use(line)
        line.start(skip_logon=skip_logon)

    def advance(self) -> None:
        """After a change that the link, the handlers or the store may have to act on."""
        if self.line is not None:
            self.line.advance()
        else:
            self._wakeup.wake()
            self.storage.mark_for_commit()

    def prepare_to_stop(self) -> Barrier:
        """Returns what is passed once the messages read so far are handled."""
        self._calls.prepare_to_stop()
        return self.ledger.inbox.barrier()

    async def ping(self) -> float:
        return await ping(self._env, self._outlet)

    def leave(self, text: str | None, after: Barrier | None = None, logout: Message | None = None) -> None:
        """Begin to log out. The inbox, the outbox and `after` have until `handler_timeout` to go first."""
        if (line := self.line) is not None:
            if self._backlog.queue.length and line.state.logged_on:
                self.ledger.inbox.add(Job(self._backlog.wait_until_sent))
            line.link.logout.leave(text, self._env.clock.now(), after, logout)
            line.advance()

    def leave_now(self, text: str | None = None) -> None:
        if (line := self.line) is not None:
            now = self._env.clock.now()
            line.link.logout.leave(text, now)
            line.link.logout.send(now)
            line.advance()

    async def log_out(self, text: str | None, logout: Message | None = None) -> None:
        """Returns when the connection has closed; in the session's own handler, at once."""
        if (line := self.line) is not None:
            self.leave(text, logout=logout)
            if not self.in_handler():
                await self._env.changed.until(lambda: self.line is not line)

    async def close(self) -> None:
        """Stop at once. Messages still in the inbox stay unhandled."""
        if not self.running:
            return
        self.running = False
        if self.line is not None:
            # While it can still be stored which messages never left.
            self.line.connection.abort("the session was stopped")
        if self.handling:
            self.ledger.deaths.stop_cleanly()
        self._announcer.keep_unsent()
        self.storage.mark_for_commit()
        self._stop_handling()
        self.sender.close()
        await self._tasks.cancel()

    async def redeliver(self, entry: StoredEntry) -> None:
        """Returns when the handler has ended and that is stored; in the session's own handler, at once."""
        received, inbox = self._read_entry(entry), self.ledger.inbox
        if lost_a_secret(received):
            raise FixError("the message held a password, which the journal does not keep")
        if 0 < self.ledger.inbound.progress()[1] <= entry.position:
            raise FixError("the message has not been handled for the first time yet")
        inbox.add(Job(lambda: self._deliveries.redeliver(received)))
        barrier = inbox.barrier()
        self._wakeup.wake()
        if not self.in_handler():
            await self._env.changed.until(lambda: barrier.passed or not self.handling)
            if not barrier.passed:
                raise NotLoggedOn(f"session {self._env.name!r} was stopped")
            await self.storage.flush()

    def announce(self, event: Event) -> None:
        # Strangers can cause some events, so they must not pile up behind a stuck handler.
        if len(self.ledger.inbox.items) < _MAX_WAITING_EVENTS or isinstance(event, StoreFailed):
            self.ledger.inbox.add(event)
            self._wakeup.wake()

    def store_health_changed(self) -> None:
        if (failure := self.storage.failure) is not None:
            self.announce(StoreFailed(failure))
        self._regulate()
        self._env.changed.notify()
        self._outlet.room.notify()

    def take(self, now: Instant) -> Sequence[Batch]:
        """This session's part of the commit that is beginning."""
        if self.line is not None:
            self.line.take(now)
        return self.ledger.take(now.wall_ns)

    def stored(self, taken: Instant, now_ns: int) -> None:
        """That commit is done, so its frames may go."""
        if (latencies := self._env.stats.commit_latency) is not None:
            latencies.observe(monotonic() - taken.monotonic)
        if self.line is not None:
            self.line.stored(now_ns)
        else:
            self._env.changed.notify()
        if self._outlet.room.waiters:
            self._outlet.room.notify()

    def _read_entry(self, entry: StoredEntry) -> Received:
        received = self._env.dialect.read_again(entry.frame, entry.version)
        received.position, received.arrived = entry.position, entry.time
        return received

    def _regulate(self) -> None:
        if self.line is not None:
            self.line.regulate()

    def _give_notices(self) -> None:
        self._announcer.give_notices_soon()
        self._wakeup.wake()
        self.storage.mark_for_commit()

    def _barrier_passed(self) -> None:
        self._env.changed.notify()
        self.advance()

    def _work_due(self) -> None:
        if (line := self.line) is None:
            return
        if line.state.phase is not self._phase:
            self._phase = line.state.phase
            self._outlet.note_limit()
            if line.state.established and not self._was_established:
                self._was_established = True
                self._backlog.logged_on()
            self._env.changed.notify()
            self._outlet.room.notify()
        self._link_work.start_if_due(line)

    def _line_ended(self) -> None:
        line, self.line = self.line, None
        assert line is not None
        env, logout, established = self._env, line.link.logout, line.state.established
        self._outlet.use(None)
        self._link_work.cancel()
        self._backlog.disconnected()
        env.stats.last_disconnect = (env.clock.now().utc, logout.reason)
        if established:
            text = logout.theirs and loggable(env.settings, logout.theirs)
            said = {"text": text} if text and text not in logout.reason else {}
            env.log.info("disconnected", reason=logout.reason, **said)
        else:
            env.warn("logon failed", reason=logout.reason)
        self.requests.fail(NotLoggedOn(f"session {env.name!r} disconnected: {logout.reason}"))
        if self.running:
            self.relay.line_down()
        logged_out = established and (logout.ours is not None or logout.theirs is not None)
        wanted = env.settings.reset_on_disconnect or (env.settings.reset_on_logout and logged_out)
        if wanted and (established or line.link.handshake.sent) and self.running:
            self.periods.reset_soon()
        self.advance()
        env.changed.notify()

    def _stop_handling(self) -> None:
        self.handling = False
        self._calls.abandon()
        self._wakeup.running()
        self._env.changed.notify()

    def _handlers_ended(self, _: asyncio.Task[None]) -> None:
        """By `sys.exit`, or a cancellation not ours. The peer must not go on sending orders to nobody."""
        if self.handling:
            self._stop_handling()
            self._env.log.error(
                "handlers stopped", consequence="the session stays off line until it is restarted"
            )
            self.leave_now("Application not available")


def _was_connected(record: SessionRecord) -> bool:
    """In this period. Its `next_in` alone does not say: the peer's Logon may have come after a gap."""
    return record.next_in > 1 or record.next_out - 1 > sum(map(len, record.marks.unsent))
