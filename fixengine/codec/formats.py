"""The syntax of FIX's data types."""

import re
import time
from collections.abc import Callable
from datetime import date
from functools import lru_cache

PRECISIONS = (*range(10), 12)
MAX_NUMBER = 2**63 - 1

_MONTH = r"(?!0000)\d{4}(?:0[1-9]|1[0-2])"
_LEAP_YEAR = r"(?:\d\d(?:0[48]|[2468][048]|[13579][26])|(?:0[48]|[2468][048]|[13579][26])00)"
_DATE = (
    r"(?:(?!0000)\d{4}(?:(?:0[1-9]|1[0-2])(?:0[1-9]|1\d|2[0-8])|(?:0[13-9]|1[0-2])(?:29|30)|(?:0[13578]|1[02])31)"
    rf"|{_LEAP_YEAR}0229)"
)
_MINUTE = r"(?:[01]\d|2[0-3]):[0-5]\d"
# The standard has 3, 6, 9 or 12 fraction digits. QuickFIX can be set to any number up to 9.
_FRACTION = r"(?:\.(?:\d{1,9}|\d{12}))?"
_SECOND = rf":(?:[0-5]\d|60){_FRACTION}"
_ZONED = rf"{_MINUTE}(?:{_SECOND})?(?:Z|[+-](?:0\d|1[0-4])(?::[0-5]\d)?)?"

_PATTERNS = {
    "int": r"-?\d+",
    **dict.fromkeys(("Length", "SeqNum", "NumInGroup", "TagNum"), r"\d+"),
    "DayOfMonth": r"0*(?:[1-9]|[12]\d|3[01])",
    **dict.fromkeys(
        ("float", "Qty", "Price", "PriceOffset", "Amt", "Percentage"), r"-?(?:\d+(?:\.\d*)?|\.\d+)"
    ),
    "char": r"(?s:.)",
    "Boolean": r"[YN]",
    "UTCTimestamp": rf"{_DATE}-{_MINUTE}{_SECOND}",
    **dict.fromkeys(("UTCTimeOnly", "LocalMktTime"), _MINUTE + _SECOND),
    **dict.fromkeys(("UTCDateOnly", "LocalMktDate"), _DATE),
    "MonthYear": rf"{_MONTH}(?:w[1-5])?|{_DATE}",
    "TZTimeOnly": _ZONED,
    "TZTimestamp": rf"{_DATE}-{_ZONED}",
}
_FRACTION_ALONE = re.compile(_FRACTION.encode())
_EPOCH = date(1970, 1, 1).toordinal()


@lru_cache(maxsize=64)
def syntax_of(type_name: str) -> Callable[[bytes], object] | None:
    """A test for the values of a type, or None if any text will do."""
    pattern = _PATTERNS.get(type_name)
    if pattern == r"\d+":
        return bytes.isdigit
    return re.compile(pattern.encode()).fullmatch if pattern else None


def parse_number(value: object) -> int | None:
    """A sequence number, count or length. None unless it is digits that fit 63 bits."""
    if not isinstance(value, bytes) or not value.isdigit():
        return None
    if len(value) < 19:
        return int(value)
    digits = value.lstrip(b"0") or b"0"
    return int(digits) if len(digits) <= 19 and int(digits) <= MAX_NUMBER else None


def parse_timestamp(text: str | bytes | None) -> float | None:
    """A UTCTimestamp as seconds since the epoch, or None if it is not one."""
    value = text.encode("ascii", "replace") if isinstance(text, str) else text
    start = _second_start(value[:17]) if value else None
    if not value or start is None or not _FRACTION_ALONE.fullmatch(value, 17):
        return None
    return start + int(value[18:27].ljust(9, b"0")) / 1e9


@lru_cache(maxsize=16)
def _second_start(text: bytes) -> int | None:
    well_formed = syntax_of("UTCTimestamp")
    if not (well_formed and well_formed(text)):
        return None
    days = date(int(text[:4]), int(text[4:6]), int(text[6:8])).toordinal() - _EPOCH
    return days * 86400 + int(text[9:11]) * 3600 + int(text[12:14]) * 60 + int(text[15:17])


def fraction(nanoseconds: int, precision: int) -> str:
    """The end of a timestamp. It is cut, never rounded: rounding could reach the next second."""
    return f".{nanoseconds:09}000"[: precision + 1] if precision else ""


def format_timestamp(now_ns: int, precision: int) -> str:
    seconds, nanoseconds = divmod(now_ns, 1_000_000_000)
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime(seconds)) + fraction(nanoseconds, precision)
