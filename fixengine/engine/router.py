"""`on`, for the engine and for handlers in other modules."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import replace
from typing import Any, ParamSpec, Protocol, TypeVar, overload
from weakref import WeakKeyDictionary

from fixengine.codec import Message
from fixengine.dispatch.functions import require_async
from fixengine.dispatch.handlers import Handler, Registration
from fixengine.dispatch.keys import Key, key_of
from fixengine.session.session import Session

_P = ParamSpec("_P")
_T = TypeVar("_T")
_Given = TypeVar("_Given", covariant=True)
_Taken = TypeVar("_Taken", contravariant=True)
_Result = TypeVar("_Result", bound=Awaitable[Any], covariant=True)


class _HandlerOf(Protocol[_Taken, _P, _Result]):
    """mypy matches a handler with both overloads. One captures its signature, and one checks it."""

    @overload
    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _Result: ...
    @overload
    def __call__(self, session: Session, message: _Taken, /) -> _Result: ...


class _Decorator(Protocol[_Given]):
    def __call__(self, handler: _HandlerOf[_Given, _P, _Result], /) -> Callable[_P, _Result]: ...


class Registry:
    @overload
    def on(self, key: str, *, session: str | None = None, retry: bool = False) -> _Decorator[Message]: ...
    @overload
    def on(self, key: type[_T], *, session: str | None = None, retry: bool = False) -> _Decorator[_T]: ...

    def on(self, key: str | type, *, session: str | None = None, retry: bool = False) -> Any:
        """Register `async def handler(session, message)`.

        `key` is a MsgType, a message name, a model class, an event class, or "*" for application messages
        with no handler of their own. `session` narrows it to one session, or to those of one template.
        What the handler returns (a message, a model, or a list of them) is sent as its reply.

        With `retry`, any exception but BusinessReject has the handler called again after a pause, while
        later messages wait. An attempt that has sent, or posted without a key, is never repeated.
        """
        # At once, so that an error points at the decorator.
        resolved = self._resolve(key)

        def decorate(handler: Handler) -> Handler:
            require_async(handler)
            self._register([Registration(key, resolved, session, retry, handler)])
            return handler

        return decorate

    def _resolve(self, key: object) -> Key:
        raise NotImplementedError

    def _register(self, registrations: Sequence[Registration]) -> None:
        raise NotImplementedError

    def _include(self, router: "Router", session: str | None) -> None:
        self._register([self._adopted(each, session) for each in router._registrations.values()])
        router._includers.setdefault(self, []).append(session)

    def _adopted(self, registration: Registration, session: str | None) -> Registration:
        if session is not None and registration.session not in (None, session):
            raise ValueError(
                f"the router's handler for {registration.key_name!r} is for session "
                f"{registration.session!r}, and cannot be included for {session!r}"
            )
        return replace(
            registration, key=self._resolve(registration.given), session=session or registration.session
        )


class Router(Registry):
    """Handlers that are written apart from their engine, which takes them with `engine.include(router)`."""

    def __init__(self) -> None:
        self._registrations: dict[tuple[str | None, Key], Registration] = {}
        self._includers: WeakKeyDictionary[Registry, list[str | None]] = WeakKeyDictionary()
        """Each with the sessions that it has included this router for."""

    def _resolve(self, key: object) -> Key:
        return key_of(key)

    def _register(self, registrations: Sequence[Registration]) -> None:
        for each in registrations:
            if (each.session, each.key) in self._registrations:
                raise each.taken()
            # So it does not matter whether a module is imported before or after `include`.
            for engine, sessions in list(self._includers.items()):
                engine._register([engine._adopted(each, session) for session in sessions])
            self._registrations[each.session, each.key] = each
