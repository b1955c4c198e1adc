"""Fits the dictionaries of one session together, and says what in them then has no effect.

QuickFIX knows the standard header and the session messages without its dictionary, so files leave out parts
that a session needs. They are borrowed from the bundled dictionary.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache

from fixengine.dictionary.bundled import bundled
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.document import DEFINITIONS, SECTIONS
from fixengine.dictionary.draft import Draft
from fixengine.dictionary.labels import is_application_type
from fixengine.dictionary.model import ADMIN_TYPES, Dictionary, FieldRef, GroupRef, Layout, Member, Ref
from fixengine.dictionary.versions import FIXT, begin_string_of

_PARTS = (*SECTIONS, *sorted(ADMIN_TYPES))
_XML_DATA = 213


def arrange(
    begin_string: str, own: Mapping[str, Dictionary]
) -> tuple[dict[str, Dictionary], list[tuple[str, str]]]:
    """The dictionaries for a `Catalog`, and warnings, each with the key of the one that it is about."""
    arranged, warnings = dict(own), []
    named = own.get(begin_string)
    if named is not None and named.extension is None:
        arranged[begin_string], borrowed = _completed(named)
        if borrowed:
            warnings.append((begin_string, f"the file lacks {borrowed}; the standard's are used"))
    if begin_string != FIXT:
        return arranged, warnings
    for key, application in own.items():
        # A file that extends a version has its changes made by the catalog.
        if application.version == FIXT or application.extension is not None:
            continue
        if any(rule.msg_type in ADMIN_TYPES for rule in application.rules) and not _same_file(
            application, named
        ):
            warnings.append((key, f"its rules for session messages hold only if it is named for {FIXT} too"))
        transport = arranged.get(FIXT) or bundled(FIXT)
        extras = _extras(application, transport)
        if not extras:
            continue
        listed = _listed(application, extras)
        if named is None and begin_string_of(application.version) == FIXT:
            arranged[FIXT] = _extended(transport, application)
            outcome = (
                f"added to {FIXT} as optional; to use its session layer as written, name it for {FIXT} too"
            )
        else:
            outcome = f"not used, since the session layer is that of the {FIXT} dictionary"
        warnings.append((key, f"{listed}: {outcome}"))
    return arranged, warnings


def transport_of(dictionary: Dictionary) -> Dictionary:
    """The session layer that goes with a dictionary on its own."""
    begin_string, own = begin_string_of(dictionary.version), {dictionary.version: dictionary}
    if begin_string == dictionary.version:
        return dictionary
    return Catalog(begin_string, arrange(begin_string, own)[0]).transport


def hidden_messages(transport: Dictionary, version: str, application: Dictionary | None = None) -> list[str]:
    """The application messages of a FIXT file that a version's own or bundled dictionary defines too."""
    if _same_file(transport, application):
        return []
    own = [each for each in transport.messages.values() if is_application_type(each.msg_type)]
    return [each.name for each in own if each.msg_type in (application or bundled(version)).messages]


def _same_file(one: Dictionary, other: Dictionary | None) -> bool:
    return other is not None and one.messages is other.messages


@lru_cache(maxsize=256)
def _completed(transport: Dictionary) -> tuple[Dictionary, str]:
    """With what every session needs, and a list of that."""
    standard, draft = bundled(transport.version), Draft.of(transport)
    unplaced = transport.fields.keys() - {tag for _, members in draft.layouts() for tag in _tags(members)}
    lacking: dict[str, Layout] = {}
    absent = []
    for part in _PARTS:
        layout = _layout(standard, part)
        if part not in SECTIONS and part not in transport.messages:
            absent.append(standard.messages[part].name)
            draft.set_message(part, _free_name(absent[-1], draft), _copied(layout, standard, draft))
            continue
        held = {member.tag for member in _layout(transport, part)}
        missing = [member for member in layout if member.tag not in held]
        if needed := tuple(member for member in missing if member.required):
            lacking[part] = needed
        # The engines take a standard header field for one as soon as the file defines it.
        implied = [
            member
            for member in missing
            if part in SECTIONS and not member.required and member.tag in unplaced
        ]
        optional = (replace(member, required=False) for member in needed)
        _add(part, (*implied, *(needed if part in SECTIONS else optional)), standard, draft)
    # It has no fields but the header's, so few files list it.
    if "n" not in transport.messages and _XML_DATA in _tags(draft.header):
        draft.set_message("n", _free_name("XMLnonFIX", draft), ())
    borrowed = [_listed(standard, lacking)] if lacking else []
    if absent:
        borrowed.append(f"the session messages {', '.join(absent)}")
    return _changed(transport, draft), " and ".join(borrowed)


@lru_cache(maxsize=256)
def _extended(transport: Dictionary, application: Dictionary) -> Dictionary:
    draft = Draft.of(transport)
    for part, layout in _extras(application, transport).items():
        _add(part, tuple(replace(member, required=False) for member in layout), application, draft)
    return _changed(transport, draft)


def _extras(application: Dictionary, transport: Dictionary) -> dict[str, Layout]:
    """By part, what a file adds to the session layer of its own version and the transport lacks."""
    extras = {}
    for part in _PARTS:
        if layout := _layout(application, part):
            standard = bundled(begin_string_of(application.version))
            known = {member.tag for each in (transport, standard) for member in _layout(each, part)}
            if part in SECTIONS and any(member.tag not in known for member in layout):
                # QuickFIX ignores this header, so a field that a message has too is that message's.
                known |= {member.tag for key in application.messages for member in application.layout(key)}
            extras[part] = tuple(member for member in layout if member.tag not in known)
    return {part: layout for part, layout in extras.items() if layout}


def _layout(dictionary: Dictionary, part: str) -> Layout:
    if part in SECTIONS:
        return dictionary.flatten(getattr(dictionary, part))
    return dictionary.layout(part) if part in dictionary.messages else ()


def _listed(source: Dictionary, parts: Mapping[str, Layout]) -> str:
    phrases = []
    for part, layout in parts.items():
        names = [source.fields[member.tag].name for member in layout[:10]] + ["..."] * (len(layout) > 10)
        place = f"the {part}" if part in SECTIONS else source.messages[part].name
        phrases.append(f"{', '.join(names)} in {place}")
    return " and ".join(phrases)


def _add(part: str, layout: Layout, source: Dictionary, draft: Draft) -> None:
    members = _copied(layout, source, draft)
    if part == "header":
        draft.header += members
    elif part == "trailer":
        # CheckSum stays last.
        refs = (*draft.trailer, *members)
        draft.trailer = tuple(sorted(refs, key=lambda ref: isinstance(ref, FieldRef) and ref.tag == 10))
    else:
        message = draft.messages[part]
        draft.set_message(part, message.name, message.members + members)


def _copied(layout: Layout, source: Dictionary, draft: Draft) -> tuple[Ref, ...]:
    """Another dictionary's layout as members of the draft, which gains the fields that it lacks."""

    def copy(member: Member) -> Ref:
        if member.tag not in draft.fields:
            field = source.fields[member.tag]
            name = f"{field.name}_{field.tag}" if field.name in draft.tags else field.name
            draft.add_field(replace(field, name=name, aliases=()))
        if member.entry:
            return GroupRef(member.tag, member.required, _copied(member.entry, source, draft))
        return FieldRef(member.tag, member.required)

    return tuple(map(copy, layout))


def _free_name(name: str, draft: Draft) -> str:
    return f"Session{name}" if draft.message(name) else name


def _tags(members: tuple[Ref, ...]) -> Iterator[int]:
    """Those listed here, and not in a component."""
    for ref in members:
        if isinstance(ref, FieldRef | GroupRef):
            yield ref.tag
        if isinstance(ref, GroupRef):
            yield from _tags(ref.members)


def _changed(dictionary: Dictionary, draft: Draft) -> Dictionary:
    if all(getattr(dictionary, name) == getattr(draft, name) for name in DEFINITIONS):
        return dictionary
    finished = draft.finish()
    return replace(dictionary, **{name: getattr(finished, name) for name in DEFINITIONS})
