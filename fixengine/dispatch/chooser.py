"""The handlers and hooks of one session."""

import asyncio
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from fixengine.codec import Message
from fixengine.dispatch.attempt import AWAITED, Attempt, handling
from fixengine.dispatch.failures import Failure, Observer, is_cancellation
from fixengine.dispatch.handlers import Handler, Handlers, Scopes
from fixengine.dispatch.middleware import Reruns, Stack
from fixengine.dispatch.recent import RecentQuestions
from fixengine.errors import BusinessReject
from fixengine.events import Event, RejectSent
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.settings import SessionSettings
from fixengine.system.logs import Log, Warnings

_MAX_CHOICES = 1024


class Unsupported(BusinessReject):
    """No handler takes this type."""


class Chooser:
    __slots__ = (
        "_handlers", "_in_hooks", "_is_routed", "_reruns", "_scopes", "_settings", "_warn", "chosen",
        "questions", "session", "waits_for_replies",
    )  # fmt: skip

    def __init__(
        self, handlers: Handlers, session: object, scopes: Scopes, settings: SessionSettings, log: Log
    ) -> None:
        """`session` is what handlers get."""
        self.session = session
        self.chosen = handlers.new_choices()
        self.questions = RecentQuestions()
        self.waits_for_replies = True
        """Whether the next message waits until a reply has left."""
        self._handlers, self._scopes, self._settings = handlers, scopes, settings
        self._warn = Warnings(log)
        """Its own, so that a flood of late answers does not use up the session's warnings."""
        self._is_routed: Callable[[Message], bool] = _never
        self._in_hooks: set[asyncio.Task[Any] | None] = set()
        self._reruns: Reruns

    def choose(self, msg_type: str) -> Handler:
        """For a type that is not in `chosen`."""
        if self._handlers.middleware and msg_type != "3":
            # Middleware may pass on a message of another type.
            handler_for = lru_cache(8)(self._handler_for)
            layers = tuple(self._handlers.middleware)
            handler: Handler = Stack(layers, handler_for, self._retries, lambda: self._reruns, self._warn)
        else:
            handler = self._handler_for(msg_type)
        if len(self.chosen) < _MAX_CHOICES:
            self.chosen[msg_type] = handler
        return handler

    def for_event(self, event: Event) -> Handler | None:
        found = self._handlers.for_event(self._scopes, type(event))
        return None if found is None else found.handler()

    def use(self, reruns: Reruns) -> None:
        """For the run of the session that is beginning."""
        self._reruns = reruns

    def relay(self, is_routed: Callable[[Message], bool]) -> None:
        self.waits_for_replies, self._is_routed = False, is_routed

    def needs_application(self, message: Message) -> bool:
        """Whether any code of the application's may see it."""
        handlers = self._handlers
        if message.msg_type == "3":
            return False
        sees_routed = handlers.middleware or handlers.before_send or "before_route" in handlers.hooks
        return bool(sees_routed) or not self._is_routed(message)

    @property
    def observers(self) -> Sequence[Observer]:
        return self._handlers.observers

    def report_failure(self, culprit: str, error: BaseException, attempt: Attempt | None = None) -> None:
        for observer in self.observers:
            observer.failed(Failure(self.session, culprit, error, attempt))

    @property
    def routed_expiry_handler(self) -> Handler | None:
        return self._handlers.routed_expiry_handler

    def has_hook(self, name: str) -> bool:
        return name in self._handlers.hooks

    async def call_hook(self, name: str, message: Message) -> object:
        """For a hook that the session's outgoing messages wait for. None if there is no such hook."""
        if (hook := self._handlers.hooks.get(name)) is None:
            return None
        self._in_hooks.add(task := asyncio.current_task())
        try:
            return await hook(self.session, message)
        except asyncio.CancelledError as error:
            if is_cancellation(error):
                raise
            raise RuntimeError("the hook awaited something that was cancelled") from error
        finally:
            self._in_hooks.discard(task)

    @property
    def in_hook(self) -> bool:
        """Whether the code now running was called by `call_hook`."""
        return asyncio.current_task() in self._in_hooks

    def _handler_for(self, msg_type: str) -> Handler:
        handler: Handler = _ignore if msg_type in REJECT_TYPES else self._unsupported
        if msg_type != "3":
            packs = self._settings.extension_packs
            handler = self._handlers.for_type(self._scopes, msg_type, handler, extension_packs=packs)
        for wrap in self._handlers.wrappers:
            handler = wrap(self.session, msg_type, handler)
        return _checked(handler) if self._settings.check_rules and msg_type not in REJECT_TYPES else handler

    def _retries(self, message: Message) -> bool:
        found = self._handlers.for_message(
            self._scopes, message.msg_type, message.version, extension_packs=self._settings.extension_packs
        )
        return found is not None and found.retry and not self._is_routed(message)

    async def _unsupported(self, _session: object, message: Message) -> None:
        if (attempt := handling.get()) is not None and attempt.marks & AWAITED:
            return
        tag = self.questions.matching_tag(message)
        # An application that handles RejectSent may be taking its fills from that event.
        if tag is None or self._handlers.for_event(self._scopes, RejectSent) is not None:
            raise Unsupported(3, "Unsupported Message Type")
        request = f"{tag}={'***' if tag in self._settings.mask_tags else message[tag]}"
        self._warn(
            "later answer has no handler", msg_type=message.msg_type, seq_num=message.seq_num, request=request
        )


def _never(_message: Message) -> bool:
    return False


async def _ignore(_session: object, _message: Message) -> None:
    pass


def _checked(handler: Handler) -> Handler:
    from fixengine.rules import check

    async def checked(session: object, message: Message) -> object:
        if violations := check(message):
            raise BusinessReject(5 if violations[0].missing else 0, str(violations[0]))
        return await handler(session, message)

    return checked
