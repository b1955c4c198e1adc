"""A dictionary while it is being read. Every format ends in `Draft.finish`, after which:

- every reference resolves, no component contains itself, and every group has a delimiter;
- a group's counter is a NumInGroup, unless it is also a plain field of a type that is no integer;
- a data field has a `length_tag` whose field is a Length;
- layouts are bounded in depth and size, so that flattening one is always cheap.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from fixengine.dictionary.errors import unknown, within
from fixengine.dictionary.fields import DATA_TYPES, INTEGER_TYPES
from fixengine.dictionary.model import (
    ADMIN_TYPES,
    Component,
    ComponentRef,
    Dictionary,
    DictionaryError,
    Field,
    FieldRef,
    GroupRef,
    MessageType,
    Ref,
)
from fixengine.dictionary.names import is_name

MAX_DEPTH = 32
MAX_MEMBERS = 100_000
TOO_DEEP = f"groups and components nest more than {MAX_DEPTH} deep"
MAX_WARNINGS = 50
MSG_TYPE = re.compile(r"[!-~]+")

_WARNING_LENGTH = 300
_BODY_LENGTH = 9


@dataclass
class Draft:
    version: str
    fields: dict[int, Field] = field(default_factory=dict)
    tags: dict[str, int] = field(default_factory=dict)
    components: dict[str, Component] = field(default_factory=dict)
    messages: dict[str, MessageType] = field(default_factory=dict)
    header: tuple[Ref, ...] = ()
    trailer: tuple[Ref, ...] = ()
    lender: Dictionary | None = None
    """The other layer under FIXT. Its fields and components are copied in when they are named."""
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, base: Dictionary, lender: Dictionary | None = None) -> "Draft":
        """A copy to make changes in."""
        return cls(
            base.version,
            dict(base.fields),
            dict(base.tags),
            dict(base.components),
            dict(base.messages),
            base.header,
            base.trailer,
            lender,
        )

    def tag(self, name: str) -> int:
        """The tag of a field given by name or by number."""
        tag = self.tags.get(name)
        if tag is not None:
            return tag
        tag = int(name) if name.isdecimal() and len(name) < 10 else None
        if tag is not None and tag in self.fields:
            return tag
        lent = self.lender and self.lender.fields.get(tag or self.lender.tags.get(name, 0))
        if not lent:
            raise unknown("field", name, self.tags)
        self.add_field(lent)
        if lent.length_tag:
            self.tag(str(lent.length_tag))
        return lent.tag

    def component(self, name: str) -> Component:
        if name not in self.components:
            if self.lender is None or name not in self.lender.components:
                raise unknown("component", name, self.components)
            self.components[name] = self.lender.components[name]
            for tag in self.tags_in(self.components[name].members):
                self.tag(str(tag))
        return self.components[name]

    def tags_in(self, members: tuple[Ref, ...], *, nested: bool = True) -> Iterator[int]:
        """The tags that members expand to, with or without those inside groups."""
        for ref in members:
            if isinstance(ref, ComponentRef):
                yield from self.tags_in(self.component(ref.name).members, nested=nested)
                continue
            yield ref.tag
            if nested and isinstance(ref, GroupRef):
                yield from self.tags_in(ref.members)

    def message(self, key: str) -> MessageType | None:
        """The message with this MsgType or name."""
        return self.messages.get(key) or next((m for m in self.messages.values() if m.name == key), None)

    def add_field(self, new: Field) -> None:
        if new.tag in self.fields:
            raise DictionaryError(f"tag {new.tag} is already {self.fields[new.tag].name}")
        self.set_field(new)

    def set_field(self, new: Field) -> None:
        if old := self.fields.get(new.tag):
            for name in {old.name, *old.aliases} - {new.name, *new.aliases}:
                del self.tags[name]
        for name in (new.name, *new.aliases):
            if self.tags.setdefault(_checked(name), new.tag) != new.tag:
                raise DictionaryError(f"the name {name} already belongs to tag {self.tags[name]}")
        self.fields[new.tag] = new

    def set_component(self, name: str, members: tuple[Ref, ...]) -> None:
        self.components[name] = Component(_checked(name), members)

    def set_message(self, msg_type: str, name: str, members: tuple[Ref, ...]) -> None:
        if not MSG_TYPE.fullmatch(msg_type):
            raise DictionaryError(f"{msg_type!r} is not a MsgType: expected printable ASCII without blanks")
        self.messages[msg_type] = MessageType(msg_type, _checked(name), msg_type in ADMIN_TYPES, members)

    def survey(self) -> "_Survey":
        """Check that all layouts can be expanded."""
        survey = _Survey(self)
        for place, members in list(self.layouts()):
            with within(place):
                survey.measure(members, 0)
        return survey

    def finish(self) -> Dictionary:
        survey = self.survey()
        for tag in survey.counters:
            if tag not in survey.plain or self.fields[tag].type in (*INTEGER_TYPES, *DATA_TYPES):
                self._retype(tag, "NumInGroup")
        data = [each for each in self.fields.values() if each.type in DATA_TYPES]
        no_lengths = {_BODY_LENGTH, *survey.counters, *(each.tag for each in data)}
        # All are paired before any is retyped, so that the order of the fields makes no difference.
        for each, length_tag in [(each, each.length_tag or self.length_of(each)) for each in data]:
            self._pair(each, None if length_tag in no_lengths else length_tag)
        definitions = self.fields, self.components, self.messages, self.header, self.trailer
        return Dictionary(self.version, *definitions, warnings=bounded(self.warnings))

    def layouts(self) -> Iterator[tuple[str, tuple[Ref, ...]]]:
        for component in self.components.values():
            yield f"component {component.name}", component.members
        yield "header", self.header
        yield "trailer", self.trailer
        for message in self.messages.values():
            yield f"message {message.name}", message.members

    def _retype(self, tag: int, type: str) -> None:
        if self.fields[tag].type != type:
            self.fields[tag] = replace(self.fields[tag], type=type, length_tag=None)

    def _pair(self, data: Field, length_tag: int | None) -> None:
        if length_tag is None:
            self.warnings.append(f"field {data.name} has no length field, so it is text and ends at a SOH")
            self._retype(data.tag, "String")
            return
        self._retype(length_tag, "Length")
        if data.length_tag is None:
            self.fields[data.tag] = replace(data, length_tag=length_tag)

    def length_of(self, data: Field) -> int | None:
        """The length field of a data field that does not name one: by name, else by place, else by tag."""
        for suffix in ("Len", "Length"):
            if data.name + suffix in self.tags:
                return self.tags[data.name + suffix]
        before = [tag for _, members in self.layouts() for tag in _before(data.tag, members)]
        for tag in (*before, data.tag - 1):
            found = self.fields.get(tag)
            if found and (found.type == "Length" or found.name.endswith(("Len", "Length"))):
                return tag
        # QuickFIX takes the tag before, whatever its name.
        if data.tag - 1 in before and self.fields[data.tag - 1].type == "int":
            return data.tag - 1
        return None


def bounded(warnings: Iterable[str]) -> tuple[str, ...]:
    """Each warning once, fit for a line of a log, and not too many."""
    distinct = list(dict.fromkeys(warnings))
    if len(distinct) > MAX_WARNINGS:
        distinct[MAX_WARNINGS:] = [f"there are {len(distinct) - MAX_WARNINGS:,} more warnings"]
    cut = (text if len(text) <= _WARNING_LENGTH else f"{text[:_WARNING_LENGTH]}..." for text in distinct)
    return tuple("".join(char if char.isprintable() else "?" for char in text) for text in cut)


def _checked(name: str) -> str:
    if not is_name(name):
        raise DictionaryError(f"{name[:100]!r} is not a name: expected letters and digits without blanks")
    return name


def _before(tag: int, members: tuple[Ref, ...]) -> Iterator[int]:
    previous = None
    for ref in members:
        if isinstance(ref, GroupRef):
            yield from _before(tag, ref.members)
        elif isinstance(ref, FieldRef) and ref.tag == tag and isinstance(previous, FieldRef):
            yield previous.tag
        previous = ref


class _Survey:
    """Walks each component once, however often it is used."""

    def __init__(self, draft: Draft) -> None:
        self.draft = draft
        self.counters: set[int] = set()
        self.plain: set[int] = set()
        self.measured: dict[str, tuple[int, int, int]] = {}
        self.path: list[str] = []

    def measure(self, members: tuple[Ref, ...], depth: int) -> tuple[int, int, int]:
        """How many fields and references the members expand to, and how deep they nest."""
        if depth > MAX_DEPTH:
            raise DictionaryError(TOO_DEEP)
        fields, references, height = 0, len(members), 0
        for ref in members:
            if isinstance(ref, FieldRef):
                fields += 1
                self.plain.add(ref.tag)
                continue
            if isinstance(ref, ComponentRef):
                inner = self.measured.get(ref.name) or self._component(ref.name, depth)
            else:
                inner = self.measure(ref.members, depth + 1)
                if not inner[0]:
                    raise DictionaryError(f"the group counted by tag {ref.tag} has no fields")
                self.counters.add(ref.tag)
            fields += inner[0]
            references += inner[1]
            height = max(height, inner[2] + 1)
        if height > MAX_DEPTH:
            raise DictionaryError(TOO_DEEP)
        if references > MAX_MEMBERS:
            raise DictionaryError(f"expands to more than {MAX_MEMBERS:,} members")
        return fields, references, height

    def _component(self, name: str, depth: int) -> tuple[int, int, int]:
        if name in self.path:
            raise DictionaryError(f"component {name} contains itself: {' > '.join([*self.path, name])}")
        self.path.append(name)
        self.measured[name] = self.measure(self.draft.component(name).members, depth + 1)
        self.path.pop()
        return self.measured[name]
