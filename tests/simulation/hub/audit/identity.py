"""Identity comes from the session, whatever a header says."""

from tests.simulation.hub.plan import HUB
from tests.simulation.hub.wire import ON_BEHALF_OF, TARGET


def check_session(member, frame):
    """For every frame of the hub's."""
    ids = frame.ids(TARGET)
    if frame["49"] != HUB or any(own and own != given for own, given in zip(member.ids, ids, strict=True)):
        yield f"addressed {member.name} as {ids}, from {frame['49']}"
    if frame.repeats_a_tag:
        yield f"repeated a tag to {member.name}"


def check_routed(message, member, frame, counts):
    if member not in message.destinations:
        yield f"gave {message.name}, which is for {message.address}, to {member.name}"
    if message.fields.get("115"):
        yield f"forwarded {message.name}, though its firm may not act on behalf of another"
    origin, given = message.origin, frame.ids(ON_BEHALF_OF)
    if given != _fixed_or(origin, message.claimed_ids):
        yield f"passed {message.name} of {origin.name} off as {given}"
    if frame.ids(TARGET) != _fixed_or(member, message.address):
        yield f"addressed {message.name} to {frame.ids(TARGET)} and not to {message.address}"
    counts["forgeries undone"] += given != message.claimed_ids


def _fixed_or(member, claimed):
    return tuple(own or other for own, other in zip(member.ids, claimed, strict=True))
