"""What the application may send or return: a Message or a typed model."""

from typing import Protocol

from fixengine.codec import Message


class Sendable(Protocol):
    """A typed model."""

    def to_message(self) -> Message: ...


def as_message(given: Message | Sendable) -> Message:
    if isinstance(given, Message):
        return given
    if not hasattr(given, "to_message"):
        raise TypeError(f"expected a Message or a model, not {type(given).__name__}")
    return given.to_message()
