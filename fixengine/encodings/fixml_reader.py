"""FIXML into a message. A document type declaration is refused, so no entity is ever expanded or fetched."""

from __future__ import annotations

import re
from typing import Any, NoReturn
from xml.parsers import expat

from fixengine.codec import InvalidMessage, Message, RejectReason
from fixengine.dictionary import APPL_VER_IDS, FIXT, begin_string_of, bundled, version_of
from fixengine.dictionary.versions import ASSUMED
from fixengine.encodings.document import Glossary, is_data, text_of
from fixengine.encodings.fixml_names import ROOT_ATTRIBUTES, ROOTS, Node, names_of
from fixengine.encodings.fixml_values import fragment_fault, from_xml

_XSI = "http://www.w3.org/2001/XMLSchema-instance "
# These date the schema, and say nothing of the message.
_SCHEMA_ATTRIBUTES = ("v", "r", "s", "xr")
_START_TAG = re.compile(rb"""<(?:[^>"']+|"[^"]*"|'[^']*')*+>""")


def from_fixml(document: str | bytes) -> Message:
    """Read a FIXML document that holds one message, or raise InvalidMessage."""
    try:
        return _Reader(text_of(document).encode()).read()
    except (expat.ExpatError, UnicodeError) as error:
        _refuse(f"The document is not well-formed XML: {error}")


class _Reader:
    """Follows the tree of names as the elements go by, so a stray one is refused at once."""

    _version: str
    _glossary: Glossary

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._parser = expat.ParserCreate("utf-8", " ")
        self._namespace: str | None = None
        self._msg_type: str | None = None
        self._header: dict[int, Any] = {}
        self._body: dict[int, Any] = {}
        self._open: list[tuple[Node, dict[int, Any]]] = []
        self._content_start = 0
        self._content_depth = 0

    def read(self) -> Message:
        parser = self._parser
        parser.StartDoctypeDeclHandler = lambda *_: _refuse(
            "FIXML may not have a DOCTYPE or declare entities"
        )
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.Parse(self._data, True)
        if self._msg_type is None:
            _refuse("<FIXML> holds no message")
        header, version = self._header, self._version
        if header.pop(35, self._msg_type) != self._msg_type:
            raise self._glossary.fault(RejectReason.INVALID_MSG_TYPE, 35, "contradicts the message's element")
        if 1128 in header and version_of(header[1128]) != version:
            predicate = f"contradicts the document's version, {version}"
            raise self._glossary.fault(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, predicate)
        if header.keys() & ROOT_ATTRIBUTES.values() or begin_string_of(version) == FIXT:
            header[8] = FIXT
            if version != ASSUMED:
                header[1128] = APPL_VER_IDS[version]
        return Message(self._msg_type, self._body, header={8: version} | header, version=version)

    def _start(self, qualified: str, attributes: dict[str, str]) -> None:
        if self._open and self._open[-1][0].content:
            self._content_depth += 1
            return
        namespace, _, name = qualified.rpartition(" ")
        if self._namespace is None:
            self._root(namespace, name, attributes)
            return
        if namespace != self._namespace:
            _refuse(f"<{name[:80]}> is not in the namespace of <FIXML>")
        node, fields = self._child(name) if self._open else self._message(name)
        self._open.append((node, fields))
        self._attributes(node.element, node.attributes, attributes, fields)
        if node.content and (start_tag := _START_TAG.match(self._data, self._parser.CurrentByteIndex)):
            self._content_start = start_tag.end()

    def _end(self, qualified: str) -> None:
        if self._content_depth:
            self._content_depth -= 1
        elif self._open:
            node, fields = self._open.pop()
            if node.content and (data := self._data[self._content_start : self._parser.CurrentByteIndex]):
                if fault := fragment_fault(data):
                    _refuse(f"The content of <{node.element}> cannot stand alone: {fault}", node.content)
                self._put(fields, node.content, data)

    def _text(self, text: str) -> None:
        if text.strip() and not (self._open and self._open[-1][0].content):
            _refuse(f"FIXML has no text between its elements, but line {self._parser.CurrentLineNumber} does")

    def _root(self, namespace: str, name: str, attributes: dict[str, str]) -> None:
        if name != "FIXML":
            _refuse(f"The root element is <{name[:80]}>, not <FIXML>")
        self._namespace = namespace
        self._version = version = _version(namespace, attributes.get("v"))
        self._glossary = Glossary(bundled(FIXT), bundled(version))
        rest = {key: value for key, value in attributes.items() if key not in _SCHEMA_ATTRIBUTES}
        self._attributes(name, ROOT_ATTRIBUTES, rest, self._header)

    def _message(self, name: str) -> tuple[Node, dict[int, Any]]:
        names = names_of(self._version)
        if name == "Batch" or self._msg_type is not None:
            _refuse("The document must hold one message, and no <Batch>")
        if name not in names.msg_types:
            _refuse(f"<{name[:80]}> is not a message of {self._version}")
        self._msg_type = names.msg_types[name]
        return names.messages[self._msg_type], self._body

    def _child(self, name: str) -> tuple[Node, dict[int, Any]]:
        parent, fields = self._open[-1]
        if name == "Hdr" and len(self._open) == 1:
            return names_of(self._version).header, self._header
        node = parent.children.get(name)
        if node is None:
            _refuse(f"<{parent.element}> has no element <{name[:80]}> in {self._version}")
        if node.counter is None:
            return node, fields
        entry: dict[int, Any] = {}
        fields.setdefault(node.counter, []).append(entry)
        return node, entry

    def _attributes(
        self, element: str, known: dict[str, int], given: dict[str, str], fields: dict[int, Any]
    ) -> None:
        glossary = self._glossary
        for name, text in given.items():
            if name.startswith(_XSI):
                continue
            if name not in known:
                _refuse(f"<{element}> has no attribute {name[:80]} in {self._version}")
            field = glossary.field(known[name])
            if is_data(field):
                self._put(fields, field.tag, glossary.from_base64(field.tag, text))
                continue
            try:
                value = from_xml(field.type, text)
            except ValueError as error:
                predicate = f"in <{element}> is not a well-formed {field.type}: {error}"
                raise glossary.fault(RejectReason.INCORRECT_DATA_FORMAT, field.tag, predicate) from None
            self._put(fields, field.tag, value)

    def _put(self, fields: dict[int, Any], tag: int, value: str | bytes) -> None:
        if tag in fields:
            raise self._glossary.fault(RejectReason.TAG_APPEARS_MORE_THAN_ONCE, tag, "appears more than once")
        fields[tag] = value


def _version(namespace: str, release: str | None) -> str:
    """`v` is written in many ways, such as "5.0 SP2" and "FIX.5.0SP2". Without it the namespace decides."""
    if release is None and not namespace:
        return ASSUMED  # As `decode` assumes where nothing is said.
    for version, (standard_namespace, _) in ROOTS.items():
        if release is None:
            if namespace == standard_namespace:
                return version
        elif "FIX." + release.replace(" ", "").removeprefix("FIX.") == version:
            return version
    text = f"<FIXML> must state one of {', '.join(ROOTS)}, by its v attribute or its namespace"
    raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)


def _refuse(text: str, tag: int | None = None) -> NoReturn:
    raise InvalidMessage(RejectReason.XML_VALIDATION_ERROR, tag, text) from None
