"""Venues that send fills and never send one again. Only the engine's journal can make up for a kill.

Three records are compared: the fills that the venue knows to be committed, since a later TestRequest was
answered; those in the journal; and those that the handler in booker.py wrote in its book.
"""

import asyncio
import sys
from itertools import pairwise

from tests.faults.peer import Peer, fields_of

_WINDOW = 200
_BATCH = 20


class Venue(Peer):
    """A fill's ExecID counts from 1, through all connections and periods."""

    program = "booker.py"

    def __init__(self, role):
        super().__init__(role)
        self.fills = 0
        self.confirmed = set()
        self.committed = []
        self.booked = set()
        self.recovered = 0
        """Fills whose first booking came from the journal. Without it they would have been lost."""
        self.repeated = 0
        """Bookings of a fill that was booked already."""
        self._unconfirmed = []
        self._given_up = 0
        """The last fill that may never have reached the engine."""
        self._sent_in = [None]
        """For each fill, the life that it was sent to."""
        self._highest_booked = self._book_offset = self._highest_in = 0
        self._last_booking = 0, 0

    async def __aenter__(self):
        await super().__aenter__()
        self._watching = asyncio.create_task(self._watch_book())
        return self

    async def __aexit__(self, *exc_info):
        self._watching.cancel()
        await asyncio.wait([self._watching])
        await super().__aexit__(*exc_info)

    async def progress(self):
        """Wait until the recovery is over, and new fills are booked."""
        before = self.fills
        await self._until(lambda: self._highest_booked > before + _BATCH)

    async def settle(self):
        """Stop sending, see the last fill booked, and compare the three records."""
        self._loading = False
        await self._until(lambda: self._highest_booked == self.fills and not self._unconfirmed)
        self.committed = await self._search_journal()
        assert all(a < b for a, b in pairwise(self.committed)), "the journal has fills twice or out of order"
        lost = self.confirmed.difference(self.committed)
        assert not lost, f"{len(lost)} confirmed fills are not in the journal, from {min(lost)}"
        lost = set(self.committed) - self.booked
        assert not lost, f"{len(lost)} committed fills were never booked, from {min(lost)}"
        assert self.recovered, "no fill had to be recovered, so the run shows nothing"

    def summary(self):
        return (
            f"{self.fills:,} fills, {len(self.confirmed):,} confirmed, {len(self.committed):,} committed, "
            f"{len(self.booked):,} booked, {self.recovered:,} of them only thanks to the journal, "
            f"{self.repeated:,} booked again with poss_dup"
        )

    async def _search_journal(self):
        command = ["store", "search", self._folder / "broker.toml", "--direction=in", "--type=8", "--raw"]
        search = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "fixengine", *command, stdout=asyncio.subprocess.PIPE
        )
        found, _ = await search.communicate()
        assert search.returncode == 0 or not found
        return [int(fields_of(frame)[b"17"]) for frame in found.splitlines()]

    async def _watch_book(self):
        """Fills get no answer, so the book also sets the pace."""
        while True:
            await asyncio.sleep(0.003)
            if not self.life or not (path := self._folder / "book").exists():
                continue
            with path.open("rb") as book:
                book.seek(self._book_offset)
                lines, end, _ = book.read().rpartition(b"\n")
            self._book_offset += len(lines + end)
            for line in lines.splitlines():
                self._judge_booking(*map(int, line.split()))
            if self._in_step and not self._writer.is_closing():
                self._write()

    def _judge_booking(self, life, fill, poss_dup):
        again, late = fill in self.booked, life > self._sent_in[fill]
        if (again or late) and not poss_dup:
            self.faults.append(f"fill {fill} was handed over after a kill, or twice, without poss_dup")
        if poss_dup and not late:
            self.faults.append(f"fill {fill} had poss_dup though nothing had failed")
        if (life, fill) <= self._last_booking or (not again and fill < self._highest_booked):
            self.faults.append(f"fill {fill} was booked out of order, after {self._last_booking[1]}")
        self._last_booking = life, fill
        self._highest_booked = max(self._highest_booked, fill)
        self.booked.add(fill)
        self.repeated += again
        self.recovered += late and not again

    def _connected(self):
        self._connected_life = self.life
        self._give_up()
        super()._connected()

    def _give_up(self):
        self._unconfirmed, self._given_up = [], self.fills

    def _load(self):
        while self.fills + _BATCH <= max(self._highest_booked, self._given_up) + _WINDOW:
            for _ in range(_BATCH):
                self.fills += 1
                self._unconfirmed.append(self.fills)
                self._sent_in.append(self._connected_life)
                ids = b"37=O1\x0111=K1\x0117=%d\x01" % self.fills
                self._send_next(b"8", ids + b"150=F\x0139=1\x0155=ZED\x0154=1\x01151=1\x0114=1\x016=9\x01")
            self._send_next(b"1", b"112=%d\x01" % self.fills)

    def _receive(self, fields):
        kind, seq_num = fields[b"35"], int(fields[b"34"])
        if seq_num <= self._highest_in:
            self.faults.append(f"number {seq_num} was used again, after {self._highest_in}")
        self._highest_in = seq_num
        if kind == b"A":
            if self.role == "initiator":
                self._log_on()
            self._in_step = True
        elif kind == b"0":
            # It was stored before it was sent, and so was all that the engine had read by then.
            through = int(fields.get(b"112", 0))
            self.confirmed.update(fill for fill in self._unconfirmed if fill <= through)
            self._unconfirmed = [fill for fill in self._unconfirmed if fill > through]
        elif kind == b"1":
            self._send_next(b"0", b"112=%b\x01" % fields[b"112"])
        elif kind == b"2":
            self._answer_resend_request(int(fields[b"7"]))
        else:
            self.faults.append(f"unexpected message: {fields}")


class GapFillingVenue(Venue):
    def _answer_resend_request(self, begin):
        self._send_gap_fill(begin, self._next_out)
        self._give_up()


class ResettingVenue(Venue):
    def next_life(self, folder, chance):
        super().next_life(folder, chance)
        # Without it, the reset comes as a surprise in the venue's Logon.
        return {"reset_on_logon": chance.random() < 0.5}

    def _connected(self):
        self._highest_in = 0
        super()._connected()

    def _log_on(self):
        # As an answer, this makes the engine's Logon number 1, whatever it bore.
        self._next_out, self._highest_in = 1, min(self._highest_in, 1)
        self._send_next(b"A", b"98=0\x01108=30\x01141=Y\x01")

    def _answer_resend_request(self, begin):
        self.faults.append(f"the engine asked for {begin} onwards, in a period that lacks nothing")
