"""A message's fields into a model."""

from __future__ import annotations

from datetime import datetime, time
from decimal import Decimal
from functools import partial
from typing import Any, Self

from pydantic import ValidationError

from fixengine.codec import FieldMap, InvalidMessage, Message, RejectReason, convert
from fixengine.codec.content import Content, Fields, Group
from fixengine.codec.conversion import Conversion
from fixengine.codec.inside import level_of, occurrences
from fixengine.codec.masked_values import masked_values, without_values
from fixengine.codec.tables import label, quoted
from fixengine.codec.values import Scalar, decode_text
from fixengine.models.packs import read_newer
from fixengine.models.plan import COMPUTED
from fixengine.models.shape import E, Shape, Shaped, Slot, fill
from fixengine.models.values import NotListed

_CHECKSUM_ONLY: dict[Any, Conversion | None] = {10: None}


class Origin:
    """The fields that a model was read from, so that what it leaves unchanged goes back as it came."""

    __slots__ = ("content", "fields", "header")

    def __init__(self, content: Content, fields: Fields, header: Fields | None = None) -> None:
        self.content = content
        self.fields = fields
        self.header = header
        """For a message whose header is yet to be read, a copy of it."""

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        # As with a Message, the dictionaries stay behind.
        source = self.content
        content = Content(source.msg_type, source.version, source.header, source.body, source.trailer)
        content.encoding, content.mask_tags = source.encoding, source.mask_tags
        return Origin, (content, self.fields)


class _LateOrigin(Origin):
    """Few models are written back, so a received message is not taken apart until one is."""

    __slots__ = ("_source",)

    def __init__(self, source: FieldMap) -> None:
        self._source = source

    def __getattr__(self, name: str) -> Any:
        if name not in Origin.__slots__:
            raise AttributeError(name)
        self.content, self.fields = level_of(self._source)
        self.header = self.content.header if isinstance(self._source, Message) else None
        return getattr(self, name)


class _Unusual(ValueError):
    """The short cut gives up, and `read_message` must read this."""


def origin_of(model: Shaped) -> Origin | None:
    private = model.__pydantic_private__
    return private.get("origin") if private else None


def read_received(cls: type[E], message: Message) -> E | None:
    """A short cut for a message that is as it was received. None if anything in it is unusual."""
    if cls is not cls.__shape__.owner or convert(message.trailer, _CHECKSUM_ONLY) is None:
        return None
    try:
        # A copy, since the handler may change the message afterwards.
        model = _read_usual(cls, message.__copy__())
    except ValueError:
        return None
    model.__pydantic_fields_set__.add("header")
    return model


def _read_usual(cls: type[E], fields: FieldMap) -> E:
    shape = cls.__shape__
    values = convert(fields, shape.conversions or _conversions_of(shape))
    if values is None or not values.keys() >= shape.required:
        raise _Unusual
    return fill(object.__new__(cls), values, {"origin": _LateOrigin(fields)})


def _conversions_of(shape: Shape) -> dict[Any, Conversion | None]:
    conversions: dict[Any, Conversion | None] = dict.fromkeys(COMPUTED)
    for tag, slot in shape.by_tag.items():
        make = partial(_read_usual, slot.entry) if slot.entry else slot.read
        conversions[tag] = slot.name, make, slot.entry is not None
    shape.conversions = conversions
    return conversions


def read_message(cls: type[E], content: Content) -> E:
    shape = cls.__shape__
    origin, parts = Origin(content, content.body), {}
    if content.frame is not None and cls is shape.owner:
        # The decoder has judged the header, and few handlers look at it.
        origin.header = content.header.copy()
    else:
        parts["header"] = read_entry(shape.parts["header"], Origin(content, content.header))
    if len(content.trailer) > (10 in content.trailer):
        parts["trailer"] = read_entry(shape.parts["trailer"], Origin(content, content.trailer))
    model = read_entry(cls, origin, parts)
    model.__pydantic_fields_set__.add("header")
    return model


def read_header(model: Shaped) -> Shaped:
    """The header of a message model, when it is first asked for."""
    cls, origin = model.__shape__.parts["header"], origin_of(model)
    if origin is None or origin.header is None:
        return cls()
    content = origin.content
    return read_entry(
        cls, Origin(content, content.header if content.header == origin.header else origin.header)
    )


def read_entry(cls: type[E], origin: Origin, parts: dict[str, Shaped] | None = None) -> E:
    shape = cls.__shape__
    values = read_values(shape, origin.content, origin.fields)
    if not values.keys() >= shape.required:
        slot = next(slot for slot in shape.by_name.values() if slot.required and slot.name not in values)
        raise _fault(RejectReason.REQUIRED_TAG_MISSING, slot, "is required but missing")
    if parts:
        values.update(parts)
    if cls is shape.owner:
        return fill(object.__new__(cls), values, {"origin": origin})
    try:  # A user's subclass may have validators of its own.
        model = cls(**values)
    except ValidationError as error:
        first = error.errors()[0]
        culprit = shape.by_name.get(str(next(iter(first["loc"]), "")))
        # A validator's words may quote a masked value. Its own error would then show it in a traceback.
        hidden = masked_values(origin.content)
        words = without_values(first["msg"], hidden)
        cause = error if without_values(str(error), hidden) == str(error) else None
        if culprit is None:
            raise InvalidMessage(RejectReason.OTHER, None, words) from cause
        raise _fault(RejectReason.VALUE_INCORRECT, culprit, f"is refused: {words}") from cause
    model.__pydantic_private__ = {**(model.__pydantic_private__ or {}), "origin": origin}
    return model


def read_values(shape: Shape, content: Content, fields: Fields) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for key, tag, raw in occurrences(content, fields):
        slot = shape.by_tag.get(tag)
        if key == tag and slot and (value := read_value(slot, content, raw)) is not None:
            values[slot.name] = value
    if unknown := read_unknown(shape, content, fields):
        values["unknown"] = unknown
    return values


def read_value(slot: Slot, content: Content, raw: Scalar | Group) -> Any:
    """None for a field with no value, which a session may tolerate."""
    if slot.entry and isinstance(raw, Group):
        return [read_entry(slot.entry, Origin(content, entry)) for entry in raw]
    if isinstance(raw, Group):
        raise _fault(RejectReason.INCORRECT_DATA_FORMAT, slot, "is not the counter of a group")
    if slot.entry:
        if content.text(slot.tag, raw).strip("0"):
            raise _fault(RejectReason.INCORRECT_GROUP_COUNT, slot, "has a count but no entries")
        return []
    if slot.read is None:
        return content.text(slot.tag, raw)
    if isinstance(raw, datetime | time | Decimal):
        try:  # The text of a built message may have fewer digits than the value that it was given.
            return raw if type(raw) is slot.exact else slot.accept(raw)
        except TypeError:
            pass
    data = content.data(slot.tag, raw)
    try:
        return slot.read(data) if data else None
    except NotListed:
        if (newer := read_newer(slot, content, data)) is not None:
            return newer
        predicate = f"cannot have the value {quoted(data, slot.tag in content.mask_tags)}"
        raise _fault(RejectReason.VALUE_INCORRECT, slot, predicate) from None
    except ValueError:
        predicate = f"is not a well-formed {slot.field.type}"
        raise _fault(RejectReason.INCORRECT_DATA_FORMAT, slot, predicate) from None


def read_unknown(shape: Shape, content: Content, fields: Fields) -> dict[int | str, Any]:
    found = list(occurrences(content, fields))
    tags = {tag for _, tag, _ in found}
    lengths = {length_tag for length_tag, data_tag in shape.data_tags.items() if data_tag in tags}
    return {
        key: _plain(content, tag, raw)
        for key, tag, raw in found
        if key not in shape.by_tag and key not in COMPUTED and key not in lengths
    }


def _plain(content: Content, tag: int, raw: Scalar | Group) -> object:
    if isinstance(raw, Group):
        entries = (occurrences(content, entry) for entry in raw)
        return [{key: _plain(content, member, value) for key, member, value in entry} for entry in entries]
    data = content.data(tag, raw)
    text = decode_text(data, content.encoding)
    return text if text.encode(content.encoding, "replace") == data else data


def _fault(reason: RejectReason, slot: Slot, predicate: str) -> InvalidMessage:
    return InvalidMessage(reason, slot.tag, f"{label(slot.field)} {predicate}")
