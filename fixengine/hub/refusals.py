"""Why a message does not go on, in the words that its origin gets."""

from fixengine.dispatch.failures import NotForwarded
from fixengine.store.values import Cause

_OTHER, _NOT_AUTHORIZED, _NOT_AVAILABLE = 0, 6, 7


def no_route(firm: str, desk: str | None = None) -> NotForwarded:
    return NotForwarded(_NOT_AUTHORIZED, f"No route to {firm}" + (f", desk {desk}" if desk else ""))


def untrusted() -> NotForwarded:
    return NotForwarded(_NOT_AUTHORIZED, "OnBehalfOfCompID(115) is accepted only from a trusted hub")


def off_line(firm: str) -> NotForwarded:
    return NotForwarded(_NOT_AVAILABLE, f"{firm} is not available")


def outbox_full(firm: str) -> NotForwarded:
    return NotForwarded(_NOT_AVAILABLE, f"{firm} is not available: too much is waiting for it")


def is_temporary(refusal: NotForwarded) -> bool:
    """Whether the same message may be forwarded later."""
    return refusal.reason == _NOT_AVAILABLE


def loop(us: str) -> NotForwarded:
    return NotForwarded(_OTHER, f"Routing loop: the message has already passed through {us}")


def too_many_hops(firm: str, limit: int) -> NotForwarded:
    return NotForwarded(_OTHER, f"Too many hops on the way to {firm}: the limit is {limit}")


def wrong_version(firm: str, carried: str, version: str) -> NotForwarded:
    text = f"The route to {firm} carries only {carried}, and this message's version is {version}"
    return NotForwarded(_OTHER, text)


def unsendable(firm: str, why: object) -> NotForwarded:
    return NotForwarded(_OTHER, f"Cannot be sent to {firm}: {why}")


def too_large(firm: str, limit: int, *, announced: bool) -> NotForwarded:
    whose = "its MaxMessageSize(383)" if announced else "the limit"
    return unsendable(firm, f"with our header the message is larger than {whose} of {limit} bytes")


def expired(firm: str, cause: Cause, us: str) -> NotForwarded:
    """For a message that was accepted, and never reached a socket."""
    match cause:
        case Cause.PERIOD_ENDED:
            return NotForwarded(_NOT_AVAILABLE, f"{firm} is not available: its numbers were reset first")
        case Cause.WITHHELD:
            return NotForwarded(_OTHER, f"Not sent to {firm}: withheld by {us}")
        case Cause.TOO_LARGE:
            return unsendable(firm, "with our header the message is larger than its MaxMessageSize(383)")
        case _:
            return off_line(firm)
