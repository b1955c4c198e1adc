"""Takes the values of a message's masked fields out of a text that quotes them with no tag or name."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from fixengine.codec.content import Content, Fields, Group
from fixengine.codec.errors import InvalidMessage
from fixengine.codec.values import decode_text
from fixengine.codec.wire import walk

_SHORTEST = 4
"""A shorter value could be any word or number in a text."""
_MAX_VALUES = 1000
"""Each costs a search of the text, and a peer chooses how many there are."""


def masked_values(content: Content) -> list[bytes]:
    return list(_values_in(content, content.secrets(), content.header, content.body, content.trailer))


def _values_in(content: Content, secrets: frozenset[int], *levels: Fields) -> Iterator[bytes]:
    for fields in levels:
        for key, value in fields.items():
            if isinstance(value, Group):
                yield from _values_in(content, secrets, *value)
            elif content.tag_of(key) in secrets:
                with suppress(InvalidMessage):  # A built message may hold what cannot be written.
                    yield content.data(key, value)


def masked_values_in_frame(frame: bytes, secrets: frozenset[int]) -> list[bytes]:
    return [frame[value:end] for tag, _, value, end in walk(frame) if tag in secrets]


def without_values(text: str, values: Iterable[bytes]) -> str:
    """Replace each value that stands as a word of its own, as it is or as a repr spells it."""
    spellings = set()
    for value in islice(dict.fromkeys(each for each in values if len(each) >= _SHORTEST), _MAX_VALUES):
        decoded = decode_text(value, "utf-8")
        spellings |= {decoded, repr(decoded)[1:-1], repr(value)[2:-1]}
    for spelling in sorted(spellings, key=len, reverse=True):
        if spelling in text:
            text = re.sub(rf"(?<![A-Za-z0-9]){re.escape(spelling)}(?![A-Za-z0-9])", "***", text)
    return text
