"""Reads conditional rules: the standard's from rules.toml, and a venue's from its [rules] table.

rule       = fields "required" ["if" conditions] | fields "forbidden" ["if" conditions]
           | fields "only if" conditions | "unique" fields
fields     = name {name} | name {"or" name}
conditions = condition {"and" condition}
condition  = ["no"] name {"or" name} | name ("=" | "!=") value {"," value} | name (">" | "<") number
           | "any" prefix "*" | "not last"
"""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any, cast

from fixengine.dictionary.bundled import bundled_text, find_msg_type
from fixengine.dictionary.errors import as_table, as_text, unknown, within
from fixengine.dictionary.model import Condition, Dictionary, DictionaryError, Field, Layout, Rule
from fixengine.dictionary.notation import unquote

NUMBER = re.compile(r"-?(?:[0-9]+\.?[0-9]*|\.[0-9]+)")

_ANYWHERE = "anywhere"
_TOKEN = re.compile(r'"(?:[^"]|"")*"|!=|[=<>]|[^\s,=<>!]+|!')
_VERBS = ("required", "forbidden", "only")


@cache
def standard_rules() -> tuple[Rule, ...]:
    """The standard's rules. Each holds in every dictionary that has its fields, whatever its format."""
    rules = []
    for scope, texts in tomllib.loads(bundled_text("rules"))["rules"].items():
        msg_type = find_msg_type(scope)
        group = None if msg_type or scope == _ANYWHERE else scope
        rules += [
            replace(rule, msg_type=msg_type, group=group) for text in texts for rule in parse_rule(text)
        ]
    return tuple(rules)


def venue_rules(
    document: Mapping[str, Any], layers: Sequence[Dictionary]
) -> tuple[tuple[Rule, ...], frozenset[str]]:
    """A file's rules and waivers. A rule that could never apply is an error."""
    names = _Names(layers)
    with within("waive"):
        waived = frozenset(map(names.checked, _TOKEN.findall(as_text(document.get("waive", "")))))
    with within("rules"):
        table = as_table(document.get("rules", {}))
    rules = []
    for scope, texts in table.items():
        with within(f"rules.{scope}"):
            msg_type, group = names.scope(scope)
            for text in map(as_text, texts if isinstance(texts, list) else [texts]):
                with within(repr(text[:200])):
                    rules += [
                        names.rule(replace(r, msg_type=msg_type, group=group)) for r in parse_rule(text)
                    ]
    return tuple(rules), waived


def parse_rule(text: str) -> list[Rule]:
    """One rule for each field that the text lists, in no scope yet."""
    tokens = _TOKEN.findall(text)
    if len(tokens) > 1 and tokens[0] == "unique":
        return [Rule("unique", tuple(tokens[1:]))]
    at = next((index for index, token in enumerate(tokens) if token in _VERBS), 0)
    subjects, rest = tokens[:at], tokens[at + 1 :]
    if not at or (rest[:1] != ["if"] and (rest or tokens[at] == "only")):
        raise DictionaryError(
            "expected 'A required', 'A required if B', 'A forbidden if B', 'A only if B' or 'unique A B'"
        )
    conditions = tuple(map(_condition, _split(rest[1:], "and"))) if rest else ()
    choices = [_choice(subjects)] if "or" in subjects else [(name,) for name in subjects]
    return [Rule(cast(Any, tokens[at]), names, conditions) for names in choices]


def _split(tokens: list[str], word: str) -> list[list[str]]:
    parts: list[list[str]] = [[]]
    for token in tokens:
        if token == word:
            parts.append([])
        else:
            parts[-1].append(token)
    return parts


def _choice(tokens: list[str]) -> tuple[str, ...]:
    parts = _split(tokens, "or")
    if any(len(part) != 1 for part in parts):
        raise DictionaryError(f"expected a field, or several with 'or' between, not {' '.join(tokens)!r}")
    return tuple(part[0] for part in parts)


def _condition(tokens: list[str]) -> Condition:
    match tokens:
        case ["not", "last"]:
            return Condition("not last")
        case ["any", pattern] if pattern.endswith("*"):
            return Condition("anywhere", (pattern[:-1],))
        case ["no", *names]:
            return Condition("absent", _choice(names))
        case [name, "=" | "!=" as kind, *values] if values:
            if "or" in values or "=" in values:
                raise DictionaryError("list values with commas, and write a rule for each other alternative")
            return Condition(cast(Any, kind), (name,), tuple(map(unquote, values)))
        case [name, ">" | "<" as kind, number] if NUMBER.fullmatch(number):
            return Condition(cast(Any, kind), (name,), (number,))
    return Condition("present", _choice(tokens))


class _Names:
    """Checks a venue's rules against its application and transport dictionaries."""

    def __init__(self, layers: Sequence[Dictionary]) -> None:
        self.layers = layers
        self.fields: dict[str, Field] = {}
        self.msg_types: dict[str, str] = {}
        for layer in reversed(layers):
            for field in layer.fields.values():
                self.fields |= dict.fromkeys((field.name, *field.aliases, str(field.tag)), field)
            for message in layer.messages.values():
                self.msg_types[message.name] = self.msg_types[message.msg_type] = message.msg_type

    def field(self, name: str) -> Field:
        if name not in self.fields:
            raise unknown("field", name, self.fields)
        return self.fields[name]

    def checked(self, name: str) -> str:
        """The name of a field or @component. A tag becomes its field's name."""
        if not name.startswith("@"):
            return self.field(name).name
        if not any(name[1:] in layer.components for layer in self.layers):
            raise unknown("component", name[1:], self.layers[0].components)
        return name

    def scope(self, key: str) -> tuple[str | None, str | None]:
        if key == _ANYWHERE:
            return None, None
        parts = key.split()
        msg_type = self.msg_types[parts.pop(0)] if parts and parts[0] in self.msg_types else None
        if msg_type and not parts:
            return msg_type, None
        if len(parts) != 1 or parts[0] not in self.fields or self.fields[parts[0]].type != "NumInGroup":
            counters = [name for name, field in self.fields.items() if field.type == "NumInGroup"]
            raise unknown("message or group", key, [_ANYWHERE, *self.msg_types, *counters])
        return msg_type, self.fields[parts[0]].name

    def rule(self, rule: Rule) -> Rule:
        rule = replace(
            rule,
            names=tuple(map(self.checked, rule.names)),
            conditions=tuple(map(self._condition, rule.conditions)),
        )
        if not rule.group and (rule.kind == "unique" or Condition("not last") in rule.conditions):
            raise DictionaryError("is about a group's entries, so its key must name the group's counter")
        for name in rule.names:
            if name[0] != "@" and not any(self.fields[name].tag in tags for tags in self._levels(rule)):
                raise DictionaryError(f"{name} is not a member there; a group's rules go under its counter")
        return rule

    def _condition(self, condition: Condition) -> Condition:
        if condition.kind == "anywhere":
            if not any(name.startswith(condition.names[0]) for name in self.fields):
                raise DictionaryError(f"no field's name begins with {condition.names[0]!r}")
            return condition
        if not condition.values:
            return replace(condition, names=tuple(map(self.checked, condition.names)))
        field = self.field(condition.names[0])
        listed = condition.kind in ("=", "!=")
        values = tuple(_value(field, value) for value in condition.values) if listed else condition.values
        return replace(condition, names=(field.name,), values=values)

    def _levels(self, rule: Rule) -> Iterator[set[int]]:
        """The tags of each level in the rule's scope."""
        counter = self.fields[rule.group].tag if rule.group else None
        for layer in self.layers:
            bodies = (m.members for m in layer.messages.values() if rule.msg_type in (None, m.msg_type))
            for members in (layer.header, layer.trailer, *bodies):
                for group, layout in _nested(None, layer.flatten(members)):
                    if group == counter or not (rule.msg_type or rule.group):
                        yield {member.tag for member in layout}


def _value(field: Field, word: str) -> str:
    """A wire value, given as itself or by its name."""
    if word in field.values:
        return word
    by_name = {name: value for value, name in field.values.items()}
    if word not in by_name and field.values and not field.open:
        raise unknown(f"value of {field.name}", word, [*by_name, *field.values])
    return by_name.get(word, word)


def _nested(counter: int | None, layout: Layout) -> Iterator[tuple[int | None, Layout]]:
    yield counter, layout
    for member in layout:
        if member.entry:
            yield from _nested(member.tag, member.entry)
