"""Field types and value names in the one spelling that the rest of the engine knows."""

import re
from collections.abc import Iterable

from fixengine.dictionary.model import DictionaryError, Field

INTEGER_TYPES = ("int", "Length", "SeqNum", "NumInGroup", "TagNum", "DayOfMonth")
NUMBER_TYPES = (*INTEGER_TYPES, "float", "Qty", "Price", "PriceOffset", "Amt", "Percentage")
DATA_TYPES = ("data", "XMLData")
LIST_TYPES = ("MultipleCharValue", "MultipleStringValue")
TYPES = (
    *NUMBER_TYPES,
    *("char", "Boolean", "String", "Currency", "Exchange", "Country", "Language"),
    *LIST_TYPES,
    *("UTCTimestamp", "UTCTimeOnly", "UTCDateOnly", "LocalMktDate", "LocalMktTime", "MonthYear"),
    *("TZTimeOnly", "TZTimestamp"),
    *DATA_TYPES,
)
_SPELLINGS = {name.upper(): name for name in TYPES} | {
    "DAY-OF-MONTH": "DayOfMonth",
    "MONTH-YEAR": "MonthYear",
    "QUANTITY": "Qty",
    "MULTIPLEVALUESTRING": "MultipleStringValue",
    "TIME": "UTCTimestamp",
    "DATE": "LocalMktDate",
    "UTCDATE": "UTCDateOnly",
}
_TAG = re.compile(r"0*[1-9][0-9]{0,8}")
_VALUE_NAME = re.compile(r"[A-Z][A-Z0-9_]*")
_WORD_START = re.compile(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")
# Stands for "any country code" in SettlLocation's list.
_PLACEHOLDERS = ("ISO Country Code", "ISO_Country_Code")
# MsgType and RefMsgType: the messages themselves say which values are valid.
_MSG_TYPE_TAGS = (35, 372)


def type_named(spelling: str) -> str | None:
    """The standard's name for a type, given any engine's spelling of it."""
    return _SPELLINGS.get(spelling.upper())


def foreign_type(spelling: str, version: str) -> str:
    """The type for another engine's file: an unknown one is text, as CHAR is before FIX 4.2."""
    type = type_named(spelling) or "String"
    return "String" if type == "char" and version < "FIX.4.2" else type


def parse_tag(text: str) -> int:
    if not _TAG.fullmatch(text):
        raise DictionaryError(f"{text[:40]!r} is not a tag: expected a number from 1 to 999999999")
    return int(text.lstrip("0"))


def define(
    tag: int,
    name: str,
    type: str,
    values: Iterable[tuple[str, str]] = (),
    *,
    open: bool = False,
    length_tag: int | None = None,
    deprecated: str | None = None,
) -> Field:
    """A field whose values have unique names and all fit its type."""
    names: dict[str, str] = {}
    taken: set[str] = set()
    for value, description in values:
        if value in _PLACEHOLDERS:
            open = True
        elif value not in names:
            if not value or "\x01" in value:
                raise DictionaryError("a value is empty or holds SOH")
            label = _identifier(description or value)
            while label in taken:
                label += "_" + (_words(value) or str(len(names)))
            taken.add(label)
            names[value] = label
    if names:
        type = _widened(type, names)
        open = open or tag in _MSG_TYPE_TAGS
    return Field(tag, name, type, names, open and bool(names), length_tag, deprecated)


def _widened(type: str, values: Iterable[str]) -> str:
    if type in ("char", "MultipleCharValue") and any(len(value) > 1 for value in values):
        return "String" if type == "char" else "MultipleStringValue"
    if type == "Boolean" and any(value not in ("Y", "N") for value in values):
        return "String"
    if type == "int" and not all(value.removeprefix("-").isdecimal() for value in values):
        return "String"
    return type


def _identifier(description: str) -> str:
    if _VALUE_NAME.fullmatch(description):
        return description
    words = _words(description)
    return words if words[:1].isalpha() else f"VALUE_{words}".rstrip("_")


def _words(text: str) -> str:
    return "_".join(re.findall(r"[A-Za-z0-9]+", _WORD_START.sub("_", text))).upper()
