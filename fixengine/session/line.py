"""Joins one connection to its link: frames and the time go in, and committed frames come out.

A read of ordinary application messages only wakes the handlers and asks for a commit. Anything else may also
move a deadline, and so ends in `advance`, which re-arms the one timer. Reading stops while too much waits for
the handlers, for a stream's reader, for a commit or for the peer.
"""

import asyncio
from collections.abc import Callable, Sequence
from itertools import islice
from math import ceil, inf
from typing import Literal, NamedTuple

from fixengine.codec import Garbled, peek
from fixengine.codec.decoder import MESSAGE_OVERHEAD
from fixengine.dispatch.requests import Requests
from fixengine.protocol import Ledger, Link, Phase
from fixengine.protocol.stamps import STALE_NS
from fixengine.session.environment import Environment
from fixengine.session.storage import Storage
from fixengine.session.wakeup import Wakeup
from fixengine.system.instant import Instant
from fixengine.transport.connection import Connection, Limits

_FIRST_POSS_DUPS = 64
_POSS_DUPS_A_SECOND = 20_000
"""About how many possible duplicates can be read and handled, which turns a slice of time into a count."""


class LineEvents(NamedTuple):
    work_due: Callable[[], None]
    """The link is not just active: its phase has changed, or it may want a reset, a Logon or a replay."""
    room_changed: Callable[[], None]
    ended: Callable[[], None]


class Line:
    __slots__ = (
        "_clock", "_committing_below", "_ended", "_env", "_events", "_handed_below", "_handlers", "_inbox",
        "_items", "_ledger", "_limit", "_requests", "_rest_timer", "_stamped", "_stats", "_storage",
        "_store_timer", "_taps", "_timer", "_timer_due", "_uncommitted_size", "_unread_size", "_was_active",
        "committing", "connection", "link", "paused", "state", "writer",
    )  # fmt: skip

    def __init__(
        self,
        env: Environment,
        link: Link,
        connection: Connection,
        ledger: Ledger,
        storage: Storage,
        handlers: Wakeup,
        requests: Requests,
        events: LineEvents,
    ) -> None:
        self.link, self.state, self.writer, self.connection = link, link.state, link.writer, connection
        self.committing: list[bytes] = []
        """The frames that wait for the commit under way."""
        self.paused = False
        self._env, self._ledger, self._storage = env, ledger, storage
        self._handlers, self._requests, self._events = handlers, requests, events
        self._clock, self._inbox, self._limit = env.clock, ledger.inbox, env.settings.max_queue_size
        self._items, self._stats, self._taps = ledger.inbox.items, env.stats, env.taps
        self._ended = self._was_active = False
        self._unread_size = self._uncommitted_size = 0
        self._stamped = 0
        self._handed_below = self._committing_below = ledger.next_out
        """The numbers below which frames were given to the connection, and will be after this commit."""
        self._timer: asyncio.Handle | None = None
        self._timer_due = inf
        self._store_timer: asyncio.TimerHandle | None = None
        self._rest_timer: asyncio.TimerHandle | None = None
        link.allow_poss_dups(_FIRST_POSS_DUPS)

    def start(self, *, skip_logon: bool) -> None:
        settings = self._env.settings
        limits = Limits(
            settings.max_message_size,
            not settings.allow.bad_checksum,
            settings.max_write_buffer_size,
            settings.write_timeout,
            settings.rate_limit,
        )
        frames, size = self.connection.serve(self, limits)
        self._count(frames, size)
        now, waiting = self._clock.now(), len(self._items)
        self.link.receive(frames[skip_logon:], now)
        self._advance(now, waiting, arrived=False)

    def frames_received(self, frames: list[bytes | Garbled], size: int) -> None:
        self._count(frames, size)
        now, waiting = self._clock.now(), len(self._items)
        if self.link.receive(frames, now):
            self._unread_size = 0
            self._wake_handlers(now, waiting)
            self._storage.mark_for_commit(True)
            if self._holds_too_much():
                self.regulate()
        elif self._env.ticks.in_use and self.link.has_only_heartbeat:
            self._env.ticks.call_at_next(self.advance, now.monotonic)
        else:
            self._advance(now, waiting, arrived=True)

    def advance(self) -> None:
        if not self._ended:
            self._advance(self._clock.now(), len(self._items), arrived=False)

    def take(self, now: Instant) -> None:
        """The link's frames go with the commit that is beginning."""
        if self.writer.frames:
            self._stamped, self._committing_below = self.writer.stamped, self._ledger.next_out
            self.committing = self.link.take(now.monotonic)
        self._uncommitted_size = 0

    def stored(self, now_ns: int) -> None:
        if frames := self.committing:
            self.committing = []
            if now_ns - self._stamped > STALE_NS:
                frames = self.frames_leaving(frames)
            self._handed_below = self._committing_below
            self.connection.write(frames)
            self._stats.messages_out += len(frames)
            if self._taps:
                self._tap("out", frames)
            if self._ledger.unstored_posts:
                self._ledger.mark_written(self._first_unwritten())
        if not self.state.active and self.state.phase is Phase.CLOSED and not self.writer.frames:
            self.connection.close(self._env.settings.logout_timeout)
        elif self.paused:
            self.regulate()

    @property
    def all_written(self) -> bool:
        return not (self.writer.frames or self.committing or self.connection.unwritten_size)

    def period_began(self) -> None:
        self._handed_below = self._committing_below = self._ledger.next_out

    def frames_leaving(self, frames: list[bytes]) -> list[bytes]:
        return self._ledger.stamps.renew(frames, self._clock.wall_ns())

    def write_buffer_changed(self) -> None:
        self.regulate()
        self._events.room_changed()

    def backlog_size(self) -> int:
        return self._ledger.outbox.waiting.extent.size

    def connection_ended(self, reason: str) -> None:
        self._ended = True
        waiting = len(self._items)
        self.link.disconnected(reason, self._clock.now(), self.connection.opening)
        self._log_warnings()
        self._offer(waiting)
        if self.state.established:
            unwritten = len(self.committing) + sum(1 for _ in self.connection.unwritten())
            self.writer.mark_unwritten(self._first_unwritten(), unwritten)
        self._arm(inf, 0.0)
        self._watch_store(failing=False)
        if self._rest_timer is not None:
            self._rest_timer.cancel()
        self._events.ended()

    def regulate(self) -> None:
        """Stop reading, or start again."""
        if self._ended:
            return
        failing = self._storage.failure is not None
        self._watch_store(failing=failing)
        limit, settings = self._limit, self._env.settings
        # Answers to session messages do not wait for room, so only this keeps them from piling up.
        flooded = self.connection.unwritten_size > settings.max_write_buffer_size + limit
        pause = failing or flooded or self._holds_too_much()
        if pause != self.paused:
            self.paused = pause
            self.connection.read(not pause)
            if pause:
                self.link.pause_reading(self._clock.now())
            else:
                self.link.resume_reading(self._clock.now())
                self.advance()

    def _holds_too_much(self) -> bool:
        limit = self._limit
        if self._uncommitted_size > limit or self._ledger.uncommitted_size > limit or self._requests.full:
            return True
        if self._inbox.size + self._unread_size <= limit:
            return False
        # The answer to our Logon must get through, even if an earlier connection has filled the inbox.
        return self.state.established or self.state.phase is not Phase.LOGON_SENT

    def _count(self, frames: list[bytes | Garbled], size: int) -> None:
        self._stats.messages_in += (count := len(frames))
        size += MESSAGE_OVERHEAD * count
        self._unread_size += size
        self._uncommitted_size += size
        if self._taps:
            self._tap("in", frames)

    def _tap(self, direction: Literal["in", "out"], frames: Sequence[bytes | Garbled]) -> None:
        for tap in self._taps:
            tap(self._env.handlers.session, direction, frames, self.link.decoder)

    def _wake_handlers(self, now: Instant, waiting: int) -> None:
        """`waiting`: how many items the inbox had before."""
        self._env.slices.note_traffic(now.monotonic)
        if self._requests.pending:
            self._offer(waiting)
        self._handlers.wake()

    def _advance(self, now: Instant, waiting: int, *, arrived: bool) -> None:
        link = self.link
        more = link.advance(now, self._handlers.due)
        if not link.unread:
            self._unread_size = 0
        elif not link.poss_dups_allowed and self._rest_timer is None:
            # The peer's replay is long work, like ours.
            loop = asyncio.get_running_loop()
            self._rest_timer = loop.call_later(self._env.slices.reserve(), self._read_more_poss_dups)
        if self._items:
            self._wake_handlers(now, waiting)
        self._storage.mark_for_commit(arrived)
        if (
            not (self.state.active and self._was_active)
            or self.writer.replays
            or link.garbled
            or link.warnings
        ):
            self._report()
        due, ticks = 0.0 if more else link.deadline, self._env.ticks
        if on_ticks := ticks.in_use:
            due = ticks.round_up(due, now.monotonic)
        # A timer that is early does no harm. With many sessions, moving it costs less than letting it fire.
        if due < self._timer_due or (on_ticks and self._timer_due < due < inf):
            self._arm(due, now.monotonic)
        if not self.paused and self._holds_too_much():
            self.regulate()

    def _read_more_poss_dups(self) -> None:
        self._rest_timer = None
        self.link.allow_poss_dups(ceil(self._env.slices.begin() * _POSS_DUPS_A_SECOND))
        self.advance()
        if self.paused:
            self.regulate()

    def _offer(self, waiting: int) -> None:
        items = self._items
        self._requests.offer(reversed(list(islice(reversed(items), len(items) - waiting))))

    def _report(self) -> None:
        link, env = self.link, self._env
        self._log_warnings()
        if self.state.active and not self._was_active:
            env.log.info("logged on", next_in=self._ledger.next_in, next_out=self._ledger.next_out)
        self._was_active = self.state.active
        if self.connection.pacer is not None:
            leaving = link.logout.ours is not None or self.state.phase is Phase.CLOSED
            longest = min(link.liveness.interval, env.settings.logout_timeout if leaving else inf)
            self.connection.pacer.wait_at_most(longest / 2)
        self._events.work_due()

    def _log_warnings(self) -> None:
        link, env = self.link, self._env
        for garbled in link.garbled:
            env.stats.garbled += 1
            env.warn("garbled input ignored", reason=garbled.reason)
        link.garbled.clear()
        for heading, reason in link.warnings:
            env.warn(heading, reason=reason)
        link.warnings.clear()

    def _first_unwritten(self) -> int:
        """The MsgSeqNum of the first new message that has not reached the socket."""
        for frame in self.connection.unwritten():
            seq_num, poss_dup = peek(frame, 34, 43)
            if seq_num and poss_dup != "Y":
                return min(int(seq_num), self._handed_below)
        return self._handed_below

    def _watch_store(self, *, failing: bool) -> None:
        """A peer that hears nothing for long is better off reconnecting, perhaps to a standby."""
        if failing and self._store_timer is None:
            timeout, abort = self._env.settings.write_timeout, self.connection.abort
            self._store_timer = asyncio.get_running_loop().call_later(timeout, abort, "the store is failing")
        elif not failing and self._store_timer is not None:
            self._store_timer.cancel()
            self._store_timer = None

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
