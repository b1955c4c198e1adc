"""What a relay does to every message: it reads the ids in the header, and sends a copy on with others."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import TypeAlias, TypeVar

from fixengine.codec.errors import FieldMissing
from fixengine.codec.fieldmap import FieldMap
from fixengine.codec.message import BaseMessage

HeaderChanges: TypeAlias = Mapping[int, str | None]
"""New values by tag. None removes a field, if it is there."""
_Message = TypeVar("_Message", bound=BaseMessage)


def header_values(message: BaseMessage, tags: tuple[int, ...]) -> tuple[str | None, ...]:
    return tuple(map(message.header.get, tags))


def amended(
    message: _Message, changes: HeaderChanges, hop: Mapping[int, str | int] | None = None
) -> _Message:
    """A copy with a changed header, and with `hop` behind the entries of its HopGrp."""
    changed = copy.copy(message)
    header = changed.header
    for tag, value in changes.items():
        if value is not None:
            header[tag] = value
        else:
            with suppress(FieldMissing):
                del header[tag]
    if hop is not None:
        header[627] = [*changed.hops, hop]
    return changed


def body_tags(message: BaseMessage) -> set[int]:
    """Those inside groups too."""
    return set(_tags_in(message))


def _tags_in(fields: FieldMap) -> Iterator[int]:
    for tag in fields:
        yield tag
        for entry in fields.group(tag):
            yield from _tags_in(entry)
