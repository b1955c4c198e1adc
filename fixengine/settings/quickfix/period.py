"""QuickFIX's session period is two things here: the hours, and a reset when the period ends."""

from dataclasses import replace

from fixengine.settings.quickfix.sections import Section, expanded
from fixengine.settings.schedule import Hours, Recurring, parse_days


def schedule(section: Section) -> dict[str, str]:
    """The `hours` and `reset_at` of a session."""
    zone = section.text("TimeZone") or ("local" if section.flag("UseLocalTime") else "UTC")
    section.parsed("TimeZone", lambda _: Recurring.parse("00:00", zone))
    reset = _time(section, "ResetSeqTime", zone)
    period = None if section.flag("NonStopSession") else _period(section, zone)
    if period is None:
        return {"reset_at": str(reset)} if reset else {}
    if reset and reset != period.end:
        raise section.error("ResetSeqTime", "cannot be honoured beside EndTime: a session has one reset time")
    start = _boundary(section, "LogonTime", "LogonDay", zone, period.start)
    end = _boundary(section, "LogoutTime", "LogoutDay", zone, period.end)
    return {"reset_at": str(period.end)} | ({"hours": str(Hours(start, end))} if start != end else {})


def _period(section: Section, zone: str) -> Hours | None:
    for pair in (("StartTime", "EndTime"), ("StartDay", "EndDay"), ("LogonDay", "LogoutDay")):
        for given, needed in (pair, pair[::-1]):
            if given in section and needed not in section:
                raise section.error(given, f"needs {needed}")
    start, end = _time(section, "StartTime", zone), _time(section, "EndTime", zone)
    if start is None or end is None:
        for key in section.matching("StartDay|Weekdays|Log(on|out)(Time|Day)"):
            raise section.error(key, "needs StartTime and EndTime")
        return None
    if "Weekdays" in section and "StartDay" in section:
        raise section.error("Weekdays", "cannot be used with StartDay")
    start = _on_days(section, "Weekdays" if "Weekdays" in section else "StartDay", start)
    end = _on_days(section, "EndDay", end)
    if "StartDay" in section and start.days == end.days and start.at < end.at:
        section.notes.append(
            "StartDay equals EndDay and EndTime is later: read as a whole week from StartTime, "
            "as QuickFIX C++ does; for one day a week, use Weekdays"
        )
        end = start
    return Hours(start, end)


def _boundary(section: Section, time_key: str, day_key: str, zone: str, default: Recurring) -> Recurring:
    given = _time(section, time_key, zone)
    return _on_days(section, day_key, replace(given, days=default.days) if given else default)


def _time(section: Section, key: str, zone: str) -> Recurring | None:
    return section.parsed(key, lambda text: Recurring.parse(expanded(text), zone))


def _on_days(section: Section, key: str, boundary: Recurring) -> Recurring:
    days = section.parsed(key, lambda text: parse_days(expanded(text)))
    return replace(boundary, days=days) if days else boundary
