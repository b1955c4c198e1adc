"""Runs one session's handlers, one at a time and in order.

A handler's replies are numbered and its message leaves the inbox with no suspension in between, so one
commit holds both or neither.
"""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from time import monotonic
from typing import TYPE_CHECKING, Any

from fixengine.codec import Draft, FieldMissing, Message, Received
from fixengine.errors import BusinessReject
from fixengine.events import Event, GapDetected, RejectReceived, RejectSent
from fixengine.protocol import Barrier, Phase, Refusal
from fixengine.protocol.rejects import REJECT_TYPES, business_reject, loggable, session_reject
from fixengine.runtime import routing
from fixengine.runtime.handlers import Handler
from fixengine.system.logs import log_failure
from fixengine.runtime.sender import as_message, handling

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver
    from fixengine.runtime.session import Session

_TIME_SLICE = 0.005
"""How long one session's handlers may keep the loop from the others."""
_MAX_CACHED_TYPES = 1024
_WAIT_FOR_ROOM = Event()


class Dispatcher:
    def __init__(self, driver: Driver) -> None:
        self.chosen: dict[str, Handler] = {}
        """The handler for each MsgType seen so far."""
        self.due = False
        """Between two messages, and waiting only for a turn on the loop."""
        self._driver = driver
        self._sender = driver.sender
        self._idle: asyncio.Future[None] | None = None
        self._then: Event | None = None
        self._task: asyncio.Task[None] | None = None
        """The one task that may handle messages. An earlier one may outlive its cancellation."""

    @property
    def running(self) -> bool:
        return self._task is not None

    def start(self) -> None:
        self._then = None
        self._task = self._driver.tasks.spawn(self._run(), f"{self._driver.name} handlers")
        self._task.add_done_callback(self._ended)

    def stop(self) -> None:
        """Whatever a handler still at work comes to is dropped, since its message will be asked for again."""
        self._task, self.due = None, False

    def wake(self) -> None:
        idle, self._idle = self._idle, None
        if idle is not None and not idle.done():
            idle.set_result(None)
            self.due = True

    @property
    def is_caller(self) -> bool:
        """Whether the code now running is this session's handler, which must not wait for itself."""
        items = self._driver.ledger.inbox.items
        return bool(items) and handling.get() is items[0]

    async def _run(self) -> None:
        driver, chosen, session = self._driver, self.chosen, self._driver.session
        reply_at_once = self._sender.reply_at_once
        task, latencies = self._task, driver.stats.handler_latency
        items, create_future = driver.ledger.inbox.items, asyncio.get_running_loop().create_future
        while task is not None and task is self._task:
            if not items:
                handling.set(None)
                driver.drained()
                if not items:
                    self._idle = create_future()
                    await self._idle
            self.due = False
            started = monotonic()
            yield_at = started + _TIME_SLICE
            while items:
                # Before Python 3.13, a TaskGroup that fails leaves its task marked as being cancelled.
                while task.cancelling():
                    task.uncancel()
                item = items[0]
                handling.set(item)
                if type(item) is Received:
                    try:
                        handler = chosen.get(item.msg_type) or self._choose(item.msg_type)
                        if item.routed:
                            handler = self._choose_route(item, handler)
                        replies = await handler(session, item.message)
                        if task is not self._task:
                            return
                        if replies is not None and not (type(replies) is Message and reply_at_once(replies)):
                            await self._reply(self._draft_all(replies), at_once=item.acted)
                    except BaseException as error:
                        await self._answer_failure(item, error)
                elif isinstance(item, Refusal):
                    reject = session_reject(driver.settings, item.received.message, item.fault)
                    await self._refuse(item.received, reject)
                elif isinstance(item, Event):
                    await self._announce(item)
                items.popleft()
                if not driver.dirty:
                    driver.touch()
                if self._then is not None or type(item) is Barrier:
                    self._follow_up(item)
                now = monotonic()
                if latencies is not None:
                    latencies.observe(now - started)
                    started = now
                if now > yield_at and items:
                    self.due = True
                    await asyncio.sleep(0)
                    break

    def _ended(self, task: asyncio.Task[None]) -> None:
        """By `sys.exit`, or a cancellation not ours. The peer must not go on sending orders to nobody."""
        driver = self._driver
        if task is not self._task:
            return
        self.stop()
        driver.retired = True
        driver.log.error("handlers stopped", consequence="the session stays off line until it is restarted")
        if driver.link is not None:
            now = driver.core.clock.now()
            driver.link.leave("Application not available", now)
            driver.link.hurry(now)
            driver.advance()
        driver.changed.notify()

    def _follow_up(self, item: object) -> None:
        if isinstance(item, Barrier):
            item.passed = True
            self._driver.changed.notify()
            self._driver.advance()
        elif self._then is not None:
            self._driver.ledger.inbox.items.appendleft(self._then)
            self._then = None

    def _choose(self, msg_type: str) -> Handler:
        driver = self._driver
        if msg_type in REJECT_TYPES:
            handler: Handler = self._rejected
        else:
            handler = driver.core.handlers.for_message(driver.scopes, msg_type, self._unsupported)
            handler = _checked(handler) if driver.settings.check_rules else handler
        if len(self.chosen) < _MAX_CACHED_TYPES:
            self.chosen[msg_type] = handler
        return handler

    def _choose_route(self, received: Received, local: Handler) -> Handler:
        driver = self._driver
        if received.msg_type in REJECT_TYPES or not routing.applies(driver, received.message):
            return local
        return _checked(self._forward) if driver.settings.check_rules else self._forward

    async def _forward(self, _: Session, message: Message) -> None:
        await routing.forward(self._driver, message)

    async def _unsupported(self, _: Session, message: Message) -> None:
        driver = self._driver
        if message.msg_type == "j" or driver.requests.answered_by(message):
            return
        if driver.core.is_hub and message.header.get(128) not in (None, "", driver.settings.sender_comp_id):
            raise routing.no_route(message)
        raise BusinessReject(3, "Unsupported Message Type")

    async def _rejected(self, session: Session, reject: Message) -> object:
        driver = self._driver
        driver.stats.rejects_in += 1
        driver.warn("reject received", ref_seq_num=reject.get(45), text=loggable(driver.settings, reject))
        self._then = RejectReceived(reject)
        if await routing.return_reject(driver, reject) or reject.msg_type == "3":
            return None
        if routing.applies(driver, reject):
            await routing.forward(driver, reject)
            return None
        handler = driver.core.handlers.for_message(driver.scopes, "j", self._unsupported)
        if (replies := await handler(session, reject)) is None:
            return None
        messages = [as_message(reply) for reply in _listed(replies)]
        allowed = [message for message in messages if message.msg_type not in REJECT_TYPES]
        if len(allowed) < len(messages):
            driver.warn("reject received and not answered", seq_num=reject.seq_num)
        return allowed

    def _draft_all(self, replies: Any) -> list[Draft]:
        return [self._sender.draft(reply) for reply in _listed(replies)]

    async def _reply(self, drafts: list[Draft], *, at_once: bool = False) -> None:
        """`at_once`: the handler has sent something, and waiting could put a commit between the two."""
        sender, link = self._sender, self._driver.link
        if at_once and not (link is not None and link.phase is Phase.LOGON_DUE):
            if not sender.has_room():
                # The debt is paid before the next message instead.
                self._then = self._then or _WAIT_FOR_ROOM
        elif drafts and sender.must_wait():
            await sender.wait()
        for draft in drafts:
            sender.put(draft)

    async def _answer_failure(self, received: Received, error: BaseException) -> None:
        self._raise_if_stopping(error)
        if isinstance(error, BusinessReject):
            reason, text = error.reason, str(error.text or "")
        else:
            log_failure(
                self._driver.log,
                "handler failed",
                error,
                msg_type=received.msg_type,
                seq_num=received.seq_num,
            )
            if received.acted:
                # What it sent may be live, so the peer must not be told that its message came to nothing.
                return
            missing = isinstance(error, FieldMissing)
            reason, text = (5, str(error)) if missing else (4, "Application not available")
        await self._refuse(received, business_reject(self._driver.settings, received.message, reason, text))

    async def _refuse(self, received: Received, reject: Message) -> None:
        driver = self._driver
        if received.msg_type in REJECT_TYPES:
            # A reject is never answered with a reject, or two engines could trade them for ever.
            self._then = RejectReceived(received.message)
            driver.warn(
                "reject received and not answered",
                seq_num=received.seq_num,
                text=loggable(driver.settings, reject),
            )
            return
        await self._reply([driver.dialect.encoder.draft(reject, trusted=True)], at_once=received.acted)
        driver.stats.rejects_out += 1
        driver.warn(
            "reject sent",
            msg_type=received.msg_type,
            seq_num=received.seq_num,
            text=loggable(driver.settings, reject),
        )
        self._then = RejectSent(received.message, reject)

    async def _announce(self, event: Event) -> None:
        driver = self._driver
        if event is _WAIT_FOR_ROOM:
            await self._sender.wait()
            return
        if isinstance(event, GapDetected):
            driver.stats.gaps += 1
            driver.warn("gap detected", expected=event.expected, received=event.received)
        if (handler := driver.core.handlers.for_event(driver.scopes, event)) is None:
            return
        try:
            replies = await handler(driver.session, event)
            self._raise_if_stopping()
            if replies is not None:
                await self._reply(self._draft_all(replies))
        except BaseException as error:
            self._raise_if_stopping(error)
            log_failure(driver.log, "handler failed", error, handles=type(event).__name__)

    def _raise_if_stopping(self, error: BaseException | None = None) -> None:
        """A cancelled handler leaves its message unhandled; one that met a cancelled task has failed."""
        if isinstance(error, SystemExit | KeyboardInterrupt | GeneratorExit):
            raise error
        task = asyncio.current_task()
        cancelled = isinstance(error, asyncio.CancelledError) and task is not None and task.cancelling()
        if cancelled or task is not self._task:
            raise asyncio.CancelledError from error


def _listed(replies: Any) -> Sequence[Any]:
    return replies if isinstance(replies, list | tuple) else [replies]


def _checked(handler: Handler) -> Handler:
    from fixengine.rules import check

    async def checked(session: Session, message: Message) -> object:
        if violations := check(message):
            raise BusinessReject(5 if violations[0].missing else 0, str(violations[0]))
        return await handler(session, message)

    return checked
