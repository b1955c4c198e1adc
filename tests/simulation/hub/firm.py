"""A firm's side of its session: just enough FIX to log on, recover, replay and reset."""

from collections import deque

from tests.simulation.hub.plan import HUB, SIZE_LIMIT
from tests.simulation.hub.wire import SENDER, Frame, encode, timestamp, with_tags


class Line:
    """The firm's end of a connection."""

    def __init__(self):
        self.incoming = []
        self.hung_up = False
        self.socket = None
        self.periods = deque()
        """For each Logon of the hub's that is on its way, the hub's period."""


class Firm:
    """A reset that was cut short, or a scheduled one, leaves the two sides apart, and FIX cannot always tell.

    So a firm is told the hub's period, as its operator would be, and asks for a reset if that is not its own.
    """

    def __init__(self, member, plan, clock, random, on_message):
        self.member = member
        self.line = None
        self.logged_on = self.leaving = False
        self.period = 0
        """The hub's, that our numbers belong to. None from asking for a reset until the answer."""
        self.next_in = self.next_out = 1
        self.pinged = False
        self._plan, self._clock, self._random, self._on_message = plan, clock, random, on_message
        self._begin_string = "FIXT.1.1" if plan.version > "FIX.4.4" else plan.version
        self._header = with_tags(SENDER, member.ids) | {"56": HUB}
        self._sent = {}
        self._called = False
        """The hub has called, and speaks first."""

    @property
    def may_send(self):
        """Off line a message is numbered, for the hub to ask for."""
        if self.line is not None:
            return self.logged_on and not self.leaving
        return self.period is not None and not self.member.session["reset_on_logon"]

    def call(self, line, hubs_period):
        self.line, self._called = line, False
        self._log_on(reset=self.period != hubs_period or self.member.session["reset_on_logon"])

    def pick_up(self, line):
        self.line, self._called = line, True

    def hang_up(self):
        """What we have written still arrives."""
        if self.line is not None:
            self.line.hung_up = self.line.socket.hung_up = True
        self.line, self.logged_on, self.leaving = None, False, False

    def send(self, message):
        message.place = self.period, self.next_out
        self._sent[self.next_out] = message, timestamp(self._clock.now)
        message.size = self._send(message.type, message.fields)

    def reset(self):
        """Inside the session, or else with the next Logon."""
        if self.line is None:
            self.period = None
        elif self.may_send:
            self._log_on(reset=True)

    def log_out(self):
        if self.logged_on and not self.leaving:
            self.leaving = True
            self._send("5", {})

    def ping(self):
        self.pinged = True
        self._send("1", {"112": "PING"})

    def ask_for_all(self):
        if self.logged_on:
            self._send("2", {"7": 1, "16": 0})

    def replay_all(self):
        """Unasked, as a firm does that answers an old request late."""
        if self.logged_on:
            self._replay(1, self.next_out - 1)

    def read(self, count):
        """False if there was nothing to read."""
        if (line := self.line) is None or not (line.incoming or line.hung_up):
            return False
        if not line.incoming:
            self.hang_up()
        while count and line.incoming and self.line is line:
            count -= 1
            self._receive(Frame(line.incoming.pop(0)))
        return True

    def _log_on(self, *, reset):
        if reset:
            self._begin_numbers(1)
        fields = {"98": 0, "108": self._plan.heartbeat, "141": "Y" * reset}
        if self.member.announces_size:
            fields["383"] = SIZE_LIMIT
        if self._begin_string == "FIXT.1.1":
            fields["1137"] = "9"
        self._send("A", fields)

    def _begin_numbers(self, next_out):
        for message, _ in self._sent.values():
            message.forgotten = True
        self.period, self.next_out, self.logged_on, self._sent = None, next_out, False, {}

    def _receive(self, frame):
        if frame.type == "A":
            self._receive_logon(frame, self.line.periods.popleft())
        elif frame.type == "5":
            if self.logged_on and not self.leaving:
                self._send("5", {})
            self.hang_up()
        elif self.logged_on:
            if frame.type == "2":
                self._replay(int(frame["7"]), int(frame["16"]) or self.next_out - 1)
            elif frame.type == "1":
                self._send("0", {"112": frame["112"]})
            elif frame["112"] == "PING":
                self.pinged = False
            # Nothing is lost on a line that is up, so what is above a gap comes again with its replay.
            if frame.seq_num == self.next_in:
                self.next_in = int(frame["36"]) if frame.type == "4" else self.next_in + 1
                self._on_message(frame)
            elif frame.type == "4" and frame.seq_num < self.next_in:
                self.next_in = max(self.next_in, int(frame["36"]))

    def _receive_logon(self, logon, period):
        answers, self._called = self._called or self.logged_on, False
        if logon["141"] == "Y":
            self.next_in = 1
            if not answers:
                # Our Logon counts as number 1, also if it did not ask for this.
                self._begin_numbers(2)
        elif period != self.period:
            self.period = None
            self.hang_up()
            return
        if answers:
            self._log_on(reset=logon["141"] == "Y")
        self.period, self.logged_on, self.pinged = period, True, False
        if logon.seq_num == self.next_in:
            self.next_in += 1
        else:
            self._send("2", {"7": self.next_in, "16": 0})

    def _replay(self, first, last):
        for seq_num in range(first, last + 1):
            message, sent_at = self._sent.get(seq_num, (None, None))
            if message is not None and message.withdrawn is None:
                message.withdrawn = self._random.random() < self.member.withdraws
            if message is not None and not message.withdrawn:
                self._fill_gap(first, seq_num)
                self._write(message.type, seq_num, {"43": "Y", "122": sent_at} | message.fields)
                first = seq_num + 1
        self._fill_gap(first, last + 1)

    def _fill_gap(self, first, stop):
        if first < stop:
            self._write("4", first, {"43": "Y", "122": timestamp(self._clock.now), "123": "Y", "36": stop})

    def _send(self, msg_type, fields):
        self.next_out += 1
        return self._write(msg_type, self.next_out - 1, fields)

    def _write(self, msg_type, seq_num, fields):
        header = {"35": msg_type, **self._header, "34": seq_num, "52": timestamp(self._clock.now)}
        data = encode(self._begin_string, header | fields)
        if self.line is not None and not self.line.socket.hung_up:
            self.line.socket.incoming.append(data)
        return len(data)
