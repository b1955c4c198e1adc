"""A message as FIXML. Each field is either written or named in an error."""

from __future__ import annotations

import re
from base64 import b64encode
from collections.abc import Collection

from fixengine.codec import InvalidMessage, Message, RejectReason
from fixengine.codec.content import Content, Fields, Group
from fixengine.codec.inside import content_of, occurrences
from fixengine.codec.values import Scalar
from fixengine.dictionary import packs
from fixengine.dictionary.versions import FIX_LATEST, SP2
from fixengine.encodings.document import Glossary, is_data
from fixengine.encodings.fixml_names import ROOT_ATTRIBUTES, ROOTS, Node, names_of
from fixengine.encodings.fixml_values import fragment_fault, to_xml

Pending = dict[int | str, Scalar | Group]
"""The fields of one FIX level that no element has taken yet."""

# The root and the message's element say these, or they belong to tag=value framing alone.
_IMPLIED = (8, 9, 10, 35, 1128)
_NO_PACKS = f"the bundled FIXML names end with {SP2}, before the extension packs"
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# A parser would turn raw tabs and line ends in an attribute into spaces.
_ESCAPES = str.maketrans(
    {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
)


def to_fixml(message: Message, *, omit: Collection[int] = ()) -> str:
    """A message of FIX 4.4 to 5.0 SP2 as FIXML.

    Raises InvalidMessage, with the tag, for a field that FIXML cannot carry, unless its tag is in `omit`.
    """
    content = content_of(message)
    glossary = Glossary(*content.dictionaries())
    version = glossary.application.version
    node = names_of(version).messages.get(content.msg_type) if version in ROOTS else None
    if version < min(ROOTS):
        text = f"FIXML is for FIX.4.4 and later, not {version}"
        raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
    if version == FIX_LATEST:
        text = f"{FIX_LATEST} cannot be written as FIXML: {_NO_PACKS}"
        raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
    if node is None:
        predicate = f"{content.msg_type[:20]!a} has no FIXML element in {version}"
        if glossary.application.extension_packs and packs.has_message(content.msg_type):
            predicate += f": {_NO_PACKS}"
        raise glossary.fault(RejectReason.INVALID_MSG_TYPE, 35, predicate)

    writer = _Writer(content, glossary, omit)
    header = writer.pending(content.header) | writer.pending(content.trailer)
    body = writer.pending(content.body)
    header.pop(35, None)
    namespace, release = ROOTS[version]
    root = f'FIXML xmlns="{namespace}" v="{release}"{writer.attributes(ROOT_ATTRIBUTES, header)}'
    written = writer.element(
        node, body, required=True, first=writer.element(names_of(version).header, header)
    )
    writer.finish({key: value for key, value in header.items() if key not in _IMPLIED} | body)
    return f"<{root}>{written}</FIXML>"


class _Writer:
    def __init__(self, content: Content, glossary: Glossary, omit: Collection[int]) -> None:
        self._content = content
        self._glossary = glossary
        self._omit = omit

    def pending(self, fields: Fields) -> Pending:
        """Data lengths are left out here, and computed if the element has an attribute for them."""
        found = list(occurrences(self._content, fields))
        lengths = {self._glossary.field(tag).length_tag for _, tag, _ in found}
        return {key: value for key, tag, value in found if tag not in lengths and tag not in self._omit}

    def finish(self, pending: Pending) -> None:
        for key in pending:
            if isinstance(key, str):
                raise self._refusal(int(key.partition("#")[0]), "it appears more than once")
            if self._glossary.application.extension_packs and packs.adds_to_message(
                self._content.msg_type, key
            ):
                raise self._refusal(key, _NO_PACKS)
            raise self._refusal(key, "the standard gives it no name at this place")

    def element(self, node: Node, pending: Pending, *, required: bool = False, first: str = "") -> str:
        attributes = self.attributes(node.attributes, pending)
        inside = [first]
        if node.content is not None and node.content in pending:
            inside.append(self._fragment(node.content, pending.pop(node.content)))
        for child in node.children.values():
            if child.counter is None:
                inside.append(self.element(child, pending, required=child.element in node.required))
            elif child.counter in pending:
                inside += self._entries(child, child.counter, pending.pop(child.counter))
        if any(inside):
            return f"<{node.element}{attributes}>{''.join(inside)}</{node.element}>"
        return f"<{node.element}{attributes}/>" if attributes or required else ""

    def attributes(self, names: dict[str, int], pending: Pending) -> str:
        texts: dict[int | None, str] = {}
        for tag in names.values():
            if tag not in pending:
                continue
            field, value = self._glossary.field(tag), pending.pop(tag)
            if isinstance(value, Group):
                raise self._refusal(tag, "it is not the counter of a group")
            if is_data(field):
                data = self._content.data(tag, value)
                texts[field.length_tag], texts[tag] = str(len(data)), b64encode(data).decode()
                continue
            text = self._content.text(tag, value)
            if _NOT_XML.search(text):
                raise self._refusal(tag, "it holds a control character")
            try:
                texts[tag] = to_xml(field.type, text).translate(_ESCAPES)
            except ValueError as error:
                raise self._refusal(tag, str(error)) from None
        return "".join(f' {name}="{texts[tag]}"' for name, tag in names.items() if tag in texts)

    def _entries(self, node: Node, counter: int, group: Scalar | Group) -> list[str]:
        if not isinstance(group, Group):
            if self._content.text(counter, group).strip("0"):
                raise self._refusal(counter, "it has a count but no entries")
            return []
        written = []
        for entry in group:
            pending = self.pending(entry)
            written.append(self.element(node, pending, required=True))
            self.finish(pending)
        return written

    def _fragment(self, tag: int, value: Scalar | Group) -> str:
        data = self._content.data(tag, value)
        if fault := fragment_fault(data):
            raise self._refusal(tag, fault)
        return data.decode()

    def _refusal(self, tag: int, cause: str) -> InvalidMessage:
        return self._glossary.fault(RejectReason.OTHER, tag, f"cannot be carried in FIXML: {cause}")
