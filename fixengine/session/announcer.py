"""Hands events to their handlers.

`Expired` and `SetAside` are all that the application ever hears of their messages. So they wait in the store
as notices, and each leaves in the commit that holds the end of its handler. An expired post that has an
origin is given back in the same way, to whoever forwarded it.

The application may send anew what it hears has expired or is unsent. So that is stored before it is told, or
a crash would undo it, and the original would leave too. For the same reason `NumbersReset` is never
repeated: only if a stop comes before its turn do its messages wait as notices.
"""

from dataclasses import dataclass

from fixengine.codec import Received
from fixengine.codec.frames import type_of
from fixengine.dispatch.attempt import EventAttempt
from fixengine.events import Event, Expired, GapDetected, NumbersReset, SetAside
from fixengine.protocol import Job, Ledger
from fixengine.protocol.arrivals import storable
from fixengine.protocol.deaths import MAX_DEATHS
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.session.calls import Calls
from fixengine.session.environment import Environment
from fixengine.session.storage import Storage
from fixengine.store import Damaged, Note
from fixengine.store.values import Cause, Queued


@dataclass(frozen=True, slots=True)
class RoutedExpired(Event):
    """Not for the application."""

    notice: Queued


class Announcer:
    def __init__(self, env: Environment, ledger: Ledger, calls: Calls, storage: Storage) -> None:
        self._env, self._ledger, self._calls, self._storage = env, ledger, calls, storage
        self._notices = ledger.outbox.notices
        self._notices_due = False
        self._final_stored = 0
        self._latest: Event | None = None

    async def announce(self, event: Event) -> None:
        env = self._env
        if isinstance(event, GapDetected):
            env.stats.gaps += 1
            env.warn("gap detected", expected=event.expected, received=event.received)
        if (handler := env.handlers.for_event(event)) is not None:
            if isinstance(event, NumbersReset) and event.unsent:
                await self._storage.commit()
            self._latest = event
            await self._calls.run(handler, EventAttempt(event), self._calls.log_failure)

    def set_aside(self, received: Received, reason: str) -> None:
        """For the message at the head of the inbox."""
        self._notices.append(self._keep_as_failed(received, reason))
        self._ledger.inbox.add_next(Job(self._give_notices))

    def set_aside_one_of_many(self, received: Received, reason: str) -> None:
        """For what may befall many messages in a row. Their events follow together, after one commit."""
        self._ledger.outbox.add_final_notice(self._keep_as_failed(received, reason))
        self.give_notices_soon()

    def keep_unsent(self) -> None:
        """At a stop, for each `NumbersReset` whose handler has not begun."""
        for item in self._ledger.inbox.items:
            if isinstance(item, NumbersReset) and item is not self._latest:
                for message in item.unsent:
                    self._notices.append(Queued(bytes(message), Note()))

    def give_notices_soon(self) -> None:
        if self._notices.length and not self._notices_due:
            self._notices_due = True
            self._ledger.inbox.add(Job(self._give_notices))

    def _keep_as_failed(self, received: Received, reason: str) -> Queued:
        self._ledger.mark_failed(received.position, reason)
        return Queued(storable(self._env.settings, received), Note(), reason, received.message.version)

    async def _give_notices(self) -> None:
        notices, inbox = self._notices, self._ledger.inbox
        # There may be very many for origins. They and the peer's messages must not wait for each other long.
        turns_left = len(inbox.items)
        try:
            while notices.length:
                if (final := self._ledger.outbox.final_notices) > self._final_stored:
                    await self._storage.commit()
                    self._final_stored = final
                    continue
                if (head := notices.head) is None:
                    await self._storage.refill(notices)
                    continue
                if head[1].is_unsent:
                    self._list_unsent()
                    return
                await (self._tell_origin if head[1].is_for_origin else self._give_notice)(head[1])
                notices.remove(*head)
                self._storage.mark_for_commit()
                turns_left -= head[1].is_for_origin
                if not turns_left and notices.length:
                    inbox.add(Job(self._give_notices))
                    return
        except Damaged as error:
            self._env.log.error("cannot read what expired or was set aside", error=str(error))
        self._notices_due = False

    async def _give_notice(self, notice: Queued) -> None:
        deaths, event = self._ledger.deaths, self._event_for(notice)
        if deaths.notice_attempts >= MAX_DEATHS:
            reason = f"the process died {MAX_DEATHS} times in its handler"
            self._env.log.error("event dropped", handles=type(event).__name__, reason=reason)
        else:
            if deaths.recovering and self._env.handlers.for_event(event) is not None:
                deaths.begin_notice()
                await self._storage.commit()
            await self.announce(event)
        deaths.end_notice()

    async def _tell_origin(self, notice: Queued) -> None:
        if self._env.slices.due:
            # The peer's messages may be for others, so the rest is one turn of the loop while any wait.
            await self._env.slices.rest(briefly=len(self._ledger.inbox.items) > 1)
        handler, attempt = self._env.handlers.routed_expiry_handler, EventAttempt(RoutedExpired(notice))
        # A reject is never answered with a reject, so only the application can hear of this one.
        is_reject = notice.cause is not Cause.LEFT_FOR_SESSION and type_of(notice.frame) in REJECT_TYPES
        if is_reject or not (handler and await self._calls.run(handler, attempt, self._calls.log_failure)):
            await self._give_notice(notice)

    def _list_unsent(self) -> None:
        """As many as are in memory. The other notices follow."""
        notices, unsent = self._notices, []
        while (head := notices.head) is not None and head[1].is_unsent:
            unsent.append(self._env.dialect.read_sent(head[1].frame))
            notices.remove(*head)
        self._ledger.inbox.add_next(Job(self._give_notices))
        self._ledger.inbox.add_next(NumbersReset(tuple(unsent)))

    def _event_for(self, notice: Queued) -> Event:
        env = self._env
        if not notice.reason:
            message = env.dialect.read_sent(notice.frame)
            env.warn("post expired", msg_type=message.msg_type, key=notice.note.key)
            return Expired(message, notice.note.key)
        message = env.dialect.read_again(notice.frame, notice.version).message
        env.log.error(
            "message set aside", msg_type=message.msg_type, seq_num=message.seq_num, reason=notice.reason
        )
        return SetAside(message, notice.reason)
