"""The interface that a message shares with its header, its trailer and its groups' entries."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, time
from decimal import Decimal
from enum import Enum
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, overload

from fixengine.codec.content import Content, Fields, Group, Key, Part, Repeat, Shadow, clone, key_from
from fixengine.codec.errors import FieldMissing, InvalidMessage, RejectReason
from fixengine.codec.misspelling import warn_if_misspelt
from fixengine.codec.values import Scalar
from fixengine.codec.wire import STANDARD_LENGTH_TAGS, mask_within

# Mapping is invariant in its keys, so only Any lets dict[int, str] and dict[str, str] both pass.
FieldsLike: TypeAlias = "Mapping[Any, object] | FieldMap"
T = TypeVar("T")

MAX_DEPTH = 32
_DATA_TAGS = {length_tag: tag for tag, length_tag in STANDARD_LENGTH_TAGS.items()}


class FieldMap:
    """Fields by tag or name: a message's body, its header, its trailer, or one entry of a group."""

    __slots__ = ()

    if TYPE_CHECKING:

        @property
        def _content(self) -> Content: ...
        @property
        def _fields(self) -> Fields: ...
        @property
        def _part(self) -> Part: ...

    def __getitem__(self, key: int | str) -> str:
        """A field's text as it is on the wire. For a group that is its count."""
        return self._content.text(key, self._require(key))

    @overload
    def get(self, key: int | str, default: None = None) -> str | None: ...
    @overload
    def get(self, key: int | str, default: T) -> str | T: ...
    def get(self, key: int | str, default: object = None) -> object:
        """A field's text, or `default` if it is absent."""
        value = self._value(key)
        if value is None:
            self._check_name(key)
            return default
        return self._content.text(key, value)

    def __contains__(self, key: int | str) -> bool:
        if self._value(key) is None:
            self._check_name(key)
            return False
        return True

    def data(self, key: int | str) -> bytes:
        """A field's raw bytes."""
        return self._content.data(key, self._require(key))

    def as_float(self, key: int | str) -> float:
        """`float(self[key])` without making the text, which is most of the cost of reading a book."""
        return float(self[key])

    def group(self, key: int | str) -> Sequence[FieldMap]:
        """A group's entries, none if it is absent. Changing an entry changes the message."""
        value = self._value(key)
        if not isinstance(value, Group):
            self._check_name(key)
            return ()
        content, part = self._content, self._part
        return tuple([View(content, entry, part) for entry in value])

    def __setitem__(self, key: int | str, value: object) -> None:
        content, fields = self._content, self._fields
        given = _adopt_key(key)
        adopted = adopt_value(given, value, 0)
        places = self._places(given)
        place = places[0] if places else content.tag_of(given) or given if content.plan else given
        before = fields.get(place)
        if isinstance(before, Group) and str(adopted) == str(len(before)):
            return
        self._remove(places[1:])
        if places:
            self._drop_length(place)
        fields[place] = adopted
        content.change(self._part, place)

    def __delitem__(self, key: int | str) -> None:
        places = self._places(key)
        if not places:
            raise self._missing(key)
        self._remove(places)
        self._drop_length(places[0])
        self._content.change(self._part, places[0])

    def __iter__(self) -> Iterator[int]:
        """The tags, in the order received or given. A venue's name has none until a dictionary is bound."""
        tags = (self._content.tag_of(key) for key, _ in self._own())
        return iter(dict.fromkeys(tag for tag in tags if tag is not None))

    def items(self) -> Iterator[tuple[int, str]]:
        """Each tag with its text."""
        return ((tag, self[tag]) for tag in self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, FieldMap):
            return NotImplemented
        return self._comparable() == other._comparable()

    def __repr__(self) -> str:
        return f"FieldMap({self._shown()})"

    def __pretty__(self, **_: object) -> Iterator[str]:
        """For devtools, which would otherwise take this for a mapping and print its secrets."""
        yield repr(self)

    def _own(self) -> list[tuple[Key, Scalar | Group]]:
        return [(key, value) for key, value in self._fields.items() if not isinstance(value, Shadow)]

    def _places(self, key: Key) -> list[Key]:
        """Every key under which a field is held."""
        keys = self._fields
        if isinstance(key, str) and key in keys and all(isinstance(other, str) for other in keys):
            return [key]
        tag_of = self._content.tag_of
        tag = tag_of(key)
        if tag is None:
            return [key] if key in keys else []
        return [other for other in keys if (other if type(other) is int else tag_of(other)) == tag]

    def _value(self, key: Key) -> Scalar | Group | None:
        content, fields = self._content, self._fields
        if content.plan and not content.renewed:
            return fields.get(content.tag_of(key) or key)
        value = fields.get(key)
        if isinstance(value, Group | bytes) or (isinstance(value, str) and not value.isdigit()):
            return value
        values = [fields[place] for place in self._places(key)]
        # A count may have been given beside its entries.
        found = next((each for each in values if isinstance(each, Group)), values[0] if values else None)
        return self._computed_length(key) if found is None else found

    def _computed_length(self, key: Key) -> int | None:
        data_tag = _DATA_TAGS.get(self._content.tag_of(key) or 0)
        places = self._places(data_tag) if data_tag else None
        return len(self._content.data(places[0], self._fields[places[0]])) if places else None

    def _require(self, key: Key) -> Scalar | Group:
        value = self._value(key)
        if value is None:
            raise self._missing(key)
        return value

    def _missing(self, key: Key) -> FieldMissing:
        content = self._content
        if (tag := content.tag_of(key)) is not None:
            return FieldMissing(tag, content.label(key))
        return FieldMissing(
            None, content.label(key), f"no dictionary has that name{content.advice(str(key))}"
        )

    def _check_name(self, key: Key) -> None:
        """Only a received message's dictionaries are certain. A built one may have a venue's names."""
        if not isinstance(key, str):
            return
        content = self._content
        if (plan := content.plan) and not plan.tag_named(key) and content.tag_of(key) is None:
            warn_if_misspelt(key, plan.transport, plan.application, content.msg_type)

    def _remove(self, places: list[Key]) -> None:
        for place in places:
            del self._fields[place]

    def _drop_length(self, key: Key) -> None:
        """A received length goes with the data that it measured."""
        field = self._content.field(key) if self._content.plan else None
        if field and field.length_tag and field.length_tag not in self._content.renewed:
            self._fields.pop(field.length_tag, None)

    def _comparable(self) -> dict[Key, list[object]]:
        """Without what the encoder computes, which a built message need not hold."""
        content = self._content
        found: dict[Key, list[object]] = {}
        for key, _ in self._own():
            value = self._require(key) if not isinstance(key, Repeat) else self._fields[key]
            same: object = (
                [View(content, entry, self._part)._comparable() for entry in value] or b"0"
                if isinstance(value, Group)
                else content.data(key, value)
            )
            found.setdefault(content.tag_of(key) or key, []).append(same)
        fields = [content.field(key) for key in found]
        computed = {8, 9, 10, 35, 1128, *(field.length_tag for field in fields if field)}
        return {key: values for key, values in found.items() if key not in computed}

    def _shown(self) -> str:
        content = self._content
        shown, secrets = [], content.secrets()
        for key, value in self._own():
            if _is_secret(content, key, secrets):
                text = "'***'"
            elif isinstance(value, Group):
                text = f"[{', '.join(View(content, entry, self._part)._shown() for entry in value)}]"
            elif isinstance(value, bytes):
                masked = mask_within(value, secrets)
                text = repr(content.text(key, masked) if content.plan else masked)
            elif isinstance(value, str):
                text = repr(mask_within(value, secrets))
            else:
                text = repr(value)
            shown.append(f"{key.tag if isinstance(key, Repeat) else key!r}: {text}")
        return f"{{{', '.join(shown)}}}"


class View(FieldMap):
    """A header, a trailer or an entry."""

    __slots__ = ("_content", "_fields", "_part")
    _content: Content
    _fields: Fields
    _part: Part

    def __init__(self, content: Content, fields: Fields, part: Part) -> None:
        self._content = content
        self._fields = fields
        self._part = part


def _is_secret(content: Content, key: Key, secrets: frozenset[int]) -> bool:
    try:
        tag = content.tag_of(key)
    except InvalidMessage:  # A wrong BeginString: no name can be told from a password's.
        return True
    # A name that is not known here may be a venue's name for a masked tag.
    return bool(content.mask_tags) if tag is None else tag in secrets


def adopt(fields: object, depth: int = 0) -> Fields:
    """A private copy of the application's fields, holding only what can be written."""
    if fields is None and not depth:
        return {}
    if isinstance(fields, FieldMap):
        return clone(dict(fields._own()))
    if not isinstance(fields, Mapping):
        raise TypeError(f"Fields are a mapping of tags or names to values, not {type(fields).__name__}")
    adopted: Fields = {}
    for key, value in list(fields.items()):
        place = _adopt_key(key)
        if place in adopted:
            raise _refusal(RejectReason.TAG_APPEARS_MORE_THAN_ONCE, place, "is given more than once")
        adopted[place] = adopt_value(place, value, depth)
    return adopted


def _adopt_key(key: object) -> Key:
    if isinstance(key, str):
        return key_from(str.__str__(key))
    if isinstance(key, int) and not isinstance(key, bool):
        return int(key)
    raise TypeError(f"A field is named by a tag or a name, not by {type(key).__name__}")


def adopt_value(key: Key, value: object, depth: int) -> Scalar | Group:
    if type(value) is str:
        return value
    if isinstance(value, Enum):
        value = value.value
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int | float | Decimal | date | time):
        return value
    if isinstance(value, bytes | bytearray | memoryview):
        return bytes(value)
    if not isinstance(value, Sequence):
        raise _refusal(RejectReason.INCORRECT_DATA_FORMAT, key, f"cannot hold a {type(value).__name__}")
    if depth >= MAX_DEPTH:
        raise _refusal(RejectReason.OTHER, key, f"nests groups more than {MAX_DEPTH} deep")
    group = Group()
    for entry in value:
        if not isinstance(entry, Mapping | FieldMap):
            raise _refusal(RejectReason.INCORRECT_DATA_FORMAT, key, "has an entry that is not a mapping")
        group.append(adopt(entry, depth + 1))
    return group


def _refusal(reason: RejectReason, key: Key, predicate: str) -> InvalidMessage:
    if isinstance(key, int):
        return InvalidMessage(reason, key, f"Tag {key} {predicate}")
    return InvalidMessage(reason, None, f"{key} {predicate}")
