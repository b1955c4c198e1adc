"""One side's outbound numbers: what each stands for in the store, and on the wire."""

from dataclasses import dataclass, field

from tests.simulation.audit.frames import ORDER, essence, field_of, name_of


@dataclass
class Period:
    index: int
    next_out: int = 1
    stored: dict = field(default_factory=dict)
    written: dict = field(default_factory=dict)


@dataclass
class Wire:
    """One connection. Frames that wait for its socket may be of a period that the store has left."""

    period: Period | None = None
    frames: int = 0


class Numbers:
    def __init__(self, settings, require, counts):
        self.period = Period(0)
        self.stored = {}
        """By name, each place that a message was given. A place is a period's index and a MsgSeqNum."""
        self.written = {}
        """By name, the place under which it reached a socket."""
        self.orders = set()
        """The names of those that are perishable."""
        self.withheld, self.replayed, self.gap_filled = set(), set(), set()
        self._settings, self._require, self._counts = settings, require, counts

    def new_wire(self):
        return Wire()

    def committed(self, batch):
        if batch.starts_period:
            self.period = Period(self.period.index + 1)
            self._counts["resets"] += 1
        period = self.period
        for seq_num, frame in enumerate(batch.messages, batch.next_out - len(batch.messages)):
            self._require(seq_num not in period.stored, f"stored two messages as {seq_num}")
            self._require(field_of(frame, 34) == str(seq_num), "stored a message under the wrong number")
            period.stored[seq_num] = frame
            if name := name_of(frame):
                self.stored.setdefault(name, []).append((period.index, seq_num))
        period.next_out = batch.next_out

    def write(self, wire, frame):
        msg_type, seq_num = field_of(frame, 35), int(field_of(frame, 34))
        period = self._period_of(wire, msg_type)
        if not self._require(seq_num < period.next_out, f"wrote {seq_num} before storing it"):
            return
        self._require(msg_type != "3", f"sent a Reject: {field_of(frame, 58)}")
        if field_of(frame, 43) != "Y":
            self._require(seq_num not in period.written, f"wrote {seq_num} twice without a flag")
        else:
            original, sent = field_of(frame, 122), field_of(frame, 52)
            self._require("" < original <= sent, f"gave {seq_num} an OrigSendingTime after its SendingTime")
            if msg_type == "4":
                self._gap_fill(period, range(seq_num, int(field_of(frame, 36))))
                return
            self.replayed.add(name_of(frame))
            self._counts["replays"] += 1
        known = period.stored.get(seq_num, b"") if self._settings.store_messages else frame
        self._require(essence(frame) == essence(known), f"let {seq_num} stand for two messages")
        period.written[seq_num] = frame
        if name := name_of(frame):
            place = period.index, seq_num
            if msg_type == ORDER:
                self.orders.add(name)
            self._require(self.written.setdefault(name, place) == place, f"wrote {name} anew a second time")

    def _period_of(self, wire, msg_type):
        period = self.period if msg_type == "A" else wire.period or self.period
        # The answer to an initiator's first Logon may still impose a reset.
        wire.period = None if self._settings.connect and not wire.frames else period
        wire.frames += 1
        return period

    def _gap_fill(self, period, numbers):
        self._counts["gap fills"] += 1
        settings = self._settings
        for seq_num in numbers:
            name = name_of(period.stored.get(seq_num) or period.written.get(seq_num, b""))
            beyond_limit = 0 < settings.resend_limit < period.next_out - seq_num
            if name:
                allowed = name in self.withheld or beyond_limit or not settings.store_messages
                self._require(allowed, f"gap-filled over {name}")
                self.gap_filled.add(name)
            period.written.setdefault(seq_num, b"")
