"""Reads the XML that is not well-formed, but that QuickFIX C++ or Go reads all the same.

They allow a bare &, -- in a comment, a repeated attribute, control characters, a declaration anywhere, and
anything before or after the root. Tags must still be whole and paired.
"""

import re
from xml.etree.ElementTree import Element, SubElement

from fixengine.dictionary.model import DictionaryError

_NAME = r"[\w:.-]++"
_ATTRIBUTE = re.compile(rf"""\s*+({_NAME})\s*+=\s*+("[^"]*+"|'[^']*+')""")
_TOKEN = re.compile(
    r"(?P<text>[^<]++)"
    r"|<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|<!DOCTYPE[^\[>]*+(?:\[.*?]\s*+)?>"
    rf"|</(?P<end>{_NAME})\s*+>"
    rf"""|<(?P<start>{_NAME})(?P<attributes>(?:\s*+{_NAME}\s*+=\s*+(?:"[^"]*+"|'[^']*+'))*+)\s*+(?P<empty>/?)>""",
    re.DOTALL,
)
_REFERENCE = re.compile(r"&(?:(lt|gt|amp|quot|apos)|#([0-9]{1,7})|#x([0-9A-Fa-f]{1,6}));")
_ENTITIES = {"lt": "<", "gt": ">", "amp": "&", "quot": '"', "apos": "'"}


def parse(text: str) -> Element:
    """The first outermost element that can be a dictionary's root. What follows it is not read."""
    path: list[Element] = []
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if token is None:
            raise _fault(text, position, f"cannot read {text[position : position + 60].splitlines()[0]!r}")
        if token["start"]:
            name, attributes = token["start"], _attributes(token["attributes"])
            element = SubElement(path[-1], name, attributes) if path else Element(name, attributes)
            if not token["empty"]:
                path.append(element)
        elif token["end"]:
            if not path or path[-1].tag != token["end"]:
                expected = f"</{path[-1].tag}>" if path else "an opening tag"
                raise _fault(text, position, f"expected {expected}, not </{token['end']}>")
            element = path.pop()
            if not path and (element.tag.endswith(("fix", "repository")) or "major" in element.attrib):
                return element
        elif token["text"] and path and not path[-1].text:
            # Text has no meaning in a dictionary. The first is kept for a warning to quote.
            path[-1].text = token["text"].strip()
        position = token.end()
    raise _fault(text, position, f"<{path[-1].tag}> is never closed" if path else "there is no <fix> element")


def _attributes(text: str) -> dict[str, str]:
    attributes: dict[str, str] = {}
    for name, quoted in _ATTRIBUTE.findall(text):
        attributes.setdefault(name, _REFERENCE.sub(_character, re.sub(r"[\t\n]", " ", quoted[1:-1])))
    return attributes


def _character(reference: re.Match[str]) -> str:
    if reference[1]:
        return _ENTITIES[reference[1]]
    code = int(reference[2]) if reference[2] else int(reference[3], 16)
    return reference[0] if code > 0x10FFFF or 0xD800 <= code <= 0xDFFF else chr(code)


def _fault(text: str, position: int, cause: str) -> DictionaryError:
    line = text.count("\n", 0, position) + 1
    return DictionaryError(f"is not well-formed XML: line {line}: {cause}")
