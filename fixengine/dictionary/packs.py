"""What the extension packs add to FIX 5.0 SP2, for those who have not loaded FIX Latest.

A peer's faulty message can lead here. So the answers come from the file's text, which is split once, and
nothing is remembered by a key that the file lacks.
"""

from collections.abc import Iterable, Iterator
from functools import cache
from typing import Any

from fixengine.dictionary.bundled import bundled, bundled_document
from fixengine.dictionary.model import Dictionary, Field, Layout
from fixengine.dictionary.notation import parse_field
from fixengine.dictionary.versions import FIX_LATEST, SP2

REASSIGNED = range(1506, 1622)
"""SP2's party lists, which were withdrawn. FIX Latest has other names, or other fields, at these tags."""

_Place = tuple[int, int]
"""The counter of a group, or 0 for the body, and a tag that stands in it."""


def field(tag: int) -> Field | None:
    """As FIX Latest defines it."""
    return _field(tag) if str(tag) in _document()["fields"] else None


def tag_named(name: str) -> int | None:
    """The tag of a field of FIX Latest."""
    return _tags().get(name)


def borrowed_tag(name: str) -> int | None:
    """The same, unless an earlier version may mean another field by that tag."""
    tag = tag_named(name)
    return None if tag is None or tag in REASSIGNED else tag


def has_message(msg_type: str) -> bool:
    return msg_type in _document()["messages"]


def adds_to_message(msg_type: str, tag: int) -> bool:
    """Whether FIX Latest has a place for the tag in this message that SP2 has not."""
    return has_message(msg_type) and field(tag) is not None and tag in _added_tags(msg_type)


def can_extend(dictionary: Dictionary) -> bool:
    """Whether `extension_packs` would add to this dictionary. A complete one of a venue's stays as it is."""
    if dictionary.version != SP2 or dictionary.extension_packs:
        return False
    return dictionary.extension is not None or dictionary is bundled(SP2)


def are_in(dictionary: Dictionary) -> bool:
    return dictionary.extension_packs or dictionary.version == FIX_LATEST


@cache
def _document() -> dict[str, Any]:
    return bundled_document(FIX_LATEST)


@cache
def _tags() -> dict[str, int]:
    return {text.partition(" ")[0]: int(tag) for tag, text in _document()["fields"].items()}


@cache
def _field(tag: int) -> Field:
    return parse_field(tag, _document()["fields"][str(tag)])


@cache
def _added_tags(msg_type: str) -> frozenset[int]:
    sp2 = bundled(SP2)
    old = set(_places_in_layout(sp2.layout(msg_type), 0)) if msg_type in sp2.messages else set()
    new = _places_in_text(_document()["messages"][msg_type].partition(":")[2], 0)
    return frozenset(place[1] for place in new if place not in old)


def _places_in_layout(layout: Layout, counter: int) -> Iterator[_Place]:
    for member in layout:
        yield counter, member.tag
        yield from _places_in_layout(member.entry or (), member.tag)


def _places_in_text(members: str, counter: int) -> Iterable[_Place]:
    places: list[_Place] = []
    counters, tags = [counter], _tags()
    for word in members.replace("!", "").split():
        if word == "]":
            counters.pop()
        elif word[0] == "@":
            places += _places_in_text(_document()["components"][word[1:]], counters[-1])
        else:
            places.append((counters[-1], tag := tags[word.removesuffix("[")]))
            if word[-1] == "[":
                counters.append(tag)
    return places
