"""An attribute's values: read from the wire, and accepted from the user.

A reader raises ValueError. An accepter is a short cut past pydantic for the usual values: it returns what
pydantic would, or else raises ValueError or TypeError to leave the judgement to pydantic.
"""

from __future__ import annotations

from collections.abc import Callable
from datetime import date, datetime, time
from decimal import Decimal
from enum import Enum
from functools import partial
from typing import Any, NoReturn

from fixengine.codec.formats import syntax_of
from fixengine.codec.values import decode_text
from fixengine.dictionary import Field

Reader = Callable[[bytes], Any]
Accepter = Callable[[Any], Any]

TYPES: dict[str, type] = {
    kind.__name__: kind for kind in (str, int, bool, bytes, Decimal, date, time, datetime)
}


class NotListed(ValueError):
    """A value is well formed, but is not one of a closed enum's. Its arguments are the two."""


def reader(field: Field, kind: type) -> Reader:
    if kind is bytes:
        return bytes
    if kind is str:
        return partial(decode_text, encoding="utf-8")
    well_formed = syntax_of(field.type) or bool
    parse: Callable[[str], Any] = kind
    if kind is Decimal:
        return partial(_read_decimal, well_formed)
    if kind is bool:
        parse = "Y".__eq__
    elif kind is date:
        parse = date.fromisoformat
    elif kind is time or kind is datetime:
        return partial(
            _read_moment, well_formed, kind.fromisoformat, "Z" if field.type.startswith("UTC") else ""
        )

    def read(raw: bytes) -> Any:
        if not well_formed(raw):
            raise ValueError
        return parse(raw.decode())

    return read


def _read_decimal(well_formed: Reader, raw: bytes) -> Decimal:
    if not (raw.replace(b".", b"", 1).isdigit() or well_formed(raw)):
        raise ValueError
    return Decimal(raw.decode())


def _read_moment(well_formed: Reader, parse: Callable[[str], object], zone: str, raw: bytes) -> object:
    """Python drops the digits below a microsecond, and has no leap second but the instant before it."""
    if not well_formed(raw):
        raise ValueError
    text = raw.decode()
    if ":60" in text:
        minute, _, rest = text.partition(":60")
        text = f"{minute}:59.999999{rest.lstrip('.0123456789')}"
    return parse(text + zone)


class _Members(dict[bytes, Any]):
    """An enum's members by their usual bytes. Any other spelling is read, and then looked up."""

    def __init__(self, enum: type[Enum], read: Reader, is_open: bool) -> None:
        self._by_value = {member.value: member for member in enum}
        self._enum, self._read, self._is_open = enum, read, is_open
        super().__init__({str(value).encode(): member for value, member in self._by_value.items()})

    def __missing__(self, raw: bytes) -> Any:
        value = self._read(raw)  # A number may have leading zeros.
        if not self._is_open and value not in self._by_value:
            raise NotListed(self._enum, value)
        return self._by_value.get(value, value)


def enum_reader(enum: type[Enum], read: Reader, *, is_open: bool) -> Reader:
    return _Members(enum, read, is_open).__getitem__


def read_each(read: Reader, raw: bytes) -> list[Any]:
    return [read(word) for word in raw.split()]


def accepter(field: Field, kind: type) -> tuple[type | None, Accepter]:
    """The type whose every instance is valid, if there is one, and the accepter of other values."""
    if kind is Decimal:
        return None, _accept_decimal
    if field.type == "UTCTimestamp":
        return None, _accept_aware
    return kind, defer


def defer(value: object) -> NoReturn:
    raise TypeError


def _accept_decimal(value: object) -> Decimal:
    if type(value) is Decimal and value.is_finite():
        return value
    if type(value) in (int, float) or (type(value) is str and value.replace(".", "", 1).isdecimal()):
        return _accept_decimal(Decimal(str(value)))
    defer(value)


def _accept_aware(value: object) -> datetime:
    return value if type(value) is datetime and value.utcoffset() is not None else defer(value)


def enum_accepter(enum: type[Enum], kind: type, *, is_open: bool) -> Accepter:
    by_value = {member.value: member for member in enum}

    def accept(value: object) -> object:
        if type(value) is enum:
            return value
        if type(value) is kind and (is_open or value in by_value):
            return by_value.get(value, value)
        defer(value)

    return accept


def accept_each(exact: type | None, accept: Accepter, values: object) -> list[Any]:
    if type(values) is not list:
        defer(values)
    return [value if type(value) is exact else accept(value) for value in values]
