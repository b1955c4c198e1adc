"""The exchange of Logons, which opens a connection and may later reset its numbers.

Nothing changes until the peer's Logon has passed every check. A Logon that `screen` turns down is met
with silence; any other refusal is a Logout that says why.
"""

from fixengine.codec import Decoder, Message, Received
from fixengine.codec.formats import MAX_NUMBER
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT, version_of
from fixengine.events import LoggedOn
from fixengine.protocol.fields import own_header, too_low, whole_number
from fixengine.protocol.ledger import Ledger
from fixengine.protocol.liveness import Liveness
from fixengine.protocol.logout import Logout
from fixengine.protocol.phase import LinkState, Phase
from fixengine.protocol.sequencer import Sequencer
from fixengine.protocol.versions import type_versions
from fixengine.protocol.writer import Writer
from fixengine.settings import SessionSettings
from fixengine.system.instant import Instant

_MAX_HEARTBEAT = 2**31


def screen(settings: SessionSettings, logon: Received, now: Instant) -> str | None:
    """Why a first message does not even deserve an answer, or None if it does."""
    if logon.msg_type != "A":
        return "the first message is not a Logon"
    if logon.mismatch:
        return f"the Logon is for another session: tag {logon.mismatch} differs"
    if logon.sent_at is None:
        return "the Logon has no readable SendingTime(52)"
    if settings.max_latency and abs(now.wall_ns / 1e9 - logon.sent_at) > settings.max_latency:
        return f"the Logon's SendingTime(52) is more than {settings.max_latency:g} s from our clock"
    if settings.begin_string == FIXT and not logon.message.get(1137):
        return "the Logon has no DefaultApplVerID(1137)"
    return None


class Handshake:
    __slots__ = (
        "_decoder", "_flags_reset", "_heartbeat", "_in_sequence", "_ledger", "_liveness", "_logon", "_logout",
        "_may_echo", "_ours", "_sequencer", "_settings", "_state", "_theirs", "_writer", "ambiguous_types",
        "peer_max_size",
    )  # fmt: skip

    def __init__(
        self,
        ledger: Ledger,
        decoder: Decoder,
        state: LinkState,
        writer: Writer,
        liveness: Liveness,
        logout: Logout,
        sequencer: Sequencer,
    ) -> None:
        self.peer_max_size: int | None = None
        self.ambiguous_types: frozenset[str] = frozenset()
        """Those for which a Logon has named a default version other than the session's."""
        self._ledger, self._decoder, self._state = ledger, decoder, state
        self._writer, self._liveness, self._logout, self._sequencer = writer, liveness, logout, sequencer
        self._settings = ledger.settings
        self._heartbeat = ledger.settings.heartbeat
        self._theirs: Received | None = None
        self._ours: int | None = None
        """The MsgSeqNum of our Logon, once sent."""
        self._logon = Message("A")
        self._flags_reset = False
        self._in_sequence = False
        self._may_echo = False
        """Our answer set ResetSeqNumFlag unasked, which some engines confirm with a second Logon."""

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
        may_echo, self._may_echo = self._may_echo, False
        if may_echo and logon.seq_num == 1 and self._ledger.next_in == 2:
            self._ledger.inbound.keep(logon)
            return
        self._ours = None
        self._flags_reset = _asks_reset(logon.message) or self._ledger.reset_disputed
        reset = self._flags_reset or self._settings.reset_on_logon
        if self._admit(logon, now, reset=reset):
            self._heartbeat = int(logon.message[108])
            self._proceed(now, reset=reset)

    def receive_answer(self, received: Received, now: Instant) -> None:
        inbound = self._ledger.inbound
        if received.msg_type == "5":
            if received.seq_num == inbound.next_in and not received.mismatch:
                inbound.keep(received)
                inbound.count_before_logon()
            else:
                inbound.arrivals.discard(received)
            self._logout.close(self._logout.receive(received.message))
        elif self._state.established and received.msg_type != "A":
            # Sent before the peer saw our reset.
            self._sequencer.take_straggler(received)
            inbound.end_numbering()
        elif reason := screen(self._settings, received, now):
            self._logout.close(reason)
        else:
            unasked = _asks_reset(received.message) and not self._flags_reset
            if self._admit(received, now, reset=unasked):
                self._proceed(now, reset=unasked)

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
        fields: dict[int | str, str | int] = {98: 0, 108: self._heartbeat}
        if self._flags_reset and settings.begin_string > "FIX.4.0":
            fields[141] = "Y"
        if settings.next_expected_msg_seq_num:
            fields[789] = ledger.next_in
        if settings.announce_max_message_size:
            fields[383] = settings.max_message_size
        if settings.connect and settings.username:
            fields[553] = settings.username
        if settings.connect and settings.password:
            # Password(554) came with FIX 4.3; before it RawData(96) served.
            modern = settings.begin_string >= "FIX.4.3" or settings.username
            fields[554 if modern else 96] = settings.password.get_secret_value()
        if settings.begin_string == FIXT:
            fields[1137] = APPL_VER_IDS[settings.version]
            if settings.listen and settings.password:
                fields[1409] = 0
        header = {
            8: settings.begin_string,
            **own_header(settings),
            34: str(ledger.next_out),
            52: ledger.encoder.timestamp(now.wall_ns),
        }
        logon = Message("A", fields, header=header)
        for key, value in settings.logon_fields.items():
            logon[key] = value
        return logon

    def send(self, logon: Message, now: Instant) -> None:
        if _asks_reset(logon) and not self._flags_reset:
            # The application set the flag. Its Logon is composed again, as number 1.
            self._flags_reset = True
            if (
                self._ledger.next_out != 1
                or (self._theirs.seq_num if self._theirs else self._ledger.next_in) != 1
            ):
                self._proceed(now, reset=True)
                return
        if self._flags_reset and not (self._theirs and _asks_reset(self._theirs.message)):
            self._ledger.announce_reset()
            self._may_echo = self._theirs is not None
        self._ours, self._logon = self._ledger.next_out, logon
        self._writer.send_admin(logon, now)
        if self._theirs is None:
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

    def _imposes_reset(self, theirs: Received) -> bool:
        return self._flags_reset and self._ours is None and not _asks_reset(theirs.message)

    def _admit(self, logon: Received, now: Instant, *, reset: bool) -> bool:
        next_in = 1 if reset else self._ledger.next_in
        next_out = 1 + self.sent if reset else self._ledger.next_out
        if self._imposes_reset(logon):
            # Its NextExpectedMsgSeqNum speaks of the old period.
            next_out = MAX_NUMBER
        if objection := self._objection(logon, next_in, next_out):
            self._logout.refuse(*objection, now=now)
            return False
        self._theirs = logon
        return True

    def _objection(self, logon: Received, next_in: int, next_out: int) -> tuple[str, int | None] | None:
        """The text and SessionStatus(1409) with which to refuse a Logon."""
        message = logon.message
        if logon.fault is not None:
            return f"Invalid Logon: {logon.fault}", None
        if logon.seq_num is None:
            return "Invalid Logon: MsgSeqNum(34) is missing or unreadable", None
        if (heartbeat := whole_number(message, 108)) is None or heartbeat >= _MAX_HEARTBEAT:
            return "Invalid Logon: HeartBtInt(108) must be zero or a positive number of seconds", None
        if whole_number(message, 98):
            return "Invalid Logon: EncryptMethod(98) must be 0", None
        if self._settings.begin_string == FIXT and version_of(message.get(1137) or "") is None:
            return "Invalid Logon: DefaultApplVerID(1137) is not a supported version", None
        if logon.seq_num < next_in:
            return too_low(next_in, logon.seq_num), 9
        if (expected := self._expected_by(message)) and expected > next_out:
            return f"NextExpectedMsgSeqNum too high, expecting at most {next_out} but received {expected}", 10
        return None

    def _expected_by(self, logon: Message) -> int | None:
        return whole_number(logon, 789) if self._settings.next_expected_msg_seq_num else None

    def _complete(self, logon: Received, now: Instant) -> None:
        ledger, message = self._ledger, logon.message
        if not self._state.established:
            ledger.inbox.add(LoggedOn(message))
        self._state.move(Phase.ACTIVE)
        ledger.inbound.logged_on(logon)
        self._liveness.start(self._heartbeat, now.monotonic)
        self.peer_max_size = whole_number(message, 383) or None
        if self._settings.begin_string == FIXT:
            self._agree_versions(message)
        expected = self._expected_by(message)
        if expected and expected < (self._ours or 0):
            self._writer.begin_replay(expected, ledger.next_out - 1)
        if not self._in_sequence:
            gap = self._sequencer.hold(message.seq_num, None)
            if expected:
                # Our own NextExpectedMsgSeqNum has already asked for the missing messages.
                gap.await_through(message.seq_num - 1, ledger.next_in, now.monotonic)

    def _agree_versions(self, theirs: Message) -> None:
        ours = self._settings.version
        self._decoder.default_version = version_of(theirs[1137]) or ours
        self._decoder.type_versions = type_versions(sender=theirs, receiver=self._logon)
        outbound = type_versions(sender=self._logon, receiver=theirs)
        self.ambiguous_types = frozenset(msg_type for msg_type in outbound if outbound[msg_type] != ours)


def _asks_reset(logon: Message) -> bool:
    return logon.get(141) == "Y"
