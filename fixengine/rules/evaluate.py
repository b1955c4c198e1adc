"""Runs a message through its plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Protocol

from fixengine.codec import FieldMap, Message, dictionaries_of
from fixengine.codec.tables import label
from fixengine.dictionary import Field
from fixengine.dictionary.fields import LIST_TYPES, NUMBER_TYPES
from fixengine.dictionary.rules import NUMBER
from fixengine.rules.plan import BoundRule, Place, Plan, Test, plan_for
from fixengine.rules.wording import describe


@dataclass(frozen=True, slots=True)
class Violation:
    """A broken conditional rule. `str()` gives the sentence."""

    tag: int
    """The missing or offending field. For entries that are not unique, their group's counter."""
    text: str
    missing: bool
    """Whether the fault is that the field is absent."""

    def __str__(self) -> str:
        return self.text


class _Model(Protocol):
    def to_message(self) -> Message: ...


def check(message: Message | _Model) -> list[Violation]:
    """Every conditional rule that a message or model breaks: the standard's, and its dictionary's own."""
    if not isinstance(message, FieldMap):
        message = message.to_message()
    return _Check(message).run()


class _Check:
    def __init__(self, message: Message) -> None:
        self.plans = plan_for(*dictionaries_of(message), message.msg_type)
        self.levels: list[FieldMap] = [message.header, message.trailer, message]
        # The counter, number and count of each entry that the walk is inside.
        self.path: list[tuple[Field, int, int]] = []
        self.violations: list[Violation] = []

    def run(self) -> list[Violation]:
        for level in (0, 2, 1):
            self._level(self.plans[level], self.levels[level])
        return self.violations

    def _level(self, plan: Plan, fields: FieldMap) -> None:
        reported = set()
        for bound in plan.rules:
            culprit = self._culprit(bound)
            # Two rules may ask for one field, and one report is enough.
            if culprit and culprit.tag not in reported:
                reported.add(culprit.tag)
                self._report(culprit.tag, describe(bound), missing=bound.rule.kind == "required")
        for counter, inner in plan.groups:
            if entries := fields.group(counter.tag):
                self._group(counter, inner, entries)

    def _group(self, counter: Field, plan: Plan, entries: Sequence[FieldMap]) -> None:
        unique = [bound for bound in plan.rules if bound.rule.kind == "unique"] if len(entries) > 1 else []
        seen: dict[object, int] = {}
        for number, entry in enumerate(entries, 1):
            self.levels.append(entry)
            self.path.append((counter, number, len(entries)))
            self._level(plan, entry)
            for index, bound in enumerate(unique):
                values = tuple(_comparable(place.field, self._text(place)) for place in bound.subjects)
                first = seen.setdefault((index, values), number)
                if first != number and any(value is not None for value in values):
                    self._report(
                        counter.tag, f"{describe(bound)}, but entry {first} is repeated", missing=False
                    )
            self.path.pop()
            self.levels.pop()

    def _report(self, tag: int, text: str, *, missing: bool) -> None:
        for counter, number, _ in reversed(self.path):
            text += f" in entry {number} of {label(counter)}"
        self.violations.append(Violation(tag, text, missing))

    def _culprit(self, bound: BoundRule) -> Field | None:
        kind = bound.rule.kind
        if kind == "unique":
            return None
        present = self._present(bound.subjects)
        if kind == "required":
            return bound.subjects[0].field if not present and all(map(self._holds, bound.tests)) else None
        return present if present and all(map(self._holds, bound.tests)) == (kind == "forbidden") else None

    def _present(self, places: tuple[Place, ...]) -> Field | None:
        """The first of these fields that is there. A group with no entries is not."""
        for place in places:
            fields, tag = self.levels[place.level], place.field.tag
            if fields.group(tag) if place.is_group else tag in fields:
                return place.field
        return None

    def _text(self, place: Place) -> str | None:
        fields, tag = self.levels[place.level], place.field.tag
        if place.is_group:
            return str(len(fields.group(tag)))
        return fields.get(tag)

    def _holds(self, test: Test) -> bool:
        condition = test.condition
        kind = condition.kind
        if kind in ("present", "absent"):
            return (self._present(test.places) is not None) == (kind == "present")
        if kind == "not last":
            return self.path[-1][1] < self.path[-1][2]
        if kind == "anywhere":
            sections = zip(self.plans, self.levels, strict=False)
            return any(_has_prefixed(plan, fields, condition.names[0]) for plan, fields in sections)
        text = self._text(test.places[0]) if test.places else None
        if text is None:
            return kind == "!="
        if kind in ("<", ">"):
            limit = Decimal(condition.values[0])
            return bool(NUMBER.fullmatch(text)) and (
                Decimal(text) > limit if kind == ">" else Decimal(text) < limit
            )
        field = test.places[0].field
        wanted = [_comparable(field, value) for value in condition.values]
        items = text.split() if field.type in LIST_TYPES else [text]
        return any(_comparable(field, item) in wanted for item in items) == (kind == "=")


def _comparable(field: Field, text: str | None) -> Decimal | str | None:
    """A number as a number, so that 01 equals 1."""
    return Decimal(text) if text and field.type in NUMBER_TYPES and NUMBER.fullmatch(text) else text


def _has_prefixed(plan: Plan, fields: FieldMap, prefix: str) -> bool:
    return any(tag in fields for tag in plan.prefixed[prefix]) or any(
        _has_prefixed(inner, entry, prefix)
        for counter, inner in plan.groups
        for entry in fields.group(counter.tag)
    )
