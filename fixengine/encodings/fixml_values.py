"""Values between FIX's spelling and XML Schema's. No digit of a fraction is lost.

A conversion raises ValueError for text that is not of its type.
"""

import re
from datetime import UTC, date, datetime, time
from xml.parsers import expat

from fixengine.models.plan import PYTHON_TYPES

_FIX_DATE = r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)"
_XML_DATE = r"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)"
_CLOCK = r"(?P<minute>\d\d:\d\d)(?::(?P<second>\d\d)(?P<fraction>\.\d+)?)?"
_ZONE = r"(?P<zone>Z|[+-]\d\d(?::\d\d)?)?"
_SHAPES = {
    "date": (_FIX_DATE, _XML_DATE + _ZONE),
    "time": (_CLOCK + _ZONE, _CLOCK + _ZONE),
    "datetime": (f"{_FIX_DATE}-{_CLOCK}{_ZONE}", f"{_XML_DATE}T{_CLOCK}{_ZONE}"),
}
_NUMBERS = {"int": r"-?\d+", "Decimal": r"-?(?:\d+\.?\d*|\.\d+)"}


def to_xml(fix_type: str, text: str) -> str:
    kind = PYTHON_TYPES.get(fix_type, "str")
    if kind in _NUMBERS:
        return _match(_NUMBERS[kind], text)[0]
    if kind not in _SHAPES:
        return text
    parts = _match(_SHAPES[kind][0], text)
    if kind == "date":
        return _date(parts).isoformat()
    zone = parts["zone"] or ("Z" if fix_type.startswith("UTC") else "")
    if len(zone) == len("+01"):
        zone += ":00"
    if parts["second"] == "60":
        raise ValueError("XML has no leap seconds")
    clock = f"{_time(parts):%H:%M:%S}{parts['fraction'] or ''}{zone}"
    return clock if kind == "time" else f"{_date(parts)}T{clock}"


def from_xml(fix_type: str, text: str) -> str:
    kind = PYTHON_TYPES.get(fix_type, "str")
    if kind in _NUMBERS:
        return _match(_NUMBERS[kind], text.strip().removeprefix("+"))[0]
    if kind not in _SHAPES:
        return text
    parts = _match(_SHAPES[kind][1], text.strip())
    if kind == "date":
        return _fix_date(_date(parts))

    moment = datetime.combine(_date(parts) if kind == "datetime" else date(2000, 1, 1), _time(parts))
    zone, fraction = parts["zone"] or "", parts["fraction"] or ""
    if fix_type.startswith("UTC") and zone:
        try:
            moment, zone = moment.astimezone(UTC), ""
        except OverflowError:
            raise ValueError("it is out of range in UTC") from None
    if fraction:  # FIX counts in milliseconds, microseconds and so on
        fraction += "0" * (-(len(fraction) - 1) % 3)
    # XML always has the seconds, which are optional in FIX's types with a time zone.
    short = fix_type.startswith("TZ") and not moment.second and not fraction
    clock = f"{moment:%H:%M}{zone}" if short else f"{moment:%H:%M:%S}{fraction}{zone}"
    return clock if kind == "time" else f"{_fix_date(moment.date())}-{clock}"


def fragment_fault(data: bytes) -> str | None:
    """Why an XMLData value cannot be an element's content, if it cannot."""
    try:
        expat.ParserCreate("utf-8", " ").Parse(b"<content>%b</content>" % data, True)
    except expat.ExpatError as error:
        return f"it is not a well-formed XML fragment in UTF-8 ({expat.ErrorString(error.code)})"
    return None


def _match(pattern: str, text: str) -> re.Match[str]:
    parts = re.fullmatch(pattern, text, re.ASCII)
    if parts is None:
        raise ValueError("its format is wrong")
    return parts


def _date(parts: re.Match[str]) -> date:
    return date(int(parts["year"]), int(parts["month"]), int(parts["day"]))


def _time(parts: re.Match[str]) -> time:
    return time.fromisoformat(f"{parts['minute']}:{parts['second'] or '00'}{parts['zone'] or ''}")


def _fix_date(day: date) -> str:
    return day.isoformat().replace("-", "")
