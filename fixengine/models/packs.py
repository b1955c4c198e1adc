"""With `extension_packs`, the models of FIX 5.0 SP2 and of FIX Latest read the same messages."""

from contextlib import suppress
from enum import Enum
from typing import Any

from fixengine.codec import Message, dictionaries_of
from fixengine.codec.content import Content
from fixengine.dictionary.fields import LIST_TYPES
from fixengine.dictionary.versions import FIX_LATEST, SP2
from fixengine.models.shape import Slot
from fixengine.models.values import NotListed


def is_shared(message: Message, model_version: str) -> bool:
    return model_version in (SP2, FIX_LATEST) and dictionaries_of(message)[1].extension_packs


def read_newer(slot: Slot, content: Content, data: bytes) -> Any:
    """A value that the model's enum lacks and the session allows, as a further member. Otherwise None."""
    dictionary = content.dictionaries()[1]
    field = dictionary.fields.get(slot.tag)
    if not (dictionary.extension_packs and field and slot.read):
        return None
    is_list = slot.field.type in LIST_TYPES
    members: list[Any] = []
    with suppress(ValueError):
        for word in data.split() if is_list else [data]:
            try:
                members += slot.read(word) if is_list else [slot.read(word)]
            except NotListed as error:
                enum, value = error.args
                if str(value) not in field.values and field.values and not field.open:
                    return None
                members.append(_member(enum, value, field.values.get(str(value), f"VALUE_{value}")))
        return members if is_list else members[0]
    return None


def _member(enum: type[Enum], value: str | int, name: str) -> Enum:
    """An instance that the enum does not list, so that the attribute still has the type that it declares."""
    kind: Any = type(value)
    member = kind.__new__(enum, value)
    member._name_, member._value_ = name, value
    member.__reduce_ex__ = lambda _: (_member, (enum, value, name))
    return member  # type: ignore[no-any-return]
