"""Finds the sections of a QuickFIX file, and warns of whatever in it no engine reads."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from fixengine.dictionary.xmltree import label

_SECTIONS = ("header", "trailer", "messages", "components", "fields")
_MEMBERS = {name: f"{name} member" for name in ("field", "group", "component")}
# By what an element is: its attributes, and what each of its children is.
_FORMS: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    "header": ((), _MEMBERS),
    "trailer": ((), _MEMBERS),
    "messages": ((), {"message": "message"}),
    "message": (("name", "msgtype", "msgcat"), _MEMBERS),
    "components": ((), {"component": "component"}),
    "component": (("name",), _MEMBERS),
    "fields": ((), {"field": "field"}),
    "field": (("number", "name", "type", "allowOtherValues"), {"value": "value"}),
    "value": (("enum", "description"), {}),
    "field member": (("name", "required"), {}),
    "group member": (("name", "required"), _MEMBERS),
    "component member": (("name", "required"), {}),
}


def sections(root: Element, name: str) -> list[Element]:
    """The main one first. Java and .NET also find a section that has slipped into another element."""
    return list(dict.fromkeys((*root.findall(name), *root.iterfind(f".//{name}"))))


def strays(root: Element) -> Iterator[str]:
    """A warning for each element, attribute and text that has no effect."""
    if root.tag != "fix":
        yield f"the root is <{root.tag}>, and is read as <fix>"
    yield from _stray_content(root, dict.fromkeys(_SECTIONS, ""), "<fix>")
    attributes: dict[tuple[str, str], str] = {}
    for name in _SECTIONS:
        found = sections(root, name)
        if len(found) > 1:
            outcome = "only the first is read" if name in ("header", "trailer") else "all are read"
            yield f"<{name}> appears {len(found)} times; {outcome}"
        pending = [(section, name, f"<{name}>") for section in reversed(found)]
        while pending:
            element, form, place = pending.pop()
            known, children = _FORMS[form]
            for key in element.attrib:
                if key not in known:
                    attributes.setdefault((element.tag, key), place)
            if len(element) or element.text:
                yield from _stray_content(element, children, place)
                pending += [
                    (
                        child,
                        children[child.tag],
                        label(child) if form in ("messages", "components", "fields") else place,
                    )
                    for child in reversed(element)
                    if child.tag in children
                ]
    for (tag, key), place in attributes.items():
        yield f"{place}: the attribute {key} of <{tag}> is ignored, here and wherever else it appears"


def _stray_content(parent: Element, expected: dict[str, str], place: str) -> Iterator[str]:
    for child in parent:
        if child.tag in expected:
            continue
        if child.tag in _SECTIONS:
            yield f"{place}: <{child.tag}> belongs directly inside <fix>"
        else:
            name = f" name={child.get('name')!r}" if child.get("name") else ""
            yield f"{place}: <{child.tag}{name}> has no meaning inside <{parent.tag}>, and is ignored"
    for text in (parent.text, *(child.tail for child in parent)):
        if text and not text.isspace():
            yield f"{place}: the text {text.strip()[:40]!r} is ignored"
