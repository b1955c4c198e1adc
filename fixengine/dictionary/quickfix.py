"""Reads the XML data dictionaries of QuickFIX, QuickFIX/J, QuickFIX/Go and QuickFIX/n.

What any of them loads is loaded, with a warning for what is odd. Where they read a file differently, the
reading is that of C++ and Java; where those two differ, it is the one that refuses neither's messages.
"""

from collections import defaultdict
from xml.etree.ElementTree import Element

from fixengine.dictionary.draft import MSG_TYPE, Draft
from fixengine.dictionary.errors import within
from fixengine.dictionary.names import Names
from fixengine.dictionary.quickfix_fields import read_fields
from fixengine.dictionary.quickfix_layouts import Layouts, Members, Unresolved
from fixengine.dictionary.quickfix_outline import sections, strays
from fixengine.dictionary.quickfix_version import version_of_file
from fixengine.dictionary.versions import begin_string_of
from fixengine.dictionary.xmltree import label


def read(root: Element) -> Draft:
    warnings = list(strays(root))
    draft = Draft(version_of_file(root, warnings), warnings=warnings)
    layouts = Layouts(root, read_fields(root, draft), draft)
    # C++ skips the components of a header or trailer, and all of those of a FIX 5 file.
    is_transport = begin_string_of(draft.version) == draft.version and root.get("major", "") < "5"
    spare = ("component",) if is_transport else ("component", "field", "group")
    for name in ("header", "trailer"):
        for section in sections(root, name)[:1]:
            with within(name):
                setattr(draft, name, layouts.members(section, name, spare=spare))
    _read_messages(root, layouts, draft)
    layouts.read_unused_components()
    return draft


def _read_messages(root: Element, layouts: Layouts, draft: Draft) -> None:
    definitions: dict[str, list[tuple[str, Members]]] = defaultdict(list)
    for number, section in enumerate(sections(root, "messages")):
        for element in section.iterfind("message"):
            place, msg_type = label(element), element.get("msgtype", "").strip()
            if not MSG_TYPE.fullmatch(msg_type):
                draft.warnings.append(f"{place}: {msg_type!r} is not a MsgType, so the message is left out")
                continue
            try:
                with within(place):
                    members = layouts.members(element, place)
            except Unresolved as error:
                # C++ and Java read only the first section.
                if number == 0:
                    raise
                draft.warnings.append(f"{error}; the message is left out")
            else:
                definitions[msg_type].append((element.get("name", ""), members))
    names = Names("message", (each[0][0] for each in definitions.values()), draft.warnings)
    for msg_type, ((name, members), *later) in definitions.items():
        if later:
            stated = " and ".join(name for name, _ in definitions[msg_type])
            draft.warnings.append(
                f"MsgType {msg_type} is defined more than once, as {stated}; "
                "it has the first name, and the members and requirements of all"
            )
        for _, more in later:
            members += more if more != members else ()
        draft.set_message(msg_type, names.claim(name, msg_type), members)
