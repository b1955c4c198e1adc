"""What a session reports besides messages. Register for one with `@engine.on(LoggedOn)`.

Events travel in order with the session's messages.
"""

from dataclasses import dataclass

from fixengine.codec import Message

__all__ = [
    "Disconnected",
    "Event",
    "Expired",
    "GapDetected",
    "LoggedOn",
    "LogonRefused",
    "NumbersReset",
    "RejectReceived",
    "RejectSent",
    "SetAside",
    "StoreFailed",
]


@dataclass(frozen=True, slots=True)
class Event:
    """The base of all events. A handler for it gets those that have no handler of their own."""


@dataclass(frozen=True, slots=True)
class LoggedOn(Event):
    """Logons were exchanged. `logon` is the peer's."""

    logon: Message


@dataclass(frozen=True, slots=True)
class Disconnected(Event):
    """A logged-on connection ended. `logout` is the peer's Logout, if it sent one."""

    reason: str
    logout: Message | None = None


@dataclass(frozen=True, slots=True)
class LogonRefused(Event):
    """A connection ended before logon, by our choice or the peer's. `logout` is the peer's Logout."""

    reason: str
    logout: Message | None = None


@dataclass(frozen=True, slots=True)
class GapDetected(Event):
    """A message came with a higher number than expected. The engine asks for the ones between.

    It does not with `on_gap = "skip"`, or when the peer has ignored our reset.
    """

    expected: int
    received: int


@dataclass(frozen=True, slots=True)
class RejectSent(Event):
    """The engine answered `message` with `reject`, a Reject or a BusinessMessageReject."""

    message: Message
    reject: Message


@dataclass(frozen=True, slots=True)
class RejectReceived(Event):
    """The peer turned down a message of ours. `reject` is its Reject or BusinessMessageReject."""

    reject: Message


@dataclass(frozen=True, slots=True)
class NumbersReset(Event):
    """A new sequence period began. `unsent` holds the old one's messages that never reached a socket."""

    unsent: tuple[Message, ...] = ()


@dataclass(frozen=True, slots=True)
class Expired(Event):
    """A posted message never reached a socket, and now never will. Its `key` is free again."""

    message: Message
    key: str | None = None


@dataclass(frozen=True, slots=True)
class SetAside(Event):
    """A message was neither handled nor rejected, since it may have acted. The journal keeps it as failed."""

    message: Message
    reason: str


@dataclass(frozen=True, slots=True)
class StoreFailed(Event):
    """A commit failed. Nothing is sent until a retry succeeds."""

    error: Exception
