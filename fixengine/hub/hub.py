"""Puts the hub in front of the sessions' handlers."""

from collections.abc import Awaitable, Callable, Mapping
from functools import partial
from typing import cast

from fixengine.codec import Message, Received
from fixengine.dispatch.attempt import handling
from fixengine.dispatch.chooser import Unsupported
from fixengine.dispatch.failures import NotForwarded, PutAside
from fixengine.dispatch.handlers import Handler, Handlers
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
        self._forwarder = Forwarder(self._routes, handlers.hooks, clock)
        self._returns = Returns(self._directory, stored)
        # Also without routes: the store may hold what was routed under earlier settings.
        handlers.set_routed_expiry_handler(self._expired)
        if any(template.routes_to for template in templates.values()):
            self._begin_routing()

    def session_added(self, endpoint: Endpoint) -> None:
        self._directory.add(endpoint)
        self._routes.forget()
        if endpoint.settings.routes_to:
            endpoint.relay(partial(self._needs_application, endpoint.settings.sender_comp_id))
            self._begin_routing()

    def session_removed(self, endpoint: Endpoint) -> None:
        self._directory.remove(endpoint)
        self._routes.forget()

    def _begin_routing(self) -> None:
        """Until a session has routes the engine is no hub, and its messages pay nothing."""
        if self._wrap not in self._handlers.wrappers:
            self._handlers.add_wrapper(self._wrap)

    def _needs_application(self, us: str, message: Message) -> bool:
        if message.msg_type == "3":
            return False
        return "before_route" in self._handlers.hooks or not _is_for_another(us, message)

    def _wrap(self, session: Session, msg_type: str, local: Handler) -> Handler:
        source, forward = self._directory.by_name[session.name], self._forwarder.forward
        us, has_routes = source.settings.sender_comp_id, bool(source.settings.routes_to)

        def handle(session: Session, message: Message) -> Awaitable[object]:
            if not _is_for_another(us, message):
                return local(session, message)
            return forward(source, _received()) if has_routes else _without_route(local, session, message)

        return partial(self._handle_reject, source, handle) if msg_type in REJECT_TYPES else handle

    async def _handle_reject(
        self, source: Endpoint, handle: Handler, session: Session, reject: Message
    ) -> object:
        received = _received()
        if await self._returns.tell_of_reject(source, received) or reject.msg_type == "3" or received.fault:
            return None
        try:
            return await handle(session, reject)
        except NotForwarded as refusal:
            # Its sender will not hear of the refusal, since a reject is never answered.
            raise (PutAside(refusal.text) if refusals.is_temporary(refusal) else refusal) from None

    async def _expired(self, session: Session, event: RoutedExpired) -> None:
        await self._returns.tell_of_expiry(self._directory.by_name[session.name], event.notice)


async def _without_route(local: Handler, session: Session, message: Message) -> object:
    try:
        return await local(session, message)
    except Unsupported:
        raise refusals.no_route(message.header[128]) from None


def _is_for_another(us: str, message: Message) -> bool:
    return (message.header.get(128) or us) != us
