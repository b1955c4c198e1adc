"""The application's handlers and hooks, and which handler a message or event belongs to."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias
from weakref import WeakSet

from fixengine.codec import InvalidMessage, Message
from fixengine.dictionary.versions import FIX_LATEST, SP2
from fixengine.dispatch.attempt import RETRIES, mark
from fixengine.dispatch.failures import Observer
from fixengine.dispatch.functions import require_async, require_parameters, require_plain
from fixengine.dispatch.keys import Key
from fixengine.errors import BusinessReject
from fixengine.events import Event

Handler: TypeAlias = Callable[[Any, Any], Awaitable[Any]]
"""Takes the session, and a message or an event."""
Middleware: TypeAlias = Callable[[Any, Message, Any], Awaitable[Any]]
Wrapper: TypeAlias = Callable[[Any, str, Handler], Handler]
"""Given a session, a MsgType and its handler, returns the handler to use in its place."""
Scopes: TypeAlias = Sequence[str | None]
"""The names that a session's handlers may be registered under, narrowest first. None is every session."""


@dataclass(frozen=True, slots=True, eq=False)
class Registration:
    given: Any
    """The key as the application wrote it."""
    key: Key
    session: str | None
    retry: bool
    function: Handler

    @property
    def key_name(self) -> str:
        return str(getattr(self.given, "__name__", self.given))

    def taken(self) -> ValueError:
        scope = f" on session {self.session!r}" if self.session else ""
        return ValueError(f"{self.key_name!r} already has a handler{scope}")

    def handler(self) -> Handler:
        handler = _retried(self.function) if self.retry else self.function
        return _typed(self.given, handler) if isinstance(self.key, tuple) else handler


class Choices(dict[str, Handler]):
    """One session's handler for each MsgType seen so far. It is emptied when the handlers change."""

    __hash__ = object.__hash__  # type: ignore[assignment]
    __eq__ = object.__eq__


class Handlers:
    def __init__(self) -> None:
        self.tables: dict[str | None, dict[Key, Registration]] = {}
        """By the session or template that they are registered for."""
        self.hooks: dict[str, Handler] = {}
        self.middleware: list[Middleware] = []
        self.before_send: list[Callable[[Any, Message], object]] = []
        self.sees_routed = False
        """Whether middleware or a hook gets the messages that a hub routes, and so may change them."""
        self.accepts_reports = False
        """Whether a report with no handler is logged, and not rejected."""
        self.wrappers: list[Wrapper] = []
        self.observers: list[Observer] = []
        self.routed_expiry_handler: Handler | None = None
        """Gets each post with an origin that has expired, in place of the application."""
        self._choices: WeakSet[Choices] = WeakSet()

    @property
    def sessions(self) -> set[str]:
        return {name for name in self.tables if name is not None}

    def new_choices(self) -> Choices:
        choices = Choices()
        self._choices.add(choices)
        return choices

    def add(self, registrations: Sequence[Registration]) -> None:
        """All of them, or none if one has a key that is taken."""
        new: dict[tuple[str | None, Key], Registration] = {}
        for each in registrations:
            rival = new.setdefault((each.session, each.key), each)
            if rival is not each or each.key in self.tables.get(each.session, ()):
                raise each.taken()
        for each in registrations:
            self.tables.setdefault(each.session, {})[each.key] = each
        self._forget_choices()

    def add_middleware(self, middleware: Middleware) -> None:
        require_async(middleware)
        require_parameters(middleware, "session", "message", "call_next")
        self.middleware.append(middleware)
        self.sees_routed = True
        self._forget_choices()

    def add_before_send(self, hook: Callable[[Any, Message], object]) -> None:
        require_plain(hook)
        require_parameters(hook, "session", "message")
        self.before_send.append(hook)
        self.sees_routed = True

    def add_wrapper(self, wrapper: Wrapper) -> None:
        self.wrappers.append(wrapper)
        self._forget_choices()

    def add_observer(self, observer: Observer) -> None:
        self.observers.append(observer)

    def set_routed_expiry_handler(self, handler: Handler) -> None:
        self.routed_expiry_handler = handler

    def add_hook(self, name: str, hook: Handler) -> None:
        require_async(hook)
        if name in self.hooks:
            raise ValueError(f"the {name} hook is already set")
        self.hooks[name] = hook
        self.sees_routed |= name == "before_route"

    def accept_reports(self) -> None:
        self.accepts_reports = True

    def for_event(self, scopes: Scopes, kind: type[Event]) -> Registration | None:
        return self._first(scopes, (kind, Event))

    def for_message(
        self, scopes: Scopes, msg_type: str, version: str | None, *, extension_packs: bool
    ) -> Registration | None:
        # With the packs, either model takes either version. FIX Latest's has an attribute for everything.
        versions = (FIX_LATEST, SP2) if extension_packs and version in (FIX_LATEST, SP2) else (version or "",)
        return self._first(scopes, (*((msg_type, each) for each in versions), msg_type, "*"))

    def for_type(
        self, scopes: Scopes, msg_type: str, otherwise: Handler, *, extension_packs: bool
    ) -> Handler:
        """Chosen once for each MsgType; only model classes need a look at each message's version."""

        def handler(version: str | None) -> Handler:
            found = self.for_message(scopes, msg_type, version, extension_packs=extension_packs)
            return otherwise if found is None else found.handler()

        versions = {
            key[1]
            for scope in scopes
            for key in self.tables.get(scope, ())
            if isinstance(key, tuple) and key[0] == msg_type
        }
        general = handler(None)
        if not versions:
            return general
        by_version = {version: handler(version) for version in (*versions, FIX_LATEST, SP2)}
        return lambda session, message: by_version.get(message.version, general)(session, message)

    def _forget_choices(self) -> None:
        for choices in self._choices:
            choices.clear()

    def _first(self, scopes: Scopes, keys: Sequence[Key]) -> Registration | None:
        tables = [self.tables.get(scope, {}) for scope in scopes]
        return next((table[key] for table in tables for key in keys if key in table), None)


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
