"""Reads and checks the fields of one frame.

This is the reference. The compiled parser accepts only what this one accepts and hands it all the rest, so
faults are judged and worded here alone.

Invariants:
- Reading goes on after a fault, so that a refused message can still be answered and shown.
- The first fault in wire order stands, and missing fields come last.
- Nothing is sized by a number from the wire.
"""

from __future__ import annotations

from collections.abc import Callable

from fixengine.codec.content import Fields, Group, Key, Repeat, Shadow, tag_in
from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.formats import parse_number
from fixengine.codec.leniency import Leniency
from fixengine.codec.tables import Plan, Rule, Table
from fixengine.codec.values import Scalar
from fixengine.codec.wire import SOH

SESSION_TAGS = (34, 49, 52, 56)
"""No leniency reaches these: without them a message cannot be placed in a session."""


class NotAField(Exception):
    """A piece of the frame is not tag=value."""


class Parser:
    """One pass over a frame's fields. `choose` gives the plan once the header has been read."""

    def __init__(
        self,
        frame: bytes,
        bare: Plan,
        leniency: Leniency,
        mask_tags: frozenset[int],
        choose: Callable[[Fields], tuple[Plan, InvalidMessage | None]],
    ) -> None:
        self.header: Fields = {}
        self.body: Fields = {}
        self.trailer: Fields = {}
        self.raw_body = b""
        self.plan = bare
        self.fault: InvalidMessage | None = None
        self._leniency = leniency
        self._mask_tags = mask_tags
        self._choose = choose
        self._pieces = frame[:-8].split(SOH)
        self._checksum = frame[-4:-1]
        self._at = 0
        self._tag: int | None = 8  # The decoder has seen to that.
        self._value = self._pieces[0][2:]
        self._lost_in_data = False
        self._strays_in_groups = False
        self._unread = len(frame)

    def parse(self) -> None:
        header, trailer = self.plan.header, self.plan.trailer
        self._run(header, self.header)
        while self._tag in header.rules:
            self._field(header.rules[self._tag], self.header, ())
            self._run(header, self.header)
        self.plan, fault = self._choose(self.header)
        if fault:
            self._report(fault)
        self._rest()
        if 10 in self.trailer:
            self._report(self.plan.repeated(10))
        self.trailer[10] = self._checksum
        if self._strays_in_groups:
            lift_strays(self.body, self.plan.body)
        self._require(self.header, header)
        self._require(self.body, self.plan.body)
        self._require(self.trailer, trailer)

    def _rest(self) -> None:
        plan, body = self.plan, self.body
        outer = (plan.body, plan.header, plan.trailer)
        pieces: list[bytes] = []
        only_strays = True
        while (tag := self._tag) is not None:
            start = self._at
            rule = plan.body.rules.get(tag)
            if rule is None and tag in plan.header.rules:
                if only_strays and not self.trailer:
                    # Only unknown tags so far: a venue's own header fields.
                    for key, value in body.items():
                        _add(self.header, key, value)
                    body.clear()
                    pieces.clear()
                elif not self._leniency.header_after_body:
                    self._report(plan.fault(RejectReason.TAG_OUT_OF_ORDER, tag, "belongs in the header"))
                self._field(plan.header.rules[tag], self.header, ())
            elif rule is None and tag in plan.trailer.rules:
                self._field(plan.trailer.rules[tag], self.trailer, ())
            else:
                if self.trailer:
                    self._report(plan.fault(RejectReason.TAG_OUT_OF_ORDER, tag, "comes after the trailer"))
                if rule is None:
                    self._stray(tag, body)
                else:
                    only_strays = False
                    if rule.entry is None:
                        self._run(plan.body, body)
                    if self._at == start:
                        self._field(rule, body, outer)
                pieces += self._pieces[start : self._at]
        self.raw_body = SOH.join([*pieces, b""])

    def _advance(self) -> None:
        while True:
            self._at += 1
            if self._at >= len(self._pieces):
                self._tag = None
                return
            name, equals, self._value = self._pieces[self._at].partition(b"=")
            if equals and len(name) < 19 and name.removeprefix(b"-").isdigit():
                self._tag = int(name)
                return
            if not self._lost_in_data:
                raise NotAField

    def _run(self, table: Table, fields: Fields, ordered: bool = False, position: int = 0) -> int:
        """Take ordinary valid fields while they last. Returns the position of the last."""
        pieces, quick, last = self._pieces, table.quick, self._at - 1
        for at in range(self._at, len(pieces)):
            name, _, value = pieces[at].partition(b"=")
            if name not in quick:
                break
            tag, accepts, place = quick[name]
            if tag in fields or not accepts(value) or (ordered and place <= position):
                break
            fields[tag] = value
            position, last = place, at
        if last >= self._at:
            self._at = last
            self._advance()
        return position

    def _report(self, fault: InvalidMessage | None) -> None:
        if fault and not self.fault and (not self._leniency.unvalidated or fault.tag in SESSION_TAGS):
            self.fault = fault

    def _field(self, rule: Rule, fields: Fields, outer: tuple[Table, ...]) -> None:
        tag = rule.tag
        value = self._data(tag, rule.length_tag, fields) if rule.length_tag else self._value
        key: Key = tag
        if tag in fields:
            self._report(self.plan.repeated(tag))
            key = Repeat(tag, self._at)
        if not value:
            self._report_empty(tag)
        elif not self.fault and (rule.closed or (rule.syntax and not rule.syntax(value))):
            lenient = self._leniency.unknown_enum_values
            self._report(rule.judge(value, any_enum_value=lenient, masked=tag in self._mask_tags))
        self._advance()
        if rule.entry is None:
            fields[key] = value
        else:
            fields[key] = group = Group(value)
            self._entries(tag, rule.entry, group, fields, outer)

    def _stray(self, tag: int, fields: Fields) -> None:
        if not self.fault and not self._leniency.tolerates(tag):
            self._report(self.plan.foreign(tag))
        length_tag = self.plan.loose_field(tag).length_tag
        value = self._data(tag, length_tag, fields) if length_tag and length_tag in fields else self._value
        if not value:
            self._report_empty(tag)
        fields[Repeat(tag, self._at) if tag in fields else tag] = value
        self._advance()

    def _report_empty(self, tag: int) -> None:
        if not self._leniency.empty_values or tag in SESSION_TAGS:
            self._report(self.plan.empty(tag))

    def _data(self, tag: int, length_tag: int, fields: Fields) -> bytes:
        """Rejoin a value that was split at the SOHs inside it."""
        before, _, stated = self._pieces[self._at - 1].partition(b"=")
        # The field just before wins, for data that repeats in a group which the dictionary lacks.
        length = parse_number(stated if before == b"%d" % length_tag else fields.get(length_tag))
        if length_tag not in fields:
            if self._leniency.data_without_length:
                return self._value
            predicate = f"is required before {self.plan.label(tag)}"
            fault = self.plan.fault(RejectReason.REQUIRED_TAG_MISSING, length_tag, predicate)
        else:
            size, last = len(self._value), self._at
            while length and size < min(length, self._unread) and last + 1 < len(self._pieces):
                last += 1
                size += len(self._pieces[last]) + 1
            # The search is paid for, so that many false lengths cannot make the work quadratic.
            self._unread -= size - len(self._value)
            if size == length:
                value = SOH.join([self._value, *self._pieces[self._at + 1 : last + 1]])
                self._at = last
                return value
            fault = self.plan.wrong_length(length_tag, tag)
        self._report(fault)
        self._lost_in_data = True
        return self._value

    def _entries(
        self, counter: int, table: Table, group: Group, parent: Fields, outer: tuple[Table, ...]
    ) -> None:
        """`outer` has the layouts that enclose a group of the body, and is empty in header and trailer."""
        count = parse_number(group.counter)
        clean = self.fault is None
        inner = (*outer, table) if outer else ()
        free = self._leniency.any_group_delimiter
        any_order = table.any_order or self._leniency.any_group_order
        delimiter = table.delimiter
        entry: Fields | None = None
        position = -1
        while (tag := self._tag) is not None:
            rule = table.rules.get(tag)
            complete = len(group) >= (count or 0)
            if rule is None:
                if not outer or (complete and entry is None) or _claimed(tag, outer):
                    break
                self._strays_in_groups = True
            elif complete and _claimed(tag, outer):
                # A layout further out has this tag too, and takes it when the entry cannot.
                ordered = any_order or rule.position > position
                if entry is None or tag in entry or not ordered:
                    break
            if entry is None and free:
                delimiter = tag
            if tag == delimiter or (entry is None and rule):
                if tag != delimiter:
                    self._disorder(
                        tag, counter, f"starts an entry in place of {self.plan.label(delimiter or 0)}"
                    )
                group.append(entry := {})
                position = -1
            elif rule and entry is not None:
                if tag in entry and not complete:
                    self._disorder(tag, counter, "comes again before a new entry has started")
                    group.append(entry := {})
                elif rule.position < position and tag not in entry and not any_order:
                    self._disorder(tag, counter, "is out of order")
                position = rule.position
            if rule is None or entry is None:
                self._stray(tag, parent if entry is None else entry)
                continue
            start = self._at
            if not free:
                latest = self._run(table, entry, True, rule.position - 1)
                position = latest if self._at > start else position
            if self._at == start:
                self._field(rule, entry, inner)
        if count != len(group) and group.counter:
            # With the count wrong, what the entries seem to hold is in doubt.
            if clean and self.fault and self.fault.reason is RejectReason.VALUE_INCORRECT:
                self.fault = None
            self._report(self.plan.miscounted(counter, len(group)))

    def _disorder(self, tag: int, counter: int, predicate: str) -> None:
        if not self.fault:
            where = f"{predicate} in the group {self.plan.label(counter)}"
            self._report(self.plan.fault(RejectReason.GROUP_FIELDS_OUT_OF_ORDER, tag, where))

    def _require(self, fields: Fields, table: Table) -> None:
        if self.fault:
            return
        for tag in table.required:
            if tag not in fields and not self._excused(tag, table):
                self._report(self.plan.missing(tag))
        for tag, layout in table.groups_with_requirements:
            group = fields.get(tag)
            for entry in group if isinstance(group, Group) else ():
                self._require(entry, layout)

    def _excused(self, tag: int, table: Table) -> bool:
        if self._leniency.data_without_length and tag in table.length_tags:
            return True
        in_entry = table not in (self.plan.header, self.plan.body, self.plan.trailer)
        return self._leniency.any_group_delimiter and in_entry and tag == table.delimiter


def _claimed(tag: int, tables: tuple[Table, ...]) -> bool:
    for table in tables:  # noqa: SIM110 (a generator costs more than the search)
        if tag in table.rules:
            return True
    return False


def _add(fields: Fields, key: Key, value: Scalar | Group) -> None:
    tag = tag_in(key)
    fields[Repeat(tag, -len(fields)) if tag in fields else tag] = value


def lift_strays(fields: Fields, table: Table) -> None:
    """Unknown tags that end a group's last entry are the parent's, unless earlier entries have them too."""
    items = list(fields.items())
    fields.clear()
    for key, value in items:
        _add(fields, key, value)
        layout = table.rules[key].entry if isinstance(key, int) and key in table.rules else None
        if not (layout and isinstance(value, Group) and value):
            continue
        for entry in value:
            lift_strays(entry, layout)
        *earlier, last = value
        members = {next(iter(last)), *layout.rules}.union(*earlier)
        end = max(place for place, tag in enumerate(last) if tag_in(tag) in members)
        for tag, stray in list(last.items())[end + 1 :]:
            if isinstance(stray, bytes):
                _add(fields, tag, stray)
                last[tag] = Shadow(stray)
