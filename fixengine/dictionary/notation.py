"""The one-line notations of our TOML format. Strings keep the files short, and quick to parse.

A field:   Side char open 1=BUY 2=SELL
Members:   ClOrdID! @Instrument NoAllocs[ AllocAccount AllocQty ]
"""

import re
from collections.abc import Iterator
from dataclasses import replace

from fixengine.dictionary.draft import MAX_DEPTH, TOO_DEEP, Draft
from fixengine.dictionary.errors import unknown
from fixengine.dictionary.fields import DATA_TYPES, TYPES, define, parse_tag, type_named
from fixengine.dictionary.model import ComponentRef, DictionaryError, Field, FieldRef, GroupRef, Ref

_WORD = re.compile(r'(?:"(?:[^"]|"")*"|\S)+')
_OPTIONS = ("open", "closed", "any-order", "only:", "length:", "alias:", "deprecated:")


def words(text: str) -> list[str]:
    """Split at blanks, but not inside double quotes."""
    return _WORD.findall(text) if '"' in text else text.split()


def unquote(word: str) -> str:
    return word[1:-1].replace('""', '"') if len(word) > 1 and word[0] == word[-1] == '"' else word


def quote(value: str) -> str:
    return '"' + value.replace('"', '""') + '"' if re.search(r'[\s"]', value) else value


def parse_field(tag: int, text: str, old: Field | None = None) -> Field:
    """A definition. Where the tag was already defined, its values and options carry over."""
    parts = words(text)
    if len(parts) < 2:
        raise DictionaryError("expected a name and a type, as in 'DeskCode String'")
    type = type_named(parts[1])
    if type is None:
        raise unknown("type", parts[1], TYPES)
    if old is None and len(parts) == 2:
        return Field(tag, parts[0], type)
    return amend_field(old or Field(tag, parts[0], type), parts[2:], parts[0], type)


def amend_field(old: Field, parts: list[str], name: str, type: str) -> Field:
    values = dict(old.values)
    open, deprecated, any_order = old.open, old.deprecated, old.any_order
    aliases = dict.fromkeys(old.aliases)
    length_tag = old.length_tag if type in DATA_TYPES else None
    for part in parts:
        value, equals, label = part.rpartition("=")
        option, _, argument = part.partition(":")
        if equals:
            values[unquote(value)] = label
        elif part in ("open", "closed"):
            open = part == "open"
        elif part == "any-order":
            any_order = True
        elif option == "only" and argument:
            values, open = {value: values.get(value, "") for value in argument.split(",")}, False
        elif option == "length":
            if type not in DATA_TYPES:
                raise DictionaryError(f"only a data field has a length, and this is a {type}")
            length_tag = parse_tag(argument)
        elif option == "alias" and argument:
            aliases[argument] = None
        elif option == "deprecated" and argument:
            deprecated = argument
        else:
            raise DictionaryError(
                f"{part[:100]!r} is neither a value, as in 1=BUY, nor one of {', '.join(_OPTIONS)}"
            )
    new = define(old.tag, name, type, values.items(), open=open, length_tag=length_tag, deprecated=deprecated)
    return replace(new, any_order=any_order, aliases=tuple(aliases)) if any_order or aliases else new


def parse_members(text: str, draft: Draft) -> tuple[Ref, ...]:
    tokens = iter(text.replace("[", " [ ").replace("]", " ] ").replace(",", " ").split())
    return _members(tokens, draft, 0)


def _members(tokens: Iterator[str], draft: Draft, depth: int) -> tuple[Ref, ...]:
    if depth > MAX_DEPTH:
        raise DictionaryError(TOO_DEEP)
    members: list[Ref] = []
    for token in tokens:
        if token == "]":
            if not depth:
                raise DictionaryError("a ] closes no group")
            return tuple(members)
        if token == "[":
            counter = members.pop() if members else None
            if not isinstance(counter, FieldRef):
                raise DictionaryError("a [ must follow the group's counter, as in NoAllocs[ AllocAccount ]")
            members.append(GroupRef(counter.tag, counter.required, _members(tokens, draft, depth + 1)))
            continue
        name = token.removesuffix("!")
        if token[0] == "@":
            members.append(ComponentRef(name[1:], name != token))
        else:
            members.append(FieldRef(draft.tag(name), name != token))
    if depth:
        raise DictionaryError("a group's [ is never closed")
    return tuple(members)
