"""The header of a message's next leg. An id that a session's settings fix is never taken from a peer."""

from collections.abc import Iterable

from fixengine.codec import FieldMap, Message
from fixengine.codec.encoder import COMP_IDS
from fixengine.session.endpoint import Endpoint

_ON_BEHALF_OF = {49: 115, 50: 116, 142: 144}
_TARGET = {129: 57, 145: 143}
_PEER_IDS = {49: 56, 50: 57, 142: 143}
"""The peer's ids in its own messages, and in ours."""
_OF_THE_MESSAGE = {97, 115, 128, 347, 627, 1128, 1129, 1156}
"""These say what a message is or where it goes, so its own win over a destination's `header_fields`."""
_NOT_IDS = COMP_IDS | _OF_THE_MESSAGE
"""The encoder takes CompIDs from no message."""


def vouch_for(header: FieldMap, source: Endpoint) -> None:
    """Give a message the ids of the session that it came on. Only a trusted hub's word counts for more."""
    fixed, trusted = source.dialect.fixed_header, source.settings.trusted_hub
    for theirs, ours in _PEER_IDS.items():
        if (
            (known := fixed.get(ours))
            and (stated := header.get(theirs)) != known
            and not (trusted and stated)
        ):
            header[theirs] = known
    if not header.get(115):
        _drop(header, _ON_BEHALF_OF.values())


def readdress(leg: Message, original: Message, source: Endpoint, destination: Endpoint, now_ns: int) -> None:
    """`leg` is a copy of `original`, which the application may have changed.

    All reading comes before the first change, while it is still cheap.
    """
    header, dialect, vouched = leg.header, destination.dialect, source.dialect.fixed_header
    moves: dict[int, int] = {}
    dropped = {tag for tag in (50, 142) if header.get(tag) == vouched.get(_PEER_IDS[tag])}
    if not header.get(115):
        moves |= _ON_BEHALF_OF
        dropped.update(_ON_BEHALF_OF.values())
    if header[128] == destination.settings.target_comp_id:
        moves |= _TARGET
        dropped.update((128, *_TARGET))
    added: dict[int, object] = {new: value for old, new in moves.items() if (value := header.get(old))}
    for tag in fixed_ids(destination):
        added.pop(tag, None)
        if header.get(tag) == original.header.get(tag):
            dropped.add(tag)
    us, now = destination.settings.sender_comp_id, dialect.encoder.timestamp(now_ns)
    added[627] = [*leg.hops, {628: us, 629: now, 630: original.seq_num}]
    _drop(header, dropped)
    for tag, given in added.items():
        if tag in dialect.catalog.transport.fields:  # Locations came with FIX 4.1, and hops with 4.3.
            header[tag] = given
    if leg.msg_type == "j":
        # Its RefSeqNum is of the session it came on, and would name some other message on the next.
        _drop(leg, [45])


def fixed_ids(destination: Endpoint) -> set[int]:
    """The header fields that its settings give, and that a peer's message could otherwise override."""
    return destination.dialect.fixed_header.keys() - _NOT_IDS


def _drop(fields: FieldMap, tags: Iterable[int]) -> None:
    for tag in [tag for tag in tags if tag in fields]:
        del fields[tag]
