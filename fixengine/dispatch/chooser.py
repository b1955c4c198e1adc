"""The handlers and hooks of one session."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Any

from fixengine.codec import Message
from fixengine.dispatch.attempt import AWAITED, handling
from fixengine.dispatch.failures import is_cancellation
from fixengine.dispatch.handlers import Handler, Handlers
from fixengine.errors import BusinessReject
from fixengine.events import Event
from fixengine.protocol.rejects import REJECT_TYPES

_MAX_CHOICES = 1024


class Unsupported(BusinessReject):
    """No handler takes this type."""


class Chooser:
    __slots__ = (
        "_check_rules", "_extension_packs", "_handlers", "_in_hooks", "_scopes", "chosen",
        "needs_application", "session", "waits_for_replies",
    )  # fmt: skip

    def __init__(
        self,
        handlers: Handlers,
        session: object,
        scopes: Sequence[str | None],
        *,
        check_rules: bool,
        extension_packs: bool,
    ) -> None:
        """`session` is what handlers get, and `scopes` the names that they may be registered under."""
        self.session = session
        self.chosen = handlers.new_choices()
        self.waits_for_replies = True
        """Whether the next message waits until a reply has left."""
        self.needs_application: Callable[[Message], bool] = lambda _: True
        self._handlers = handlers
        self._scopes = scopes
        self._check_rules, self._extension_packs = check_rules, extension_packs
        self._in_hooks: set[asyncio.Task[Any] | None] = set()

    def choose(self, msg_type: str) -> Handler:
        """For a type that is not in `chosen`."""
        handler: Handler = _ignore if msg_type in REJECT_TYPES else _unsupported
        if msg_type != "3":
            handler = self._handlers.for_message(
                self._scopes, msg_type, handler, extension_packs=self._extension_packs
            )
        for wrap in self._handlers.wrappers:
            handler = wrap(self.session, msg_type, handler)
        if self._check_rules and msg_type not in REJECT_TYPES:
            handler = _checked(handler)
        if len(self.chosen) < _MAX_CHOICES:
            self.chosen[msg_type] = handler
        return handler

    def for_event(self, event: Event) -> Handler | None:
        return self._handlers.for_event(self._scopes, event)

    def relay(self, needs_application: Callable[[Message], bool]) -> None:
        self.waits_for_replies, self.needs_application = False, needs_application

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


async def _ignore(_session: object, _message: Message) -> None:
    pass


async def _unsupported(_session: object, _message: Message) -> None:
    attempt = handling.get()
    if attempt is None or not attempt.marks & AWAITED:
        raise Unsupported(3, "Unsupported Message Type")


def _checked(handler: Handler) -> Handler:
    from fixengine.rules import check

    async def checked(session: object, message: Message) -> object:
        if violations := check(message):
            raise BusinessReject(5 if violations[0].missing else 0, str(violations[0]))
        return await handler(session, message)

    return checked
