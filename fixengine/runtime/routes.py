"""Which of a session's `routes_to` leads to the firm that a message is for."""

from __future__ import annotations

from fnmatch import fnmatchcase
from typing import TYPE_CHECKING
from weakref import ref

from fixengine.codec import FieldMap

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver


class Routes:
    """One session's routes by firm, so that a venue's fill costs the same however many clients it has."""

    def __init__(self, source: Driver) -> None:
        self._source = source
        self._by_firm: dict[str, list[str]] = {}
        self._made_for: tuple[int, ref[Driver]] | None = None

    def choose(self, header: FieldMap) -> Driver | None:
        drivers = self._source.core.drivers
        # Sessions are added at the end, so any change shows in the count or in the newest one.
        if (present := (len(drivers), ref(next(reversed(drivers.values()), self._source)))) != self._made_for:
            self._by_firm, self._made_for = self._index(), present
        reachable = [drivers[name] for name in self._by_firm.get(header[128], ())]
        if len(reachable) == 1:
            return reachable[0]
        return min(reachable, key=lambda driver: _rank(driver, header), default=None)

    def may_appear(self, firm: str) -> bool:
        """Whether a template would make a session for the firm, if it logged on."""
        return any(
            name in self._source.settings.routes_to and fnmatchcase(firm, template.target_comp_id)
            for name, template in self._source.core.settings.templates.items()
        )

    def _index(self) -> dict[str, list[str]]:
        drivers, routes = self._source.core.drivers, dict.fromkeys(self._source.settings.routes_to)
        by_firm: dict[str, list[str]] = {}
        named = [drivers[name] for name in routes if name in drivers]
        for driver in (*named, *(each for each in drivers.values() if each.template in routes)):
            if driver is not self._source:
                for firm in (driver.settings.target_comp_id, *driver.settings.firms_behind):
                    by_firm.setdefault(firm, []).append(driver.name)
        return by_firm


def _rank(driver: Driver, header: FieldMap) -> tuple[bool, ...]:
    """Of several ways to a firm: the desk that is named, then one that is up, then the direct one."""
    settings = driver.settings
    direct = settings.target_comp_id == header[128]
    desks = [(settings.target_sub_id, header.get(129)), (settings.target_location_id, header.get(145))]
    desks = [(ours, wanted) for ours, wanted in desks if direct and ours and wanted]
    return (
        any(ours != wanted for ours, wanted in desks),
        not desks,
        not driver.session.logged_on,
        not (driver.session.logged_on or settings.queue_offline),
        not direct,
        settings.target_sub_id is not None,
    )
