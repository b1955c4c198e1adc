"""Parses XML that may come from anywhere. Nothing is fetched, and no entity is expanded."""

import re
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.parsers import expat

from fixengine.dictionary import loosexml
from fixengine.dictionary.model import DictionaryError

_LABELS = ("name", "number", "id", "msgtype")


def parse(text: str, warnings: list[str] | None = None) -> Element:
    """The root element, with namespaces dropped from all element names."""
    if "<!ENTITY" in text:
        _refuse_entities(text.lstrip())
    try:
        root = fromstring(text)
    except ParseError as error:
        root = loosexml.parse(text)
        if warnings is not None:
            warnings.append(f"the XML is not well-formed, and is read as QuickFIX reads it: {error}")
    if "xmlns" in text:
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2].rpartition(":")[2]
    return root


def attribute(element: Element, name: str) -> str:
    """An attribute that must be there."""
    value = element.get(name, "").strip()
    if not value:
        raise DictionaryError(f"<{element.tag}> has no {name} attribute")
    return value


def label(element: Element) -> str:
    """What to call an element in an error."""
    return f"{element.tag} {next(filter(None, map(element.get, _LABELS)), '')[:100].strip()}".strip()


def _refuse_entities(text: str) -> None:
    """Those that are used. ElementTree has no hook for declarations."""
    used = set(re.findall(r"[&%]([^\s&%;]++);", text))

    def refuse(name: str, *details: object) -> None:
        if name in used:
            raise DictionaryError(f"declares the entity {name!r}; entities are not allowed in a dictionary")

    scanner = expat.ParserCreate()
    scanner.EntityDeclHandler = refuse
    # What expat cannot read goes to `loosexml`, which knows no declarations.
    with suppress(expat.ExpatError):
        scanner.Parse(text, True)
