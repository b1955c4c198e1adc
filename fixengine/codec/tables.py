"""Dictionaries compiled for parsing and writing: one plan to a message type, made on first use and shared."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.formats import syntax_of
from fixengine.codec.wire import STANDARD_LENGTH_TAGS
from fixengine.dictionary import hints
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.model import ADMIN_TYPES, JUDGED_BY_CATALOG, Dictionary, Field, Layout

_NO_VALUES: frozenset[bytes] = frozenset()


class Rule:
    """What a field may hold, and its place in a layout."""

    __slots__ = ("closed", "entry", "field", "length_tag", "position", "source", "syntax", "tag", "values")

    def __init__(
        self, field: Field, position: int = -1, entry: Table | None = None, source: Dictionary | None = None
    ) -> None:
        self.field = field
        self.source = source
        self.tag = field.tag
        self.position = position
        self.entry = entry
        self.length_tag = field.length_tag if entry is None else None
        self.syntax = syntax_of(field.type if entry is None else "NumInGroup")
        self.values = _NO_VALUES
        if field.values and entry is None:
            self.values = frozenset(value.encode() for value in field.values if value)
        self.closed = bool(self.values) and not field.open and field.tag not in JUDGED_BY_CATALOG

    def judge(self, value: bytes, *, any_enum_value: bool, masked: bool = False) -> InvalidMessage | None:
        """The fault in a value that is not empty. Only enumerated values are quoted: others may be secret."""
        if value in self.values:
            return None
        field = self.field
        if self.syntax and not self.syntax(value):
            # Venues that run out of letters go on with two.
            if any_enum_value and self.values and field.type == "char":
                return None
            text = f"{label(field)} is not a well-formed {field.type}{self._hint(value)}"
            return InvalidMessage(RejectReason.INCORRECT_DATA_FORMAT, self.tag, text)
        if any_enum_value or not self.closed:
            return None
        if field.type.startswith("Multiple") and self.values.issuperset(value.split(b" ")):
            return None
        if field.type == "int" and (value.lstrip(b"0") or b"0") in self.values:
            return None
        text = f"{label(field)} cannot have the value {quoted(value, masked)}{self._hint(value)}"
        return InvalidMessage(RejectReason.VALUE_INCORRECT, self.tag, text)

    def _hint(self, value: bytes) -> str:
        newer = self.source and hints.field_with_packs(self.source, self.field)
        return hints.WITHOUT_PACKS if newer and not Rule(newer).judge(value, any_enum_value=False) else ""


class Table:
    """The layout of a header, a body, a trailer or a group's entry."""

    __slots__ = (
        "any_order",
        "compiled",
        "delimiter",
        "groups_with_requirements",
        "length_tags",
        "quick",
        "required",
        "rules",
    )

    def __init__(self, layout: Layout, dictionary: Dictionary, *, any_order: bool = False) -> None:
        self.any_order = any_order
        self.rules: dict[int, Rule] = {}
        for member in layout:
            if member.tag not in self.rules:
                field = dictionary.fields.get(member.tag) or Field(member.tag, "", "String")
                entry = None if member.entry is None else _entry_table(field, member.entry, dictionary)
                self.rules[member.tag] = Rule(field, len(self.rules), entry, dictionary)
        self.required = tuple(dict.fromkeys(member.tag for member in layout if member.required))
        self.delimiter = next(iter(self.rules), None)
        self.groups_with_requirements: tuple[tuple[int, Table], ...] = tuple(
            (tag, rule.entry)
            for tag, rule in self.rules.items()
            if rule.entry and (rule.entry.required or rule.entry.groups_with_requirements)
        )
        self.length_tags = frozenset(rule.length_tag for rule in self.rules.values() if rule.length_tag)
        self.quick: dict[bytes, tuple[int, Callable[[bytes], object], int]] = {
            b"%d" % tag: (
                tag,
                rule.values.__contains__ if rule.closed else rule.syntax or bool,
                rule.position,
            )
            for tag, rule in self.rules.items()
            if not (rule.entry or rule.length_tag) and 0 < tag < 10**9
        }
        """By a plain field's tag as text: its tag, a test that ordinary values pass, and its position."""
        self.compiled: object = None


class Plan:
    """All that the codec needs to know about one message type of one version."""

    __slots__ = ("application", "body", "compiled", "header", "msg_type", "name", "trailer", "transport")

    def __init__(self, transport: Dictionary, application: Dictionary, msg_type: str | None) -> None:
        self.transport = transport
        self.application = application
        self.header, self.trailer = envelope(transport)
        self.msg_type = msg_type
        self.name = None if msg_type is None else application.messages[msg_type].name
        self.body = Table(() if msg_type is None else application.layout(msg_type), application)
        self.compiled: object = None

    def field(self, tag: int) -> Field | None:
        return self.application.fields.get(tag) or self.transport.fields.get(tag)

    def tag_named(self, name: str) -> int | None:
        return self.application.tags.get(name) or self.transport.tags.get(name)

    def label(self, tag: int) -> str:
        field = self.field(tag)
        return label(field) if field else f"Tag {tag}"

    def loose_field(self, tag: int) -> Field:
        """For a tolerated tag. A data field keeps its length even if it is borrowed from another version."""
        return self.field(tag) or Field(tag, "", "String", length_tag=STANDARD_LENGTH_TAGS.get(tag))

    def fault(self, reason: RejectReason, tag: int, predicate: str) -> InvalidMessage:
        return InvalidMessage(reason, tag, f"{self.label(tag)} {predicate}")

    def missing(self, tag: int) -> InvalidMessage:
        return self.fault(RejectReason.REQUIRED_TAG_MISSING, tag, "is required but missing")

    def empty(self, tag: int) -> InvalidMessage:
        return self.fault(RejectReason.TAG_WITHOUT_VALUE, tag, "has no value")

    def repeated(self, tag: int) -> InvalidMessage:
        return self.fault(RejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag, "appears more than once")

    def miscounted(self, tag: int, entries: int) -> InvalidMessage:
        return self.fault(RejectReason.INCORRECT_GROUP_COUNT, tag, f"is not the number of entries, {entries}")

    def wrong_length(self, length_tag: int, data_tag: int) -> InvalidMessage:
        return self.fault(
            RejectReason.VALUE_INCORRECT, length_tag, f"is not the length of {self.label(data_tag)}"
        )

    def foreign(self, tag: int) -> InvalidMessage:
        hint = hints.for_tag(self.application, self.msg_type, tag)
        if self.field(tag) is None:
            return self.fault(
                RejectReason.INVALID_TAG_NUMBER, tag, f"is not defined in {self.application.version}{hint}"
            )
        where = f"has no place here in {self.name or 'this message'}{hint}"
        return self.fault(RejectReason.TAG_NOT_DEFINED_FOR_MESSAGE_TYPE, tag, where)

    def unknown_type(self, msg_type: str) -> InvalidMessage:
        hint = hints.for_msg_type(self.application, msg_type)
        predicate = f"{msg_type[:20]!a} is not defined in {self.application.version}{hint}"
        for message in self.application.messages.values():
            if message.name == msg_type:
                predicate = f"is {message.msg_type!a} for a {message.name}, not its name"
        return self.fault(RejectReason.INVALID_MSG_TYPE, 35, predicate)


def label(field: Field) -> str:
    return f"{field.name}({field.tag})" if field.name else f"Tag {field.tag}"


def quoted(value: bytes, masked: bool = False) -> str:
    return "'***'" if masked else ascii(value[:20].decode("latin-1"))


def _entry_table(counter: Field, layout: Layout, dictionary: Dictionary) -> Table:
    """One for all the messages that have this group. They are most of a plan of FIX Latest."""
    # A layout is costly to hash. It is kept beside its table, so that no other can take its id.
    tables, key = _entry_tables(dictionary), (counter.tag, id(layout))
    if key not in tables:
        tables[key] = layout, Table(layout, dictionary, any_order=counter.any_order)
    return tables[key][1]


@lru_cache(maxsize=256)
def _entry_tables(dictionary: Dictionary) -> dict[tuple[int, int], tuple[Layout, Table]]:
    return {}


@lru_cache(maxsize=256)
def envelope(transport: Dictionary) -> tuple[Table, Table]:
    """The tables of header and trailer."""
    header, trailer = transport.flatten(transport.header), transport.flatten(transport.trailer)
    return Table(header, transport), Table(trailer, transport)


_shared_plan = lru_cache(maxsize=2048)(Plan)


def bare_plan(transport: Dictionary) -> Plan:
    """Header and trailer alone."""
    return _shared_plan(transport, transport, None)


def plan_for(catalog: Catalog, msg_type: str, version: str, dialect: str | None = None) -> Plan:
    """The plan of a message. Unknown types share one, with no name, so a peer cannot fill the cache."""
    transport = catalog.transport
    application = transport if msg_type in ADMIN_TYPES else catalog.application(version, dialect)
    for dictionary in (application, transport):
        if msg_type in dictionary.messages:
            return _shared_plan(transport, dictionary, msg_type)
    return _shared_plan(transport, application, None)
