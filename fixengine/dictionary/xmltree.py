"""Parses XML that may come from anywhere. Nothing is fetched, and no entity is expanded."""

from typing import NoReturn
from xml.etree.ElementTree import Element, ParseError, fromstring
from xml.parsers import expat

from fixengine.dictionary.model import DictionaryError


def parse(text: str) -> Element:
    """The root element, with namespaces dropped from all element names."""
    text = text.lstrip()
    try:
        if "<!ENTITY" in text:
            # ElementTree has no hook for declarations, and the words may be only a comment.
            scanner = expat.ParserCreate()
            scanner.EntityDeclHandler = _refuse
            scanner.Parse(text, True)
        root = fromstring(text)
    except (ParseError, expat.ExpatError) as error:
        raise DictionaryError(f"is not well-formed XML: {error}") from None
    if "xmlns" in text:
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
    return root


def attribute(element: Element, name: str) -> str:
    """An attribute that must be there."""
    value = element.get(name, "").strip()
    if not value:
        raise DictionaryError(f"<{element.tag}> has no {name} attribute")
    return value


def label(element: Element) -> str:
    """What to call an element in an error."""
    return f"{element.tag} {element.get('name') or element.get('number') or element.get('id', '')}".strip()


def _refuse(name: str, *details: object) -> NoReturn:
    raise DictionaryError(f"declares the entity {name!r}; entities are not allowed in a dictionary")
