"""A message's fields as people read them, named and nested: for `fixengine decode` and the admin page.

Fields stay in wire order and none is dropped. Unlike the parser this only places them, since the messages
that an operator most wants to read are the ones that broke a rule.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from fixengine.codec.content import encoding_of
from fixengine.codec.formats import parse_number
from fixengine.codec.leniency import FIRST_USER_TAG
from fixengine.codec.tables import Plan, Table
from fixengine.codec.values import decode_text
from fixengine.dictionary import FIXT, Field, bundled, packs
from fixengine.dictionary.versions import SP2


class Row(NamedTuple):
    tag: int
    name: str
    text: str
    meaning: str
    """The name of its value."""
    depth: int
    """How many groups it is inside."""
    starts_entry: bool
    envelope: bool
    """Whether it belongs to header or trailer."""


def rows_of(pairs: list[tuple[int, bytes]], plan: Plan, encoding: str, *, borrow: bool) -> Iterator[Row]:
    """With `borrow`, tags of later versions are named too, at the cost of reading their dictionaries."""
    message_encoding = next((value.decode("latin-1") for tag, value in pairs if tag == 347), None)
    groups: list[_OpenGroup] = []
    envelope = True
    for tag, value in pairs:
        rule = plan.body.rules.get(tag) or plan.header.rules.get(tag) or plan.trailer.rules.get(tag)
        while groups and tag not in groups[-1].table.rules:
            # A tag that no layout has stays in its entry if another entry is still to come.
            foreign = rule is None and not any(tag in group.table.rules for group in groups)
            if foreign and any(group.due > 0 for group in groups):
                break
            groups.pop()
        if groups:
            rule, starts_entry = groups[-1].table.rules.get(tag), groups[-1].take(tag)
        else:
            starts_entry, envelope = False, rule is not None and tag not in plan.body.rules
        definition = rule.field if rule else plan.field(tag) or (_borrowed(tag) if borrow else None)
        text = decode_text(value, encoding_of(definition, message_encoding, encoding))
        name, meaning = (definition.name, _meaning(definition, text, plan)) if definition else ("", "")
        yield Row(tag, name, text, meaning, len(groups), starts_entry, envelope)
        if rule and rule.entry:
            groups.append(_OpenGroup(rule.entry, parse_number(value) or 0))


@dataclass
class _OpenGroup:
    table: Table
    due: int
    delimiter: int | None = None

    def take(self, tag: int) -> bool:
        """Whether the tag starts an entry."""
        if self.delimiter is None:
            self.delimiter = tag
        self.due -= tag == self.delimiter
        return tag == self.delimiter


def _borrowed(tag: int) -> Field | None:
    """Venues take tags from later versions."""
    if tag >= FIRST_USER_TAG:
        return None
    return bundled(FIXT).fields.get(tag) or bundled(SP2).fields.get(tag) or packs.field(tag)


def _meaning(definition: Field, text: str, plan: Plan) -> str:
    if definition.tag in (35, 372):
        message = plan.application.messages.get(text) or plan.transport.messages.get(text)
        if message:
            return message.name
    values = definition.values
    if values and text not in values and definition.type.startswith("Multiple"):
        return " ".join(values.get(item, "?") for item in text.split())
    return values.get(text, "")
