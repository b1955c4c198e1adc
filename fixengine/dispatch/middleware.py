"""Takes a message through the middleware to its handler, and the replies back.

Middleware may suspend after `call_next`, and a commit may then fall before the message counts as handled. So:

- replies are numbered only when the outermost middleware has returned;
- a wrapper that would send returns `Deferred`, which is carried out then too;
- what the handler itself has sent cannot wait. A death before the end then sets its message aside.
"""

from collections.abc import Awaitable, Callable, Sequence
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeAlias

from fixengine.codec import Message, Received, conceal
from fixengine.dispatch.attempt import RETRIES, UNREPEATABLE, handling
from fixengine.dispatch.failures import is_cancellation
from fixengine.dispatch.functions import name_of
from fixengine.dispatch.handlers import Handler, Middleware
from fixengine.dispatch.sendable import as_message
from fixengine.system.logs import Warnings

Replies: TypeAlias = list[Message] | None


@dataclass(frozen=True, slots=True)
class Deferred:
    run: Callable[[], Awaitable[object]]
    """It must not suspend after it has sent."""


class SentMark(Protocol):
    """In the store, it says that a message must not be handled again after a crash."""

    def note_sent(self, received: Received) -> None: ...

    def forget_sent(self, received: Received) -> None: ...


@dataclass(frozen=True, slots=True)
class Stack:
    """One session's middleware. It takes the place of a handler."""

    layers: Sequence[Middleware]
    handler_for: Callable[[str], Handler]
    retries: Callable[[Message], bool]
    """Whether a message's handler was registered with `retry`."""
    sent_mark: SentMark
    mask_tags: Sequence[int]
    warn: Warnings

    async def __call__(self, session: object, message: Message) -> Replies:
        received = handling.get()
        assert isinstance(received, Received)
        call = _Call(self, received)
        try:
            # A copy, so that a reject quotes what the peer sent.
            replies = await call.enter(0, session, copy(message))
        except BaseException as error:
            # The handler's `retry` covers its middleware, even if the failure came before its turn.
            if self.retries(message):
                received.marks |= RETRIES
            call.end(cut_short=is_cancellation(error) or isinstance(error, SystemExit | KeyboardInterrupt))
            raise
        call.end(cut_short=False)
        if call.deferred is not None:
            await call.deferred.run()
        return replies


class _Call:
    __slots__ = (
        "_ended", "_failed_after_sending", "_handler_sent", "_received", "_replied", "_stack", "deferred",
    )  # fmt: skip

    def __init__(self, stack: Stack, received: Received) -> None:
        self.deferred: Deferred | None = None
        self._stack, self._received = stack, received
        self._ended = self._handler_sent = self._failed_after_sending = self._replied = False

    async def enter(self, depth: int, session: object, message: Any) -> Replies:
        """With its `depth` given, this is `call_next`."""
        stack, message = self._stack, as_message(message)
        self._require_unfinished()
        try:
            if depth == len(stack.layers):
                returned = await self._handle(session, message)
            else:
                returned = await stack.layers[depth](session, message, partial(self.enter, depth + 1))
                if returned is None and self._replied:
                    advice = "return what call_next gave, or [] to drop it on purpose"
                    stack.warn("replies dropped", middleware=name_of(stack.layers[depth]), advice=advice)
            replies = _as_replies(returned)
        except BaseException:
            # An outer layer may catch this, and tell the peer that its order came to nothing.
            self.deferred, self._replied, self._failed_after_sending = None, False, self._handler_sent
            raise
        for reply in replies or ():
            conceal(reply, stack.mask_tags)
        self._replied = replies is not None
        return replies

    def end(self, *, cut_short: bool) -> None:
        self._ended = True
        if self._handler_sent and not cut_short:
            self._stack.sent_mark.forget_sent(self._received)

    async def _handle(self, session: object, message: Message) -> object:
        received, sent_before = self._received, self._received.marks & UNREPEATABLE
        # Taken off for now, to tell what the handler sends from what the middleware did.
        received.marks &= ~UNREPEATABLE
        try:
            returned = await self._stack.handler_for(message.msg_type)(session, message)
        finally:
            if received.marks & UNREPEATABLE and not self._ended:
                self._handler_sent = True
                self._stack.sent_mark.note_sent(received)
            received.marks |= sent_before
        if not isinstance(returned, Deferred):
            return returned
        self._require_unfinished()
        self.deferred = returned
        return None

    def _require_unfinished(self) -> None:
        if self._ended:
            raise RuntimeError("call_next must be awaited before its middleware returns")
        if self.deferred is not None:
            raise RuntimeError("call_next has routed this message already")
        if self._failed_after_sending:
            raise RuntimeError("the handler has sent something, so it cannot be run again after a failure")


def _as_replies(returned: Any) -> Replies:
    if returned is None:
        return None
    return list(map(as_message, returned if isinstance(returned, list | tuple) else (returned,))) or None
