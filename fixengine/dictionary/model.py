"""What a FIX version defines: fields, components and messages. Immutable, and shared between sessions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, TypeAlias

from fixengine.errors import FixError

ADMIN_TYPES = frozenset("012345A")
"""The MsgTypes of the session messages."""
JUDGED_BY_CATALOG = (35, 372, 1128, 1130, 1137)
"""MsgTypes and ApplVerIDs, whose lists do not bind: a catalog knows a venue's own, and versions by name."""


class DictionaryError(FixError, ValueError):
    """A dictionary cannot be used. The text names file, element and cause."""


@dataclass(frozen=True, slots=True)
class Field:
    tag: int
    name: str
    type: str
    """The standard's name for the type: "String", "Qty", "UTCTimestamp", "data"..."""
    values: Mapping[str, str] = field(default_factory=dict)
    """Wire value to UPPER_SNAKE name."""
    open: bool = False
    """Whether values beyond the listed ones are valid."""
    length_tag: int | None = None
    """For a data field, the field that gives its length."""
    deprecated: str | None = None
    """The version that deprecated it."""
    any_order: bool = False
    """For a group's counter, whether the members after an entry's delimiter may arrive in any order."""
    aliases: tuple[str, ...] = ()
    """Other names that mean this tag."""


@dataclass(frozen=True, slots=True)
class FieldRef:
    tag: int
    required: bool


@dataclass(frozen=True, slots=True)
class GroupRef:
    tag: int
    """The counter."""
    required: bool
    members: tuple[Ref, ...]


@dataclass(frozen=True, slots=True)
class ComponentRef:
    name: str
    required: bool


Ref: TypeAlias = FieldRef | GroupRef | ComponentRef


def member_key(ref: Ref) -> int | str:
    """What makes two members the same one: a tag, or a component's name."""
    return ref.name if isinstance(ref, ComponentRef) else ref.tag


@dataclass(frozen=True, slots=True)
class Component:
    name: str
    members: tuple[Ref, ...]


@dataclass(frozen=True, slots=True)
class MessageType:
    msg_type: str
    name: str
    admin: bool
    members: tuple[Ref, ...]


@dataclass(frozen=True, slots=True)
class Member:
    """A field at its place in a layout, with components flattened away."""

    tag: int
    required: bool
    entry: Layout | None = None
    """For a group's counter, the layout of one entry. Its first member is the delimiter."""


Layout: TypeAlias = tuple[Member, ...]


@dataclass(frozen=True, slots=True)
class Condition:
    kind: Literal["present", "absent", "=", "!=", ">", "<", "anywhere", "not last"]
    names: tuple[str, ...] = ()
    """Fields or @components, of which any one counts. For "anywhere", the start of a field's name."""
    values: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Rule:
    """A conditional rule. It names its fields, so that one rule serves every version that has them."""

    kind: Literal["required", "forbidden", "only", "unique"]
    names: tuple[str, ...]
    """Fields or @components, of which any one counts. For "unique", the fields of the combination."""
    conditions: tuple[Condition, ...] = ()
    """All must hold."""
    msg_type: str | None = None
    group: str | None = None
    """The counter of the group in whose entries it holds. With no message and no group it holds anywhere."""


@dataclass(frozen=True, eq=False)
class Dictionary:
    """One FIX version or a venue's dialect of it. FIX 5.x leaves header and trailer to FIXT.1.1."""

    version: str
    fields: Mapping[int, Field]
    components: Mapping[str, Component]
    messages: Mapping[str, MessageType]
    header: tuple[Ref, ...]
    trailer: tuple[Ref, ...]
    cstm_appl_ver_id: str | None = None
    """The CstmApplVerID(1129) that a venue's dialect answers to."""
    rules: tuple[Rule, ...] = ()
    """A venue's conditional rules, which hold besides the standard's."""
    waived: frozenset[str] = frozenset()
    """Fields for which a venue drops the standard's rules."""
    extension: Mapping[str, Any] | None = field(default=None, repr=False)
    """A venue's file as parsed. Under FIXT its session-level changes are made again, on the transport."""
    dialects: tuple[Dictionary, ...] = field(default=(), repr=False)
    """For a FIXT dictionary, those whose changes it already holds."""
    warnings: tuple[str, ...] = field(default=(), repr=False)
    """What is odd in its file or has no effect, a sentence for each."""
    extension_packs: bool = False
    """Whether it serves as both FIX 5.0 SP2 and FIX Latest, as on a session with that setting."""

    @cached_property
    def tags(self) -> Mapping[str, int]:
        """Field name to tag."""
        return {name: tag for tag, field in self.fields.items() for name in (field.name, *field.aliases)}

    def layout(self, msg_type: str) -> Layout:
        """A message's body in wire order."""
        return self.flatten(self.messages[msg_type].members)

    def flatten(self, members: tuple[Ref, ...], *, required: bool = True) -> Layout:
        """Expand components. A member of an optional component is optional, whatever its own flag.

        A tag appears once, at its first place, and a data field comes directly after its length. Of two
        groups with one counter the last holds, as in QuickFIX.
        """
        layout: dict[int, Member] = {}
        for member in self._expand(members, required):
            first = layout.get(member.tag)
            if first is None:
                length_tag = self.fields[member.tag].length_tag
                if length_tag is not None:
                    layout[length_tag] = layout.pop(length_tag, Member(length_tag, member.required))
                layout[member.tag] = member
            else:
                layout[member.tag] = Member(
                    member.tag, first.required or member.required, member.entry or first.entry
                )
        return tuple(layout.values())

    def _expand(self, members: tuple[Ref, ...], required: bool) -> Iterator[Member]:
        for ref in members:
            needed = required and ref.required
            if isinstance(ref, ComponentRef):
                yield from self._expand(self.components[ref.name].members, needed)
            elif isinstance(ref, GroupRef):
                yield Member(ref.tag, needed, self._entry(ref))
            else:
                yield Member(ref.tag, needed)

    def _entry(self, group: GroupRef) -> Layout:
        """Flattened once: in FIX Latest most messages share some hundred groups."""
        if id(group) not in self._entries:
            self._entries[id(group)] = group, self.flatten(group.members)
        return self._entries[id(group)][1]

    @cached_property
    def _entries(self) -> dict[int, tuple[GroupRef, Layout]]:
        return {}
