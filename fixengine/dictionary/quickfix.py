"""Reads the XML data dictionaries of QuickFIX, QuickFIX/J and QuickFIX/Go."""

from xml.etree.ElementTree import Element

from fixengine.dictionary.draft import MAX_DEPTH, TOO_DEEP, Draft
from fixengine.dictionary.errors import within
from fixengine.dictionary.fields import define, foreign_type, parse_tag
from fixengine.dictionary.model import ComponentRef, DictionaryError, Field, FieldRef, GroupRef, Ref
from fixengine.dictionary.versions import FIX_LATEST, FIXT, SP2, VERSIONS
from fixengine.dictionary.xmltree import attribute, label

# A field that each service pack introduced, newest first.
_SERVICE_PACK_MARKS = (("MDStreamID", "SP2"), ("ApplID", "SP1"))
_EXTENSION_PACK_MARK = "fields/field[@name='SideTradeID'][@number='1506']"


def read(root: Element) -> Draft:
    draft = Draft(_version(root))
    for element in root.iterfind("fields/field"):
        with within(label(element)):
            draft.add_field(_field(element, draft.version))
    if not draft.fields:
        raise DictionaryError("<fields> is missing or empty")
    if _lacks_service_pack(root):
        draft.version += next((pack for name, pack in _SERVICE_PACK_MARKS if name in draft.tags), "")
    for element in root.iterfind("components/component"):
        with within(label(element)):
            name, members = attribute(element, "name"), _members(element, draft)
            if name in draft.components and draft.components[name].members != members:
                raise DictionaryError("is defined twice")
            draft.set_component(name, members)
    with within("header"):
        draft.header = _members(root.find("header"), draft)
    with within("trailer"):
        draft.trailer = _members(root.find("trailer"), draft)
    for element in root.iterfind("messages/message"):
        with within(label(element)):
            msg_type = attribute(element, "msgtype")
            if msg_type in draft.messages:
                raise DictionaryError(f"MsgType {msg_type} is already {draft.messages[msg_type].name}")
            draft.set_message(msg_type, attribute(element, "name"), _members(element, draft))
    return draft


def other_versions(root: Element) -> tuple[str, ...]:
    """The versions that the file may stand for, where it does not state one exactly."""
    versions = tuple(v for v in VERSIONS if v.startswith("FIX.5")) if _lacks_service_pack(root) else ()
    # QuickFIX calls its file with the extension packs SP2, and one that says Latest serves SP2 sessions too.
    has_packs = root.get("major") == "Latest" or root.find(_EXTENSION_PACK_MARK) is not None
    return (*versions, FIX_LATEST) if has_packs and _version(root).startswith("FIX.5") else versions


def _lacks_service_pack(root: Element) -> bool:
    """QuickFIX/J's files for 5.0, SP1 and SP2 all say only 5.0."""
    return root.get("major") == "5" and not root.get("servicepack")


def _version(root: Element) -> str:
    major = attribute(root, "major")
    if major == "Latest":
        return SP2
    version = f"{root.get('type', 'FIXT' if major == '1' else 'FIX')}.{major}.{attribute(root, 'minor')}"
    if major == "5" and root.get("servicepack", "0") not in ("", "0"):
        version += f"SP{root.get('servicepack')}"
    if version not in (*VERSIONS, FIXT):
        raise DictionaryError(f"<fix> names {version}, which is not a version from FIX.4.0 to FIX.5.0SP2")
    return version


def _field(element: Element, version: str) -> Field:
    return define(
        parse_tag(attribute(element, "number")),
        attribute(element, "name"),
        foreign_type(attribute(element, "type"), version),
        [(attribute(value, "enum"), value.get("description", "")) for value in element.findall("value")],
        open=element.get("allowOtherValues", "").lower() == "true",
    )


def _members(parent: Element | None, draft: Draft, depth: int = 0) -> tuple[Ref, ...]:
    if depth > MAX_DEPTH:
        raise DictionaryError(TOO_DEEP)
    members: list[Ref] = []
    for element in () if parent is None else parent:
        required = element.get("required") in ("Y", "y")
        if element.tag == "component":
            members.append(ComponentRef(attribute(element, "name"), required))
        elif element.tag == "group" and len(element):
            with within(label(element)):
                entry = _members(element, draft, depth + 1)
            members.append(GroupRef(draft.tag(attribute(element, "name")), required, entry))
        elif element.tag in ("field", "group"):
            members.append(FieldRef(draft.tag(attribute(element, "name")), required))
        else:
            raise DictionaryError(f"<{element.tag}> is not a member: expected field, group or component")
    return tuple(members)
