"""Splits text into fields without judging them, so that even a broken message can be shown whole."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from fixengine.codec.formats import parse_number
from fixengine.codec.wire import SOH

Pair: TypeAlias = tuple[int, bytes]
LengthTags: TypeAlias = Mapping[int, int]
"""Data tag to length tag."""

TAG = re.compile(rb"(?:[ \t]*[\r\n]\s*)?(\d{1,18})=")
"""People break a long message into lines between its fields."""


def split(text: bytes, length_tags: LengthTags, separator: bytes = SOH, in_data: bytes = SOH) -> list[Pair]:
    """A separator that no tag follows is part of a value. Within a data field it stands for `in_data`."""
    pieces = text.removesuffix(separator).split(separator)
    pairs: list[Pair] = []
    latest: dict[int, bytes] = {}
    budget = 2 * len(pieces)  # So that many false lengths cannot make the work quadratic.
    at = 0
    while at < len(pieces):
        match = TAG.match(pieces[at])
        tag, value = (int(match[1]), pieces[at][match.end() :]) if match else (0, pieces[at])
        at += 1
        if tag in length_tags and (length := parse_number(latest.pop(length_tags[tag], b""))):
            size, end = len(value), at
            while size < length and end < len(pieces) and budget:
                size += len(in_data) + len(pieces[end])
                end, budget = end + 1, budget - 1
            if size == length:
                value, at = in_data.join([value, *pieces[at:end]]), end
        end = at
        while end < len(pieces) and not TAG.match(pieces[end]):
            end += 1
        if end > at:
            value, at = separator.join([value, *pieces[at:end]]), end
        latest[tag] = value
        pairs.append((tag, value))
    return pairs


def join(pairs: Iterable[Pair]) -> bytes:
    return b"".join([b"%d=%b\x01" % pair for pair in pairs])
