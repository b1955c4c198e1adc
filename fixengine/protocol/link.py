"""One connection's conversation, from Logon to Logout.

The link only moves when it is called. After any call the caller looks at the phase, at `writer.replays` and
at the inbox for work, and calls `advance` again no later than `deadline`.
"""

from collections import deque
from collections.abc import Iterable
from math import inf

from fixengine.codec import Decoder, Garbled, Message, Received
from fixengine.events import Disconnected, LogonRefused
from fixengine.protocol.handshake import Handshake
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.liveness import Liveness
from fixengine.protocol.logout import Logout
from fixengine.protocol.own_logon import OwnLogon
from fixengine.protocol.phase import HANDSHAKING, IN_SESSION, STAYING, LinkState, Phase
from fixengine.protocol.pings import Pings
from fixengine.protocol.repeated_logons import RepeatedLogons
from fixengine.protocol.reset_check import ResetCheck
from fixengine.protocol.sequencer import Sequencer
from fixengine.protocol.versions import state_version
from fixengine.protocol.wording import not_fix
from fixengine.protocol.writer import BeforeSend, Writer
from fixengine.system.instant import Instant

_READ_AFTER_REFUSAL = 8


class Link:
    __slots__ = (
        "_arrived", "_inbound", "_ledger", "_max_latency", "_own_delay", "_own_delay_until", "_paused_since",
        "_settings", "decoder", "garbled", "handshake", "liveness", "logout", "pings", "poss_dups_allowed",
        "reset_check", "sequencer", "state", "unread", "warnings", "writer",
    )  # fmt: skip

    def __init__(
        self,
        ledger: Ledger,
        decoder: Decoder,
        own_logon: OwnLogon,
        now: Instant,
        before_send: BeforeSend = lambda message: message,
    ) -> None:
        self.decoder = decoder
        self.warnings = warnings = list[tuple[str, str]]()
        """Headings and reasons, for the caller to log and clear."""

        def warn(heading: str, reason: str) -> None:
            warnings.append((heading, reason))

        self.state = state = LinkState()
        self.writer = writer = Writer(ledger, before_send)
        self.pings = Pings(writer)
        self.liveness = Liveness(now.monotonic)
        self.logout = logout = Logout(ledger, state, writer)
        self.reset_check = ResetCheck(ledger, state, writer)
        logons = RepeatedLogons(ledger.settings.logon_timeout, warn)
        self.sequencer = sequencer = Sequencer(
            ledger, writer, logout, logons, self.reset_check.note_heartbeat, self._answer_reset
        )
        self.handshake = Handshake(
            ledger, decoder, own_logon, state, writer, self.liveness, logout, logons, sequencer, warn
        )
        self.garbled: list[Garbled] = []
        """Ignored input, for the caller to report and clear."""
        self.unread: deque[bytes | Garbled | Received] = deque()
        self.poss_dups_allowed = inf
        """How many more possible duplicates it may read. At none it waits for the caller to allow more."""
        self._ledger, self._inbound = ledger, ledger.inbound
        self._settings = ledger.settings
        self._max_latency = ledger.settings.max_latency or inf
        self._arrived = 0
        self._paused_since: float | None = None
        self._own_delay = self._own_delay_until = 0.0

    @property
    def recovering(self) -> bool:
        """Whether either side is known to be missing messages."""
        return self.sequencer.gap is not None or bool(self.writer.replays)

    @property
    def has_only_heartbeat(self) -> bool:
        """All that is unread is a Heartbeat, in sequence and unasked for. `advance` can wait a little."""
        if len(self.unread) != 1 or not isinstance(only := self.unread[0], Received) or only.msg_type != "0":
            return False
        sound = not (only.fault or only.mismatch or only.poss_dup or 112 in only.message)
        return sound and self.state.active and only.seq_num == self._inbound.next_in and not self.recovering

    def receive(self, frames: Iterable[bytes | Garbled], now: Instant) -> bool:
        """True if all were routine. Then they are in the inbox, and there is no reason to call `advance`."""
        unread = self.unread
        if unread:
            if self.has_only_heartbeat:
                self._arrived = now.wall_ns
            unread += frames
            return False
        unread += frames
        self._arrived = now.wall_ns
        # An answer to our TestRequest brings the next Heartbeat forward.
        if not self.state.active or self.liveness.tested_at is not None:
            return False
        run = self._decode_run(now)
        if unread or not run:
            unread.extendleft(reversed(run))
            return False
        self._accept(run, now)
        return True

    def advance(self, now: Instant, handlers_due: bool = False) -> bool:
        """Act on what has arrived and on the time. True asks for another call after the handlers' turn.

        `handlers_due`: no handler is suspended, and the inbox only waits for its turn on the loop.
        """
        state, arrived = self.state, bool(self.unread and self.poss_dups_allowed)
        if not state.active:
            self._read_logon_answer(now)
        more = state.phase in IN_SESSION and self._read(now, handlers_due)
        if arrived and state.active and self.sequencer.gap is None:
            # The ordinary case. If a deadline has passed too, the caller comes again at once.
            return more
        if self.sequencer.gap is not None and state.phase in IN_SESSION:
            self.sequencer.recover(now)
        if state.phase is Phase.RESET_CHECK and self.reset_check.advance(now, recovering=self.recovering):
            self.handshake.initiate(now, reset=True)
        if not more and now.monotonic >= self.deadline:
            self._on_deadline(now)
        return more

    def take(self, now: float) -> list[bytes]:
        """The frames to write once the ledger's batches are stored."""
        frames = self.writer.take()
        if frames:
            self.liveness.sent(now)
            if ambiguous := self.handshake.ambiguous_types:
                return [state_version(self._settings, frame, ambiguous) for frame in frames]
        return frames

    @property
    def deadline(self) -> float:
        state, liveness = self.state, self.liveness
        phase = state.phase
        if phase in STAYING:
            if self.writer.replays:
                replay = self.writer.replays[0]
                return liveness.heartbeat_due if replay.uncovered < replay.unread else inf
            if self._paused_since is not None:
                return liveness.heartbeat_due
            gap = self.sequencer.gap
            wait_until = gap.request.deadline if gap else state.deadline
            return min(liveness.heartbeat_due, liveness.silence_limit, wait_until)
        if phase is Phase.LEAVING or phase is Phase.ENDING:
            if self.writer.replays:
                return state.deadline
            return 0.0 if self.logout.ready else min(state.deadline, liveness.heartbeat_due)
        if phase is Phase.RESET_DUE and self.handshake.peer_unaware:
            return liveness.heartbeat_due
        return state.deadline

    def allow_poss_dups(self, count: float) -> None:
        self.poss_dups_allowed = count

    def pause_reading(self, now: Instant) -> None:
        """The caller has stopped reading: until `resume_reading`, silence and delay are our doing."""
        self._paused_since = now.monotonic
        self.liveness.forget_test()

    def resume_reading(self, now: Instant) -> None:
        if self._paused_since is not None:
            self.allow_for_own_delay(now.monotonic - self._paused_since, now)
            self._paused_since = None

    def allow_for_own_delay(self, seconds: float, now: Instant) -> None:
        """We were not reading for this long, which must not be blamed on the peer."""
        self._own_delay += seconds
        self._own_delay_until = now.wall_ns / 1e9
        if self.state.phase is Phase.LOGON_SENT:
            self.state.postpone(seconds)
        self.liveness.heard(now.monotonic)
        if self.sequencer.gap is not None:
            self.sequencer.gap.request.postpone(seconds)

    def disconnected(self, reason: str, now: Instant, opening: bytes = b"") -> None:
        """The socket is gone. What it delivered still counts: it may end in a Logout that says why.

        `opening` is the first few bytes that it delivered.
        """
        self.allow_poss_dups(inf)
        while self.advance(now):
            pass
        self.logout.close(reason)
        self.sequencer.strand_held()
        established = self.state.established
        for _ in range(0 if established else min(len(self.unread), _READ_AFTER_REFUSAL)):
            if not isinstance(received := self._decode_next(), Garbled):
                self.handshake.hear_afterwards(received)
        if instead := (None if established else not_fix(opening)) or self.handshake.instead:
            self.logout.add_reason(instead)
        event = Disconnected if established else LogonRefused
        self._ledger.inbox.add(event(self.logout.reason, self.logout.theirs))

    def _answer_reset(self, logon: Received, now: Instant) -> bool:
        if staying := self.state.phase in STAYING:
            self.handshake.answer(logon, now)
        return staying

    def _read_logon_answer(self, now: Instant) -> None:
        while self.unread and self.state.phase is Phase.LOGON_SENT:
            if isinstance(received := self._decode_next(), Garbled):
                self.garbled.append(received)
                self.handshake.note_garbled(received)
            else:
                self.handshake.receive_answer(received, now)

    def _read(self, now: Instant, handlers_due: bool) -> bool:
        inbound, sequencer, unread, state = self._inbound, self.sequencer, self.unread, self.state
        inbox = inbound.inbox.items
        # Answers keep the order of the questions, unless a handler suspends or one of our timers falls due.
        passable = 0 if handlers_due and now.monotonic < self.deadline else len(inbox)
        earliest, latest = self._timely(now)
        while state.phase in IN_SESSION:
            gap = sequencer.gap
            if gap is not None and gap.holds(inbound.next_in):
                held = gap.release(inbound.next_in)
                if held is None:
                    inbound.skip_to(inbound.next_in + 1)
                elif held.admin and len(inbox) > passable:
                    gap.hold(inbound.next_in, held)
                    return True
                else:
                    sequencer.take(held, now)
            elif not (unread and self.poss_dups_allowed):
                return False
            elif run := self._decode_run(now):
                self._accept(run, now)
            elif isinstance(received := self._read_one(now), Garbled):
                self._ignore(received, now)
            elif received.admin and len(inbox) > passable:
                unread.appendleft(received)
                return True
            else:
                self.poss_dups_allowed -= received.poss_dup
                timely = received.sent_at is None or earliest <= received.sent_at <= latest
                sequencer.receive(received, now, timely=timely)
        return False

    def _timely(self, now: Instant) -> tuple[float, float]:
        """The earliest and the latest SendingTime that an unread message may have."""
        allowed = self._max_latency
        return self._arrived / 1e9 - self._own_delay - allowed, now.wall_ns / 1e9 + allowed

    def _decode_run(self, now: Instant) -> list[Received]:
        """The routine messages that come next."""
        # Behind a gap, and where types have versions of their own, each message needs a look.
        if self.sequencer.gap is not None or self.decoder.type_versions:
            return []
        return self.decoder.decode_run(self.unread, self._inbound.next_in, self._timely(now))

    def _accept(self, run: list[Received], now: Instant) -> None:
        self._inbound.accept(run, self._arrived, self.decoder.default_version)
        self.liveness.heard(now.monotonic)
        if self._own_delay:
            self._end_own_delay(run[-1])

    def _decode_next(self) -> Received | Garbled:
        item = self.unread.popleft()
        received = self.decoder.decode(item) if isinstance(item, bytes) else item
        if not isinstance(received, Garbled):
            received.arrived = self._arrived
        return received

    def _read_one(self, now: Instant) -> Received | Garbled:
        if not isinstance(received := self._decode_next(), Garbled):
            self.liveness.heard(now.monotonic)
            self._end_own_delay(received)
            if self.pings.waiting and received.msg_type == "0":
                self.pings.note_heartbeat(received.message, now)
        return received

    def _end_own_delay(self, received: Received) -> None:
        """Once we have caught up with what was sent while we were not reading."""
        if received.sent_at is not None and received.sent_at >= self._own_delay_until:
            self._own_delay = 0.0

    def _ignore(self, garbled: Garbled, now: Instant) -> None:
        self.garbled.append(garbled)
        if self.sequencer.gap is not None:
            self.sequencer.gap.request.note_garbled()
        if garbled.oversized:
            # Asking for it again would only bring it back.
            self.logout.end(f"Message larger than the limit of {self._settings.max_message_size} bytes", now)

    def _on_deadline(self, now: Instant) -> None:
        phase, liveness, gap, time = self.state.phase, self.liveness, self.sequencer.gap, now.monotonic
        if phase is Phase.LOGOUT_SENT:
            self.logout.close("the peer did not confirm our Logout")
        elif phase is Phase.RESET_DUE:
            self._keep_alive(Message("0"), now)
        elif phase in HANDSHAKING:
            self.logout.close(f"no Logon within {self._settings.logon_timeout:g} s")
        elif phase not in STAYING:
            if self.logout.ready or time >= self.state.deadline:
                self.logout.send(now)
            else:
                self._keep_alive(Message("0"), now)
        elif self.writer.replays:
            self.writer.fill_gap(now)
        elif self._paused_since is None and gap is not None and time >= gap.request.deadline:
            self.sequencer.ask_again(gap, now)
        elif self._paused_since is not None or time < liveness.silence_limit:
            self._keep_alive(Message("0"), now)
        elif liveness.tested_at is None:
            self._keep_alive(Message("1", {112: f"TEST-{self._ledger.next_out}"}), now)
            liveness.tested(time)
        else:
            self.logout.close("the peer did not answer a TestRequest")

    def _keep_alive(self, message: Message, now: Instant) -> None:
        # Frames that are waiting for their commit will do as a Heartbeat.
        if message.msg_type == "1" or not self.writer.frames:
            self.writer.send_admin(message, now)
        self.liveness.sent(now.monotonic)
