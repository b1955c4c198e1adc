"""What a lenient session lets in, and must not go on: a body is forwarded byte for byte."""

from collections.abc import Iterator

from fixengine.codec import FieldMap, InvalidMessage, Received, RejectReason
from fixengine.codec.formats import parse_number
from fixengine.codec.message import dictionaries_of
from fixengine.codec.wire import SOH, STANDARD_LENGTH_TAGS, walk
from fixengine.hub.legs import fixed_ids
from fixengine.session.endpoint import Endpoint

_IDS = frozenset({50, 57, 115, 116, 128, 129, 142, 143, 144, 145})


def screen(received: Received, source: Endpoint, destination: Endpoint) -> None:
    """Raises InvalidMessage."""
    allow = source.settings.allow
    if allow.unvalidated:
        _require_whole_fields(received)
    if allow.unvalidated or allow.unknown_tags or allow.unknown_user_tags or source.settings.dictionaries:
        # What the source's dictionary lacks in the header stays in the body, where the destination finds it.
        ids = _IDS | fixed_ids(destination)
        if found := ids.intersection(_tags_in(received.message)):
            tag = min(found)
            raise InvalidMessage(RejectReason.TAG_OUT_OF_ORDER, tag, f"Tag {tag} belongs in the header")


def _tags_in(fields: FieldMap) -> Iterator[int]:
    for tag in fields:
        yield tag
        for entry in fields.group(tag):
            yield from _tags_in(entry)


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
