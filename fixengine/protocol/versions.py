"""Default versions for single message types, which either Logon may name in its MsgTypeGrp."""

from fixengine.codec import Message, peek
from fixengine.codec.wire import SOH, enframe, unframe
from fixengine.dictionary.versions import APPL_VER_IDS, version_of
from fixengine.settings import SessionSettings


def type_versions(*, sender: Message, receiver: Message) -> dict[str, str]:
    """The defaults for one direction, from the Logons of its two ends. The sender has the last word."""
    return _defaults(receiver, "R") | _defaults(sender, "S")


def state_version(settings: SessionSettings, frame: bytes, msg_types: frozenset[str]) -> bytes:
    """Give a frame of one of these types an ApplVerID, since having none would mean the type's default.

    This is done on the way to the socket, as a stored message may be replayed after a different Logon.
    """
    parts = unframe(frame)
    if parts is None or peek(frame, 35)[0] not in msg_types or peek(frame, 1128)[0]:
        return frame
    stated = b"\x011128=%b\x01" % APPL_VER_IDS[settings.version].encode()
    return enframe(parts[0], parts[1].replace(SOH, stated, 1))


def _defaults(logon: Message, direction: str) -> dict[str, str]:
    return {
        entry[372]: version
        for entry in logon.group(384)
        if entry.get(1410) == "Y" and (entry.get(385) or "S") == direction and 372 in entry
        if (version := version_of(entry.get(1130) or ""))
    }
