"""Binds rules to the layout of one message type, once, so that a check meets only rules that can apply.

A condition's field is read from the nearest level whose layout has it: the rule's own, the groups around it,
then body, header and trailer. A field that none of them has is absent.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

from fixengine.dictionary import Dictionary, Field, Layout
from fixengine.dictionary.model import Condition, Rule
from fixengine.dictionary.rules import standard_rules


@dataclass(frozen=True, slots=True)
class Place:
    """A field at one level."""

    level: int
    """Header, trailer and body are 0, 1 and 2. Group entries follow, outermost first."""
    field: Field
    is_group: bool


@dataclass(frozen=True, slots=True)
class Test:
    condition: Condition
    places: tuple[Place, ...]


@dataclass(frozen=True, slots=True)
class BoundRule:
    rule: Rule
    subjects: tuple[Place, ...]
    tests: tuple[Test, ...]


@dataclass(frozen=True, slots=True)
class Plan:
    """One level of a message: a section, or the entries of a group."""

    rules: tuple[BoundRule, ...]
    groups: tuple[tuple[Field, "Plan"], ...]
    prefixed: Mapping[str, list[int]]
    """For each "any Prefix*" in the rules, the tags at this level that it means."""


@lru_cache(maxsize=1024)
def plan_for(transport: Dictionary, application: Dictionary, msg_type: str) -> tuple[Plan, ...]:
    """The plans of header, trailer and body."""
    return _Binder(transport, application, msg_type).plans()


class _Binder:
    def __init__(self, transport: Dictionary, application: Dictionary, msg_type: str) -> None:
        self.layers = (application, transport)
        owner = application if msg_type in application.messages else transport
        self.sections = (
            (transport, transport.flatten(transport.header)),
            (transport, transport.flatten(transport.trailer)),
            (owner, owner.layout(msg_type) if msg_type in owner.messages else ()),
        )
        waived = transport.waived | application.waived
        standard = (rule for rule in standard_rules() if waived.isdisjoint(rule.names))
        every = dict.fromkeys((*standard, *transport.rules, *application.rules))
        self.rules = [rule for rule in every if rule.msg_type in (None, msg_type)]
        conditions = (condition for rule in self.rules for condition in rule.conditions)
        self.prefixes = {condition.names[0] for condition in conditions if condition.kind == "anywhere"}

    def plans(self) -> tuple[Plan, ...]:
        levels = [_places(*section, level) for level, section in enumerate(self.sections)]
        return tuple(self._plan(*section, levels, level, None) for level, section in enumerate(self.sections))

    def _plan(
        self, owner: Dictionary, layout: Layout, levels: list[dict[str, Place]], level: int, group: str | None
    ) -> Plan:
        rules = []
        for rule in self.rules:
            if rule.group == group or not (rule.group or rule.msg_type):
                subjects = tuple(self._find(rule.names, [levels[level]]))
                if subjects and (rule.kind != "unique" or len(subjects) == len(rule.names)):
                    nearest = [levels[level], *reversed(levels)]
                    tests = (Test(each, tuple(self._find(each.names, nearest))) for each in rule.conditions)
                    rules.append(BoundRule(rule, subjects, tuple(tests)))
        groups = []
        for member in layout:
            if member.entry:
                counter = owner.fields[member.tag]
                inner = [*levels, _places(owner, member.entry, len(levels))]
                groups.append((counter, self._plan(owner, member.entry, inner, len(levels), counter.name)))
        prefixed = {
            prefix: [place.field.tag for name, place in levels[level].items() if name.startswith(prefix)]
            for prefix in self.prefixes
        }
        return Plan(tuple(rules), tuple(groups), prefixed)

    def _find(self, names: tuple[str, ...], levels: list[dict[str, Place]]) -> Iterator[Place]:
        for name in names:
            members = self._component(name[1:]) if name.startswith("@") else [name]
            # Components share fields, so one is at a level only if its first field is.
            found = next((places for places in levels if members and members[0] in places), {})
            yield from (found[member] for member in members if member in found)

    def _component(self, name: str) -> list[str]:
        for layer in self.layers:
            if name in layer.components:
                return [layer.fields[each.tag].name for each in layer.flatten(layer.components[name].members)]
        return []


def _places(owner: Dictionary, layout: Layout, level: int) -> dict[str, Place]:
    places = (Place(level, owner.fields[member.tag], member.entry is not None) for member in layout)
    return {name: place for place in places for name in (*place.field.aliases, place.field.name)}
