"""The header of a message's next leg. An id that a session's settings fix is never taken from a peer."""

from fixengine.codec import FieldMap, Message
from fixengine.session.endpoint import Endpoint

ON_BEHALF_OF = {49: 115, 50: 116, 142: 144}
_TARGET = {129: 57, 145: 143}
_PEER_IDS = {49: 56, 50: 57, 142: 143}
"""The peer's ids in its own messages, and in ours."""
OF_THE_MESSAGE = frozenset({97, 115, 128, 347, 627, 1128, 1129, 1156})
"""These say what a message is or where it goes, so its own win over a destination's `header_fields`."""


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
        _drop(header, *ON_BEHALF_OF.values())


def readdress(leg: Message, original: Message, source: Endpoint, destination: Endpoint, now_ns: int) -> None:
    """`leg` is a copy of `original`, which the application may have changed."""
    header, dialect = leg.header, destination.dialect
    moves: dict[int, int] = {}
    dropped = [tag for tag in (50, 142) if header.get(tag) == source.dialect.fixed_header.get(_PEER_IDS[tag])]
    if not header.get(115):
        moves |= ON_BEHALF_OF
        dropped += ON_BEHALF_OF.values()
    if header[128] == destination.settings.target_comp_id:
        moves |= _TARGET
        dropped += 128, *_TARGET
    added: dict[int, object] = {new: value for old, new in moves.items() if (value := header.get(old))}
    for tag in dialect.fixed_header.keys() - OF_THE_MESSAGE:
        added.pop(tag, None)
        if header.get(tag) == original.header.get(tag):
            dropped.append(tag)
    hop = {
        628: destination.settings.sender_comp_id,
        629: dialect.encoder.timestamp(now_ns),
        630: original.seq_num,
    }
    added[627] = [*leg.hops, hop]
    _drop(header, *dropped)
    for tag, given in added.items():
        if tag in dialect.catalog.transport.fields:  # Locations came with FIX 4.1, and hops with 4.3.
            header[tag] = given
    if leg.msg_type == "j":
        # Its RefSeqNum is of the session it came on, and would name some other message on the next.
        _drop(leg, 45)


def _drop(fields: FieldMap, *tags: int) -> None:
    for tag in tags:
        if tag in fields:
            del fields[tag]
