"""Warns, once each, of handlers that will never be called."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

from fixengine.dictionary import VERSIONS
from fixengine.dispatch.functions import name_of
from fixengine.dispatch.handlers import Handlers, Registration
from fixengine.dispatch.shadows import Reach, why_unreachable
from fixengine.session.endpoint import Endpoint
from fixengine.system.logs import Log

_log = Log()


class Unreachable:
    def __init__(
        self, handlers: Handlers, sessions: Mapping[str, Endpoint], templates: Mapping[str, Endpoint]
    ) -> None:
        self._handlers, self._sessions, self._templates = handlers, sessions, templates
        self._reported: set[Registration] = set()

    def check_all(self) -> None:
        if unknown := self._handlers.sessions - {*self._sessions, *self._templates}:
            _log.warning("handlers are registered for sessions that do not exist", sessions=sorted(unknown))
        self.check(self._handlers.tables)

    def check(self, scopes: Iterable[str | None]) -> None:
        """After handlers were added for these. They can shadow only their own and the general ones."""
        tables = self._handlers.tables
        for scope in dict.fromkeys([*scopes, None]):
            for each in tables.get(scope, {}).values():
                if each not in self._reported and (
                    reason := why_unreachable(self._handlers, each, self._reaches(scope))
                ):
                    self._reported.add(each)
                    handler, key = name_of(each.function), each.key_name
                    _log.warning("handler is never called", handler=handler, handles=key, reason=reason)

    def _reaches(self, scope: str | None) -> Iterator[Reach]:
        endpoints: Iterable[Endpoint | None] = (
            chain(self._templates.values(), self._sessions.values())
            if scope is None
            else (self._sessions.get(scope), self._templates.get(scope))
        )
        for endpoint in filter(None, endpoints):
            versions = tuple(filter(endpoint.dialect.catalog.carries, VERSIONS))
            yield Reach(endpoint.scopes, versions, endpoint.settings.extension_packs)
