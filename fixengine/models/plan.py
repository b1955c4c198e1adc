"""The classes that a dictionary gives rise to, and their attributes.

The declarations that type checkers read and the classes that exist at run time both come from this
plan, so they cannot disagree. Every name in it has passed through `naming`. It needs no pydantic.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TypeVar

from fixengine.dictionary.fields import DATA_TYPES, INTEGER_TYPES, LIST_TYPES
from fixengine.dictionary.layers import transport_of
from fixengine.dictionary.model import ComponentRef, Dictionary, Field, GroupRef, Layout, MessageType, Ref
from fixengine.models.naming import attribute_name, class_name, member_name, unused, without_no

COMPUTED = frozenset({9, 10, 35})
"""BodyLength, CheckSum and MsgType follow from the rest, so they are not attributes."""

PYTHON_TYPES = {
    **dict.fromkeys(INTEGER_TYPES, "int"),
    **dict.fromkeys(("float", "Qty", "Price", "PriceOffset", "Amt", "Percentage"), "Decimal"),
    **dict.fromkeys(("UTCTimestamp", "TZTimestamp"), "datetime"),
    **dict.fromkeys(("UTCTimeOnly", "TZTimeOnly", "LocalMktTime"), "time"),
    **dict.fromkeys(("UTCDateOnly", "LocalMktDate"), "date"),
    **dict.fromkeys(DATA_TYPES, "bytes"),
    "Boolean": "bool",
}
_RESERVED = ("Decimal", "Entry", "Header", "IntEnum", "Model", "StrEnum", "Trailer", "TYPE_CHECKING")
_INTEGER = re.compile(r"-?[0-9]{1,18}")

K = TypeVar("K", int, str)
V = TypeVar("V")


@dataclass(frozen=True, slots=True)
class Attribute:
    name: str
    field: Field
    required: bool
    type: str
    """The Python type of one value, or the class of a group's entries."""
    enum: str | None = None
    is_group: bool = False

    @property
    def is_multiple(self) -> bool:
        return self.field.type in LIST_TYPES


class Plan:
    """Names every class at once, and works out a class's attributes only when asked."""

    def __init__(self, dictionary: Dictionary) -> None:
        self.dictionary = dictionary
        self.transport = transport_of(dictionary)
        self._fields = {**self._in_order(self.transport.fields), **self._in_order(dictionary.fields)}
        self._taken = set(_RESERVED)
        self.messages: dict[str, MessageType] = {
            self._claim(message.name): message
            for message in dictionary.messages.values()
            if not message.admin
        }
        self.enums: dict[str, Field] = {
            self._claim(field.name, suffix_if_taken="Code"): field
            for field in self._fields.values()
            if _has_enum(field)
        }
        self._enum_names = {field.tag: name for name, field in self.enums.items()}
        self.entries: dict[str, tuple[Dictionary, GroupRef]] = {}
        self._entry_names: dict[tuple[int, tuple[Ref, ...]], str] = {}
        self._name_entries()

    def __contains__(self, name: str) -> bool:
        return (
            name in self.enums
            or name in self.entries
            or name in self.messages
            or name in ("Header", "Trailer")
        )

    @property
    def names(self) -> list[str]:
        return [*self.enums, *self.entries, "Header", "Trailer", *self.messages]

    def members(self, enum: str) -> dict[str, str | int]:
        """An enum's names and values."""
        field = self.enums[enum]
        members: dict[str, str | int] = {}
        for value, name in field.values.items():
            members[unused(member_name(name), members)] = int(value) if is_integer(field) else value
        return members

    def attributes(self, name: str) -> list[Attribute]:
        """The attributes of a message, an entry, Header or Trailer, in wire order."""
        if name in self.messages:
            return self._attributes(self.dictionary, self.messages[name].members, required=True)
        if name in self.entries:
            source, group = self.entries[name]
            return self._attributes(source, group.members, required=True)
        # The session fills in the header, so none of it is required of the user.
        refs = self.transport.header if name == "Header" else self.transport.trailer
        return self._attributes(self.transport, refs, required=False)

    def _attributes(self, source: Dictionary, refs: tuple[Ref, ...], *, required: bool) -> list[Attribute]:
        layout: Layout = source.flatten(refs, required=required)
        groups = {group.tag: group for group in _groups(source, refs)}
        skipped = {*COMPUTED, *(self._fields[member.tag].length_tag for member in layout)}
        attributes: dict[str, Attribute] = {}
        for member in layout:
            if member.tag in skipped:
                continue
            skipped.add(member.tag)
            field = self._fields[member.tag]
            group = groups.get(member.tag)
            name = unused(attribute_name(without_no(field.name) if group else field.name), attributes)
            if group:
                entry = self._entry_names[group.tag, group.members]
                attributes[name] = Attribute(name, field, member.required, entry, is_group=True)
            else:
                enum = self._enum_names.get(field.tag)
                attributes[name] = Attribute(name, field, member.required, _python_type(field), enum)
        return list(attributes.values())

    def _in_order(self, definitions: Mapping[K, V]) -> Mapping[K, V]:
        """A generated module holds a complete dictionary sorted, and must arrive at the same names."""
        return dict(sorted(definitions.items())) if self.dictionary.extension is None else definitions

    def _claim(self, name: str, suffix_if_taken: str = "") -> str:
        name = class_name(name)
        name = unused(name + suffix_if_taken if name in self._taken else name, self._taken)
        self._taken.add(name)
        return name

    def _name_entries(self) -> None:
        """Groups with the same members share a class, so an entry can move from one message to another."""
        found: dict[tuple[int, tuple[Ref, ...]], tuple[str, Dictionary, GroupRef]] = {}

        def visit(owner: str, source: Dictionary, refs: tuple[Ref, ...]) -> None:
            for ref in refs:
                if isinstance(ref, GroupRef):
                    found.setdefault((ref.tag, ref.members), (owner, source, ref))
                    visit(owner, source, ref.members)

        for source in (self.dictionary, self.transport):
            for component in self._in_order(source.components).values():
                visit(component.name, source, component.members)
        for name, message in self.messages.items():
            visit(name, self.dictionary, message.members)
        visit("Header", self.transport, self.transport.header + self.transport.trailer)

        shapes = Counter(tag for tag, _ in found)
        for key, (owner, source, group) in found.items():
            stem = without_no(self._fields[group.tag].name)
            whole = source.components.get(owner)
            if whole is not None and whole.members == (group,):
                stem = owner
            elif shapes[group.tag] > 1:
                stem = owner + stem
            self._entry_names[key] = name = self._claim(f"{stem}Entry")
            self.entries[name] = source, group


def is_integer(field: Field) -> bool:
    return PYTHON_TYPES.get(field.type) == "int" and all(map(_INTEGER.fullmatch, field.values))


def _python_type(field: Field) -> str:
    python_type = PYTHON_TYPES.get(field.type, "str")
    return "str" if python_type == "int" and not is_integer(field) else python_type


def _has_enum(field: Field) -> bool:
    return bool(field.values) and field.type != "NumInGroup" and _python_type(field) in ("str", "int")


def _groups(source: Dictionary, refs: tuple[Ref, ...]) -> Iterator[GroupRef]:
    for ref in refs:
        if isinstance(ref, ComponentRef):
            yield from _groups(source, source.components[ref.name].members)
        elif isinstance(ref, GroupRef):
            yield ref
