"""The exchange of Logons, which opens a connection and may later reset its numbers.

Nothing changes until the peer's Logon has passed every check. A Logon that `screen` turns down is met
with silence; any other refusal is a Logout that says why.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from fixengine.codec import Message, Received
from fixengine.codec.formats import MAX_NUMBER
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT, version_of
from fixengine.events import LoggedOn
from fixengine.system.instant import Instant
from fixengine.protocol.liveness import Liveness
from fixengine.protocol.phase import Phase
from fixengine.protocol.versions import type_versions
from fixengine.settings import SessionSettings

if TYPE_CHECKING:
    from fixengine.protocol.link import Link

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
    def __init__(self, link: Link) -> None:
        self._link = link
        self._ledger = link.ledger
        self._settings = link.settings
        self._heartbeat = link.settings.heartbeat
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
        return self._link.established and self._theirs is None

    def initiate(self, now: Instant, *, reset: bool = False) -> None:
        """Speak first: on a new connection, or with `reset` inside a session that has settled."""
        settings, ledger = self._settings, self._ledger
        self._theirs = self._ours = None
        reset = reset or settings.reset_on_logon or ledger.reset_disputed
        fresh = ledger.next_in == ledger.next_out == 1
        self._flags_reset = reset or (fresh and (settings.reset_on_logout or settings.reset_on_disconnect))
        self._proceed(now, reset=reset)

    def answer(self, logon: Received, now: Instant) -> None:
        """The peer spoke first: on a new connection, or with ResetSeqNumFlag inside a session."""
        may_echo, self._may_echo = self._may_echo, False
        if may_echo and logon.seq_num == 1 and self._ledger.next_in == 2:
            return
        self._ours = None
        self._flags_reset = _asks_reset(logon.message) or self._ledger.reset_disputed
        reset = self._flags_reset or self._settings.reset_on_logon
        if self._admit(logon, now, reset=reset):
            self._heartbeat = int(logon.message[108])
            self._proceed(now, reset=reset)

    def receive_answer(self, received: Received, now: Instant) -> None:
        link = self._link
        if received.msg_type == "5":
            if received.seq_num == self._ledger.next_in and not received.mismatch:
                self._ledger.next_in += 1
            link.close(link.note_logout(received.message))
        elif link.established and received.msg_type != "A":
            # Sent before the peer saw our reset.
            link.sequencer.take_straggler(received)
            self._ledger.inbox.end_period()
        elif reason := screen(self._settings, received, now):
            link.close(reason)
        else:
            unasked = _asks_reset(received.message) and not self._flags_reset
            if self._admit(received, now, reset=unasked):
                self._proceed(now, reset=unasked)

    def reset_done(self, now: Instant) -> None:
        if self._ours is not None:
            # The peer reset unasked, in answer to our Logon, which so became number 1.
            self._ours = 1
            self._ledger.skip_to(2)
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
        self._link.writer.send_admin(logon, now)
        if self._theirs is None:
            self._link.move(Phase.LOGON_SENT, now.monotonic + self._settings.logon_timeout)
        else:
            self._complete(self._theirs, now)

    def _proceed(self, now: Instant, *, reset: bool) -> None:
        link, theirs = self._link, self._theirs
        if reset:
            link.forget_recovery()
            link.move(Phase.RESET_DUE)
            return
        # A reset that the peer did not ask for makes its Logon number 1, whatever it bore.
        self._in_sequence = theirs is not None and (
            theirs.seq_num == self._ledger.next_in or self._imposes_reset(theirs)
        )
        self._ledger.next_in += self._in_sequence
        if theirs is not None and self._ours is not None:
            self._complete(theirs, now)
        else:
            link.move(Phase.LOGON_DUE, now.monotonic + self._settings.logon_timeout)

    def _imposes_reset(self, theirs: Received) -> bool:
        return self._flags_reset and self._ours is None and not _asks_reset(theirs.message)

    def _admit(self, logon: Received, now: Instant, *, reset: bool) -> bool:
        next_in = 1 if reset else self._ledger.next_in
        next_out = 1 + self.sent if reset else self._ledger.next_out
        if self._imposes_reset(logon):
            # Its NextExpectedMsgSeqNum speaks of the old period.
            next_out = MAX_NUMBER
        if objection := self._objection(logon, next_in, next_out):
            self._link.refuse(*objection, now=now)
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
        link, ledger, message = self._link, self._ledger, logon.message
        link.move(Phase.ACTIVE)
        link.liveness = Liveness(self._heartbeat, now.monotonic)
        link.peer_max_size = whole_number(message, 383) or None
        if self._settings.begin_string == FIXT:
            link.decoder.default_version = version_of(message[1137]) or self._settings.version
            link.decoder.type_versions = type_versions(sender=message, receiver=self._logon)
            outbound = type_versions(sender=self._logon, receiver=message)
            link.writer.ambiguous_types = frozenset(
                t for t in outbound if outbound[t] != self._settings.version
            )
        ours, expected = self._ours or 0, self._expected_by(message)
        if expected and expected < ours:
            link.writer.begin_replay(expected, ledger.next_out - 1)
        elif ledger.next_out > ours + 1 and not link.established:
            # Replies stored while we waited for the answer. No gap would show the peer that they exist.
            link.writer.begin_replay(ours + 1, ledger.next_out - 1)
        if expected:
            ledger.replayed(min(expected, ours) - 1)
        if not link.established:
            link.established = True
            ledger.inbox.items.append(LoggedOn(message))
        if not self._in_sequence:
            gap = link.sequencer.hold(message.seq_num, None)
            if expected:
                # Our own NextExpectedMsgSeqNum has already asked for the missing messages.
                gap.await_through(message.seq_num - 1, ledger.next_in, now.monotonic)


def own_header(settings: SessionSettings) -> dict[int | str, str]:
    """The header fields that every message of a session carries."""
    ids = {
        49: settings.sender_comp_id,
        50: settings.sender_sub_id,
        142: settings.sender_location_id,
        56: settings.target_comp_id,
        57: settings.target_sub_id,
        143: settings.target_location_id,
    }
    return settings.header_fields | {tag: value for tag, value in ids.items() if value}


def too_low(expected: int, received: int) -> str:
    return f"MsgSeqNum too low, expecting {expected} but received {received}"


def whole_number(message: Message, tag: int) -> int | None:
    """A field that the session layer relies on, which a lenient decoder may not have checked."""
    text = message.get(tag) or ""
    if text.isascii() and text.isdigit() and len(text) < 40 and int(text) <= MAX_NUMBER:
        return int(text)
    return None


def _asks_reset(logon: Message) -> bool:
    return logon.get(141) == "Y"
