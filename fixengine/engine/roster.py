"""The sessions that an engine has, whether or not they are running."""

from collections.abc import Iterator, Mapping

from fixengine.dispatch.handlers import Handlers
from fixengine.session.endpoint import Endpoint
from fixengine.session.environment import Tap
from fixengine.session.session import Session
from fixengine.settings import SessionSettings, Settings, SettingsError, check_together
from fixengine.system.clock import Clock
from fixengine.system.instant import Instant


class Roster:
    def __init__(self, settings: Settings, handlers: Handlers) -> None:
        self.endpoints: dict[str, Endpoint] = {}
        self.sessions: Mapping[str, Session] = _Sessions(self.endpoints)
        self.clock = Clock(self._allow_for_stall)
        self.taps: list[Tap] = []
        self._settings = settings
        self._handlers = handlers

    def make(self, name: str, settings: SessionSettings, template: str | None = None) -> Endpoint:
        """A session that is not on the roster yet."""
        return Endpoint(
            name,
            settings,
            template,
            handle=Session,
            handlers=self._handlers,
            clock=self.clock,
            taps=self.taps,
            measures_latency=self._settings.admin is not None,
        )

    def check_new(self, endpoint: Endpoint) -> None:
        if endpoint.name in self.endpoints:
            raise SettingsError("is already the name of a session", "sessions", endpoint.name)
        # One session for each address and counterparty shows every clash that all of them would.
        firm = endpoint.settings.target_comp_id
        sample = {
            other.name if other.settings.target_comp_id == firm else other.settings.listen: other
            for other in self.endpoints.values()
        }
        sessions = {each.name: each.settings for each in (*sample.values(), endpoint)}
        check_together(sessions, self._settings.templates)

    def add(self, endpoint: Endpoint) -> None:
        self.endpoints[endpoint.name] = endpoint

    def remove(self, endpoint: Endpoint) -> None:
        if self.endpoints.get(endpoint.name) is endpoint:
            del self.endpoints[endpoint.name]

    def with_identity(self, identity: str) -> Endpoint | None:
        return next((each for each in self.endpoints.values() if each.settings.identity == identity), None)

    def _allow_for_stall(self, seconds: float, now: Instant) -> None:
        for endpoint in self.endpoints.values():
            if (pipeline := endpoint.pipeline) is not None and pipeline.line is not None:
                pipeline.line.link.allow_for_own_delay(seconds, now)


class _Sessions(Mapping[str, Session]):
    def __init__(self, endpoints: Mapping[str, Endpoint]) -> None:
        self._endpoints = endpoints

    def __getitem__(self, name: str) -> Session:
        session: Session = self._endpoints[name].session
        return session

    def __iter__(self) -> Iterator[str]:
        return iter(self._endpoints)

    def __len__(self) -> int:
        return len(self._endpoints)

    def __repr__(self) -> str:
        return repr(dict(self))
