"""Reads FIX Orchestra repositories.

A session does not know which scenario a message follows, so scenarios are merged: a member or value of any
one is allowed, and a member is required only if all require it.
"""

import re
from collections import defaultdict
from dataclasses import replace
from xml.etree.ElementTree import Element

from fixengine.dictionary.draft import Draft
from fixengine.dictionary.errors import unknown, within
from fixengine.dictionary.fields import DATA_TYPES, define, foreign_type, parse_tag, type_named
from fixengine.dictionary.model import ComponentRef, DictionaryError, Field, FieldRef, GroupRef, Ref
from fixengine.dictionary.names import Names
from fixengine.dictionary.versions import ASSUMED, FIX_LATEST, FIXT, SP2, VERSIONS
from fixengine.dictionary.xmltree import attribute, label

_SECTIONS = {"StandardHeader": "header", "StandardTrailer": "trailer"}
_NOT_READ = {
    "*[rule]": "the conditional <rule>s of members",
    "*[@presence='constant']": "the fixed values of constant members",
}
_VERSION = re.compile(r"FIX\.?([45])\.?([0-4])(?:[ ._]?(SP[12]))?")


def read(root: Element) -> Draft:
    return _Reader(root).read()


def other_versions(root: Element) -> tuple[str, ...]:
    """A venue's repository often carries the venue's own version, and then may stand for any of FIX's."""
    version = _stated_version(root)
    if version == FIX_LATEST or (version == SP2 and "_EP" in _title(root)):
        return (SP2, FIX_LATEST)
    return () if version else VERSIONS


def _title(root: Element) -> str:
    return f"{root.get('version', '')} {root.get('name', '')}"


def _stated_version(root: Element) -> str | None:
    text = _title(root)
    if re.search(r"\bFIXT\b", text):
        return FIXT
    if "Latest" in text and not re.search(r"FIX\.?4", text):
        return FIX_LATEST
    if match := _VERSION.search(text):
        version = f"FIX.{match[1]}.{match[2]}{match[3] or ''}"
        return version if version in VERSIONS else None
    return None


class _Reader:
    def __init__(self, root: Element) -> None:
        self.root = root
        self.draft = Draft(_stated_version(root) or ASSUMED)
        self.datatypes = {each.get("name"): each.get("baseType") for each in root.iterfind("datatypes/*")}
        self.code_sets = self._scenarios("codeSets/codeSet", "name")
        self.components = self._scenarios("components/component", "id")
        self.groups = self._scenarios("groups/group", "id")

    def read(self) -> Draft:
        draft = self.draft
        for scenarios in self._scenarios("fields/field", "id").values():
            with within(label(scenarios[0])):
                draft.add_field(self._field(scenarios))
        if not draft.fields:
            raise DictionaryError("<fields> is missing or empty")
        for field in draft.fields.values():
            # Published files hold lengthId="1" where they mean no particular field.
            length = draft.fields.get(field.length_tag or 0)
            if field.length_tag and (length is None or length.type not in ("Length", "int")):
                draft.fields[field.tag] = replace(field, length_tag=None)
        for scenarios in (*self.components.values(), *self.groups.values()):
            with within(label(scenarios[0])):
                self._component(scenarios)
        messages = self._scenarios("messages/message", "msgType")
        names = Names("message", (each[0].get("name", "") for each in messages.values()), draft.warnings)
        for msg_type, scenarios in messages.items():
            with within(label(scenarios[0])):
                structures = [structure for each in scenarios for structure in each.findall("structure")]
                name = names.claim(attribute(scenarios[0], "name"), msg_type)
                draft.set_message(msg_type, name, self._merged(structures))
        for path, what in _NOT_READ.items():
            if found := self.root.findall(f".//{path}"):
                draft.warnings.append(f"{what} are not read ({len(found):,}, such as {label(found[0])})")
        return draft

    def _scenarios(self, path: str, key: str) -> dict[str, list[Element]]:
        """Elements that share a key, the base scenario first."""
        found = defaultdict(list)
        for element in self.root.iterfind(path):
            with within(label(element)):
                found[attribute(element, key)].append(element)
        return {
            key: sorted(elements, key=lambda each: each.get("scenario", "base") != "base")
            for key, elements in found.items()
        }

    def _field(self, scenarios: list[Element]) -> Field:
        element = scenarios[0]
        names = [each.get("codeSet") or attribute(each, "type") for each in scenarios]
        code_sets = [each for name in dict.fromkeys(names) for each in self.code_sets.get(name, ())]
        type = self._type(attribute(code_sets[0], "type") if code_sets else names[0])
        length = element.get("lengthId")
        return define(
            parse_tag(attribute(element, "id")),
            attribute(element, "name"),
            type,
            [(attribute(c, "value"), c.get("name", "")) for each in code_sets for c in each.findall("code")],
            open=any(each.get("unionDataType") for each in (*scenarios, *code_sets)),
            length_tag=parse_tag(length) if length and type in DATA_TYPES else None,
            deprecated=re.sub(r'[\s"=]', "", element.get("deprecated", "")) or None,
        )

    def _type(self, name: str) -> str:
        seen = set()
        while not type_named(name) and name not in seen:
            seen.add(name)
            name = self.datatypes.get(name) or name
        return foreign_type(name, self.draft.version)

    def _component(self, scenarios: list[Element]) -> None:
        element = scenarios[0]
        name, members = attribute(element, "name"), self._merged(scenarios)
        if element.tag == "group":
            counter = element.find("numInGroup")
            if counter is None:
                raise DictionaryError("has no <numInGroup>")
            # The reference to the group says whether it is required.
            members = (GroupRef(self.draft.tag(attribute(counter, "id")), True, members),)
        if name in _SECTIONS:
            setattr(self.draft, _SECTIONS[name], members)
        elif name in self.draft.components:
            raise DictionaryError("is defined twice")
        else:
            self.draft.set_component(name, members)

    def _merged(self, scenarios: list[Element]) -> tuple[Ref, ...]:
        layouts = [self._members(each) for each in scenarios]
        return tuple(
            replace(ref, required=all(layout.get(ref) for layout in layouts))
            for ref in dict.fromkeys(ref for layout in layouts for ref in layout)
        )

    def _members(self, parent: Element) -> dict[Ref, bool]:
        """Each member, as an optional reference, and whether it is required."""
        members: dict[Ref, bool] = {}
        for element in parent:
            presence = element.get("presence")
            if element.tag not in ("fieldRef", "componentRef", "groupRef") or presence == "forbidden":
                continue
            id = attribute(element, "id")
            if element.tag == "fieldRef":
                members[FieldRef(self.draft.tag(id), False)] = presence == "required"
                continue
            defined = self.groups if element.tag == "groupRef" else self.components
            if id not in defined:
                raise unknown(f"{element.tag.removesuffix('Ref')} id", id, ())
            name = attribute(defined[id][0], "name")
            if name not in _SECTIONS:
                members[ComponentRef(name, False)] = presence == "required"
        return members
