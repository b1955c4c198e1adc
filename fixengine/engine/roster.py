"""The sessions that an engine has, whether or not they are running. No look-up goes through them all."""

from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import product
from typing import Protocol, TypeAlias

from fixengine.dispatch.handlers import Handlers
from fixengine.engine.templates import IDS
from fixengine.session.endpoint import Endpoint
from fixengine.session.environment import Tap
from fixengine.session.session import Session
from fixengine.settings import Address, SessionSettings, Settings, SettingsError, check_together
from fixengine.system.clock import Clock
from fixengine.system.instant import Instant
from fixengine.system.share import Share
from fixengine.system.ticks import Ticks

_WireIds: TypeAlias = tuple[str | None, ...]
"""BeginString, and then the ids in the order of `IDS`."""


class Watcher(Protocol):
    def session_added(self, endpoint: Endpoint) -> None: ...

    def session_removed(self, endpoint: Endpoint) -> None: ...


class Roster:
    def __init__(self, settings: Settings, handlers: Handlers) -> None:
        self.endpoints: dict[str, Endpoint] = {}
        self.by_identity: dict[str, Endpoint] = {}
        self.sessions: Mapping[str, Session] = _Sessions(self.endpoints)
        self.made_by: Counter[str | None] = Counter()
        """How many sessions each template has."""
        self.clock = Clock(self._allow_for_stall)
        self.ticks = Ticks(self.endpoints)
        self.taps: list[Tap] = []
        self.watchers: list[Watcher] = []
        self._settings = settings
        self._handlers = handlers
        self._share = Share()
        self._by_wire_ids: dict[_WireIds, list[Endpoint]] = {}
        self._by_address: dict[Address | None, dict[str, Endpoint]] = {}

    def make(self, name: str, settings: SessionSettings, template: str | None = None) -> Endpoint:
        """A session that is not on the roster yet."""
        return Endpoint(
            name,
            settings,
            template,
            handle=Session,
            handlers=self._handlers,
            clock=self.clock,
            ticks=self.ticks,
            share=self._share,
            taps=self.taps,
            measures_latency=self._settings.admin is not None,
        )

    def check_new(self, endpoint: Endpoint) -> None:
        if endpoint.name in self.endpoints:
            raise SettingsError("is already the name of a session", "sessions", endpoint.name)
        # One session for each address, and those with the same ids, show every clash that all of them would.
        neighbours = [next(reversed(group.values())) for group in self._by_address.values()]
        namesakes = self._by_wire_ids.get(_wire_ids(endpoint.settings), [])
        sessions = {each.name: each.settings for each in (*neighbours, *namesakes, endpoint)}
        check_together(sessions, self._settings.templates)

    def add(self, endpoint: Endpoint) -> None:
        self.endpoints[endpoint.name] = self.by_identity[endpoint.identity] = endpoint
        self._by_wire_ids.setdefault(_wire_ids(endpoint.settings), []).append(endpoint)
        self._by_address.setdefault(endpoint.settings.listen, {})[endpoint.name] = endpoint
        self.made_by[endpoint.template] += 1
        for watcher in self.watchers:
            watcher.session_added(endpoint)

    def remove(self, endpoint: Endpoint) -> None:
        if self.endpoints.get(endpoint.name) is not endpoint:
            return
        ids, address = _wire_ids(endpoint.settings), endpoint.settings.listen
        del self.endpoints[endpoint.name], self.by_identity[endpoint.identity]
        self._by_wire_ids[ids].remove(endpoint)
        if not self._by_wire_ids[ids]:
            del self._by_wire_ids[ids]
        del self._by_address[address][endpoint.name]
        if not self._by_address[address]:
            del self._by_address[address]
        self.made_by[endpoint.template] -= 1
        for watcher in self.watchers:
            watcher.session_removed(endpoint)

    def named_by(self, begin_string: str | None, ids: Mapping[str, str | None]) -> list[Endpoint]:
        """The sessions that have no id but a Logon's. They need not have all of those."""
        choices = [dict.fromkeys((ids[key], None)) for key in IDS.values()]
        keys = product([begin_string], *choices)
        return [endpoint for key in keys for endpoint in self._by_wire_ids.get(key, ())]

    def _allow_for_stall(self, seconds: float, now: Instant) -> None:
        for endpoint in self.endpoints.values():
            if (pipeline := endpoint.pipeline) is not None and pipeline.line is not None:
                pipeline.line.link.allow_for_own_delay(seconds, now)


def _wire_ids(settings: SessionSettings) -> _WireIds:
    return settings.begin_string, *(getattr(settings, key) for key in IDS.values())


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
