"""Puts the hub in front of the sessions' handlers."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import cast

from fixengine.codec import Message, Received
from fixengine.dispatch.attempt import handling
from fixengine.dispatch.chooser import Unsupported
from fixengine.dispatch.failures import NotForwarded, PutAside
from fixengine.dispatch.handlers import Handler, Handlers
from fixengine.dispatch.middleware import Deferred
from fixengine.hub import refusals
from fixengine.hub.directory import Directory, StoredSessions
from fixengine.hub.forwarding import Forwarder
from fixengine.hub.returns import Returns
from fixengine.hub.routes import Routes
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.session.announcer import RoutedExpired
from fixengine.session.endpoint import Endpoint
from fixengine.session.session import Session
from fixengine.settings import SessionSettings
from fixengine.system.clock import Clock

_received = cast(Callable[[], Received], handling.get)
"""The message in this handler, with what the session layer knows of it."""


class Hub:
    def __init__(
        self,
        by_name: Mapping[str, Endpoint],
        by_identity: Mapping[str, Endpoint],
        templates: Mapping[str, SessionSettings],
        handlers: Handlers,
        clock: Clock,
        stored: StoredSessions,
    ) -> None:
        self._handlers = handlers
        self._directory = Directory(by_name, by_identity, templates, stored)
        self._routes = Routes(self._directory)
        self._forwarder = Forwarder(self._routes, handlers, clock)
        self._returns = Returns(self._directory, stored)
        # Also without routes: the store may hold what was routed under earlier settings.
        handlers.set_routed_expiry_handler(self._expired)
        if any(template.routes_to for template in templates.values()):
            self._begin_routing()

    def session_added(self, endpoint: Endpoint) -> None:
        self._directory.add(endpoint)
        self._routes.forget()
        if endpoint.settings.routes_to:
            endpoint.relay(partial(_is_for_another, endpoint.settings.sender_comp_id))
            self._begin_routing()

    def session_removed(self, endpoint: Endpoint) -> None:
        self._directory.remove(endpoint)
        self._routes.forget()

    def _begin_routing(self) -> None:
        """Until a session has routes the engine is no hub, and its messages pay nothing."""
        if self._wrap not in self._handlers.wrappers:
            self._handlers.add_wrapper(self._wrap)

    def _wrap(self, session: Session, msg_type: str, local: Handler) -> Handler:
        source, forward = self._directory.by_name[session.name], self._forwarder.forward
        us, has_routes = source.settings.sender_comp_id, bool(source.settings.routes_to)
        # Middleware may suspend after us. What we sent by then would be sent again after a crash.
        defers = bool(self._handlers.middleware) and msg_type != "3"

        def handle(session: Session, message: Message) -> Awaitable[object]:
            if not _is_for_another(us, message):
                return local(session, message)
            if not has_routes:
                return _without_route(local, session, message)
            return forward(source, _received(), message) if defers else forward(source, _received())

        return partial(self._handle_reject, source, handle, defers) if msg_type in REJECT_TYPES else handle

    async def _handle_reject(
        self, source: Endpoint, handle: Handler, defers: bool, session: Session, reject: Message
    ) -> object:
        received = _received()
        if (tell_origin := await self._returns.passing_on(source, received, reject)) is not None:
            return Deferred(tell_origin) if defers else await tell_origin()
        if reject.msg_type == "3" or received.fault:
            return None
        result = await _aside_if_refused(partial(handle, session, reject))
        return Deferred(partial(_aside_if_refused, result.run)) if isinstance(result, Deferred) else result

    async def _expired(self, session: Session, event: RoutedExpired) -> None:
        await self._returns.tell_of_expiry(self._directory.by_name[session.name], event.notice)


async def _aside_if_refused(route_reject: Callable[[], Awaitable[object]]) -> object:
    """Its sender will not hear of a refusal, since a reject is never answered."""
    try:
        return await route_reject()
    except NotForwarded as refusal:
        raise (PutAside(refusal.text) if refusals.is_temporary(refusal) else refusal) from None


async def _without_route(local: Handler, session: Session, message: Message) -> object:
    try:
        return await local(session, message)
    except Unsupported:
        raise refusals.no_route(message.header[128]) from None


def _is_for_another(us: str, message: Message) -> bool:
    return (message.header.get(128) or us) != us
