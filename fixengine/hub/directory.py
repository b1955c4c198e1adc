"""Which session leads to a firm and a desk. No look-up goes through the sessions of other firms or desks."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping
from fnmatch import fnmatchcase
from itertools import product
from typing import NamedTuple, TypeAlias

from fixengine.hub import refusals
from fixengine.session.endpoint import Endpoint
from fixengine.settings import SessionSettings
from fixengine.settings.session import ids_of
from fixengine.store.values import Queued

_ANY = ""
"""In a key, for the messages that name no SubID, or no LocationID. None is for sessions that have none."""
_Key: TypeAlias = tuple[str, str | None, str | None]


class StoredSessions(NamedTuple):
    """What the engine does for sessions that only its store has."""

    recall: Callable[[Iterable[str], Mapping[str, str]], Awaitable[None]]
    """Brings back the session that one of some templates once made for some ids."""
    leave_notice: Callable[[str, Queued, float], Awaitable[bool]]
    """For the session with this identity, up to a limit in bytes. False if it is running after all."""


class Party(NamedTuple):
    firm: str
    sub_id: str | None
    location_id: str | None

    @property
    def ids(self) -> dict[str, str]:
        """As the settings of its session."""
        keys = ("target_comp_id", "target_sub_id", "target_location_id")
        return {key: value for key, value in zip(keys, self, strict=True) if value}

    @property
    def desk(self) -> str:
        return "/".join(filter(None, self[1:]))


class Directory:
    def __init__(
        self,
        by_name: Mapping[str, Endpoint],
        by_identity: Mapping[str, Endpoint],
        templates: Mapping[str, SessionSettings],
        stored: StoredSessions,
    ) -> None:
        """The first two are live views of the engine's sessions."""
        self.by_name, self._by_identity = by_name, by_identity
        self._templates, self._recall = templates, stored.recall
        self._by_key: dict[_Key, list[Endpoint]] = {}
        self._routes: dict[str, dict[str, int]] = {}
        """For each session or template with routes, the place of each name in its `routes_to`."""

    def add(self, endpoint: Endpoint) -> None:
        for key in _keys(endpoint):
            self._by_key.setdefault(key, []).append(endpoint)
        if (routes_to := endpoint.settings.routes_to) and (name := _scope(endpoint)) not in self._routes:
            self._routes[name] = {route: place for place, route in enumerate(routes_to)}

    def remove(self, endpoint: Endpoint) -> None:
        self._routes.pop(endpoint.name, None)
        for key in _keys(endpoint):
            self._by_key[key].remove(endpoint)
            if not self._by_key[key]:
                del self._by_key[key]

    async def destination(self, source: Endpoint, party: Party, *, is_reject: bool) -> Endpoint:
        """Raises NotForwarded. It suspends only to bring back a template's session."""
        chosen = self.choose(source, party)
        if chosen is not None and (not party.desk or _ids_matched(chosen, party)):
            return chosen
        # The firm, or its desk, may have had a session before a restart.
        if names := self._templates_for(source, party, desks_only=chosen is not None):
            await self._recall(names if is_reject or chosen else self._queueing(names), party.ids)
            chosen = self.choose(source, party)
        if chosen is not None:
            return chosen
        if names:
            raise refusals.off_line(party.firm)
        has_other_desks = self.choose(source, Party(party.firm, None, None)) is not None
        raise refusals.no_route(party.firm, party.desk if has_other_desks else None)

    async def origin(self, identity: str, *, recall: bool) -> Endpoint | None:
        """The session with this identity. With `recall`, one that a template made for it is brought back."""
        if recall and identity not in self._by_identity:
            await self._recall(self._queueing(self._templates), ids_of(identity))
        return self._by_identity.get(identity)

    def knows(self, firm: str) -> bool:
        """Whether any session leads to a firm, or a template could make one."""
        patterns = (template.target_comp_id for template in self._templates.values())
        return (firm, _ANY, _ANY) in self._by_key or any(fnmatchcase(firm, each) for each in patterns)

    def candidates(self, source: Endpoint, party: Party) -> list[Endpoint]:
        """Never the session of a desk other than the one that is named."""
        routes = self._routes[_scope(source)]
        subs = (party.sub_id, None) if party.sub_id else (_ANY,)
        locations = (party.location_id, None) if party.location_id else (_ANY,)
        return [
            endpoint
            for key in product((party.firm,), subs, locations)
            for endpoint in self._reachable(key, routes)
            if endpoint is not source
        ]

    def choose(self, source: Endpoint, party: Party) -> Endpoint | None:
        found, routes = self.candidates(source, party), self._routes[_scope(source)]
        if len(found) == 1:
            return found[0]
        return min(
            found, key=lambda each: (_rank(each, party), routes.get(each.name, len(routes))), default=None
        )

    def _queueing(self, templates: Iterable[str]) -> list[str]:
        return [name for name in templates if self._templates[name].queue_offline]

    def _reachable(self, key: _Key, routes: Mapping[str, int]) -> list[Endpoint]:
        """Through the sessions with the key or through the routes, whichever are fewer."""
        sessions = self._by_key.get(key, ())
        if len(sessions) <= len(routes) or any(route in self._templates for route in routes):
            return [each for each in sessions if each.name in routes or each.template in routes]
        return [each for route in routes if (each := self.by_name.get(route)) and key in _keys(each)]

    def _templates_for(self, source: Endpoint, party: Party, *, desks_only: bool) -> list[str]:
        routes = self._routes[_scope(source)]
        return [
            name
            for name, template in self._templates.items()
            if name in routes and fnmatchcase(party.firm, template.target_comp_id)
            if not desks_only or template.target_sub_id or template.target_location_id
        ]


def _scope(endpoint: Endpoint) -> str:
    return endpoint.template or endpoint.name


def _keys(endpoint: Endpoint) -> Iterator[_Key]:
    """A firm behind another hub has its desks told apart there."""
    settings, fixed = endpoint.settings, endpoint.dialect.fixed_header
    yield from product((settings.target_comp_id,), (fixed.get(57), _ANY), (fixed.get(143), _ANY))
    behind = dict.fromkeys(firm for firm in settings.firms_behind if firm != settings.target_comp_id)
    yield from product(behind, (None, _ANY), (None, _ANY))


def _ids_matched(endpoint: Endpoint, party: Party) -> int:
    """For a session that `choose` has found: how many of the desk's ids it has."""
    if endpoint.settings.target_comp_id != party.firm:
        return 0
    fixed = endpoint.dialect.fixed_header
    return bool(party.sub_id and 57 in fixed) + bool(party.location_id and 143 in fixed)


def _rank(endpoint: Endpoint, party: Party) -> tuple[int, ...]:
    """Of several ways to a firm: the desk that is named, then one that is up, then the direct one."""
    settings = endpoint.settings
    return (
        -_ids_matched(endpoint, party),
        not endpoint.logged_on,
        not (endpoint.logged_on or settings.queue_offline),
        settings.target_comp_id != party.firm,
        settings.target_sub_id is not None,
    )
