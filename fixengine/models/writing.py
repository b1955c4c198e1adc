"""A model into a message's fields.

A model that was read from a message is written as a copy of that message with the differences applied.
So a value that has not changed keeps its bytes and its place, and the session can tell what is set anew.
"""

from __future__ import annotations

from copy import copy
from typing import Any

from fixengine.codec import InvalidMessage, RejectReason
from fixengine.codec.content import Content, Fields, Group, carry, clone
from fixengine.codec.fieldmap import FieldsLike, adopt
from fixengine.codec.inside import Editor, fields_of, key_of, occurrences
from fixengine.models.reading import origin_of, read_unknown, read_value
from fixengine.models.shape import Shaped, Slot, state_of


def write_entry(model: Shaped) -> FieldsLike:
    """The fields that are present, in the dictionary's order, as Message() takes them."""
    if model.__pydantic_private__ and (origin := origin_of(model)):
        editor = Editor(copy(origin.content), clone(origin.fields))
        patch(model, editor, origin.fields)
        return editor.entry(carry(editor.fields, model.__shape__.by_tag.__contains__))
    state = state_of(model)
    written: dict[int, Any] = {}
    for name, tag, write in model.__shape__.writers(tuple(state)):
        if (value := state[name]) is not None and (write is None or (value := write(value)) is not None):
            written[tag] = value
    if not state.get("unknown"):
        return written
    # A plain mapping cannot hold a tag twice.
    return Editor(Content("", None, {}, {}, {}), adopt(written) | _unknown_fields(model))


def write_group(required: bool, entries: list[Shaped]) -> list[FieldsLike] | None:
    return [write_entry(entry) for entry in entries] if entries or required else None


def write_each(values: list[object]) -> str | None:
    return " ".join(map(str, values)) or None


def patch(model: Shaped | None, editor: Editor, source: Fields) -> None:
    """Make an editor, which holds a clone of `source`, say what the model says."""
    content = editor.content
    origin = origin_of(model) if model else None
    if model is None or origin is None or origin.fields is not source:
        for tag in set(editor) - {10, 35}:
            editor.discard(tag)
        editor.add(adopt(write_entry(model)) if model else {})
        return

    state = state_of(model)
    before = {key: raw for key, _, raw in occurrences(content, editor.fields)}
    originals = {key: raw for key, _, raw in occurrences(content, source)}
    for slot in model.__shape__.by_tag.values():
        value, raw = state.get(slot.name), before.get(slot.tag)
        if raw is None and value is None:
            continue
        original = originals.get(slot.tag)
        if isinstance(raw, Group) and isinstance(original, Group) and len(value or ()) == len(raw):
            for entry, fields, entry_source in zip(value or (), raw, original, strict=True):
                patch(entry, editor.entry(fields), entry_source)
        elif raw is None or not _says(slot, content, raw, value):
            _replace(editor, slot, slot.write(value) if slot.write and value is not None else value, raw)
    _patch_unknown(model, editor)


def _says(slot: Slot, content: Content, raw: Any, value: object) -> bool:
    try:
        # Equality is too loose: 1.0 equals 1.00, and noon in London equals seven in New York.
        return not isinstance(raw, Group) and repr(read_value(slot, content, raw)) == repr(value)
    except InvalidMessage:  # The message has been changed since the model was read from it.
        return False


def _replace(editor: Editor, slot: Slot, written: object, before: object) -> None:
    if written is not None:
        editor[slot.tag] = written
    elif before is not None:
        del editor[slot.tag]
    if slot.field.length_tag:
        editor.discard(slot.field.length_tag)


def _patch_unknown(model: Shaped, editor: Editor) -> None:
    before = read_unknown(model.__shape__, editor.content, editor.fields)
    received = editor.content.plan is not None  # Only then are its unknown tags sent on as they stand.
    if before == model.unknown and (received or not before):
        return
    # The order of tags that repeat is their meaning, so those are all written again.
    repeats = any(isinstance(key, str) for key in (*before, *model.unknown))
    unchanged = {key for key, value in before.items() if model.unknown.get(key) == value}
    kept = unchanged if received and not repeats else set()
    for key in before.keys() - kept:
        if isinstance(key, int):
            editor.discard(key)
    editor.add({key: value for key, value in _unknown_fields(model).items() if key not in kept})


def _unknown_fields(model: Shaped) -> Fields:
    for key in map(key_of, model.unknown):
        if isinstance(key, int) and (slot := model.__shape__.by_tag.get(key)):
            text = f"Tag {key} is the attribute {slot.name}, and cannot also be in `unknown`"
            raise InvalidMessage(RejectReason.TAG_APPEARS_MORE_THAN_ONCE, key, text)
    return carry(fields_of(model.unknown), lambda _: False)
