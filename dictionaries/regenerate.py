"""Writes the bundled dictionaries: `python dictionaries/regenerate.py SOURCES [FOLDER]`.

SOURCES holds quickfix/FIX40.xml to FIXT11.xml, which give fields and layouts, and repository/FIX.4.4 to
FIX.5.0SP2, the FIX Repository (2010 edition), which gives open ranges and deprecations. The ranges of the
extension packs are in fixml-schema/, the FIXML schema of EP228.
"""

import argparse
import re
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element

from fixengine.codec.leniency import FIRST_USER_TAG
from fixengine.dictionary import FIXT, VERSIONS, Dictionary, quickfix, xmltree
from fixengine.dictionary.draft import Draft
from fixengine.dictionary.fields import define
from fixengine.dictionary.loader import read_text
from fixengine.dictionary.model import FieldRef
from fixengine.dictionary.notation import parse_field, parse_members
from fixengine.dictionary.versions import FIX_LATEST, SP2
from fixengine.dictionary.writer import dumps

HEADING = """\
# {version}, as defined by FIX Protocol Limited and tabulated by the QuickFIX projects: see NOTICE.
# Written by regenerate.py. To change it for a venue, extend it: see docs/dictionaries.md.
"""
WITH_PACKS = "FIX50SP2-with-extension-packs"
LAST_PACK = "EP280"

# Ranges that the standard opens in prose alone, which before FIX 5.0 is nearly all of them. It says the same
# of SecurityType(167), but the acceptance scripts that engines share expect an unlisted one to be rejected.
OPEN_IN_PROSE = {
    *(27, 65),  # IOIQty as a number, and any SymbolSfx.
    *(22, 477, 492, 577, 728, 749, 751, 803, 847, 946),  # Private values, from 100, 1000 or 4000 up.
    *(233, 996, 997, 1111),  # Other values by agreement.
}

# QuickFIX adds the type to a name whose type changed between versions, and FIX 5.0 has "Unitof".
RESPELT_FIELDS = {
    "HaltReasonChar": "HaltReason",
    "HaltReasonInt": "HaltReason",
    "UnitofMeasure": "UnitOfMeasure",
    "LegUnitofMeasure": "LegUnitOfMeasure",
    "UnderlyingUnitofMeasure": "UnderlyingUnitOfMeasure",
}
MISSPELT = {"UNKOWN": "UNKNOWN", "FORTHS": "FOURTHS", "MULT_ASSET": "MULTI_ASSET"}
TRUNCATED = {
    (373, "17"): "NON_DATA_VALUE_INCLUDES_FIELD_DELIMITER",
    (373, "18"): "INVALID_OR_UNSUPPORTED_APPLICATION_VERSION",
}

# QuickFIX's FIXT11.xml leaves out Logon's MsgTypeGrp and Logout's NextExpectedMsgSeqNum.
FIXT_FIELDS = {
    384: "NoMsgTypes NumInGroup",
    385: "MsgDirection char S=SEND R=RECEIVE",
    1410: "DefaultVerIndicator Boolean",
}
MSG_TYPE_GRP = """
    NoMsgTypes[ RefMsgType MsgDirection RefApplVerID RefApplExtID RefCstmApplVerID DefaultVerIndicator ]
"""
LOGOUT = "SessionStatus NextExpectedMsgSeqNum Text EncodedTextLen EncodedText"


def convert(sources: Path, version: str) -> Dictionary:
    draft = _draft(sources, WITH_PACKS if version == FIX_LATEST else version.replace(".", ""))
    if version == SP2:
        _mend_sp2(draft, _draft(sources, "FIX50SP1"), _draft(sources, WITH_PACKS))
    else:
        _name_values(draft)
    for name in RESPELT_FIELDS.keys() & draft.tags.keys():
        draft.set_field(replace(draft.fields[draft.tags[name]], name=RESPELT_FIELDS[name]))
    if version == "FIX.4.2":
        # The standard names it from 4.3 on. But 4.2 has XmlData, and drop copies use this type to carry it.
        draft.set_message("n", "XMLnonFIX", ())
    if version == FIXT:
        _complete_session_layer(draft)
    if version == FIX_LATEST:
        draft.version = version
        _build_on_sp2(draft, convert(sources, SP2))
        _add_schema_ranges(draft, sources / "fixml-schema")
    elif (folder := sources / "repository" / min(version, SP2)).exists():
        _add_repository_facts(draft, folder)
    for tag in OPEN_IN_PROSE & draft.fields.keys():
        draft.fields[tag] = replace(draft.fields[tag], open=bool(draft.fields[tag].values))
    return draft.finish()


def _draft(sources: Path, name: str) -> Draft:
    return quickfix.read(_xml(sources / "quickfix" / f"{name}.xml"))


def _xml(path: Path) -> Element:
    return xmltree.parse(read_text(path))


def _complete_session_layer(draft: Draft) -> None:
    for tag, text in FIXT_FIELDS.items():
        draft.set_field(parse_field(tag, text))
    draft.set_component("MsgTypeGrp", parse_members(MSG_TYPE_GRP, draft))
    draft.set_message("5", "Logout", parse_members(LOGOUT, draft))
    draft.set_field(parse_field(1128, "ApplVerID String 10=FIX_LATEST", draft.fields[1128]))


def _mend_sp2(draft: Draft, before: Draft, after: Draft) -> None:
    """The SP2 file is QuickFIX/Go's, which departs from the standard where the other files do not."""
    # It describes values in sentences, where the others name them.
    _name_values(draft, before, after)
    # It has UsernameGrp without a counter.
    draft.add_field(before.fields[before.tags["NoUsernames"]])
    draft.set_component("UsernameGrp", before.components["UsernameGrp"].members)
    # It puts a group's newer members last. Peers follow either order, so neither may be refused.
    ours, theirs = _entry_orders(draft.finish()), _entry_orders(after.finish())
    for path in ours.keys() & theirs.keys():
        if [t for t in ours[path] if t in theirs[path]] != [t for t in theirs[path] if t in ours[path]]:
            draft.fields[path[-1]] = replace(draft.fields[path[-1]], any_order=True)


def _build_on_sp2(draft: Draft, sp2: Dictionary) -> None:
    """What is known of SP2 still holds, and a peer that uses only some of the packs is not refused."""
    for tag, old in sp2.fields.items():
        field = draft.fields.get(tag)
        # The packs gave some tags to other fields.
        if field and field.name == old.name:
            is_open = field.open or (old.open and bool(field.values))
            draft.fields[tag] = replace(
                field, open=is_open, deprecated=old.deprecated, any_order=old.any_order
            )
    # The one field that the packs newly demand. A snapshot of plain SP2 cannot have it.
    snapshot, last_update_time = draft.messages["W"], FieldRef(779, required=True)
    members = (FieldRef(779, required=False) if ref == last_update_time else ref for ref in snapshot.members)
    draft.set_message("W", snapshot.name, tuple(members))


def _add_schema_ranges(draft: Draft, folder: Path) -> None:
    """A type that is a union is open. So is a number newer than the schema, which may well be."""
    base, impl = (read_text(folder / f"fixml-fields-{part}-5-0-SP2.xsd") for part in ("base", "impl"))
    references = re.findall(r'name="(\w+)"\s+ComponentType="Field"\s+Tag="(\d+)"', base)
    tags = {name: int(tag) for name, tag in references}
    unions = {tags[name] for name in re.findall(r'name="(\w+)_t">\s*<xs:union', impl)}
    newest = max(tag for tag in tags.values() if tag < FIRST_USER_TAG)
    for tag, field in draft.fields.items():
        if field.values and (tag in unions or (field.type == "int" and newest < tag < FIRST_USER_TAG)):
            draft.fields[tag] = replace(field, open=True)


def _entry_orders(dictionary: Dictionary) -> dict[tuple[str | int, ...], list[int]]:
    """The tags of every group, under its MsgType and the counters that lead to it."""
    orders = {}
    pending = [((msg_type,), dictionary.layout(msg_type)) for msg_type in dictionary.messages]
    for path, layout in pending:
        for member in layout:
            if member.entry:
                orders[*path, member.tag] = [each.tag for each in member.entry]
                pending.append(((*path, member.tag), member.entry))
    return orders


def _name_values(draft: Draft, *models: Draft) -> None:
    """Take each value's name from the first model that has it, then correct the sources' slips."""
    for tag, field in draft.fields.items():
        names = dict(field.values)
        for model in reversed(models):
            if model.tags.get(field.name) == tag:
                names.update(
                    (value, name) for value, name in model.fields[tag].values.items() if value in names
                )
        for value, name in names.items():
            for wrong, right in MISSPELT.items():
                name = name.replace(wrong, right)
            names[value] = TRUNCATED.get((tag, value), name)
        draft.fields[tag] = define(tag, field.name, field.type, names.items(), open=field.open)


def _add_repository_facts(draft: Draft, folder: Path) -> None:
    facts = {int(element.findtext("Tag", "")): element for element in _xml(folder / "Fields.xml")}
    for tag in facts.keys() & draft.fields.keys():
        field, fact = draft.fields[tag], facts[tag]
        # A field such as LegSettlType takes its values, and so its range, from another.
        source = int(fact.findtext("EnumDatatype") or tag)
        ranged = source in OPEN_IN_PROSE or any(
            facts[each].findtext("UnionDataType") for each in (tag, source) if each in facts
        )
        draft.fields[tag] = replace(
            field, open=field.open or (ranged and bool(field.values)), deprecated=fact.get("deprecated")
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", type=Path)
    parser.add_argument("folder", type=Path, nargs="?", default=Path(__file__).parent)
    args = parser.parse_args()
    for version in (*VERSIONS, FIXT):
        title = f"{version} at {LAST_PACK}" if version == FIX_LATEST else version
        text = HEADING.format(version=title) + dumps(convert(args.sources, version))
        (args.folder / f"{version}.toml").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
