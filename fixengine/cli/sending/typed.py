"""Splits a typed message into fields. What could be read in two ways is refused, since it may be an order."""

import re
from collections.abc import Iterator
from typing import TypeAlias

from fixengine.cli.sending.names import Names
from fixengine.codec.formats import parse_number
from fixengine.dictionary import Field
from fixengine.errors import FixError

Typed: TypeAlias = tuple[str, str]
"""A tag or a name, and its value."""

SOH = "\x01"
SEPARATORS = (SOH, "|", "^A")
"""In their order of precedence: beside SOH, a | is text."""
_BLANKS = " "

_KEY = r"\w[\w./&+-]{0,127}"
_ANY_SEPARATOR = r"(?:[\x01|]|\^A)"
_TYPE = re.compile(
    rf"(?:(?:35|MsgType)\s*=\s*)?({_KEY})(?:\s*+(?:({_ANY_SEPARATOR})|\Z)|\s++(?!=))", re.IGNORECASE
)
_TYPE_FIELD = re.compile(rf"(?:^|\s|{_ANY_SEPARATOR})(?:35|MsgType)=", re.IGNORECASE)
_FIELD = re.compile(rf"({_KEY})[^\S\n]*=")
_FIELD_AFTER_BLANK = re.compile(rf"[\s,;]({_KEY})=")
_QUOTED = re.compile(r'"(?:[^"]++|"")*+"' + r"|'(?:[^']++|'')*+'")
_QUOTED_VALUE = re.compile(rf"=(?:{_QUOTED.pattern})(?=\s|\Z|{_ANY_SEPARATOR})")
_SPACE = re.compile(r"\s*")
_FIRST_KEYS = ("8", "35", "beginstring", "msgtype")
_PROSE = ("Text", "Headline", "Subject", "Desc")
"""How the names of the fields that hold sentences end."""


def begins_message(text: str, names: Names) -> bool:
    """Whether this is the start of a typed message, and not what a log puts before a frame."""
    first = _TYPE.match(text := text.lstrip())
    named = first and names.find_type(first[1]) and _FIELD.match(text[first.end() :].lstrip())
    return bool(named or _TYPE_FIELD.search(text))


def join_arguments(arguments: list[str]) -> list[str]:
    """Joins again what a shell made of `NewOrderSingle ClOrdID=A1 Text="two words"`."""
    messages: list[str] = []
    takes_fields = False
    for argument in arguments:
        field = _FIELD.match(argument)
        if takes_fields and field and field[1].lower() not in _FIRST_KEYS:
            value = argument[field.end() :].replace('"', '""')
            messages[-1] += f' {field[1]}="{value}"'
        else:
            messages.append(argument)
            alone = _TYPE.fullmatch(argument)
            takes_fields = bool(alone and not alone[2])
    return messages


def split_typed(text: str, names: Names, encoding: str, separator: str | None = None) -> list[Typed]:
    """`encoding` is the one in which the length of a data field is counted."""
    text = text.strip()
    fields: list[Typed] = []
    at = 0
    if first := _TYPE.match(text):
        fields.append(("35", first[1]))
        at, separator = first.end(), separator or first[2]
    if separator is None:
        unquoted = _QUOTED_VALUE.sub("=", text)
        separator = next((each for each in SEPARATORS if each in unquoted), _BLANKS)
    return [*fields, *_Splitter(text, separator, names, encoding).fields(at)]


class _Splitter:
    def __init__(self, text: str, separator: str, names: Names, encoding: str) -> None:
        self._text, self._separator, self._names, self._encoding = text, separator, names, encoding
        self._next = re.compile(r"\s|\Z" if separator == _BLANKS else rf"{re.escape(separator)}|\Z")
        self._gap = re.compile(rf"(?:\s|{re.escape(separator)})*+")

    def fields(self, at: int) -> Iterator[Typed]:
        key = value = ""
        lengths_hold = True  # Given up after a false one, or many would make the work quadratic.
        while (at := self._skip(self._gap, at)) < len(self._text):
            start = _FIELD.match(self._text, at)
            if start is None:
                raise self._not_a_field(key)
            field = self._names.find_field(start[1])
            measured = field and field.length_tag and field.length_tag == self._names.find_tag(key)
            length = parse_number(value.encode(errors="replace")) if measured and lengths_hold else None
            key, at = start[1], start.end()
            data = None if length is None else self._data(at, length)
            lengths_hold = lengths_hold and (length is None or data is not None)
            value, at = data or self._quoted(key, at) or self._plain(key, field, at)
            yield key, value

    def _data(self, start: int, length: int) -> tuple[str, int] | None:
        """A data field that follows its length may hold separators."""
        value, size, at = [], 0, start
        for boundary in self._next.finditer(self._text, start):
            piece, at = self._text[at : boundary.start()], boundary.end()
            size += len(piece.encode(self._encoding, "replace"))
            value.append(piece)
            if size >= length:
                return ("".join(value), at) if size == length else None
            value.append(SOH if self._separator == "^A" else boundary[0])
            size += 1
        return None

    def _quoted(self, key: str, at: int) -> tuple[str, int] | None:
        """Between other separators than blanks, a quotation mark that does not enclose the value is text."""
        by_blanks = self._separator == _BLANKS
        at = at if by_blanks else self._skip(_SPACE, at)
        mark = self._text[at : at + 1]
        if self._separator == SOH or mark not in (('"', "'") if by_blanks else ('"',)):
            return None
        if quoted := _QUOTED.match(self._text, at):
            end = quoted.end() if by_blanks else self._skip(_SPACE, quoted.end())
            if self._next.match(self._text, end):
                return quoted[0][1:-1].replace(2 * mark, mark), end
        if by_blanks:
            raise FixError(f"the value of {key} should end with {mark}; write one within it twice")
        return None

    def _plain(self, key: str, field: Field | None, at: int) -> tuple[str, int]:
        boundary = self._next.search(self._text, at)
        assert boundary is not None
        value = self._text[at : boundary.start()]
        if self._separator == SOH:
            return value, boundary.end()
        if not (field and (field.length_tag or field.name.endswith(_PROSE))):
            inner = (match[1] for match in _FIELD_AFTER_BLANK.finditer(value))
            other = next((each for each in inner if self._names.find_tag(each)), None)
            if other or any(each in value for each in SEPARATORS):
                raise FixError(
                    f"the value of {key} runs into {other or 'another field'}: "
                    "put the same separator between all fields, or the value in double quotes"
                )
        return value.strip(), boundary.end()

    def _skip(self, pattern: re.Pattern[str], at: int) -> int:
        match = pattern.match(self._text, at)
        return match.end() if match else at

    def _not_a_field(self, previous: str) -> FixError:
        """The text itself is not quoted, as it may be part of a password."""
        if not previous:
            return FixError("expected a message such as 35=D|11=A1|... or NewOrderSingle ClOrdID=A1 ...")
        held = "a space" if self._separator == _BLANKS else ascii(self._separator)
        return FixError(
            f"what follows the value of {previous} is not FIELD=VALUE; "
            f"a value that holds {held} needs double quotes"
        )
