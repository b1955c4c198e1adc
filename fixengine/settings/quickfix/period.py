"""QuickFIX's session period, as hours and resets.

The engines log out at EndTime. From then on they take the store for outdated: numbers used or set before the
next StartTime do not count in the period that begins there. So there is a reset at either end.
"""

import re
from dataclasses import replace
from datetime import time

from fixengine.settings.quickfix.origin import ONLY_CPP
from fixengine.settings.quickfix.sections import Section, expanded
from fixengine.settings.quickfix.zones import zone
from fixengine.settings.schedule import Hours, Recurring, parse_days

_TIME = re.compile(r"([0-9]{1,2}:[0-9]{2}(?::[0-9]{2})?)(?:\.[0-9]+)?\s*(.*)")
_NEVER_CPP = "TimeZone|SSLEnable|SSLCertificate|MaxMessagesInResendRequest|SLF4JLog.*|Jdbc.*"
_END_OF_DAY = ("24:00", "24:00:00", "23:59:60")


def schedule(section: Section) -> dict[str, str]:
    """The keys for a session's hours and scheduled resets."""
    values: dict[str, Hours | Recurring] = {}
    if reset := _boundary(section, "ResetSeqTime"):
        if section.text("BeginString") == "FIX.4.0":
            raise section.error("ResetSeqTime", "cannot be honoured: FIX.4.0 has no ResetSeqNumFlag(141)")
        values["reset_in_session_at"] = reset
    if not section.flag("NonStopSession") and (period := _period(section)):
        hours = _logon_hours(section, period)
        if hours.start != hours.end:
            values["hours"] = hours
        if period.start == period.end:
            values["reset_at"] = _reset_without_pause(section, period.end)
        else:
            values |= {"reset_at": period.end, "reset_again_at": period.start}
    return {key: str(value) for key, value in values.items()}


def _period(section: Section) -> Hours | None:
    _require_both(section, "StartTime", "EndTime")
    start = _boundary(section, "StartTime", "Weekdays" if "Weekdays" in section else "StartDay")
    end = _boundary(section, "EndTime", "EndDay")
    if start is None or end is None:
        for key in section.matching("Log(on|out)(Time|Day)"):
            raise section.error(key, "needs StartTime and EndTime")
        for key in section.matching("(Start|End)Day|Weekdays"):
            section.notes.append(f"{key} is ignored, as in QuickFIX/Go: there is no StartTime or EndTime")
        return None
    _require_both(section, "StartDay", "EndDay")
    if "Weekdays" in section and "StartDay" in section:
        raise section.error("Weekdays", "cannot be used with StartDay")
    if "StartDay" in section and start.days == end.days and start.at < end.at:
        case = "StartDay equals EndDay and EndTime is later: read as"
        if _rules_out_cpp(section):
            section.notes.append(f"{case} one day a week, as Java, .NET and Go do")
        else:
            week = "a whole week from StartTime, as QuickFIX C++ does; for one day a week, use Weekdays"
            section.notes.append(f"{case} {week}")
            end = start
    return Hours(start, end)


def _logon_hours(section: Section, period: Hours) -> Hours:
    """C++ can narrow the hours within the period."""
    if "StartDay" not in section:
        _require_both(section, "LogonDay", "LogoutDay")
    end_day = "LogoutDay" if {"logonday", "logoutday"} <= section.entries.keys() else "EndDay"
    if "LogoutDay" in section and "LogonDay" not in section:
        section.notes.append("LogoutDay is ignored, as in QuickFIX C++: there is no LogonDay")
    start, end = period.start, period.end
    if section.matching("Logon(Time|Day)"):
        start_day = next((key for key in ("LogonDay", "Weekdays") if key in section), "StartDay")
        start = _boundary(section, "LogonTime" if "LogonTime" in section else "StartTime", start_day) or start
    if "LogoutTime" in section or end_day == "LogoutDay":
        end = _boundary(section, "LogoutTime" if "LogoutTime" in section else "EndTime", end_day) or end
    return Hours(start, end)


def _reset_without_pause(section: Section, end: Recurring) -> Recurring:
    """For equal times, C++ asks only whether the date has changed."""
    if "StartDay" in section or end.at == time() or _rules_out_cpp(section):
        return end
    if section.matching(ONLY_CPP):
        section.notes.append("StartTime equals EndTime: the reset is at midnight, as in QuickFIX C++")
        return replace(end, at=time())
    section.notes.append(
        "StartTime equals EndTime: the reset is at that time, as in Java, .NET and Go; "
        "QuickFIX C++ resets at midnight, for which set both to 00:00:00"
    )
    return end


def _rules_out_cpp(section: Section) -> bool:
    """C++ could not run it, or not as it was meant."""
    zoned = " " in (section.text("StartTime") or "")
    odd = section.origin.odd_case or "ConnectionType" not in section
    return zoned or odd or bool(section.matching(_NEVER_CPP))


def _require_both(section: Section, first: str, second: str) -> None:
    for given, needed in ((first, second), (second, first)):
        if given in section and needed not in section:
            raise section.error(given, f"needs {needed}")


def _boundary(section: Section, time_key: str, day_key: str = "") -> Recurring | None:
    if time_key not in section:
        return None
    default_zone = section.parsed("TimeZone", lambda text: zone(expanded(text), section.notes))
    default_zone = default_zone or ("local" if section.flag("UseLocalTime") else "UTC")
    days = section.parsed(day_key, _days)

    def read(text: str) -> Recurring:
        if (match := _TIME.fullmatch(expanded(text))) is None:
            raise ValueError(f'should be a time such as 17:00:00, not "{text}"')
        clock, rest = match.groups()
        if rest.startswith("#") and default_zone != "UTC":
            raise ValueError("has a comment, which makes QuickFIX/J read it as UTC; move it to its own line")
        own_zone = zone(rest, section.notes) if rest and not rest.startswith("#") else default_zone
        next_day = clock in _END_OF_DAY
        boundary = Recurring.parse("00:00" if next_day else clock, own_zone)
        return replace(boundary, days=frozenset((day + next_day) % 7 for day in days or boundary.days))

    return section.parsed(time_key, read)


def _days(text: str) -> frozenset[int]:
    text = expanded(text).partition("#")[0].strip(", ")
    try:
        return parse_days(text)
    except ValueError as error:
        # C++ and .NET look at two letters only.
        try:
            return parse_days(re.sub(r"(\w\w)[\w.]*", r"\1", text))
        except ValueError:
            raise error from None
