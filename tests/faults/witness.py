"""Counterparties that send orders, and judge the reports that come back."""

from tests.faults.peer import Peer, poss_dup

_WINDOW = 500
_OVERLAP = 50


class Witness(Peer):
    """Keeps orders flowing, and forgets nothing. An order's ClOrdID is its MsgSeqNum."""

    program = "broker.py"

    def __init__(self, role):
        super().__init__(role)
        self.orders = 0
        self.resent = 0
        """Orders that the engine asked for again."""
        self.replayed = 0
        """Reports that came a second time, and were compared with the first."""
        self.unanswered = set()
        self._meanings = {}
        """What each of the engine's numbers stood for: a report's ids, or None for a session message."""
        self._next_in = 1
        self._highest = 0
        self._not_orders = set()

    async def progress(self):
        """Wait until more orders are answered than can have been on their way."""
        before = self.orders
        await self._until(lambda: self.orders > before + 2 * _WINDOW)

    async def settle(self):
        """Stop ordering, and see every order answered and every number accounted for."""
        self._loading = False
        await self._until(lambda: self._in_step and not self.unanswered and self._next_in > self._highest)

    def summary(self):
        return (
            f"{self.orders:,} orders, {self.resent:,} asked for again, {self.replayed:,} replays compared, "
            f"{len(self.unanswered)} unanswered"
        )

    def _load(self):
        while len(self.unanswered) < _WINDOW:
            self.unanswered.add(self._next_out)
            self._send_order(self._next_out)
            self._next_out += 1
            self.orders += 1

    def _receive(self, fields):
        kind, seq_num = fields[b"35"], int(fields[b"34"])
        if fields.get(b"43") != b"Y" and seq_num <= self._highest:
            self.faults.append(f"number {seq_num} was used again, after {self._highest}")
        if kind == b"4":
            for number in range(seq_num, int(fields[b"36"])):
                self._note(number, None)
        else:
            self._note(seq_num, (fields[b"11"], fields[b"17"]) if kind == b"8" else None)
        if kind == b"A":
            if self.role == "initiator":
                self._log_on()
            # Asks for more than it lacks, to compare the store with what went out before the kill.
            self._send_next(b"2", b"7=%d\x0116=0\x01" % max(self._next_in - _OVERLAP, 1))
            self._in_step = True
        elif kind == b"2":
            self._resend(int(fields[b"7"]))
        elif kind == b"1":
            self._send_next(b"0", b"112=%b\x01" % fields[b"112"])
        elif kind == b"5" and b"58" not in fields:
            self._in_step = False
            self._send_next(b"5", b"")
        elif kind not in (b"0", b"4", b"8"):
            self.faults.append(f"unexpected message: {fields}")

    def _note(self, seq_num, meaning):
        if seq_num in self._meanings:
            self.replayed += meaning is not None
            if self._meanings[seq_num] != meaning:
                self.faults.append(f"number {seq_num} was {self._meanings[seq_num]}, and now is {meaning}")
            return
        self._meanings[seq_num] = meaning
        self._highest = max(self._highest, seq_num)
        while self._next_in in self._meanings:
            if (report := self._meanings[self._next_in]) is not None:
                self._take(*report)
            self._next_in += 1

    def _take(self, cl_ord_id, exec_id):
        """Each report once, in the order of their numbers."""
        if int(cl_ord_id) not in self.unanswered:
            self.faults.append(f"order {int(cl_ord_id)} was answered twice")
        self.unanswered.discard(int(cl_ord_id))

    def _resend(self, begin):
        flags = poss_dup()
        for seq_num in range(begin, self._next_out):
            if seq_num in self._not_orders:
                self._send_gap_fill(seq_num, seq_num + 1)
            else:
                self._send_order(seq_num, flags)
                self.resent += 1

    def _send_order(self, seq_num, flags=b""):
        body = b"11=%d\x0155=ZED\x0154=1\x0160=20270104-09:00:00\x0138=100\x0140=1\x01" % seq_num
        self._send(b"D", seq_num, flags + body)

    def _send_next(self, kind, body):
        self._not_orders.add(self._next_out)
        super()._send_next(kind, body)


class PostWitness(Witness):
    """Also judges the order of the reports, and the rows and notes that poster.py sends unasked."""

    program = "poster.py"

    def __init__(self, role):
        super().__init__(role)
        self.rows = 0
        self.notes = {}
        """How many came from each life."""
        self.waited = 0
        """Reports that one process left in the outbox, and a later one numbered."""
        self._last_order = self._row_life = 0
        self._last_made = 0, 0

    def next_life(self, folder, chance):
        super().next_life(folder, chance)
        # Slower than the handlers, so that the kill finds a backlog in the outbox.
        self._limited = self.life % 4 == 1
        return {"rate_limit": 1000} if self._limited else {}

    async def progress(self):
        """Unless there is to be a backlog, also wait until the engine has got past the old rows."""
        orders, next_in = self.orders, self._next_in
        if self._limited:
            await self._until(lambda: self._next_in > next_in + 200)
        else:
            await self._until(lambda: self.orders > orders + _WINDOW and self._row_life == self.life)

    async def settle(self):
        flushed, next_order = (self._folder / "flushed").read_text(), self._next_out
        # An order sent from now on is answered behind all those notes.
        await self._until(lambda: self._last_order >= next_order and self._row_life == self.life)
        await super().settle()
        for line in flushed.splitlines():
            life, count = map(int, line.split())
            came = self.notes.get(life, 0)
            assert came >= count, f"life {life} flushed {count} notes, and {came} came"

    def summary(self):
        return (
            f"{super().summary()}, {self.rows:,} keyed rows, {sum(self.notes.values()):,} notes, "
            f"{self.waited:,} reports left in the outbox by a kill"
        )

    def _connected(self):
        super()._connected()
        self._connected_life = self.life

    def _receive(self, fields):
        if fields[b"35"] == b"8" and b"43" not in fields:
            self.waited += _made(fields[b"17"])[0] < self._connected_life
        super()._receive(fields)

    def _take(self, cl_ord_id, exec_id):
        made = _made(exec_id)
        # A keyed post may suspend before it is accepted, so others of its life may pass it.
        if made[0] < self._last_made[0] or (made <= self._last_made and exec_id.endswith(b"plain")):
            self.faults.append(f"report {made} came after {self._last_made}, which was posted later")
        self._last_made = max(self._last_made, made)
        kind, _, number = cl_ord_id.rpartition(b"-")
        if kind == b"row":
            self._expect("row", int(number), after=self.rows)
            self.rows, self._row_life = int(number), made[0]
        elif kind == b"note":
            self._expect("note", int(number), after=self.notes.get(made[0], 0))
            self.notes[made[0]] = int(number)
        else:
            super()._take(cl_ord_id, exec_id)
            if int(number) < self._last_order:
                self.faults.append(f"order {int(number)} was answered after order {self._last_order}")
            self._last_order = int(number)

    def _expect(self, kind, number, *, after):
        if number != after + 1:
            self.faults.append(f"{kind} {number} came after {kind} {after}")


def _made(exec_id):
    """The life that made a report, and its place among that life's."""
    life, count, _ = exec_id.split(b"-")
    return int(life), int(count)
