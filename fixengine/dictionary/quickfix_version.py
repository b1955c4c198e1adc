"""The version that a QuickFIX file's root states. The engines load a file whatever numbers it has there."""

import re
from xml.etree.ElementTree import Element

from fixengine.dictionary.labels import is_application_type
from fixengine.dictionary.model import DictionaryError
from fixengine.dictionary.versions import FIX_LATEST, FIXT, SP2, VERSIONS

_FIX5 = ("FIX.5.0", "FIX.5.0SP1", SP2)
# A field that each service pack introduced, newest first.
_SERVICE_PACK_MARKS = (("MDStreamID", SP2), ("ApplID", "FIX.5.0SP1"))
_EXTENSION_PACK_MARK = "fields/field[@name='SideTradeID'][@number='1506']"


def version_of_file(root: Element, warnings: list[str]) -> str:
    if _is_latest(root):
        return FIX_LATEST
    for name in ("major", "minor"):
        if name not in root.attrib:
            raise DictionaryError(f"<{root.tag}> has no {name} attribute")
    if _lacks_service_pack(root):
        names = {field.get("name") for field in root.iterfind("fields/field")}
        return next((version for name, version in _SERVICE_PACK_MARKS if name in names), "FIX.5.0")
    if version := _stated(root):
        return version
    if not any(is_application_type(each.get("msgtype", "")) for each in root.iter("message")):
        version = FIXT
    else:
        version = "FIX.4.4" if root.find("header/*") is not None and _number(root, "major") != "5" else SP2
    stated = " ".join(
        f"{key}={root.get(key)!r}" for key in ("major", "minor", "servicepack") if key in root.attrib
    )
    warnings.append(f"<fix {stated}> is no version of FIX; by its content the file is {version}")
    return version


def other_versions(root: Element) -> tuple[str, ...]:
    """The versions that the file may stand for, where it does not state one exactly."""
    if _is_latest(root):
        return (SP2,)
    versions = _FIX5 if _lacks_service_pack(root) else ()
    # QuickFIX calls its file with the extension packs SP2.
    has_packs = _stated(root) in _FIX5 and root.find(_EXTENSION_PACK_MARK) is not None
    return (*versions, FIX_LATEST) if has_packs else versions


def _stated(root: Element) -> str | None:
    major, minor, pack = (_number(root, name) for name in ("major", "minor", "servicepack"))
    if (major, minor) == ("1", "1"):
        return FIXT
    version = f"FIX.{major}.{minor}" + (f"SP{pack}" if major == "5" and pack not in ("", "0") else "")
    return version if version in VERSIONS else None


def _is_latest(root: Element) -> bool:
    return f"FIX.{root.get('major', '').strip().title()}" == FIX_LATEST


def _lacks_service_pack(root: Element) -> bool:
    """QuickFIX/J's files for 5.0, SP1 and SP2 all say only 5.0."""
    return _stated(root) == "FIX.5.0" and not _number(root, "servicepack")


def _number(root: Element, name: str) -> str:
    """Without the blanks, zeros or "SP" that people put before it."""
    return re.sub(r"(?i)^(SP)?0*(?=[0-9])", "", root.get(name, "").strip())
