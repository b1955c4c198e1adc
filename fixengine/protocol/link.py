"""One connection's conversation, from Logon to Logout.

The link only moves when its driver calls it. After any call the driver looks at `phase`, at
`writer.replays` and at the inbox for work, and calls `advance` again no later than `deadline`.
"""

from collections import deque
from collections.abc import Iterable
from math import inf

from fixengine.codec import Decoder, Garbled, Message, Received
from fixengine.dictionary.versions import FIXT
from fixengine.events import Disconnected, LogonRefused
from fixengine.protocol.handshake import Handshake
from fixengine.protocol.inbox import Barrier
from fixengine.system.instant import Instant
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.liveness import Liveness
from fixengine.protocol.phase import HANDSHAKING, IN_SESSION, MOVES, STAYING, Phase
from fixengine.protocol.rejects import as_text, loggable
from fixengine.protocol.sequencer import Sequencer
from fixengine.protocol.settling import Settling
from fixengine.protocol.versions import state_version
from fixengine.protocol.writer import Writer

# Looking a member up on its enum is slow enough to show in a round trip.
_ACTIVE, _LOGON_SENT = Phase.ACTIVE, Phase.LOGON_SENT


class Link:
    def __init__(self, ledger: Ledger, decoder: Decoder, now: Instant) -> None:
        self.ledger = ledger
        self.decoder = decoder
        self.settings = ledger.settings
        self.phase = Phase.CONNECTED
        self.established = False
        """Whether Logons were ever exchanged on this connection."""
        self.writer = Writer(ledger)
        self.handshake = Handshake(self)
        self.sequencer = Sequencer(self)
        self.settling = Settling(self)
        self.liveness = Liveness(0, now.monotonic)
        self.peer_max_size: int | None = None
        self.peer_logout: Message | None = None
        self.logout: Message | None = None
        """Our Logout, from the moment that we decide on it."""
        self.reason = ""
        """Why the connection ends."""
        self.garbled: list[Garbled] = []
        """Ignored input, for the driver to report and clear."""
        self.unread: deque[bytes | Garbled | Received] = deque()
        self._arrived = 0.0
        self._phase_deadline = inf
        self._handled = Barrier(passed=True)
        self._deaf_since: float | None = None
        self._excused = self._excused_until = 0.0

    @property
    def logged_on(self) -> bool:
        """True also while Logons that reset the numbers cross inside a session."""
        return self.phase in STAYING or (self.established and self.phase in HANDSHAKING)

    @property
    def carries_messages(self) -> bool:
        """Whether an application message numbered now may be written."""
        return self.established and self.phase not in (Phase.LOGOUT_SENT, Phase.CLOSED)

    @property
    def recovering(self) -> bool:
        """Whether either side is known to be missing messages."""
        return self.sequencer.gap is not None or bool(self.writer.replays)

    def move(self, phase: Phase, deadline: float = inf) -> None:
        if phase not in MOVES[self.phase]:
            raise RuntimeError(f"a link cannot move from {self.phase.name} to {phase.name}")
        self.phase, self._phase_deadline = phase, deadline

    def receive(self, frames: Iterable[bytes | Garbled], now: Instant) -> None:
        if not self.unread:
            self._arrived = now.wall_ns / 1e9
        self.unread.extend(frames)

    def advance(self, now: Instant, handlers_due: bool = False) -> bool:
        """Act on what has arrived and on the time. True asks for another call after the handlers' turn.

        `handlers_due`: no handler is suspended, and the inbox only waits for its turn on the loop.
        """
        arrived = bool(self.unread)
        while self.unread and self.phase is _LOGON_SENT:
            if isinstance(received := self._next_unread(), Received):
                self.handshake.receive_answer(received, now)
        more = self.phase in IN_SESSION and self._read(now, handlers_due)
        if arrived and self.phase is _ACTIVE and self.sequencer.gap is None:
            # The ordinary case. If a deadline has passed too, the driver calls again at once.
            return more
        if self.sequencer.gap is not None and self.phase in IN_SESSION:
            self.sequencer.recover(now)
        if self.phase is Phase.SETTLING:
            self.settling.advance(now)
        if not more and now.monotonic >= self.deadline:
            self._on_deadline(now)
        return more

    def take(self, now: float) -> list[bytes]:
        """The frames to write once the ledger's batches are stored."""
        writer = self.writer
        # Swapped even when empty, or frames numbered during the commit would leave with it, unstored.
        frames, writer.frames = writer.frames, []
        if frames:
            self.liveness.last_sent = now
            if writer.ambiguous_types:
                return [state_version(self.settings, frame, writer.ambiguous_types) for frame in frames]
        return frames

    @property
    def deadline(self) -> float:
        phase, liveness = self.phase, self.liveness
        if phase in STAYING:
            if self.writer.replays:
                replay = self.writer.replays[0]
                return liveness.heartbeat_due if replay.uncovered < replay.unread else inf
            if self._deaf_since is not None:
                return liveness.heartbeat_due
            gap = self.sequencer.gap
            awaited = gap.deadline if gap else self._phase_deadline
            return min(liveness.heartbeat_due, liveness.silence_limit, awaited)
        if phase is Phase.LEAVING or phase is Phase.ENDING:
            if self.writer.replays:
                return self._phase_deadline
            return 0.0 if self._handled.passed else min(self._phase_deadline, liveness.heartbeat_due)
        if phase is Phase.RESET_DUE and self.handshake.peer_unaware:
            return liveness.heartbeat_due
        return self._phase_deadline

    def stop_listening(self, now: Instant) -> None:
        """The driver has stopped reading: until `listen`, silence and delay are our doing."""
        self._deaf_since = now.monotonic
        self.liveness.tested_at = None

    def listen(self, now: Instant) -> None:
        if self._deaf_since is not None:
            self.excuse(now.monotonic - self._deaf_since, now)
            self._deaf_since = None

    def excuse(self, seconds: float, now: Instant) -> None:
        """We were not listening for this long, which must not be blamed on the peer."""
        self._excused += seconds
        self._excused_until = now.wall_ns / 1e9
        self._phase_deadline += seconds if self.phase is Phase.LOGON_SENT else 0
        self.liveness.heard(now.monotonic)
        if self.sequencer.gap is not None:
            self.sequencer.gap.deadline += seconds

    def forget_recovery(self) -> None:
        self.sequencer.give_up_gap()
        self.writer.abandon_replays()

    def leave(self, text: str | None, now: Instant) -> None:
        """Log out, and wait for the peer to confirm."""
        if self.phase in STAYING:
            self._plan_logout(Phase.LEAVING, text, None, now)
        elif self.phase in HANDSHAKING:
            self.close(text or "logged out")

    def hurry(self, now: Instant) -> None:
        """Stop waiting for handlers or a replay before our Logout."""
        if self.phase is Phase.LEAVING or self.phase is Phase.ENDING:
            self._send_logout(now)

    def end(self, text: str | None, now: Instant, *, status: int | None = None) -> None:
        """Log out and close, as no answer can be trusted or none is owed."""
        if self.phase in STAYING:
            self._plan_logout(Phase.ENDING, text, status, now)
        elif self.phase is Phase.LEAVING:
            self.move(Phase.ENDING, self._phase_deadline)
            self._handled = self.ledger.inbox.barrier()
        else:
            self.close(text or "logged out")

    def refuse(self, text: str, status: int | None = None, *, now: Instant) -> None:
        """Turn a Logon down."""
        self.writer.abandon_replays()
        self.writer.send_admin(self._compose_logout(text, status), now)
        self.close(text)

    def confirm_logout(self, logout: Message, now: Instant) -> None:
        reason = self.note_logout(logout)
        self.reason = self.reason or reason
        self.end(None, now)

    def note_logout(self, logout: Message) -> str:
        self.peer_logout = logout
        self.ledger.note_logout()
        text = loggable(self.settings, logout)
        return f"the peer logged out: {text}" if text else "the peer logged out"

    def close(self, reason: str) -> None:
        self.reason = self.reason or reason
        if self.phase is not Phase.CLOSED:
            self.writer.abandon_replays()
            self.move(Phase.CLOSED)

    def disconnected(self, reason: str, now: Instant) -> None:
        """The socket is gone. What it delivered still counts: it may end in a Logout that says why."""
        while self.advance(now):
            pass
        self.close(reason)
        event = Disconnected if self.established else LogonRefused
        self.ledger.inbox.items.append(event(self.reason, self.peer_logout))

    def _next_unread(self) -> Received | Garbled:
        item = self.unread.popleft()
        if isinstance(item, bytes):
            item = self.decoder.decode(item)
        if isinstance(item, Garbled):
            self.garbled.append(item)
        return item

    def _read(self, now: Instant, handlers_due: bool) -> bool:
        ledger, sequencer, unread = self.ledger, self.sequencer, self.unread
        inbox, decode = ledger.inbox.items, self.decoder.decode
        latency = self.settings.max_latency or inf
        earliest = self._arrived - self._excused - latency
        latest = now.wall_ns / 1e9 + latency
        # Answers keep the order of the questions, unless a handler suspends or one of our timers falls due.
        passable = 0 if handlers_due and now.monotonic < self.deadline else len(inbox)
        heard, sent_at = False, None
        while True:
            gap = sequencer.gap
            if gap is not None and gap.holds(ledger.next_in):
                held = gap.release(ledger.next_in)
                if held is None:
                    ledger.next_in += 1
                elif held.admin and len(inbox) > passable:
                    gap.hold(ledger.next_in, held)
                    break
                else:
                    sequencer.take(held, now)
            elif unread:
                item = unread.popleft()
                received = decode(item) if isinstance(item, bytes) else item
                if not isinstance(received, Received):
                    self._ignore(received, now)
                else:
                    heard = True
                    sent_at = received.sent_at
                    timely = sent_at is None or earliest <= sent_at <= latest
                    if received.routine and timely and received.seq_num == ledger.next_in:
                        ledger.next_in += 1
                        inbox.append(received)
                        continue
                    if received.admin and len(inbox) > passable:
                        unread.appendleft(received)
                        break
                    sequencer.receive(received, now, timely=timely)
            else:
                break
            if self.phase not in IN_SESSION:
                break
        if heard:
            self.liveness.heard(now.monotonic)
            if self._excused and sent_at is not None and sent_at >= self._excused_until:
                # We have caught up with what was sent while we were not listening.
                self._excused = 0.0
        gap = sequencer.gap
        return self.phase in IN_SESSION and (bool(unread) or (gap is not None and gap.holds(ledger.next_in)))

    def _ignore(self, garbled: Garbled, now: Instant) -> None:
        self.garbled.append(garbled)
        if self.sequencer.gap is not None:
            self.sequencer.gap.damaged = True
        if garbled.oversized:
            # Asking for it again would only bring it back.
            self.end(f"Message larger than the limit of {self.settings.max_message_size} bytes", now)

    def _on_deadline(self, now: Instant) -> None:
        phase, liveness, gap, time = self.phase, self.liveness, self.sequencer.gap, now.monotonic
        if phase is Phase.LOGOUT_SENT:
            self.close("the peer did not confirm our Logout")
        elif phase is Phase.RESET_DUE:
            self._keep_alive(Message("0"), now)
        elif phase in HANDSHAKING:
            self.close(f"no Logon within {self.settings.logon_timeout:g} s")
        elif phase not in STAYING:
            if self._handled.passed or time >= self._phase_deadline:
                self._send_logout(now)
            else:
                self._keep_alive(Message("0"), now)
        elif self.writer.replays:
            self.writer.fill_gap(now)
        elif self._deaf_since is None and gap is not None and time >= gap.deadline:
            self.end(f"ResendRequest unanswered, still expecting {self.ledger.next_in}", now)
        elif self._deaf_since is not None or time < liveness.silence_limit:
            self._keep_alive(Message("0"), now)
        elif liveness.tested_at is None:
            self._keep_alive(Message("1", {112: f"TEST-{self.ledger.next_out}"}), now)
            liveness.tested_at = time
        else:
            self.close("the peer did not answer a TestRequest")

    def _keep_alive(self, message: Message, now: Instant) -> None:
        # Frames that are waiting for their commit will do as a Heartbeat.
        if message.msg_type == "1" or not self.writer.frames:
            self.writer.send_admin(message, now)
        self.liveness.last_sent = now.monotonic

    def _plan_logout(self, phase: Phase, text: str | None, status: int | None, now: Instant) -> None:
        self.reason = self.reason or text or "logged out"
        self.logout = self._compose_logout(text, status)
        self._handled = self.ledger.inbox.barrier()
        self.move(phase, now.monotonic + self.settings.handler_timeout)

    def _compose_logout(self, text: str | None, status: int | None) -> Message:
        logout = Message("5", {58: as_text(self.settings, text)} if text else None)
        # Peers that do not use NextExpectedMsgSeqNum tend to reject these fields on a Logout.
        if status is not None and self.settings.next_expected_msg_seq_num:
            logout[789] = self.ledger.next_in
            if self.settings.begin_string == FIXT:
                logout[1409] = status
        return logout

    def _send_logout(self, now: Instant) -> None:
        self.writer.abandon_replays()
        self.writer.send_admin(self.logout or Message("5"), now)
        if self.phase is Phase.LEAVING:
            self.move(Phase.LOGOUT_SENT, now.monotonic + self.settings.logout_timeout)
        else:
            self.move(Phase.CLOSED)
