"""Holds `Marks`, the part of a session's stored state that changes seldom.

Several parts of a session each own one or two of its fields. They share one `Sheet`, which holds the current
`Marks`, so that a commit can tell by identity whether any field has changed.
"""

from typing import Any, Generic, Protocol, TypeVar

from fixengine.store.values import Marks

_T = TypeVar("_T")


class Sheet:
    __slots__ = ("marks",)

    def __init__(self, marks: Marks) -> None:
        self.marks = marks
        """It stays the same object until a mark changes."""

    def set(self, **values: Any) -> None:
        if any(value != getattr(self.marks, name) for name, value in values.items()):
            self.marks = self.marks._replace(**values)


class _Owner(Protocol):
    sheet: Sheet


class Mark(Generic[_T]):
    """An attribute that lives on its owner's sheet, as the field of `Marks` with the same name."""

    def __set_name__(self, _: type, name: str) -> None:
        self._name = name

    def __get__(self, owner: _Owner, _: type) -> _T:
        value: _T = getattr(owner.sheet.marks, self._name)
        return value

    def __set__(self, owner: _Owner, value: _T) -> None:
        owner.sheet.set(**{self._name: value})
