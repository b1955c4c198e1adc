"""What a handler can be registered for."""

from collections.abc import Iterable
from typing import TypeAlias

from fixengine.dictionary import Dictionary, find_msg_type
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.events import Event

Key: TypeAlias = str | tuple[str, str] | type[Event]
"""A MsgType or "*"; a model's MsgType and version; an event class."""


def key_of(given: object) -> Key:
    """A message name stays as it is, since only an engine has the dictionaries that define it."""
    if isinstance(given, str) or (isinstance(given, type) and issubclass(given, Event)):
        return given
    if isinstance(given, type) and hasattr(given, "__msg_type__") and hasattr(given, "__fix_version__"):
        return given.__msg_type__, given.__fix_version__
    raise TypeError(f"expected a MsgType, a message name, a model class or an event class, not {given!r}")


def resolve(given: object, own: Iterable[Dictionary]) -> Key:
    key = key_of(given)
    return msg_type_of(key, own) if isinstance(key, str) and key != "*" else key


def msg_type_of(key: str, own: Iterable[Dictionary]) -> str:
    """The MsgType for a MsgType or a message name, by the configured dictionaries or the bundled ones."""
    configured = (m.msg_type for d in own for m in d.messages.values() if key in (m.msg_type, m.name))
    msg_type = next(configured, None) or find_msg_type(key)
    if msg_type is None:
        raise ValueError(f"no bundled or configured dictionary has a message {key!r}")
    if msg_type in ADMIN_TYPES:
        raise ValueError(f"{key!r} is a session message, which the engine handles; see fixengine.events")
    return msg_type
