"""The phases of one connection, and every move between them."""

from enum import Enum, auto
from math import inf


class Phase(Enum):
    CONNECTED = auto()
    RESET_DUE = auto()
    """The caller lets earlier messages be handled, resets the ledger and calls `handshake.reset_done`."""
    LOGON_DUE = auto()
    """The caller calls `handshake.compose`, lets the application add to it, and calls `handshake.send`."""
    LOGON_SENT = auto()
    ACTIVE = auto()
    RESET_CHECK = auto()
    """As ACTIVE, but a reset of ours waits until neither side misses a message."""
    LEAVING = auto()
    """Our Logout waits for earlier messages to be handled. The peer will be asked to confirm it."""
    LOGOUT_SENT = auto()
    ENDING = auto()
    """Our Logout waits for earlier messages to be handled, and is the last word."""
    CLOSED = auto()
    """The caller writes what is left and closes the socket."""


MOVES = {
    Phase.CONNECTED: {Phase.RESET_DUE, Phase.LOGON_DUE, Phase.CLOSED},
    Phase.RESET_DUE: {Phase.LOGON_DUE, Phase.ACTIVE, Phase.CLOSED},
    Phase.LOGON_DUE: {Phase.RESET_DUE, Phase.LOGON_SENT, Phase.ACTIVE, Phase.CLOSED},
    Phase.LOGON_SENT: {Phase.RESET_DUE, Phase.ACTIVE, Phase.CLOSED},
    Phase.ACTIVE: {Phase.RESET_CHECK, Phase.RESET_DUE, Phase.LEAVING, Phase.ENDING, Phase.CLOSED},
    Phase.RESET_CHECK: {Phase.RESET_CHECK, Phase.RESET_DUE, Phase.LEAVING, Phase.ENDING, Phase.CLOSED},
    Phase.LEAVING: {Phase.LOGOUT_SENT, Phase.ENDING, Phase.CLOSED},
    Phase.LOGOUT_SENT: {Phase.CLOSED},
    Phase.ENDING: {Phase.CLOSED},
    Phase.CLOSED: set[Phase](),
}

# Tuples, since looking an enum member up in a set calls a __hash__ written in Python.
HANDSHAKING = (Phase.CONNECTED, Phase.RESET_DUE, Phase.LOGON_DUE, Phase.LOGON_SENT)
STAYING = (Phase.ACTIVE, Phase.RESET_CHECK)
"""Logged on, and neither side has begun to log out."""
IN_SESSION = (*STAYING, Phase.LEAVING, Phase.LOGOUT_SENT)
"""The phases in which the peer's messages are taken in sequence."""


class LinkState:
    """The phase that a connection is in, and what follows from it."""

    __slots__ = ("active", "carries_messages", "deadline", "established", "phase")

    def __init__(self) -> None:
        self.phase = Phase.CONNECTED
        self.deadline = inf
        """When the phase has lasted too long."""
        self.active = False
        self.established = False
        """Whether Logons were ever exchanged on this connection."""
        self.carries_messages = False
        """Whether an application message may yet be written."""

    @property
    def logged_on(self) -> bool:
        """True also while Logons that reset the numbers cross inside a session."""
        return self.phase in STAYING or (self.established and self.phase in HANDSHAKING)

    @property
    def exchanging_logons(self) -> bool:
        """A hook may be signing the next number, and the peer is not listening yet."""
        return self.phase in (Phase.LOGON_DUE, Phase.LOGON_SENT)

    def move(self, phase: Phase, deadline: float = inf) -> None:
        if phase not in MOVES[self.phase]:
            raise RuntimeError(f"a link cannot move from {self.phase.name} to {phase.name}")
        self.phase, self.deadline, self.active = phase, deadline, phase is Phase.ACTIVE
        self.established |= self.active
        self.carries_messages = self.established and phase not in (Phase.LOGOUT_SENT, Phase.CLOSED)

    def hasten(self, deadline: float) -> None:
        self.deadline = min(self.deadline, deadline)

    def postpone(self, seconds: float) -> None:
        self.deadline += seconds
