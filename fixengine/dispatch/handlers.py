"""The application's handlers and hooks, and which handler a message or event belongs to."""

import inspect
from collections.abc import Awaitable, Callable, Iterable, Sequence
from typing import Any, TypeAlias
from weakref import WeakSet

from fixengine.codec import InvalidMessage, Message
from fixengine.dictionary import Dictionary, find_msg_type
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.dictionary.versions import FIX_LATEST, SP2
from fixengine.dispatch.attempt import RETRIES, mark
from fixengine.errors import BusinessReject
from fixengine.events import Event

Handler: TypeAlias = Callable[[Any, Any], Awaitable[Any]]
"""Takes the session, and a message or an event."""
Wrapper: TypeAlias = Callable[[Any, str, Handler], Handler]
"""Given a session, a MsgType and its handler, returns the handler to use in its place."""
_Key: TypeAlias = str | tuple[str, str] | type[Event]
"""A MsgType or "*"; a model's MsgType and version; an event class."""


class Choices(dict[str, Handler]):
    """One session's handler for each MsgType seen so far. It is emptied when the handlers change."""

    __hash__ = object.__hash__  # type: ignore[assignment]
    __eq__ = object.__eq__


class Handlers:
    def __init__(self) -> None:
        self.hooks: dict[str, Handler] = {}
        self.wrappers: list[Wrapper] = []
        self.routed_expiry_handler: Handler | None = None
        """Gets each post with an origin that has expired, in place of the application."""
        self._handlers: dict[str | None, dict[_Key, Handler]] = {}
        self._choices: WeakSet[Choices] = WeakSet()

    @property
    def sessions(self) -> set[str]:
        return {name for name in self._handlers if name is not None}

    def new_choices(self) -> Choices:
        choices = Choices()
        self._choices.add(choices)
        return choices

    def registrar(
        self, key: object, session: str | None, own: Iterable[Dictionary], *, retry: bool
    ) -> Callable[[Handler], None]:
        """Checks the key at once, so that the error points at the decorator."""
        resolved = _resolve(key, own)

        def register(handler: Handler) -> None:
            _require_async(handler)
            table = self._handlers.setdefault(session, {})
            if resolved in table:
                scope = f" on session {session!r}" if session else ""
                raise ValueError(f"{getattr(key, '__name__', key)!r} already has a handler{scope}")
            handler = _retried(handler) if retry else handler
            table[resolved] = _typed(key, handler) if isinstance(resolved, tuple) else handler
            self._forget_choices()

        return register

    def add_wrapper(self, wrapper: Wrapper) -> None:
        self.wrappers.append(wrapper)
        self._forget_choices()

    def set_routed_expiry_handler(self, handler: Handler) -> None:
        self.routed_expiry_handler = handler

    def add_hook(self, name: str, hook: Handler) -> None:
        _require_async(hook)
        if name in self.hooks:
            raise ValueError(f"the {name} hook is already set")
        self.hooks[name] = hook

    def for_event(self, scopes: Sequence[str | None], event: Event) -> Handler | None:
        return self._first(scopes, (type(event), Event))

    def for_message(
        self, scopes: Sequence[str | None], msg_type: str, otherwise: Handler, *, extension_packs: bool
    ) -> Handler:
        """Chosen once for each MsgType; only model classes need a look at each message's version."""
        versions = {
            key[1]
            for scope in scopes
            for key in self._handlers.get(scope, ())
            if isinstance(key, tuple) and key[0] == msg_type
        }
        general = self._first(scopes, (msg_type, "*")) or otherwise
        if not versions:
            return general
        by_version = {v: self._first(scopes, ((msg_type, v), msg_type, "*")) or otherwise for v in versions}
        if extension_packs:
            # Either model takes either version. FIX Latest's has an attribute for everything.
            either = self._first(scopes, ((msg_type, FIX_LATEST), (msg_type, SP2), msg_type, "*"))
            by_version[SP2] = by_version[FIX_LATEST] = either or otherwise
        return lambda session, message: by_version.get(message.version, general)(session, message)

    def _forget_choices(self) -> None:
        for choices in self._choices:
            choices.clear()

    def _first(self, scopes: Sequence[str | None], keys: Sequence[_Key]) -> Handler | None:
        tables = [self._handlers.get(scope, {}) for scope in scopes]
        return next((table[key] for table in tables for key in keys if key in table), None)


def _resolve(key: object, own: Iterable[Dictionary]) -> _Key:
    if isinstance(key, type) and issubclass(key, Event):
        return key
    if isinstance(key, type) and hasattr(key, "__msg_type__") and hasattr(key, "__fix_version__"):
        return key.__msg_type__, key.__fix_version__
    if not isinstance(key, str):
        raise TypeError(f"expected a MsgType, a message name, a model class or an event class, not {key!r}")
    return key if key == "*" else msg_type_of(key, own)


def msg_type_of(key: str, own: Iterable[Dictionary]) -> str:
    """The MsgType for a MsgType or a message name, by the configured dictionaries or the bundled ones."""
    configured = (m.msg_type for d in own for m in d.messages.values() if key in (m.msg_type, m.name))
    msg_type = next(configured, None) or find_msg_type(key)
    if msg_type is None:
        raise ValueError(f"no bundled or configured dictionary has a message {key!r}")
    if msg_type in ADMIN_TYPES:
        raise ValueError(f"{key!r} is a session message, which the engine handles; see fixengine.events")
    return msg_type


def _typed(model: Any, handler: Handler) -> Handler:
    def convert(session: object, message: Message) -> Awaitable[Any]:
        try:
            typed = model.from_message(message)
        except InvalidMessage as error:
            raise BusinessReject(0, str(error)) from None
        return handler(session, typed)

    return convert


def _retried(handler: Handler) -> Handler:
    def call(session: object, message: object) -> Awaitable[Any]:
        mark(RETRIES)
        return handler(session, message)

    return call


def _require_async(function: object) -> None:
    if not (inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)):
        raise TypeError(f"{getattr(function, '__name__', function)!r} must be an `async def` function")
