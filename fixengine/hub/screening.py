"""What a session lets in, and must not go on: a body is forwarded byte for byte."""

from fixengine.codec import InvalidMessage, Received, RejectReason, body_tags
from fixengine.codec.formats import parse_number
from fixengine.codec.message import dictionaries_of
from fixengine.codec.wire import SOH, STANDARD_LENGTH_TAGS, walk
from fixengine.hub.legs import fixed_ids
from fixengine.protocol.reports import is_perishable
from fixengine.session.endpoint import Endpoint

_IDS = frozenset({50, 57, 115, 116, 128, 129, 142, 143, 144, 145})
_FREE_TEXT = {58, *STANDARD_LENGTH_TAGS}
_SMALL = 1024


def screened_above(source: Endpoint, destination: Endpoint) -> int:
    """`screen` has nothing to say of a frame up to this size."""
    return 0 if _allows_strays(source) else _echo_limit(destination)


def screen(received: Received, source: Endpoint, destination: Endpoint) -> None:
    """Raises InvalidMessage."""
    if len(received.frame) > (limit := _echo_limit(destination)) and is_perishable(received.msg_type):
        _require_answerable(received, limit)
    if source.settings.allow.unvalidated:
        _require_whole_fields(received)
    # What the source's dictionary lacks in the header stays in the body, where the destination finds it.
    if _allows_strays(source) and (found := body_tags(received.message) & (_IDS | fixed_ids(destination))):
        tag = min(found)
        raise InvalidMessage(RejectReason.TAG_OUT_OF_ORDER, tag, f"Tag {tag} belongs in the header")


def _echo_limit(destination: Endpoint) -> int:
    return max(destination.settings.max_message_size // 2, _SMALL)


def _allows_strays(source: Endpoint) -> bool:
    allow = source.settings.allow
    return bool(
        allow.unvalidated or allow.unknown_tags or allow.unknown_user_tags or source.settings.dictionaries
    )


def _require_answerable(received: Received, limit: int) -> None:
    """An answer repeats an order's fields. One that is too large for us would end that peer's connection."""
    parts = received.message.header, received.message
    free = sum(len(part.data(tag)) for part in parts for tag in _FREE_TEXT if tag in part)
    if len(received.frame) - free > limit:
        text = f"apart from text and data it is larger than {limit} bytes, which leaves no room for an answer"
        raise InvalidMessage(RejectReason.OTHER, None, text)


def _require_whole_fields(received: Received) -> None:
    """A peer ignores a message that it cannot cut into fields, and then asks for it without end."""
    frame = received.frame
    own = dictionaries_of(received.message)[1].fields
    tags = {tag for tag, *_ in walk(frame) if tag and tag in own}
    length_tags = STANDARD_LENGTH_TAGS | {tag: by for tag in tags if (by := own[tag].length_tag)}
    values: dict[int | None, bytes] = {}
    for tag, _, start, end in walk(frame, length_tags):
        value = values[tag] = frame[start:end]
        length = values.pop(length_tags.get(tag or 0, -1), None)
        if SOH in value if length is None else parse_number(length) != len(value):
            text = f"Tag {tag} does not have the length that is stated for it"
            raise InvalidMessage(RejectReason.INCORRECT_DATA_FORMAT, tag, text)
