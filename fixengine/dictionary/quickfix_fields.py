"""Reads the field definitions of a QuickFIX file.

Where they clash, the engines agree: a name means its last tag, and a tag has its last type and answers to
all its names. C++ and Java allow the values of all its definitions.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

from fixengine.dictionary.draft import Draft
from fixengine.dictionary.fields import define, foreign_type, type_named
from fixengine.dictionary.model import DictionaryError, Field
from fixengine.dictionary.names import Names
from fixengine.dictionary.quickfix_outline import sections
from fixengine.dictionary.xmltree import label

# C++ reads the digits that a number begins with.
_NUMBER = re.compile(r"\s*\+?0*([1-9][0-9]{0,8})(?![0-9])")
_TEXT_TYPES = ("XID", "XIDREF")


def read_fields(root: Element, draft: Draft) -> dict[str, int | None]:
    """Define the fields. Returns the tag for each name as the file spells it, or None if it has no tag."""
    tags: dict[str, int | None] = {}
    definitions: dict[int, list[Element]] = defaultdict(list)
    for section in sections(root, "fields"):
        for element in section.iterfind("field"):
            name = element.get("name", "")
            if tag := _tag(element, draft.warnings):
                tags[name] = tag
                definitions[tag].append(element)
            else:
                tags.setdefault(name, None)
    if not definitions:
        raise DictionaryError("<fields> is missing or empty")
    used = {
        each.get("name")
        for kind in ("field", "group")
        for each in root.iter(kind)
        if "type" not in each.attrib
    }
    names = Names("field", tags, draft.warnings)
    owned: dict[int | None, list[str]] = defaultdict(list)
    # Of a tag's names, the one to show is the last that a layout uses.
    for name in sorted(tags, key=used.__contains__):
        if tag := tags[name]:
            owned[tag].append(names.claim(name, tag))
    for tag, elements in definitions.items():
        *aliases, name = owned[tag] or [names.claim(elements[-1].get("name", ""), tag)]
        field = _field(tag, name, elements, draft)
        draft.add_field(replace(field, aliases=tuple(aliases)) if aliases else field)
    return tags


def _tag(element: Element, warnings: list[str]) -> int | None:
    number = element.get("number", "")
    match = _NUMBER.match(number)
    if match is None:
        warnings.append(f"{label(element)}: the number {number!r} is not a tag, so the field is left out")
        return None
    if match[1] != number:
        warnings.append(f"{label(element)}: the number {number!r} is read as {match[1]}")
    return int(match[1])


def _field(tag: int, name: str, elements: list[Element], draft: Draft) -> Field:
    last = elements[-1]
    spelling = last.get("type", "").strip()
    if not type_named(spelling) and spelling not in _TEXT_TYPES:
        draft.warnings.append(f"field {name}: the type {spelling!r} is unknown, and is read as text")
    open = any(each.get("allowOtherValues", "").lower() == "true" for each in elements)
    if len(elements) > 1:
        stated = [each.get("name", "") for each in elements]
        draft.warnings.append(
            f"tag {tag} is defined more than once, as {' and '.join(stated)}; "
            "it has the last type and the values of all"
        )
        # Only Go and .NET load one name twice, and there the last definition replaces the others.
        open = open or (len(set(stated)) < len(stated) and last.find("value") is None)
    values = [value for each in elements for value in _values(each, draft.warnings)]
    return define(tag, name, foreign_type(spelling, draft.version), values, open=open)


def _values(field: Element, warnings: list[str]) -> Iterator[tuple[str, str]]:
    seen = set()
    for element in field.findall("value"):
        stated = element.get("enum", "")
        value = stated.strip() or stated
        if not value or "\x01" in value:
            warnings.append(f"{label(field)}: the value {stated!r} cannot be sent, and is left out")
        elif value in seen:
            warnings.append(f"{label(field)}: the value {value!r} is listed more than once")
        else:
            seen.add(value)
            yield value, element.get("description", "")
