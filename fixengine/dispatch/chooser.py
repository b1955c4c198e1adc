"""The handlers and hooks of one session."""

import asyncio
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

from fixengine.codec import Message
from fixengine.dispatch.attempt import AWAITED, Attempt, handling
from fixengine.dispatch.failures import Failure, Observer, is_cancellation
from fixengine.dispatch.handlers import Handler, Handlers, Registration, Scopes
from fixengine.dispatch.middleware import SentMark, Stack
from fixengine.dispatch.recent import RecentQuestions
from fixengine.errors import BusinessReject
from fixengine.events import Event, RejectSent
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.reports import is_perishable
from fixengine.settings import SessionSettings
from fixengine.system.logs import Log, Warnings

_MAX_CHOICES = 1024


class Unsupported(BusinessReject):
    """No handler takes this type."""


class Chooser:
    __slots__ = (
        "_handlers", "_in_hooks", "_scopes", "_sent_mark", "_settings", "_warn", "chosen", "is_routed",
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
        self.is_routed: Callable[[Message], bool] = _never
        self._in_hooks: set[asyncio.Task[Any] | None] = set()
        self._sent_mark: SentMark

    def choose(self, msg_type: str) -> Handler:
        """For a type that is not in `chosen`."""
        if self._handlers.middleware and msg_type != "3":
            # Middleware may pass on a message of another type.
            handler_for = lru_cache(8)(self._handler_for)
            layers, mask_tags = tuple(self._handlers.middleware), self._settings.mask_tags
            handler: Handler = Stack(
                layers, handler_for, self._retries, self._sent_mark, mask_tags, self._warn
            )
        else:
            handler = self._handler_for(msg_type)
        if len(self.chosen) < _MAX_CHOICES:
            self.chosen[msg_type] = handler
        return handler

    def for_event(self, event: Event) -> Handler | None:
        found = self._handlers.for_event(self._scopes, type(event))
        return None if found is None else found.handler()

    def begin_run(self, sent_mark: SentMark) -> None:
        self._sent_mark = sent_mark
        self.chosen.clear()

    def relay(self, is_routed: Callable[[Message], bool]) -> None:
        self.waits_for_replies, self.is_routed = False, is_routed

    def needs_application(self, message: Message) -> bool:
        """Whether any code of the application's may see it."""
        return message.msg_type != "3" and (self._handlers.sees_routed or not self.is_routed(message))

    @property
    def routes_through_middleware(self) -> bool:
        return bool(self._handlers.middleware and self._handlers.wrappers)

    def note_unread(self, answer: Message, tag: int) -> None:
        """A stream was left before it gave this answer."""
        if self._registration_for(answer) is None:
            self._warn_of_answer(answer, tag)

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

    def _registration_for(self, message: Message) -> Registration | None:
        return self._handlers.for_message(
            self._scopes, message.msg_type, message.version, extension_packs=self._settings.extension_packs
        )

    def _retries(self, message: Message) -> bool:
        found = self._registration_for(message)
        return found is not None and found.retry and not self.is_routed(message)

    async def _unsupported(self, _session: object, message: Message) -> None:
        if (attempt := handling.get()) is not None and attempt.marks & AWAITED:
            return
        tag = self.questions.matching_tag(message)
        # An application that handles RejectSent may be taking its fills from that event.
        if tag is not None and self._handlers.for_event(self._scopes, RejectSent) is None:
            self._warn_of_answer(message, tag)
        elif self._handlers.accepts_reports and not is_perishable(message.msg_type):
            self._warn("report was not awaited", report=repr(message))
        else:
            raise Unsupported(3, "Unsupported Message Type")

    def _warn_of_answer(self, answer: Message, tag: int) -> None:
        request = f"{tag}={'***' if tag in self._settings.mask_tags else answer.get(tag)}"
        self._warn(
            "later answer has no handler", msg_type=answer.msg_type, seq_num=answer.seq_num, request=request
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
