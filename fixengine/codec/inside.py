"""A message's inside, for the models and the other encodings, which must lose nothing. It is not public.

The mapping interface cannot give every field in order: a group that the dictionary lacks arrives as tags that
repeat. Models and JSON both keep those under keys such as "5002#2", for the second occurrence of tag 5002.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from fixengine.codec import InvalidMessage, Message, RejectReason
from fixengine.codec.content import Content, Fields, Group, Key, Part, Repeat, Shadow, carry, key_from
from fixengine.codec.fieldmap import FieldMap, View
from fixengine.codec.values import Scalar

_REPEAT = re.compile(r"([0-9]{1,18})#([0-9]{1,9})")


class Editor(View):
    """Changes one level of a message's content in place. Message() takes it as fields, repeats and all."""

    __slots__ = ()

    def __init__(self, content: Content, fields: Fields, part: Part = Part.BODY) -> None:
        super().__init__(content, fields, part)

    @property
    def content(self) -> Content:
        return self._content

    @property
    def fields(self) -> Fields:
        return self._fields

    def entry(self, fields: Fields) -> Editor:
        return Editor(self._content, fields, self._part)

    def add(self, fields: Fields) -> None:
        self._fields.update(fields)
        for key in fields:
            self._content.change(self._part, key)

    def discard(self, tag: int) -> None:
        if self._places(tag):
            del self[tag]


def level_of(fields: FieldMap) -> tuple[Content, Fields]:
    """Of a message or one of its entries."""
    return fields._content, fields._fields


def content_of(message: Message) -> Content:
    """The message's own, not a copy."""
    if not isinstance(message, Message):
        hint = ": call its to_message()" if hasattr(message, "to_message") else ""
        raise TypeError(f"Expected a Message, not {type(message).__name__}{hint}")
    return message._content


def message_of(content: Content) -> Message:
    return Message._around(content)


def occurrences(content: Content, fields: Fields) -> Iterator[tuple[int | str, int, Scalar | Group]]:
    """Key, tag and value of each field. The key is the tag, unless the tag has come before."""
    seen: dict[int, int] = {}
    tags = [_tag_of(content, key) for key in fields]
    counters = {tag for tag, value in zip(tags, fields.values(), strict=True) if isinstance(value, Group)}
    for tag, (key, value) in zip(tags, fields.items(), strict=True):
        stated_count = tag in counters and not isinstance(value, Group) and not isinstance(key, Repeat)
        if not (stated_count or isinstance(value, Shadow)):
            seen[tag] = seen.get(tag, 0) + 1
            yield tag if seen[tag] == 1 else f"{tag}#{seen[tag]}", tag, value


def key_of(key: int | str) -> Key:
    """The inverse of the keys above. A name stays a name."""
    if isinstance(key, int):
        return key
    if repeat := _REPEAT.fullmatch(key):
        return Repeat(int(repeat[1]), int(repeat[2]))
    return key_from(key)


def fields_of(plain: Mapping[Any, Any]) -> Fields:
    return {key_of(key): _value_of(value) for key, value in plain.items()}


def _value_of(plain: Scalar | list[Any]) -> Scalar | Group:
    if not isinstance(plain, list):
        return plain
    group = Group()
    group.extend(map(fields_of, plain))
    return group


def assemble(
    msg_type: str, version: str | None, parts: list[dict[Any, Any]], is_known: Callable[[int], object]
) -> Message:
    """From header, body and trailer. Unlike Message() it takes tags that repeat, and carries unknown ones."""
    content = Message(msg_type, version=version)._content
    for fields, plain in zip((content.header, content.body, content.trailer), parts, strict=True):
        fields.update(carry(fields_of(plain), is_known))
    return Message._around(content)


def _tag_of(content: Content, key: Key) -> int:
    tag = content.tag_of(key)
    if tag is None:
        text = f"{str(key)[:80]!r} is not a field of {content.dictionaries()[1].version}"
        raise InvalidMessage(RejectReason.INVALID_TAG_NUMBER, None, text + content.advice(str(key)))
    return tag
