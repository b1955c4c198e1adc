"""The exchange of Logons, which opens a connection and may later reset its numbers.

Nothing changes until the peer's Logon has passed every check. A Logon that `screen` turns down is met
with silence; any other refusal is a Logout that says why.
"""

from collections.abc import Callable

from fixengine.codec import Decoder, Garbled, Message, Received
from fixengine.codec.formats import MAX_NUMBER
from fixengine.dictionary.versions import FIXT, version_of
from fixengine.events import GapDetected, LoggedOn
from fixengine.protocol import wording
from fixengine.protocol.fields import asks_reset, whole_number
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.liveness import Liveness
from fixengine.protocol.logon_checks import expected_by, heartbeat_in, objection, screen
from fixengine.protocol.logout import Logout
from fixengine.protocol.own_logon import OwnLogon
from fixengine.protocol.phase import LinkState, Phase
from fixengine.protocol.rejects import REJECT_TYPES
from fixengine.protocol.repeated_logons import RepeatedLogons
from fixengine.protocol.sequencer import Sequencer
from fixengine.protocol.versions import type_versions
from fixengine.protocol.writer import Writer
from fixengine.system.instant import Instant

_WAIT_FOR_LOGOUT = 0.1
"""A peer that rejects our Logon often sends a Logout straight after, and only that may say why."""


class Handshake:
    __slots__ = (
        "_decoder", "_flags_reset", "_heartbeat", "_in_sequence", "_ledger", "_liveness", "_logon", "_logons",
        "_logout", "_ours", "_own_logon", "_sequencer", "_settings", "_state", "_theirs", "_warn", "_writer",
        "ambiguous_types", "instead", "peer_max_size",
    )  # fmt: skip

    def __init__(
        self,
        ledger: Ledger,
        decoder: Decoder,
        own_logon: OwnLogon,
        state: LinkState,
        writer: Writer,
        liveness: Liveness,
        logout: Logout,
        logons: RepeatedLogons,
        sequencer: Sequencer,
        warn: Callable[[str, str], None],
    ) -> None:
        self.peer_max_size: int | None = None
        self.ambiguous_types: frozenset[str] = frozenset()
        """Those for which a Logon has named a default version other than the session's."""
        self.instead: str | None = None
        """What came in place of the answer to our Logon, and was no reason to stop waiting for that."""
        self._ledger, self._decoder, self._own_logon, self._state = ledger, decoder, own_logon, state
        self._writer, self._liveness, self._logout = writer, liveness, logout
        self._logons, self._sequencer, self._warn = logons, sequencer, warn
        self._settings = ledger.settings
        self._heartbeat = ledger.settings.heartbeat
        self._theirs: Received | None = None
        self._ours: int | None = None
        """The MsgSeqNum of our Logon, once sent."""
        self._logon = Message("A")
        self._flags_reset = False
        self._in_sequence = False

    @property
    def sent(self) -> bool:
        return self._ours is not None

    @property
    def peer_unaware(self) -> bool:
        """Whether a reset inside the session is our idea, of which the peer knows nothing yet."""
        return self._state.established and self._theirs is None

    def initiate(self, now: Instant, *, reset: bool = False) -> None:
        """Speak first: on a new connection, or with `reset` inside a session that misses nothing."""
        settings, ledger = self._settings, self._ledger
        self._theirs = self._ours = None
        reset = reset or settings.reset_on_logon or ledger.reset_disputed
        fresh = ledger.next_in == ledger.next_out == 1
        self._flags_reset = reset or (fresh and (settings.reset_on_logout or settings.reset_on_disconnect))
        self._proceed(now, reset=reset)

    def answer(self, logon: Received, now: Instant) -> None:
        """The peer spoke first: on a new connection, or with ResetSeqNumFlag inside a session."""
        logon.arrived = now.wall_ns
        self._ours = None
        self._flags_reset = asks_reset(logon.message) or self._ledger.reset_disputed
        reset = self._flags_reset or self._settings.reset_on_logon
        if self._admit(logon, now, reset=reset):
            self._adopt_heartbeat(logon.message)
            self._proceed(now, reset=reset)

    def receive_answer(self, received: Received, now: Instant) -> None:
        if received.msg_type == "5":
            self._hear_logout(received)
        elif self._state.established and received.msg_type != "A":
            # Sent before the peer saw our reset.
            self._sequencer.take_straggler(received)
            self._ledger.inbound.end_numbering()
            if received.msg_type in REJECT_TYPES:
                self.instead = self._what_came(received)
        elif received.msg_type in REJECT_TYPES:
            self._hear_reject(received, now)
        elif reason := self._logout.reason or screen(self._settings, received, now):
            self._logout.close(reason)
        else:
            unasked = asks_reset(received.message) and not self._flags_reset
            if self._admit(received, now, reset=unasked):
                self._proceed(now, reset=unasked)
            elif received.message.get(58):
                self._logout.add_reason(self._what_came(received))

    def hear_afterwards(self, received: Received) -> None:
        """A message that came behind the one at which the logon failed, and may say why."""
        if received.msg_type == "5" and self._logout.theirs is None:
            self._logout.add_reason(self._logout.receive(received.message))
        elif received.msg_type in REJECT_TYPES:
            self._ledger.inbound.report_early(received)
            self._logout.add_reason(self._what_came(received))

    def note_garbled(self, garbled: Garbled) -> None:
        self.instead = self.instead or f"what arrived was garbled: {garbled.reason}"

    def reset_done(self, now: Instant) -> None:
        self._writer.forget_period()
        if self._ours is not None:
            # The peer reset unasked, in answer to our Logon, which so became number 1.
            self._ours = 1
            self._ledger.skip_to(2, now)
        self._proceed(now, reset=False)

    def compose(self, now: Instant) -> Message:
        """Our Logon, with the MsgSeqNum and SendingTime that `send` will give it at the same `now`."""
        settings, ledger = self._settings, self._ledger
        body = {98: "0", 108: str(self._heartbeat)}
        if self._flags_reset and settings.begin_string > "FIX.4.0":
            body[141] = "Y"
        if settings.next_expected_msg_seq_num:
            body[789] = str(ledger.next_in)
        header = {34: str(ledger.next_out), 52: ledger.encoder.timestamp(now.wall_ns)}
        if settings.last_msg_seq_num_processed:
            header[369] = str(ledger.last_processed)
        return self._own_logon.compose(header, body)

    def send(self, logon: Message, now: Instant) -> None:
        if asks_reset(logon) and not self._flags_reset:
            # The application set the flag. Its Logon is composed again, as number 1.
            self._flags_reset = True
            if (
                self._ledger.next_out != 1
                or (self._theirs.seq_num if self._theirs else self._ledger.next_in) != 1
            ):
                self._proceed(now, reset=True)
                return
        if self._flags_reset and not (self._theirs and asks_reset(self._theirs.message)):
            self._ledger.announce_reset()
        self._ours, self._logon = self._ledger.next_out, logon
        self._own_logon.finish(logon)
        self._writer.send_logon(logon, now)
        if lacking := self._own_logon.lacking(logon):
            self._warn("session messages lack required fields", ", ".join(lacking))
        if self._theirs is None:
            self._adopt_heartbeat(logon)
            self._state.move(Phase.LOGON_SENT, now.monotonic + self._settings.logon_timeout)
        else:
            self._complete(self._theirs, now)

    def _proceed(self, now: Instant, *, reset: bool) -> None:
        theirs = self._theirs
        if reset:
            if self._state.established:
                self._sequencer.give_up_gap()
            self._writer.abandon_replays()
            self._state.move(Phase.RESET_DUE)
            return
        # A reset that the peer did not ask for makes its Logon number 1, whatever it bore.
        self._in_sequence = theirs is not None and (
            theirs.seq_num == self._ledger.next_in or self._imposes_reset(theirs)
        )
        if self._in_sequence:
            self._ledger.inbound.count_before_logon()
        if theirs is not None and self._ours is not None:
            self._complete(theirs, now)
        else:
            self._state.move(Phase.LOGON_DUE, now.monotonic + self._settings.logon_timeout)

    def _adopt_heartbeat(self, first_logon: Message) -> None:
        if (seconds := heartbeat_in(first_logon)) is not None:
            self._heartbeat = seconds

    def _imposes_reset(self, theirs: Received) -> bool:
        return self._flags_reset and self._ours is None and not asks_reset(theirs.message)

    def _admit(self, logon: Received, now: Instant, *, reset: bool) -> bool:
        next_in = 1 if reset else self._ledger.next_in
        next_out = 1 + self.sent if reset else self._ledger.next_out
        if self._imposes_reset(logon):
            # Its NextExpectedMsgSeqNum speaks of the old period.
            next_out = MAX_NUMBER
        if refusal := objection(self._settings, logon, next_in, next_out):
            self._logout.refuse(*refusal, now=now)
            return False
        self._theirs = logon
        return True

    def _complete(self, logon: Received, now: Instant) -> None:
        ledger, message, seq_num = self._ledger, logon.message, logon.message.seq_num
        if not self._state.established:
            ledger.inbox.add(LoggedOn(message))
        self._state.move(Phase.ACTIVE)
        self.instead = None
        ledger.inbound.logged_on(logon)
        self._liveness.start(self._heartbeat, now.monotonic)
        self.peer_max_size = whole_number(message, 383) or None
        if self._settings.begin_string == FIXT:
            self._agree_versions(message)
        expected = expected_by(self._settings, message)
        if expected and expected < (self._ours or 0):
            self._writer.begin_replay(expected, ledger.next_out - 1)
        counts_as = ledger.next_in - 1 if self._in_sequence else seq_num
        self._logons.note_exchange(logon, counts_as, now.monotonic, flagged=self._flags_reset)
        if self._in_sequence:
            return
        if asks_reset(self._logon):
            self._notice_ignored_reset(seq_num)
        if self._settings.on_gap == "skip":
            ledger.inbound.skip_gap(seq_num)
        if not ledger.inbound.count(logon):
            gap = self._sequencer.hold(seq_num, None)
            if expected:
                # Our own NextExpectedMsgSeqNum has already asked for the missing messages.
                gap.request.made(ledger.next_in, seq_num - 1, 0, now.monotonic)

    def _notice_ignored_reset(self, seq_num: int) -> None:
        """The answer to our ResetSeqNumFlag is not number 1. The old period must not be handled again."""
        inbound = self._ledger.inbound
        old_next_in = max(inbound.before_reset, self._sequencer.old_next_in)
        if seq_num < old_next_in:
            # Its numbers have gone back, so it did reset, and has sent something since.
            return
        inbound.skip_to(old_next_in or seq_num)
        if not old_next_in:
            inbound.inbox.add(GapDetected(1, seq_num))
        reason = f"its Logon is number {seq_num}, not 1; going on from number {inbound.next_in}"
        self._warn("the peer ignored our reset", reason)

    def _hear_logout(self, logout: Received) -> None:
        """Its number is not taken: a peer may give it to its next Logon, and if not, it fills the gap."""
        ledger = self._ledger
        ledger.inbound.arrivals.discard(logout)
        if logout.seq_num == ledger.next_in and not logout.mismatch:
            ledger.note_reset_followed()
        self._logout.add_reason(self._logout.receive(logout.message))
        if logout.mismatch:
            self._logout.add_reason(wording.mismatch(self._settings, logout))
        self._logout.close("")

    def _hear_reject(self, reject: Received, now: Instant) -> None:
        self._ledger.inbound.report_early(reject)
        if not self._logout.reason:
            summary = wording.summary(self._settings, reject.message)
            self._logout.add_reason(f"the peer answered our Logon with {summary}")
            self._state.hasten(now.monotonic + _WAIT_FOR_LOGOUT)

    def _what_came(self, received: Received) -> str:
        return f"the peer sent {wording.summary(self._settings, received.message)}"

    def _agree_versions(self, theirs: Message) -> None:
        ours = self._settings.version
        self._decoder.default_version = version_of(theirs.get(1137) or "") or ours
        self._decoder.type_versions = type_versions(sender=theirs, receiver=self._logon)
        outbound = type_versions(sender=self._logon, receiver=theirs)
        self.ambiguous_types = frozenset(msg_type for msg_type in outbound if outbound[msg_type] != ours)
