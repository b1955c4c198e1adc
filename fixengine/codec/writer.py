"""Checks a message's fields and writes them in the dictionary's order.

Invariants:
- A SOH is written inside a value only after a length that covers it.
- A field that came from the wire and has not been set since is passed on unjudged.
- The message is never changed.
"""

from __future__ import annotations

from datetime import date, time
from operator import itemgetter

from fixengine.codec.content import (
    Carried,
    Content,
    Fields,
    Group,
    Key,
    Repeat,
    Shadow,
    encoding_of,
    tag_in,
)
from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.formats import parse_number
from fixengine.codec.leniency import STRICT, Leniency
from fixengine.codec.misspelling import advice
from fixengine.codec.tables import Plan, Rule, Table, plan_for
from fixengine.codec.values import Scalar, format_moment, format_number
from fixengine.codec.wire import SOH, enframe
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.model import ADMIN_TYPES, Field
from fixengine.dictionary.versions import APPL_VER_IDS, ASSUMED, FIXT, version_of

Chunk = tuple[int, bytes]
"""A position in a layout, and the field or group that stands there."""

_MAX_TAG = 10**18 - 1


class Writer:
    """Writes the parts of one message. If it is `trusted`, its tags and values are not judged."""

    def __init__(
        self,
        content: Content,
        plan: Plan,
        leniency: Leniency,
        encoding: str,
        precision: int | None,
        mask_tags: frozenset[int] = frozenset(),
        *,
        trusted: bool = False,
    ) -> None:
        self.plan = plan
        self.message_encoding: str | None = None
        self._content = content
        self._leniency = leniency
        self._encoding = encoding
        self.precision = precision
        self._mask_tags = mask_tags
        self._trusted = trusted
        self._checked = not (trusted or leniency.unvalidated)

    @property
    def style(self) -> object:
        """Writers with equal styles make the same bytes of the same fields, and find the same faults."""
        return self.plan, self._leniency, self._encoding, self.message_encoding, self.precision, self._trusted

    def parts(self) -> tuple[Fields, Fields, Fields]:
        """Header, body and trailer by tag, each field in the part that it belongs to."""
        content, plan = self._content, self.plan
        header, trailer = self.resolve(content.header), self.resolve(content.trailer)
        if content.raw_body is not None:
            return header, {}, trailer
        body = self.resolve(content.body)
        for table, fields in ((plan.header, header), (plan.trailer, trailer)):
            for tag in [tag for tag in body if tag in table.rules and tag not in plan.body.rules]:
                if not self.inherited(tag):
                    fields[tag] = body.pop(tag)
        return header, body, trailer

    def inherited(self, key: Key) -> bool:
        return self._content.plan is not None and key not in self._content.renewed

    def resolve(self, fields: Fields) -> Fields:
        """Replace names by tags."""
        resolved: Fields = {}
        for key, value in fields.items():
            if isinstance(value, Shadow):
                continue
            tag = self._tag_named(key) if isinstance(key, str) else key
            if tag in resolved and isinstance(tag, int):
                value = self._merge(tag, resolved[tag], value)
            resolved[tag] = value
        return resolved

    def body(self, fields: Fields) -> bytes:
        if self._content.raw_body is not None:
            return self._content.raw_body
        if self.plan.name is None and self._checked and self._content.plan is None:
            raise self.plan.unknown_type(self._content.msg_type)
        return join(self.chunks(self.plan.body, fields))

    def chunks(
        self,
        table: Table | None,
        fields: Fields,
        *,
        excused: frozenset[int] = frozenset(),
        fresh: bool = False,
    ) -> list[Chunk]:
        """`excused` tags need be neither present nor known. In a `fresh` entry nothing is inherited."""
        rules = table.rules if table else {}
        chunks: list[Chunk] = []
        measured: set[int] = set()
        lengths = self._length_tags(rules, fields)
        position = 0
        for key, value in fields.items():
            tag = tag_in(key)
            if tag in lengths:
                continue
            inherited = not fresh and self.inherited(key)
            rule = rules.get(tag)
            if rule:
                position = rule.position
            else:
                self._tolerate(tag, inherited or tag in excused or self._is_carried(key))
                # A received unknown tag stays behind the field that it followed.
                position = position if inherited and tag not in excused else len(rules)
            if isinstance(value, Group):
                chunks.append((position, self._group(tag, rule, value, fresh=not inherited)))
                continue
            field = rule.field if rule else self.plan.loose_field(tag)
            raw = self.value(field, value)
            if not raw and self._trusted:
                continue
            if not inherited:
                self._judge(tag, rule, raw, table)
            prefix = self._length(field, raw, fields, measured, inherited)
            chunks.append((position, b"%b%d=%b\x01" % (prefix, tag, raw)))
        if table and self._checked:
            for tag in table.required:
                if tag not in fields and tag not in measured and tag not in excused:
                    raise self.plan.missing(tag)
        chunks.sort(key=itemgetter(0))
        return chunks

    def _tag_named(self, name: str) -> int:
        own = self._content.dictionary
        tag = self.plan.tag_named(name) or (own and own.tags.get(name))
        if tag:
            return tag
        plan = self.plan
        hint = advice(name, plan.transport, plan.application, plan.msg_type)
        text = f"{name[:80]!r} is not a field of {plan.application.version}{hint}"
        raise InvalidMessage(RejectReason.INVALID_TAG_NUMBER, None, text)

    def _merge(self, tag: int, first: Scalar | Group, second: Scalar | Group) -> Group:
        """One field under both tag and name: right only for a group and its count."""
        group, count = (first, second) if isinstance(first, Group) else (second, first)
        if not isinstance(group, Group) or isinstance(count, Group):
            raise self.plan.repeated(tag)
        if parse_number(self.value(self.plan.loose_field(tag), count)) != len(group):
            raise self.plan.miscounted(tag, len(group))
        return group

    def _length_tags(self, rules: dict[int, Rule], fields: Fields) -> set[int | None]:
        """The lengths that will be written with their data."""
        tags = [key for key in fields if isinstance(key, int)]
        return {(rules.get(tag) or self.plan.loose_field(tag)).length_tag for tag in tags}

    def _is_carried(self, key: Key) -> bool:
        """Never a tag that has a place in the header, body or trailer, where the peer would put it."""
        if not isinstance(key, Carried | Repeat):
            return False
        plan = self.plan
        return all(tag_in(key) not in table.rules for table in (plan.header, plan.body, plan.trailer))

    def _tolerate(self, tag: int, excused: bool) -> None:
        if not 0 < tag <= _MAX_TAG:
            raise InvalidMessage(
                RejectReason.INVALID_TAG_NUMBER, tag, "A tag is a positive number of up to 18 digits"
            )
        if not (excused or self._trusted or self._leniency.tolerates(tag)):
            raise self.plan.foreign(tag)

    def _judge(self, tag: int, rule: Rule | None, raw: bytes, table: Table | None) -> None:
        if not raw:
            if not self._leniency.empty_values:
                raise self.plan.empty(tag)
        elif rule and table and self._checked and SOH not in raw:
            masked = tag in self._mask_tags or tag in self._content.mask_tags
            if fault := rule.judge(raw, any_enum_value=self._leniency.unknown_enum_values, masked=masked):
                raise fault
            if rule.entry and parse_number(raw) != 0:
                raise self.plan.miscounted(tag, 0)
            if tag in table.length_tags:
                raise self.plan.fault(RejectReason.VALUE_INCORRECT, tag, "is given without its data")

    def _length(self, field: Field, raw: bytes, fields: Fields, measured: set[int], inherited: bool) -> bytes:
        """The length field that goes before a value, if any."""
        length_tag = field.length_tag
        if not length_tag:
            if SOH in raw:
                raise self.plan.fault(
                    RejectReason.DELIMITER_IN_VALUE, field.tag, "holds a SOH but is not data"
                )
            return b""
        given = fields.get(length_tag)
        if given is not None and not (inherited and self.inherited(length_tag)):
            stated = (
                None if isinstance(given, Group) else self.value(self.plan.loose_field(length_tag), given)
            )
            if parse_number(stated) != len(raw):
                raise self.plan.wrong_length(length_tag, field.tag)
        measured.add(length_tag)
        return b"%d=%d\x01" % (length_tag, len(raw))

    def _group(self, tag: int, rule: Rule | None, group: Group, *, fresh: bool) -> bytes:
        table = rule.entry if rule else None
        if rule and table is None:
            raise self.plan.fault(RejectReason.INCORRECT_DATA_FORMAT, tag, "is not the counter of a group")
        delimiter = (table and table.delimiter) or 0
        any_delimiter = self._leniency.any_group_delimiter or not fresh
        excused = frozenset([delimiter] if any_delimiter else [])
        written = [b"%d=%d\x01" % (tag, len(group))]
        for entry in group:
            text = join(self.chunks(table, self.resolve(entry), excused=excused, fresh=fresh))
            # Without its delimiter an entry would merge with the one before.
            started = text.startswith(b"%d=" % delimiter)
            if table and not started and not (text and self._began_otherwise(delimiter, fresh)):
                predicate = f"is required in each entry of {self.plan.label(tag)}"
                raise self.plan.fault(RejectReason.REQUIRED_TAG_MISSING, delimiter, predicate)
            written.append(text)
        return b"".join(written)

    def _began_otherwise(self, delimiter: int, fresh: bool) -> bool:
        return self._leniency.any_group_delimiter or (not fresh and self.inherited(delimiter))

    def value(self, field: Field, value: Scalar) -> bytes:
        if isinstance(value, bytes):
            return value
        encoding = encoding_of(field, self.message_encoding, self._encoding)
        try:
            if isinstance(value, str):
                return value.encode(encoding)
            if isinstance(value, date | time):
                return format_moment(value, field.type, self.precision).encode()
            return format_number(value).encode()
        except (UnicodeError, LookupError):
            predicate = f"cannot be written in {encoding}"
        except ValueError as error:
            predicate = str(error)
        raise self.plan.fault(RejectReason.INCORRECT_DATA_FORMAT, field.tag, predicate)


def join(chunks: list[Chunk]) -> bytes:
    return b"".join([text for _, text in chunks])


def text_of(value: Scalar | Group | None) -> str | None:
    """For the header fields that steer the writing."""
    return value.decode("latin-1") if isinstance(value, bytes) else None if value is None else str(value)


def write_message(content: Content) -> bytes:
    """A message's frame outside any session. Its header is taken as it is, and need not be complete."""
    if content.frame is not None:
        return content.frame
    transport, application = content.dictionaries()
    begin_string, version = content.begin_string(), application.version
    catalog = Catalog(transport.version, {transport.version: transport, version: application})
    plan = plan_for(catalog, content.msg_type, version)
    writer = Writer(content, plan, STRICT, content.encoding, content.precision())
    header, body, trailer = writer.parts()
    writer.message_encoding = text_of(header.get(347))
    if content.plan is None and content.msg_type not in ADMIN_TYPES and version != transport.version:
        if begin_string != FIXT:
            raise cannot_carry(begin_string, version)
        if version != ASSUMED:
            header.setdefault(1128, APPL_VER_IDS[version])
    is_venues_own = begin_string != FIXT and 1128 in plan.header.rules
    stated = None if is_venues_own else text_of(header.get(1128))
    if stated and content.msg_type not in ADMIN_TYPES and version not in (version_of(stated), FIXT):
        raise plan.fault(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, f"does not stand for {version}")
    for tag in (8, 9, 35):
        header.pop(tag, None)
    trailer.pop(10, None)
    if SOH in begin_string.encode():
        raise plan.fault(RejectReason.DELIMITER_IN_VALUE, 8, "holds a SOH but is not data")
    return enframe(
        begin_string.encode(),
        b"35=%b\x01" % content.msg_type.encode("latin-1")
        + join(writer.chunks(plan.header, header, excused=frozenset(plan.header.required)))
        + writer.body(body)
        + join(writer.chunks(plan.trailer, trailer, excused=frozenset(plan.trailer.required))),
    )


def cannot_carry(begin_string: str, version: str) -> InvalidMessage:
    text = f"{begin_string} cannot carry a message whose ApplVerID(1128) or version is {version[:20]!a}"
    return InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
