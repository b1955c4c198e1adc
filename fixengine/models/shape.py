"""What a model class knows of its fields, arranged so that work follows the fields that are present.

An instance's own state holds only those. `Absent` answers for the rest, and whoever asks for `__dict__`, as
pydantic does, gets it with every attribute filled in.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from pydantic import BaseModel, ConfigDict

from fixengine.codec.conversion import Conversion
from fixengine.dictionary import Field
from fixengine.models.values import Accepter, Reader


class Shaped(BaseModel):
    """All that reading and writing need of a model."""

    model_config = ConfigDict(defer_build=True)
    __shape__: ClassVar[Shape]
    if TYPE_CHECKING:
        unknown: dict[Any, Any] = {}


E = TypeVar("E", bound=Shaped)
_LAYOUTS = 256
"""How many combinations of attributes a class remembers the order of."""

# What object.__setattr__ would look up each time.
_set_state, _set_names, _set_extra, _set_private = (
    vars(BaseModel)[name].__set__
    for name in ("__dict__", "__pydantic_fields_set__", "__pydantic_extra__", "__pydantic_private__")
)
state_of: Callable[[Shaped], dict[str, Any]] = vars(BaseModel)["__dict__"].__get__


@dataclass(frozen=True, slots=True)
class Slot:
    """One attribute."""

    name: str
    tag: int
    field: Field
    required: bool
    exact: type | None
    """Values of just this type need no check."""
    accept: Accepter
    read: Reader | None = None
    """None for a group, and for text, whose encoding is the session's."""
    write: Callable[[Any], object] | None = None
    """None where a Message takes the value as it is."""
    entry: type[Shaped] | None = None


class Shape:
    """The attributes of one class. `parts` are a message's header and trailer, which have no tag."""

    def __init__(self, owner: type[Shaped], slots: list[Slot], parts: dict[str, type[Shaped]]) -> None:
        self.owner = owner
        self.parts = parts
        self.by_name = {slot.name: slot for slot in slots}
        self.by_tag = {slot.tag: slot for slot in slots}
        self.exact = {slot.name: slot.exact for slot in slots} | parts
        self.conversions: dict[Any, Conversion | None] = {}
        """How `convert` reads each tag. Empty until the first message is read."""
        self.writers = lru_cache(_LAYOUTS)(self._writers)
        self.required = frozenset(slot.name for slot in slots if slot.required)
        self.data_tags = {slot.field.length_tag: slot.tag for slot in slots if slot.field.length_tag}
        self.names = ("unknown", *parts, *self.by_name)

    def _writers(self, names: tuple[str, ...]) -> list[tuple[str, int, Callable[[Any], object] | None]]:
        """For these attributes, in the dictionary's order."""
        given = set(names)
        return [(name, slot.tag, slot.write) for name, slot in self.by_name.items() if name in given]


class Absent:
    """An optional attribute's default: None, or what `make` gives, which the instance then keeps."""

    __slots__ = ("_make", "_name")

    def __init__(self, name: str, make: Callable[[Any], object] | None = None) -> None:
        self._name = name
        self._make = make

    def __get__(self, model: Shaped | None, owner: type) -> object:
        if model is None:  # Or else pydantic would take this for the default in a subclass.
            raise AttributeError(self._name)
        return self._make and state_of(model).setdefault(self._name, self._make(model))


def fill(model: E, values: dict[str, Any], private: dict[str, Any] | None = None) -> E:
    """Initialise a new instance with values that are known to be valid."""
    _set_state(model, values)
    _set_names(model, set(values))
    _set_extra(model, None)
    _set_private(model, private)
    return model


def _whole_state(model: Shaped) -> dict[str, Any]:
    state, shape = state_of(model), model.__shape__
    if type(model) is shape.owner and len(state) < len(shape.names):
        names = [name for name in shape.names if name in state or name not in shape.required]
        _set_state(model, state := {name: getattr(model, name) for name in names})
    return state


WHOLE_STATE = property(_whole_state, _set_state)
