"""The way out for application messages: validate, wait for room, number.

Waiting always comes before numbering, and numbering never suspends. So a cancelled `send` leaves no
hole, and a message is stamped when it is really about to leave.
"""

from __future__ import annotations

import asyncio
from contextvars import ContextVar
from typing import TYPE_CHECKING, Protocol

from fixengine.codec import Draft, InvalidMessage, Message, Received, RejectReason
from fixengine.errors import NotLoggedOn
from fixengine.protocol import Item, Phase
from fixengine.protocol.writer import ENGINE_ONLY
from fixengine.runtime.waiting import Signal
from fixengine.store import StoreError

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver

handling: ContextVar[Item | None] = ContextVar("fixengine.handling", default=None)
"""What the running handler was called for."""

_MAX_BATCH_SIZE = 256 * 1024
_ACTIVE = Phase.ACTIVE


class Sendable(Protocol):
    """A typed model."""

    def to_message(self) -> Message: ...


def as_message(given: Message | Sendable) -> Message:
    if isinstance(given, Message):
        return given
    if not hasattr(given, "to_message"):
        raise TypeError(f"expected a Message or a model, not {type(given).__name__}")
    return given.to_message()


class Sender:
    def __init__(self, driver: Driver) -> None:
        self.room = Signal()
        self._driver = driver
        self._encoder = driver.dialect.encoder
        self._check_rules = driver.settings.check_rules
        self._clock = driver.core.clock
        self._turn = asyncio.Lock()
        self._queued = 0
        self.in_flight = 0
        """Frames that a commit has taken and not yet released."""

    def start(self) -> None:
        # A lock belongs to one loop, and an engine may be run again on another.
        self._turn, self.in_flight = asyncio.Lock(), 0

    def draft(self, message: Message | Sendable) -> Draft:
        draft = self._encoder.draft(message if isinstance(message, Message) else as_message(message))
        if draft.msg_type in ENGINE_ONLY:
            raise InvalidMessage(
                RejectReason.INVALID_MSG_TYPE, 35, f"MsgType(35) {draft.msg_type} is the engine's to send"
            )
        link = self._driver.link
        if link is not None and link.peer_max_size and draft.size > link.peer_max_size:
            text = f"the message is larger than the peer's MaxMessageSize(383) of {link.peer_max_size} bytes"
            raise InvalidMessage(RejectReason.OTHER, 383, text)
        if self._check_rules:
            self._enforce_rules(draft)
        return draft

    def reply_at_once(self, message: Message) -> bool:
        """`draft`, `must_wait` and `put` for the ordinary reply, in a third of the calls.

        False means that something is out of the ordinary, and nothing was done.
        """
        driver = self._driver
        link, connection, ledger = driver.link, driver.connection, driver.ledger
        if link is None or connection is None or link.phase is not _ACTIVE:
            return False
        writer = link.writer
        if (
            self._queued
            or writer.replays
            or connection.congested
            or ledger.uncommitted_size >= _MAX_BATCH_SIZE
        ):
            return False
        if connection.pacer or link.peer_max_size or self._check_rules or message.msg_type in ENGINE_ONLY:
            return False
        writer.frames.append(ledger.number(self._encoder.draft(message), self._clock.wall_ns()))
        return True

    async def send(self, draft: Draft) -> int:
        self.require_open()
        if self.must_wait():
            await self.wait(give_up_offline=True)
            self.require_open()
        return self.put_for_handler(draft)

    def require_open(self) -> None:
        driver = self._driver
        if driver.committer is None:
            raise NotLoggedOn(f"session {driver.name!r} is not running")
        if driver.committer.failure is not None:
            raise StoreError(f"nothing can be sent while the store is failing: {driver.committer.failure}")
        if not self._takes_messages():
            raise NotLoggedOn(f"session {driver.name!r} is not logged on")

    def must_wait(self) -> bool:
        return self._queued > 0 or not self.has_room()

    async def wait(self, *, give_up_offline: bool = False) -> None:
        """Wait for room, first come first served. The caller must number before it suspends again."""
        if self._driver.in_hook:
            raise RuntimeError("a hook cannot send on its own session, which is waiting for it; start a task")
        self._queued += 1
        try:
            async with self._turn:
                await self.room.until(
                    lambda: self._has_room_or_never_will() or (give_up_offline and not self._takes_messages())
                )
        finally:
            self._queued -= 1

    def has_room(self, *, replaying: bool = False) -> bool:
        driver = self._driver
        link, connection = driver.link, driver.connection
        if driver.ledger.uncommitted_size >= _MAX_BATCH_SIZE:
            return False
        if link is None or connection is None:
            return True
        if link.phase is not _ACTIVE and link.phase in (Phase.LOGON_DUE, Phase.LOGON_SENT):
            # A hook may be signing the next number, and the peer is not listening yet.
            return False
        if connection.congested or (link.writer.replays and not replaying):
            return False
        return connection.pacer is None or connection.pacer.room > len(link.writer.frames) + self.in_flight

    def put(self, draft: Draft, now_ns: int = 0) -> None:
        """Number a message. Off line it is stored, for the peer to ask for."""
        driver = self._driver
        link = driver.link
        if link is not None and (link.phase is _ACTIVE or link.carries_messages):
            link.writer.send(draft, now_ns or self._clock.wall_ns())
        else:
            driver.ledger.number_offline(draft, now_ns or self._clock.wall_ns())

    def put_for_handler(self, draft: Draft, now_ns: int = 0) -> int:
        """`put`, on behalf of whichever handler is running, on any session."""
        seq_num = self._driver.ledger.next_out
        self.put(draft, now_ns)
        self._driver.touch()
        if isinstance(cause := handling.get(), Received):
            cause.acted = True
        return seq_num

    def _has_room_or_never_will(self) -> bool:
        # While the store fails, replies are numbered so that the inbox drains; nothing new is read.
        committer = self._driver.committer
        return committer is None or committer.failure is not None or self.has_room()

    def _takes_messages(self) -> bool:
        link, settings = self._driver.link, self._driver.settings
        if link is not None and link.carries_messages:
            return True
        return settings.queue_offline and settings.store_messages and not settings.reset_on_logon

    def _enforce_rules(self, draft: Draft) -> None:
        from fixengine.rules import check

        # Checked as the peer will see it: with our header, and in the session's dialect.
        sealed = self._driver.read_back(self._encoder.seal(draft, 1, self._clock.wall_ns()))
        if violations := check(sealed):
            first = violations[0]
            reason = RejectReason.REQUIRED_TAG_MISSING if first.missing else RejectReason.VALUE_INCORRECT
            raise InvalidMessage(reason, first.tag, str(first))
