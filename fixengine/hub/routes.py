"""Which of a session's `routes_to` leads to the firm that a message is for."""

from collections.abc import Mapping
from fnmatch import fnmatchcase
from weakref import ref

from fixengine.codec import FieldMap
from fixengine.session.endpoint import Endpoint
from fixengine.settings import SessionSettings


class Routes:
    """One session's routes by firm, so that a venue's fill costs the same however many clients it has."""

    def __init__(
        self,
        source: str,
        routes_to: tuple[str, ...],
        endpoints: dict[str, Endpoint],
        templates: Mapping[str, SessionSettings],
    ) -> None:
        self._source, self._routes_to = source, dict.fromkeys(routes_to)
        self._endpoints, self._templates = endpoints, templates
        self._by_firm: dict[str, list[str]] = {}
        self._made_for: tuple[int, ref[Endpoint]] | None = None

    def choose(self, header: FieldMap) -> Endpoint | None:
        endpoints = self._endpoints
        # Sessions are added at the end, so any change shows in the count or in the newest one.
        if (present := (len(endpoints), ref(next(reversed(endpoints.values()))))) != self._made_for:
            self._by_firm, self._made_for = self._index(), present
        reachable = [endpoints[name] for name in self._by_firm.get(header[128], ())]
        if len(reachable) == 1:
            return reachable[0]
        return min(reachable, key=lambda endpoint: _rank(endpoint, header), default=None)

    def may_appear(self, firm: str) -> bool:
        """Whether a template would make a session for the firm, if it logged on."""
        return any(
            name in self._routes_to and fnmatchcase(firm, template.target_comp_id)
            for name, template in self._templates.items()
        )

    def _index(self) -> dict[str, list[str]]:
        endpoints, routes = self._endpoints, self._routes_to
        by_firm: dict[str, list[str]] = {}
        named = [endpoints[name] for name in routes if name in endpoints]
        for endpoint in (*named, *(each for each in endpoints.values() if each.template in routes)):
            if endpoint.name != self._source:
                for firm in (endpoint.settings.target_comp_id, *endpoint.settings.firms_behind):
                    by_firm.setdefault(firm, []).append(endpoint.name)
        return by_firm


def _rank(endpoint: Endpoint, header: FieldMap) -> tuple[bool, ...]:
    """Of several ways to a firm: the desk that is named, then one that is up, then the direct one."""
    settings = endpoint.settings
    direct = settings.target_comp_id == header[128]
    desks = [(settings.target_sub_id, header.get(129)), (settings.target_location_id, header.get(145))]
    desks = [(ours, wanted) for ours, wanted in desks if direct and ours and wanted]
    return (
        any(ours != wanted for ours, wanted in desks),
        not desks,
        not endpoint.logged_on,
        not (endpoint.logged_on or settings.queue_offline),
        not direct,
        settings.target_sub_id is not None,
    )
