"""Reads the members of a QuickFIX file's layouts.

As in the engines, a component is read when something names it, so a fault counts only where it is used.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from xml.etree.ElementTree import Element

from fixengine.dictionary.draft import MAX_DEPTH, MAX_WARNINGS, TOO_DEEP, Draft
from fixengine.dictionary.errors import unknown, within
from fixengine.dictionary.model import ComponentRef, DictionaryError, FieldRef, GroupRef, Ref, member_key
from fixengine.dictionary.names import Names
from fixengine.dictionary.quickfix_outline import sections
from fixengine.dictionary.xmltree import label

Members = tuple[Ref, ...]


class Unresolved(DictionaryError):
    """A member names what is not defined, or a component contains itself."""


class Layouts:
    def __init__(self, root: Element, tags: Mapping[str, int | None], draft: Draft) -> None:
        self._draft = draft
        self._tags = {name.strip(): tag for name, tag in tags.items()} | dict(tags)
        self._definitions: dict[str, list[Element]] = defaultdict(list)
        for section in sections(root, "components"):
            for element in section.iterfind("component"):
                self._definitions[element.get("name", "")].append(element)
        self._spellings = {name.strip(): name for name in self._definitions} | {
            n: n for n in self._definitions
        }
        names = Names("component", self._definitions, draft.warnings)
        self._names = {name: names.claim(name, place) for place, name in enumerate(self._definitions, 1)}
        self._levels: dict[str, dict[int, Ref]] = {}
        self._faults: dict[str, str] = {}
        self._path: list[str] = []
        self._suggestions_left = MAX_WARNINGS

    def members(self, parent: Element, place: str, depth: int = 0, spare: tuple[str, ...] = ()) -> Members:
        """A broken member is an error, unless its element is of a `spare` kind: then it is left out."""
        if depth > MAX_DEPTH:
            raise DictionaryError(TOO_DEEP)
        members = []
        for element in parent:
            try:
                if member := self._member(element, place, depth):
                    members.append(member)
            except Unresolved as error:
                if element.tag not in spare:
                    raise
                self._draft.warnings.append(f"{place}: {label(element)} is left out: {error}")
        self._level(members, place)
        return tuple(members)

    def read_unused_components(self) -> None:
        for name in self._definitions:
            try:
                self._component(name, 0)
            except Unresolved as error:
                self._draft.warnings.append(
                    f"{error}; no message uses {self._names[name]}, so it is left out"
                )

    def _member(self, element: Element, place: str, depth: int) -> Ref | None:
        if element.tag not in ("field", "group", "component"):
            return None
        name, flag = element.get("name", ""), element.get("required", "N")
        required = flag in ("Y", "y")
        if not required and flag not in ("N", "n"):
            self._draft.warnings.append(
                f"{place}: {label(element)} has required={flag!r}, which is read as N"
            )
        if element.tag == "component":
            return ComponentRef(self._component(name, depth + 1), required)
        if name not in self._tags and (name := name.strip()) not in self._tags:
            raise self._unknown("field", name, self._tags)
        tag = self._tags[name]
        if tag is None:
            return None
        if element.tag == "group":
            with within(label(element)):
                entry = self.members(element, place, depth + 1)
            if any(not isinstance(ref, ComponentRef) or self._levels[ref.name] for ref in entry):
                return GroupRef(tag, required, entry)
            self._draft.warnings.append(f"{place}: group {name} has no fields, and is read as a plain field")
        return FieldRef(tag, required)

    def _component(self, spelling: str, depth: int) -> str:
        stated = self._spellings.get(spelling, self._spellings.get(spelling.strip()))
        if stated is None:
            raise self._unknown("component", spelling, self._spellings)
        name = self._names[stated]
        if name in self._path:
            raise Unresolved(f"component {name} contains itself: {' > '.join([*self._path, name])}")
        if name not in self._levels and name not in self._faults:
            self._path.append(name)
            self._define(name, self._definitions[stated], depth)
            self._path.pop()
        if name in self._faults:
            raise Unresolved(self._faults[name])
        return name

    def _define(self, name: str, elements: list[Element], depth: int) -> None:
        place, layouts, faults = f"component {name}", [], []
        for element in elements:
            try:
                with within(place):
                    layouts.append(self.members(element, place, depth))
            except Unresolved as error:
                faults.append(str(error))
        if not layouts:
            self._faults[name] = faults[0]
            return
        if len(elements) > 1:
            self._draft.warnings += [f"{fault}; that definition is left out" for fault in faults]
            self._draft.warnings.append(
                f"{place} is defined more than once; what any definition allows is allowed"
            )
        members = layouts[0]
        for layout in layouts[1:]:
            members = _either(members, layout)
        self._draft.set_component(name, members)
        self._levels[name] = self._level(members)

    def _level(self, members: Iterable[Ref], place: str | None = None) -> dict[int, Ref]:
        """The fields and groups that members expand to. With a `place`, repeated ones are reported."""
        level: dict[int, Ref] = {}
        for ref in members:
            inner = self._levels[ref.name] if isinstance(ref, ComponentRef) else {ref.tag: ref}
            if place and (repeated := sorted(level.keys() & inner.keys())):
                for tag in repeated[:MAX_WARNINGS]:
                    differs = isinstance(inner[tag], GroupRef) and inner[tag] != level[tag]
                    self._draft.warnings.append(
                        f"{place}: {self._draft.fields[tag].name} is listed more than once"
                        + "; the last group holds" * differs
                    )
            level |= inner
        return level

    def _unknown(self, kind: str, name: str, known: Iterable[str]) -> Unresolved:
        if not name:
            return Unresolved(f"a {kind} has no name")
        # Finding the nearest name is slow, and a file may have thousands of faults that do not count.
        self._suggestions_left -= 1
        return Unresolved(str(unknown(kind, name, known if self._suggestions_left > 0 else ())))


def _either(first: Members, second: Members) -> Members:
    """C++ reads a component's first definition and Java its last, so neither's messages may be refused."""
    if first == second:
        return first
    others = {member_key(ref): ref for ref in second}
    merged: list[Ref] = []
    for ref in first:
        other = others.pop(member_key(ref), None)
        required = ref.required and other is not None and other.required
        if isinstance(other, GroupRef):
            entry = _either(ref.members, other.members) if isinstance(ref, GroupRef) else other.members
            ref = replace(other, members=entry)
        merged.append(replace(ref, required=required))
    return (*merged, *(replace(ref, required=False) for ref in others.values()))
