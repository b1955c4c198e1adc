"""The ways in which a connection ends: with Logouts exchanged, with ours as the last word, or with none."""

from collections.abc import Mapping
from typing import Any

from fixengine.codec import Message
from fixengine.dictionary.versions import FIXT
from fixengine.protocol.inbox import Barrier
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.phase import HANDSHAKING, STAYING, LinkState, Phase
from fixengine.protocol.rejects import as_text
from fixengine.protocol.wording import remarks
from fixengine.protocol.writer import Writer
from fixengine.settings import SessionSettings
from fixengine.system.instant import Instant


def compose_logout(
    settings: SessionSettings, text: str | None, fields: Mapping[Any, object] | None = None
) -> Message:
    logout = Message("5", fields)
    if text:
        logout[58] = as_text(settings, text)
    return logout


class Logout:
    def __init__(self, ledger: Ledger, state: LinkState, writer: Writer) -> None:
        self.ours: Message | None = None
        """Our Logout, from the moment that we decide on it."""
        self.theirs: Message | None = None
        self.reason = ""
        """Why the connection ends."""
        self._ledger = ledger
        self._settings = ledger.settings
        self._state = state
        self._writer = writer
        self._handled = self._after = Barrier(passed=True)

    @property
    def ready(self) -> bool:
        """Whether the messages that our Logout waits for have been handled."""
        return self._handled.passed and (self._after.passed or self._state.phase is Phase.ENDING)

    def leave(
        self, text: str | None, now: Instant, after: Barrier | None = None, ours: Message | None = None
    ) -> None:
        """Log out, and wait for the peer to confirm. Our Logout also waits until `after` is passed.

        `ours` is a Logout from `compose_logout`, to send in place of a plain one.
        """
        if self._state.phase in STAYING:
            self._after = after or self._after
            self._plan(Phase.LEAVING, text, None, now)
            self.ours = self.ours if ours is None else ours
        elif self._state.phase in HANDSHAKING:
            self.close(text or "logged out")

    def end(self, text: str | None, now: Instant, *, status: int | None = None) -> None:
        """Log out and close, as no answer can be trusted or none is owed."""
        state = self._state
        if state.phase in STAYING:
            self._plan(Phase.ENDING, text, status, now)
        elif state.phase is Phase.LEAVING:
            state.move(Phase.ENDING, state.deadline)
            self._handled = self._ledger.inbox.barrier()
        else:
            self.close(text or "logged out")

    def send(self, now: Instant) -> None:
        """Stop waiting for handlers or a replay, if our Logout is."""
        state = self._state
        if state.phase is not Phase.LEAVING and state.phase is not Phase.ENDING:
            return
        self._writer.abandon_replays()
        self._writer.send_admin(self.ours or Message("5"), now)
        if state.phase is Phase.LEAVING:
            state.move(Phase.LOGOUT_SENT, now.monotonic + self._settings.logout_timeout)
        else:
            state.move(Phase.CLOSED)

    def refuse(self, text: str, status: int | None = None, *, now: Instant) -> None:
        """Turn a Logon down."""
        self._writer.abandon_replays()
        self._writer.send_admin(self._compose(text, status), now)
        self.close(text)

    def confirm(self, logout: Message, now: Instant) -> None:
        reason = self.receive(logout)
        self.reason = self.reason or reason
        self.end(None, now)

    def receive(self, logout: Message) -> str:
        """Returns the reason that it gives."""
        self.theirs = logout
        self._ledger.note_logout()
        return f"the peer logged out{remarks(self._settings, logout)}"

    def add_reason(self, reason: str) -> None:
        self.reason = f"{self.reason}; {reason}" if self.reason else reason

    def close(self, reason: str) -> None:
        self.reason = self.reason or reason
        if self._state.phase is not Phase.CLOSED:
            self._writer.abandon_replays()
            self._state.move(Phase.CLOSED)

    def _plan(self, phase: Phase, text: str | None, status: int | None, now: Instant) -> None:
        self.reason = self.reason or text or "logged out"
        self.ours = self._compose(text, status)
        self._handled = self._ledger.inbox.barrier()
        self._state.move(phase, now.monotonic + self._settings.handler_timeout)

    def _compose(self, text: str | None, status: int | None) -> Message:
        logout = compose_logout(self._settings, text)
        # Peers that do not use NextExpectedMsgSeqNum tend to reject these fields on a Logout.
        if status is not None and self._settings.next_expected_msg_seq_num:
            logout[789] = self._ledger.next_in
            if self._settings.begin_string == FIXT:
                logout[1409] = status
        return logout
