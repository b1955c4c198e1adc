"""Finds the entries of a file in our own format that load, but can have no effect."""

from collections.abc import Iterator, Sequence

from fixengine.dictionary.document import Document, entries
from fixengine.dictionary.errors import as_text
from fixengine.dictionary.fields import type_named
from fixengine.dictionary.model import JUDGED_BY_CATALOG, ComponentRef, Dictionary, GroupRef, Ref
from fixengine.dictionary.notation import words
from fixengine.dictionary.rules import standard_rules
from fixengine.dictionary.versions import FIXT


def idle_entries(document: Document, layers: Sequence[Dictionary]) -> Iterator[str]:
    """`layers` are the file's dictionary and, under FIXT, its transport."""
    dictionary = layers[0]
    if dictionary.version == FIXT and dictionary.cstm_appl_ver_id:
        yield f"cstm_appl_ver_id has no effect in a file for {FIXT}"
    if dictionary.waived:
        ruled = {name for rule in standard_rules() for name in rule.names}
        for name in sorted(dictionary.waived - ruled):
            yield f"waive: no rule of the standard is about {name}"
    yield from _rules(layers)
    if "extends" in document:
        used = _Used(layers)
        yield from _fields(document, layers, used)
        for name, _ in entries(document, "components"):
            if f"@{name}" not in used.names:
                yield f"components.{name}: no message holds this component"


class _Used:
    """What the header, the trailer and the messages hold at any depth; or with a MsgType, that message."""

    def __init__(self, layers: Sequence[Dictionary], msg_type: str | None = None) -> None:
        self.names: set[str] = set()
        self.counters: set[int] = set()
        for layer in layers:
            bodies = (each.members for each in layer.messages.values() if msg_type in (None, each.msg_type))
            visited: set[str] = set()
            for members in (layer.header, layer.trailer, *bodies):
                self._visit(layer, members, visited)

    def _visit(self, layer: Dictionary, members: tuple[Ref, ...], visited: set[str]) -> None:
        for ref in members:
            if not isinstance(ref, ComponentRef):
                field = layer.fields[ref.tag]
                self.names.add(field.name)
                if field.length_tag:
                    self.names.add(layer.fields[field.length_tag].name)
                if isinstance(ref, GroupRef):
                    self.counters.add(ref.tag)
                    self._visit(layer, ref.members, visited)
            elif ref.name not in visited:
                visited.add(ref.name)
                self.names.add(f"@{ref.name}")
                self._visit(layer, layer.components[ref.name].members, visited)


def _fields(document: Document, layers: Sequence[Dictionary], used: _Used) -> Iterator[str]:
    dictionary = layers[0]
    for key, value in entries(document, "fields"):
        field = dictionary.fields.get(int(key) if key.isdecimal() else dictionary.tags.get(key, 0))
        if field is None:
            continue
        parts = words(as_text(value))
        restricts = "closed" in parts or any(part.startswith("only:") for part in parts)
        if (
            key.isdecimal()
            and field.type in ("NumInGroup", "Length")
            and type_named(parts[1]) not in (field.type, "int")
        ):
            yield f"fields.{key}: {field.name} is a {field.type} by its use, whatever type it is given"
        if "any-order" in parts and field.tag not in used.counters:
            yield f"fields.{key}: any-order has no effect, since {field.name} counts no group"
        if restricts and not field.values:
            yield f"fields.{key}: closed has no effect, since {field.name} lists no values"
        elif restricts and (field.tag in JUDGED_BY_CATALOG or field.tag in used.counters):
            yield f"fields.{key}: the values of {field.name} are not checked against its list"


def _rules(layers: Sequence[Dictionary]) -> Iterator[str]:
    scopes: dict[str | None, set[str]] = {}
    for rule in layers[0].rules:
        if rule.msg_type not in scopes:
            scopes[rule.msg_type] = _Used(layers, rule.msg_type).names
        tested = (name for each in rule.conditions if each.kind != "anywhere" for name in each.names)
        for name in (*rule.names, *tested):
            if name not in scopes[rule.msg_type] and not _is_inlined(name, layers, scopes[rule.msg_type]):
                where = f"MsgType {rule.msg_type} does not hold" if rule.msg_type else "no message holds"
                yield f"rules: the rule for {' or '.join(rule.names)} names {name}, which {where}"


def _is_inlined(name: str, layers: Sequence[Dictionary], held: set[str]) -> bool:
    """A rule finds a component by its first field, since a change to one message may have dissolved it."""
    for layer in layers:
        if name.startswith("@") and name[1:] in layer.components:
            first = layer.flatten(layer.components[name[1:]].members)[:1]
            return any(layer.fields[member.tag].name in held for member in first)
    return False
