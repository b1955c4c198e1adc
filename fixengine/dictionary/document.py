"""Applies a file in our own TOML format to a draft, be it a complete dictionary or a venue's changes."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from fixengine.dictionary.changes import Change, amend, change_groups
from fixengine.dictionary.draft import Draft
from fixengine.dictionary.errors import as_table, as_text, unknown, within
from fixengine.dictionary.fields import DATA_TYPES, parse_tag
from fixengine.dictionary.model import DictionaryError, Field, Ref
from fixengine.dictionary.notation import amend_field, parse_field, parse_members, words
from fixengine.dictionary.versions import FIXT

SECTIONS = ("header", "trailer")
DEFINITIONS = (*SECTIONS, "fields", "components", "messages")
_KEYS = (
    *("version", "extends", "cstm_appl_ver_id", "waive"),
    *(*DEFINITIONS, "groups", "rules"),
)
# Without these no message can be framed, addressed or numbered.
_ESSENTIAL = {"header": (8, 9, 35, 34, 49, 52, 56), "trailer": (10,)}

Document = Mapping[str, Any]


def parse(text: str) -> Document:
    try:
        return as_table(tomllib.loads(text), _KEYS)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise DictionaryError(f"is neither XML nor valid TOML: {error}") from None


def field_keys(draft: Draft) -> set[str]:
    return {*draft.tags, *map(str, draft.fields)}


def entries(document: Document, key: str) -> Iterator[tuple[str, Any]]:
    with within(key):
        return iter(as_table(document.get(key, {})).items())


def apply(document: Document, draft: Draft) -> None:
    # The transport dictionary, if this is an application one that leaves the session layer to it.
    fixt = Draft.of(draft.lender) if draft.lender and draft.version != FIXT else None
    _fields(document, draft)
    components = dict(entries(document, "components"))
    for name, value in components.items():
        if not isinstance(value, dict):
            with within(f"components.{name}"):
                draft.set_component(name, parse_members(as_text(value), draft))
    for name, value in components.items():
        if isinstance(value, dict):
            with within(f"components.{name}"):
                draft.set_component(
                    name, _layout(f"components.{name}", value, draft.component(name).members, draft)
                )
    for key in SECTIONS:
        if key in document and not fixt:
            with within(key):
                _section(key, document[key], draft, complete="version" in document)
    messages = [item for item in entries(document, "messages") if not (fixt and fixt.message(item[0]))]
    # New messages come first so that changes to a group reach them, and one message's changes come last.
    for key, value in messages:
        if not isinstance(value, dict):
            with within(f"messages.{key}"):
                _define_message(key, as_text(value), draft)
    for key, value in entries(document, "groups"):
        if not (fixt and key in field_keys(fixt)):
            with within(f"groups.{key}"):
                change_groups(draft, draft.tag(key), Change(f"groups.{key}", value, draft))
    for key, value in messages:
        if isinstance(value, dict):
            with within(f"messages.{key}"):
                _change_message(key, value, draft)


def _fields(document: Document, draft: Draft) -> None:
    data: dict[str, Field] = {}
    for key, value in entries(document, "fields"):
        with within(f"fields.{key}"):
            if key.isdecimal():
                field = _define_field(parse_tag(key), as_text(value), draft)
            else:
                old = draft.fields[draft.tag(key)]
                field = amend_field(old, words(as_text(value)), old.name, old.type)
            draft.set_field(field)
        if field.type in DATA_TYPES:
            data[key] = field
    for key, field in data.items():
        if (field.length_tag or draft.length_of(field)) not in draft.fields.keys() - {field.tag}:
            raise DictionaryError(
                f"fields.{key}: {field.name} has no length field: define {field.name}Len, "
                "or give a defined field's tag, as in length:95"
            )


def _define_field(tag: int, text: str, draft: Draft) -> Field:
    old = draft.fields.get(tag)
    # Under another name the tag is another field, and inherits nothing.
    return parse_field(tag, text, old if old and text.split()[:1] == [old.name] else None)


def _layout(place: str, value: object, old: tuple[Ref, ...], draft: Draft) -> tuple[Ref, ...]:
    return (
        amend(place, value, old, draft) if isinstance(value, dict) else parse_members(as_text(value), draft)
    )


def _section(key: str, value: object, draft: Draft, *, complete: bool) -> None:
    members = _layout(key, value, getattr(draft, key), draft)
    setattr(draft, key, members)
    if complete:
        # It may be a converted one. A session borrows what it lacks.
        return
    draft.survey()
    held = set(draft.tags_in(members, nested=False))
    if lost := [str(tag) for tag in _ESSENTIAL[key] if tag not in held]:
        raise DictionaryError(f"lacks what every message needs: tag {', '.join(lost)}")


def _define_message(msg_type: str, text: str, draft: Draft) -> None:
    match = re.match(r"\s*([^\s:]+)\s*:", text)
    if match is None:
        raise DictionaryError("expected the message's name and a colon, as in 'RiskLimit: Account!'")
    other = next((each for each in draft.messages.values() if each.name == match[1]), None)
    if other and other.msg_type != msg_type:
        raise DictionaryError(f"the name {match[1]} already belongs to MsgType {other.msg_type}")
    draft.set_message(msg_type, match[1], parse_members(text[match.end() :], draft))


def _change_message(key: str, table: object, draft: Draft) -> None:
    message = draft.message(key)
    if message is None:
        raise unknown("message", key, [each.name for each in draft.messages.values()])
    draft.set_message(message.msg_type, message.name, amend(f"messages.{key}", table, message.members, draft))
