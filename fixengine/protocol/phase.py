"""The phases of one connection, and every move between them."""

from enum import Enum, auto


class Phase(Enum):
    CONNECTED = auto()
    RESET_DUE = auto()
    """The driver lets earlier messages be handled, resets the ledger and calls `handshake.reset_done`."""
    LOGON_DUE = auto()
    """The driver calls `handshake.compose`, lets the application add to it, and calls `handshake.send`."""
    LOGON_SENT = auto()
    ACTIVE = auto()
    SETTLING = auto()
    """As ACTIVE, but a reset of ours waits until neither side misses a message."""
    LEAVING = auto()
    """Our Logout waits for earlier messages to be handled. The peer will be asked to confirm it."""
    LOGOUT_SENT = auto()
    ENDING = auto()
    """Our Logout waits for earlier messages to be handled, and is the last word."""
    CLOSED = auto()
    """The driver writes what is left and closes the socket."""


MOVES = {
    Phase.CONNECTED: {Phase.RESET_DUE, Phase.LOGON_DUE, Phase.CLOSED},
    Phase.RESET_DUE: {Phase.LOGON_DUE, Phase.ACTIVE, Phase.CLOSED},
    Phase.LOGON_DUE: {Phase.RESET_DUE, Phase.LOGON_SENT, Phase.ACTIVE, Phase.CLOSED},
    Phase.LOGON_SENT: {Phase.RESET_DUE, Phase.ACTIVE, Phase.CLOSED},
    Phase.ACTIVE: {Phase.SETTLING, Phase.RESET_DUE, Phase.LEAVING, Phase.ENDING, Phase.CLOSED},
    Phase.SETTLING: {Phase.SETTLING, Phase.RESET_DUE, Phase.LEAVING, Phase.ENDING, Phase.CLOSED},
    Phase.LEAVING: {Phase.LOGOUT_SENT, Phase.ENDING, Phase.CLOSED},
    Phase.LOGOUT_SENT: {Phase.CLOSED},
    Phase.ENDING: {Phase.CLOSED},
    Phase.CLOSED: set[Phase](),
}

# Tuples, since looking an enum member up in a set calls a __hash__ written in Python.
HANDSHAKING = (Phase.CONNECTED, Phase.RESET_DUE, Phase.LOGON_DUE, Phase.LOGON_SENT)
STAYING = (Phase.ACTIVE, Phase.SETTLING)
"""Logged on, and neither side has begun to log out."""
IN_SESSION = (*STAYING, Phase.LEAVING, Phase.LOGOUT_SENT)
"""The phases in which the peer's messages are taken in sequence."""
