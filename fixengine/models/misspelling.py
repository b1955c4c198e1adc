"""Adds the nearest attribute's name to the error for one that a model lacks."""

from functools import lru_cache

from pydantic import ValidationError

from fixengine._spelling import nearest, offer, one_slip_from
from fixengine.models.shape import Shaped


@lru_cache(1024)  # `hasattr` comes this way too, perhaps for every message.
def advice(cls: type[Shaped], name: str) -> str:
    """The end of a sentence, which is empty if no attribute is near or the name is not the trouble."""
    names = cls.model_fields
    if name.startswith("_") or name in names or hasattr(cls, name):
        return ""
    return offer(one_slip_from(name, names) or nearest(name, names, 0.7))


def add_advice(error: ValidationError, cls: type[Shaped]) -> None:
    """As notes, which a traceback shows, so that the error's type and details stay pydantic's own."""
    for fault in error.errors():
        if fault["type"] in ("extra_forbidden", "no_such_attribute"):
            *path, name = fault["loc"]
            if (owner := _class_at(cls, path)) and (hint := advice(owner, str(name))):
                error.add_note(f"{owner.__name__} has no attribute {name!r}{hint}")


def _class_at(cls: type[Shaped], path: list[int | str]) -> type[Shaped] | None:
    for step in path:
        if isinstance(step, str):
            shape = cls.__shape__
            inner = shape.by_name[step].entry if step in shape.by_name else shape.parts.get(step)
            if inner is None:
                return None
            cls = inner
    return cls
