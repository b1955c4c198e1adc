"""Fields that the session layer itself reads and writes."""

from fixengine.codec import FieldMap
from fixengine.codec.formats import MAX_NUMBER
from fixengine.settings import SessionSettings


def own_header(settings: SessionSettings) -> dict[int | str, str]:
    """The header fields that every message of a session carries."""
    ids = {
        49: settings.sender_comp_id,
        50: settings.sender_sub_id,
        142: settings.sender_location_id,
        56: settings.target_comp_id,
        57: settings.target_sub_id,
        143: settings.target_location_id,
    }
    return settings.header_fields | {tag: value for tag, value in ids.items() if value}


def too_low(expected: int, received: int) -> str:
    return f"MsgSeqNum too low, expecting {expected} but received {received}"


def asks_reset(logon: FieldMap) -> bool:
    return logon.get(141) == "Y"


def whole_number(message: FieldMap, tag: int) -> int | None:
    """A field that the session layer relies on, which a lenient decoder may not have checked."""
    text = message.get(tag) or ""
    if text.isascii() and text.isdigit() and len(text) < 40 and int(text) <= MAX_NUMBER:
        return int(text)
    return None
