"""The header of a message's next leg. An id that a session's settings fix is never taken from a peer."""

from fixengine.codec import FieldMap, Message
from fixengine.codec.encoder import COMP_IDS
from fixengine.codec.inside import content_of, message_of
from fixengine.dictionary.versions import FIX_LATEST
from fixengine.session.endpoint import Endpoint

_ON_BEHALF_OF = {49: 115, 50: 116, 142: 144}
_TARGET = {129: 57, 145: 143}
_PEER_IDS = {49: 56, 50: 57, 142: 143}
"""The peer's ids in its own messages, and in ours."""
_OF_THE_MESSAGE = {97, 115, 128, 347, 627, 1128, 1129, 1156}
"""These say what a message is or where it goes, so its own win over a destination's `header_fields`."""
_NOT_IDS = COMP_IDS | _OF_THE_MESSAGE
"""The encoder takes CompIDs from no message."""

ADDRESS_TAGS = (*_ON_BEHALF_OF, *_ON_BEHALF_OF.values(), 128, *_TARGET)
"""Messages that agree in these get the same changes, unless the application has changed a fixed id."""


def vouch_for(header: FieldMap, source: Endpoint) -> dict[int, str | None]:
    """The changes that give a message its session's ids. Only a trusted hub's word counts for more."""
    fixed, trusted = source.dialect.fixed_header, source.settings.trusted_hub
    changes: dict[int, str | None] = {
        theirs: known
        for theirs, ours in _PEER_IDS.items()
        if (known := fixed.get(ours)) and (stated := header.get(theirs)) != known and not (trusted and stated)
    }
    if not header.get(115):
        changes |= dict.fromkeys(tag for tag in _ON_BEHALF_OF.values() if tag in header)
    return changes


def readdress(
    header: FieldMap, original: FieldMap, source: Endpoint, destination: Endpoint
) -> dict[int, str | None]:
    """The changes to a header that has been vouched for, and that the application may have changed since."""
    vouched = source.dialect.fixed_header
    moves: dict[int, int] = {}
    dropped = {tag for tag in (50, 142) if header.get(tag) == vouched.get(_PEER_IDS[tag])}
    if not header.get(115):
        moves |= _ON_BEHALF_OF
        dropped.update(_ON_BEHALF_OF.values())
    if header[128] == destination.settings.target_comp_id:
        moves |= _TARGET
        dropped.update((128, *_TARGET))
    fixed, defined = fixed_ids(destination), destination.dialect.catalog.transport.fields
    changes: dict[int, str | None] = dict.fromkeys(tag for tag in dropped if tag in header)
    changes |= dict.fromkeys(tag for tag in fixed if header.get(tag) == original.get(tag))
    for old, new in moves.items():
        # Locations came with FIX 4.1.
        if (value := header.get(old)) and new not in fixed and new in defined:
            changes[new] = value
    return changes


def as_latest(leg: Message) -> Message:
    """A copy of a message of FIX 5.0 SP2 with the extension packs, under their own version."""
    content = content_of(leg).copy()
    content.header.pop(1128, None)
    content.version, content.frame = FIX_LATEST, None
    return message_of(content)


def fixed_ids(destination: Endpoint) -> set[int]:
    """The header fields that its settings give, and that a peer's message could otherwise override."""
    return destination.dialect.fixed_header.keys() - _NOT_IDS
