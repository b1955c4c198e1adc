"""Python's values as FIX text."""

import encodings.aliases
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import TypeAlias

from fixengine.codec.formats import fraction

Scalar: TypeAlias = str | bytes | int | float | Decimal | date | time

# Without an exponent, 1E+999999999 would be a gigabyte of zeros.
_MAX_EXPONENT = 400
_DATES = ("UTCDateOnly", "LocalMktDate")
_CODECS = {
    name.replace("_", ""): codec
    for alias, codec in encodings.aliases.aliases.items()
    for name in (alias, codec)
}


def codec_named(message_encoding: str) -> str | None:
    """The codec for a MessageEncoding(347). Python's own lookup would cache every name a peer made up."""
    return _CODECS.get(message_encoding.lower().replace("-", "").replace("_", ""))


def decode_text(value: bytes, encoding: str) -> str:
    """Never fails: what the encoding cannot read is Latin-1."""
    try:
        return value.decode(encoding)
    except (ValueError, LookupError):
        return value.decode("latin-1")


def format_number(value: int | float | Decimal) -> str:
    """Raises ValueError for a number that FIX cannot express."""
    if isinstance(value, bool):
        return "Y" if value else "N"
    number = Decimal(float.__repr__(value)) if isinstance(value, float) else Decimal(value)
    if not number.is_finite() or abs(number.adjusted()) > _MAX_EXPONENT:
        raise ValueError("is not a finite number of a usable size")
    text = f"{number:f}"
    return text.removesuffix(".0") if isinstance(value, float) else text


def format_moment(value: date | time, type_name: str, precision: int | None) -> str:
    """A date or time in the form of its field's type. With no precision given, no digit is lost."""
    if not isinstance(value, datetime | time):
        return _day(value)
    zoned = type_name.startswith("TZ")
    if not zoned and not type_name.startswith(("Local", "Month")) and value.utcoffset():
        value = _in_utc(value)
    if precision is None:
        precision = 6 if value.microsecond % 1000 else 3
    clock = f"{value.hour:02}:{value.minute:02}:{value.second:02}"
    if value.microsecond or type_name not in ("LocalMktTime", "TZTimeOnly"):
        clock += fraction(value.microsecond * 1000, precision)
    if zoned:
        clock += _zone(value.utcoffset())
    if isinstance(value, time) or type_name.endswith(("TimeOnly", "MktTime")):
        return clock
    return _day(value) if type_name in (*_DATES, "MonthYear") else f"{_day(value)}-{clock}"


def _day(value: date) -> str:
    return f"{value.year:04}{value.month:02}{value.day:02}"


def _in_utc(value: datetime | time) -> datetime | time:
    if isinstance(value, time):
        return datetime.combine(date(2000, 1, 2), value).astimezone(UTC).time()
    try:
        return value.astimezone(UTC)
    except OverflowError:
        raise ValueError("is outside the calendar") from None


def _zone(offset: timedelta | None) -> str:
    if not offset:
        return "" if offset is None else "Z"
    hours, minutes = divmod(abs(offset) // timedelta(minutes=1), 60)
    return f"{'-' if offset < timedelta() else '+'}{hours:02}:{minutes:02}"
