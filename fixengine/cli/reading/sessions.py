"""The versions that each side of a FIXT session announced in its Logon."""

from itertools import islice
from typing import NamedTuple

from fixengine.codec import Message, peek
from fixengine.dictionary import version_of

_MAX_SIDES = 10_000
_MAX_TYPES = 200


class _Defaults(NamedTuple):
    version: str
    sends: dict[str, str]
    receives: dict[str, str]
    """The versions of single message types, in each direction."""


class Logons:
    """Keeps the sides that logged on or were asked for last, so that memory stays flat."""

    def __init__(self) -> None:
        # Hashes for keys, since a CompID may be of any length.
        self._sides: dict[int, _Defaults] = {}

    def note(self, logon: Message) -> None:
        version = version_of(logon.get(1137) or "")
        if version is None:
            return
        side = hash((logon.header.get(49), logon.header.get(56)))
        self._sides.pop(side, None)
        self._sides[side] = _Defaults(version, *_by_type(logon))
        if len(self._sides) > _MAX_SIDES:
            del self._sides[next(iter(self._sides))]

    def version(self, content: bytes, msg_type: str) -> str | None:
        """The sender's default. If the log lacks its Logon, the other side's is the best guess."""
        sender, target = peek(content, 49, 56) if self._sides else (None, None)
        side = hash((sender, target))
        other = self._sides.get(hash((target, sender)))
        asked_for = other.receives.get(msg_type) if other else None
        if own := self._sides.pop(side, None):
            self._sides[side] = own
            return own.sends.get(msg_type) or asked_for or own.version
        return asked_for or (other.version if other else None)


def _by_type(logon: Message) -> tuple[dict[str, str], dict[str, str]]:
    if 384 not in logon:
        return {}, {}
    # Imported only now, since it brings pydantic with it.
    from fixengine.protocol.versions import type_versions

    def bounded(versions: dict[str, str]) -> dict[str, str]:
        return {msg_type[:8]: version for msg_type, version in islice(versions.items(), _MAX_TYPES)}

    silent = Message("A")
    sends, receives = (
        type_versions(sender=logon, receiver=silent),
        type_versions(sender=silent, receiver=logon),
    )
    return bounded(sends), bounded(receives)
