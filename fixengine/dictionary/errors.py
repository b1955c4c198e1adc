"""Helpers that make a DictionaryError say where the fault is, and what was expected."""

from collections.abc import Iterable
from types import TracebackType
from typing import Any

from fixengine._spelling import nearest, offer
from fixengine.dictionary.model import DictionaryError


class within:
    """Puts a file's or an element's name in front of any DictionaryError raised in the block."""

    __slots__ = ("place",)

    def __init__(self, place: object) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, DictionaryError):
            error.args = (f"{self.place}: {error}",)


def as_text(value: object) -> str:
    """A string from a TOML file, where a list of strings may stand for one."""
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        return " ".join(value)
    if not isinstance(value, str):
        raise DictionaryError("expected a string")
    return value


def as_table(value: object, keys: Iterable[str] | None = None) -> dict[str, Any]:
    """A table from a TOML file, holding none but the given keys."""
    if not isinstance(value, dict):
        raise DictionaryError("expected a table")
    for key in value:
        if keys is not None and key not in keys:
            raise unknown("key", key, keys)
    return value


def unknown(kind: str, name: str, known: Iterable[str]) -> DictionaryError:
    """The error for a name that nothing defines, with the nearest one that is."""
    near = nearest(name, known)
    return DictionaryError(f"unknown {kind} {name[:100]!r}{offer(near and repr(near))}")
