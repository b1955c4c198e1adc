"""Tells a refusal on plain FIX 5.0 SP2 that the extension packs would cure, so that its text can say so."""

from fixengine.dictionary import packs
from fixengine.dictionary.bundled import bundled
from fixengine.dictionary.model import Dictionary, Field
from fixengine.dictionary.versions import SP2

WITHOUT_PACKS = " without the setting extension_packs"


def for_tag(dictionary: Dictionary, msg_type: str | None, tag: int) -> str:
    cured = msg_type and packs.can_extend(dictionary) and packs.adds_to_message(msg_type, tag)
    return WITHOUT_PACKS if cured else ""


def for_name(dictionary: Dictionary, name: str) -> str:
    return WITHOUT_PACKS if packs.can_extend(dictionary) and packs.tag_named(name) else ""


def for_msg_type(dictionary: Dictionary, msg_type: str) -> str:
    return WITHOUT_PACKS if packs.can_extend(dictionary) and packs.has_message(msg_type) else ""


def field_with_packs(dictionary: Dictionary, field: Field) -> Field | None:
    """What the packs make of a field. None if they leave it alone, or a venue has narrowed it."""
    standard = bundled(SP2).fields.get(field.tag) if packs.can_extend(dictionary) else None
    if standard is None or (standard.name, standard.type, standard.open) != (
        field.name,
        field.type,
        field.open,
    ):
        return None
    if not field.values.keys() >= standard.values.keys() or (field.values and not standard.values):
        return None
    latest = packs.field(field.tag)
    return latest if latest and latest.name == field.name else None
