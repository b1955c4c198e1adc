"""What a model's repr shows: the attributes that are present, with secrets masked."""

from collections.abc import Iterator
from copy import copy
from typing import Any

from fixengine.codec.inside import key_of
from fixengine.codec.wire import SECRET_TAGS, mask_within
from fixengine.models.reading import origin_of
from fixengine.models.shape import Shaped


def shown_attributes(model: Shaped) -> Iterator[tuple[str, Any]]:
    slots, secrets = model.__shape__.by_name, _secrets_of(model)
    for name, value in model.__dict__.items():
        if value is None or value in ([], {}) or (isinstance(value, Shaped) and not str(value)):
            continue
        yield name, "***" if name in slots and slots[name].tag in secrets else _shown(value, secrets)


def _secrets_of(model: Shaped) -> frozenset[int]:
    if handed_down := (model.__pydantic_private__ or {}).get("secrets"):
        return frozenset(handed_down)
    origin = origin_of(model)
    return origin.content.secrets() if origin else SECRET_TAGS


def _shown(value: Any, secrets: frozenset[int]) -> Any:
    if type(value) in (str, bytes):
        return mask_within(value, secrets)
    if type(value) is list:
        return [_shown(each, secrets) for each in value]
    if type(value) is dict:  # `unknown`, or an entry of a group in it.
        return {
            key: "***" if _tag_in(key) in secrets else _shown(each, secrets) for key, each in value.items()
        }
    if isinstance(value, Shaped) and not secrets <= (own := _secrets_of(value)):
        # The application has put this part in. Whoever prints will ask it for its own repr.
        value = copy(value)
        value.__pydantic_private__ = {**(value.__pydantic_private__ or {}), "secrets": secrets | own}
    return value


def _tag_in(key: object) -> object:
    place = key_of(key) if isinstance(key, str) else key
    return getattr(place, "tag", place)
