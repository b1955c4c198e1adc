"""A reject reaches only the origin of the message that was refused, and names that very message."""

from tests.simulation.hub.wire import ON_BEHALF_OF


def check(cause, place, frame, counts):
    """`cause`: the message that the hub refuses, or the far side's reject that it passes on."""
    refused, member = cause.about if cause.is_reject else cause, place.member
    if refused is None:
        yield f"told {member.name} of {cause.name}, which rejects nothing that was routed"
        return
    if member not in (cause.destinations if cause.is_reject else [refused.origin]):
        yield f"told {member.name} of the reject of {refused.name}, which came from {refused.origin.name}"
    if (frame["379"], frame["372"]) != (refused.name, refused.type):
        yield f"named {frame['379']!r} in the reject of {refused.name}"
    if frame["45"] and (place.period, int(frame["45"])) != refused.place:
        yield f"gave the reject of {refused.name} a RefSeqNum that is not its number in this period"
    if cause.is_reject:
        far_side, given = cause.origin, frame.ids(ON_BEHALF_OF)
        pairs = zip(far_side.ids, given, strict=True)
        if not given[0] or any(own and other and own != other for own, other in pairs):
            yield f"passed {cause.name} of {far_side.name} off as {given}"
    counts["rejects with a number" if frame["45"] else "rejects without a number"] += 1
