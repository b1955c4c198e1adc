"""The FIX JSON encoding: Header, Body and Trailer; names as keys, strings as values, groups as arrays.

The standard is silent on three things, settled here so that nothing is lost: data is base64; a tag's second
occurrence has a key like "5002#2"; and text that is not UTF-8 has its bytes beside it, as in "Text#base64".
"""

from __future__ import annotations

import json
from base64 import b64encode
from decimal import Decimal
from typing import Any

from fixengine.codec import InvalidMessage, Message, RejectReason, bind, dictionaries_of
from fixengine.codec.content import Content, Fields, Group
from fixengine.codec.fieldmap import MAX_DEPTH
from fixengine.codec.inside import assemble, content_of, key_of, occurrences
from fixengine.codec.values import decode_text, format_number
from fixengine.dictionary import APPL_VER_IDS, FIXT, Dictionary, bundled, packs, version_of
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.dictionary.versions import ASSUMED, FIX_LATEST, SP2
from fixengine.dictionary.with_packs import with_packs
from fixengine.encodings.document import Glossary, is_data, malformed, text_of

_PARTS = ("Header", "Body", "Trailer")
_BYTES = "#base64"


def to_json(message: Message, *, indent: int | None = None) -> str:
    """A message as FIX JSON. BodyLength, CheckSum, group counts and data lengths follow from the rest."""
    content = content_of(message)
    glossary = Glossary(*content.dictionaries())
    header, body, trailer = (
        _write(content, glossary, fields) for fields in (content.header, content.body, content.trailer)
    )
    version = content.stated_version()
    opening = {"BeginString": content.begin_string()} if version else {}
    opening["MsgType"] = content.msg_type
    # A session's default version is not on the wire, and a reader with no session assumes SP2.
    if version in APPL_VER_IDS and version != ASSUMED and content.begin_string() == FIXT:
        opening["ApplVerID"] = APPL_VER_IDS[version]
    return json.dumps(dict(zip(_PARTS, (opening | header, body, trailer), strict=True)), indent=indent)


def _write(content: Content, glossary: Glossary, fields: Fields) -> dict[str, Any]:
    found = list(occurrences(content, fields))
    computed = {9, 10, *(glossary.field(tag).length_tag for _, tag, _ in found)}
    written: dict[str, Any] = {}
    for key, tag, value in found:
        if tag in computed:
            continue
        field = glossary.field(tag)
        name = field.name if field.name and key == tag else str(key)
        if isinstance(value, Group):
            written[name] = [_write(content, glossary, entry) for entry in value]
        elif is_data(field):
            written[name] = b64encode(content.data(tag, value)).decode()
        else:
            written[name] = text = content.text(tag, value)
            if isinstance(value, bytes) and value != text.encode() and text == decode_text(value, "utf-8"):
                written[name + _BYTES] = b64encode(value).decode()
    return written


def from_json(document: str | bytes, *, dictionary: Dictionary | None = None) -> Message:
    """Read FIX JSON, or raise InvalidMessage. `dictionary` replaces the bundled one of its version."""
    header, body, trailer = _parse(text_of(document))
    msg_type = _stated(header, "MsgType", 35)
    if msg_type is None:
        raise InvalidMessage(RejectReason.REQUIRED_TAG_MISSING, 35, "MsgType(35) is missing from Header")
    begin_string = _stated(header, "BeginString", 8)
    version = _version(begin_string, _stated(header, "ApplVerID", 1128), dictionary)
    if dictionary is None:
        is_sp2 = version in (SP2, None) and msg_type not in ADMIN_TYPES
        dictionary = with_packs() if is_sp2 and _uses_packs(msg_type, body) else None
    elif (version, dictionary.version) == (SP2, FIX_LATEST):
        dictionary = with_packs(dictionary)

    probe = Message(msg_type, header={8: begin_string} if begin_string else None, version=version)
    if dictionary:
        bind(probe, dictionary)
    glossary = Glossary(*dictionaries_of(probe))
    # As on the wire, a session message of FIXT.1.1 has no application version.
    version = FIXT if begin_string and glossary.application.version == FIXT else probe.version
    parts = [_read(probe, glossary, part, 0) for part in (header, body, trailer)]
    message = assemble(msg_type, version, parts, lambda tag: glossary.field(tag).name)
    if dictionary:
        bind(message, dictionary)
    return message


def _parse(text: str) -> list[dict[str, Any]]:
    try:
        # A bare number keeps its digits: it never becomes a float.
        root = json.loads(text, object_pairs_hook=_unique, parse_int=str, parse_float=_digits)
    except json.JSONDecodeError as error:
        raise malformed(f"The document is not JSON: {error}") from None
    except RecursionError:
        raise malformed("The document is nested too deeply") from None
    if not isinstance(root, dict) or "Header" not in root or root.keys() - set(_PARTS):
        raise malformed("A FIX JSON message is an object with Header, Body and Trailer, and nothing else")
    parts = [root.get(name, {}) for name in _PARTS]
    if not all(isinstance(part, dict) for part in parts):
        raise malformed("Header, Body and Trailer must each be an object")
    return parts


def _digits(number: str) -> str:
    """FIX has no exponent form."""
    try:
        return format_number(Decimal(number)) if "e" in number.lower() else number
    except (ValueError, ArithmeticError):
        raise malformed(f"The number {number[:40]} is too large or too small for FIX") from None


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found:
            raise malformed(f"The key {name[:80]!a} appears twice in one object")
        found[name] = value
    return found


def _stated(header: dict[str, Any], name: str, tag: int) -> str | None:
    value = header.get(name, header.get(str(tag)))
    if value is not None and not isinstance(value, str):
        raise InvalidMessage(RejectReason.INCORRECT_DATA_FORMAT, tag, f"{name}({tag}) must be a string")
    return value


def _version(begin_string: str | None, appl_ver_id: str | None, dictionary: Dictionary | None) -> str | None:
    if appl_ver_id is not None:
        if version := version_of(appl_ver_id):
            return version
        text = f"ApplVerID(1128) {appl_ver_id[:20]!a} is not a version of FIX"
        raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
    if begin_string == FIXT:
        return dictionary.version if dictionary and dictionary.version != FIXT else ASSUMED
    return version_of(begin_string or "")


def _uses_packs(msg_type: str, body: dict[str, Any]) -> bool:
    """A session with `extension_packs` calls its messages SP2, so only their names show the packs."""
    sp2, levels = bundled(SP2), [body]
    for level in levels:
        if any(name not in sp2.tags and not name[:1].isdigit() and packs.tag_named(name) for name in level):
            return True
        groups = (value for value in level.values() if isinstance(value, list))
        levels += [entry for group in groups for entry in group if isinstance(entry, dict)]
    return msg_type not in sp2.messages and packs.has_message(msg_type)


def _read(probe: Message, glossary: Glossary, given: dict[str, Any], depth: int) -> dict[int | str, Any]:
    fields: dict[int | str, Any] = {}
    for name, value in given.items():
        if value is None or (name.endswith(_BYTES) and name.removesuffix(_BYTES) in given):
            continue
        place = key_of(name)
        tag = glossary.tag(name) or content_of(probe).tag_of(place)
        if tag is None:
            hint = content_of(probe).advice(name)
            text = f"{name[:80]!a} is not a field of {glossary.application.version}{hint}"
            raise InvalidMessage(RejectReason.INVALID_TAG_NUMBER, None, text)
        key = tag if isinstance(place, int | str) else name
        if key in fields:
            raise glossary.fault(RejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag, "appears more than once")
        if isinstance(value, str):
            fields[key] = _read_value(glossary, tag, value, given)
        elif isinstance(value, bool) and glossary.field(tag).type == "Boolean":
            fields[key] = format_number(value)
        elif isinstance(value, list) and all(isinstance(entry, dict) for entry in value):
            if depth >= MAX_DEPTH:
                raise glossary.fault(RejectReason.OTHER, tag, f"nests groups more than {MAX_DEPTH} deep")
            fields[key] = [_read(probe, glossary, entry, depth + 1) for entry in value]
        else:
            predicate = "must be a string, or for a group an array of objects"
            raise glossary.fault(RejectReason.INCORRECT_DATA_FORMAT, tag, predicate)
        if isinstance(exact := given.get(name + _BYTES), str):
            raw = glossary.from_base64(tag, exact)
            if decode_text(raw, "utf-8") == value:  # Otherwise the text has been edited since.
                fields[key] = raw
    return {key: value for key, value in fields.items() if key not in (9, 10)}


def _read_value(glossary: Glossary, tag: int, text: str, siblings: dict[str, Any]) -> str | bytes:
    field = glossary.field(tag)
    if not is_data(field):
        return text
    # Other engines write data as text beside its length, which base64 would always exceed.
    length_tag = field.length_tag or 0
    length = siblings.get(glossary.field(length_tag).name, siblings.get(str(length_tag)))
    if length == str(len(text.encode(errors="replace"))):
        return text
    return glossary.from_base64(tag, text)
