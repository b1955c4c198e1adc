"""The session layer of a hub's counterparty. It shares no code with the engine.

It serves resends, asks for its gaps, and at random logs out, cuts the line or resets. A message counts as
arrived when its number is first seen, even behind a gap: that is enough to forbid the hub to send it anew.
"""

import asyncio
import random
import socket
import time
from contextlib import suppress

from tests.faults.peer import framed, poss_dup, receive_frames, stamp
from tests.gateway.soak.records import Period, Stretch

FIRST_CONNECTION = 1000
"""Connections are counted in HeartBtInt, which the hub echoes. So its journal shows where each begins."""


class Party:
    """A subclass has `_talk`, to send application messages, and `_take`, for those that arrive."""

    stays = 2.0
    """The mean seconds on line before it does something about it."""
    away = 0.05
    """The most seconds off line."""
    always_resets = False
    read_size, read_pause = 2**16, 0

    def __init__(self, name, book, port, seed):
        """`name` is a CompID, or a CompID, a slash and a SubID."""
        self.name, self.book = name, book
        self.chance = random.Random(f"{seed} {name}")
        self.logged_on = self.in_step = False
        self.period = Period(0)
        self._port = port
        firm, _, desk = name.partition("/")
        self._ids = f"49={firm}\x0156=HUB\x01{f'50={desk}{chr(1)}' if desk else ''}".encode()
        self._connection = FIRST_CONNECTION
        self._next_period = None
        """From our Logon with ResetSeqNumFlag until its answer. If none comes, only another reset helps."""
        self._bodies = {}
        self._output = []
        self._leaving = False

    @property
    def would_lose_by_a_kill(self):
        """Its next Logon would have to reset, whatever the hub had numbered by then."""
        return self._next_period is not None or (self.always_resets and self.logged_on)

    @property
    def may_send(self):
        return self.logged_on and self._next_period is None and not self._leaving

    async def run(self):
        ended_by = "logout"
        while True:
            self._deaths_before = len(self.book.deaths)
            if (streams := await self._connect()) is None:
                await asyncio.sleep(0.01)
                continue
            reader, self._writer = streams
            self._connection += 1
            self._stretches = self.book.stretches[self.name, self._connection] = []
            self._ended_by, self._leaving = None, False
            self._output.clear()
            self._log_on(reset=self._wants_reset(ended_by))
            acting = asyncio.create_task(self._act())
            try:
                with suppress(OSError):
                    await self._listen(reader)
            finally:
                was_logged_on, self.logged_on, self.in_step = self.logged_on, False, False
                self._writer.transport.abort()
                if not acting.cancel():
                    acting.result()
            ended_by = self._ended_by or ("kill" if self._may_be_killed else None)
            for stretch in self._stretches[-2:]:
                stretch.ended_by = stretch.ended_by or ended_by
            # A Logon may be closed in silence, if the hub has yet to notice the end of the last connection.
            if was_logged_on and ended_by is None:
                self.fault("was dropped by the hub")
            await asyncio.sleep(self.chance.uniform(0, self.away if was_logged_on else 0.01))

    def send(self, message, msg_type, body):
        message.period, message.seq_num = self.period, self.period.next_out
        self.period.sent[message.seq_num] = self.book.messages[message.id] = message
        self._bodies[message.seq_num] = msg_type, body
        self.book.counts[f"{message.kind}s"] += 1
        self._send_next(msg_type, body)

    def fault(self, text):
        self.book.faults.append(f"{self.name}, connection {self._connection}: {text}")

    async def _connect(self):
        if self.always_resets and self._must_keep_numbers:
            return None
        line = socket.socket()
        try:
            line.setblocking(False)
            if self.read_pause:
                # Loopback's own buffers would hide a slow reader from the hub.
                line.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 1460)
                line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, self.read_size)
            await asyncio.get_running_loop().sock_connect(line, ("127.0.0.1", self._port))
        except OSError:
            line.close()
            return None
        reader, writer = await asyncio.open_connection(sock=line, limit=self.read_size)
        if self.always_resets and self._must_keep_numbers:
            writer.transport.abort()
            return None
        return reader, writer

    @property
    def _may_be_killed(self):
        """The process at the other end, which can be dead before the connection shows it."""
        return self.book.kills_begun > self._deaths_before

    @property
    def _must_keep_numbers(self):
        risky = self.book.kill_is_near or self._may_be_killed
        return risky and self.book.in_step_only and self._next_period is None

    def _wants_reset(self, ended_by):
        if self.always_resets or self._next_period is not None:
            return True
        if self._must_keep_numbers or (self.book.in_step_only and ended_by != "logout"):
            return False
        return self.chance.random() < (0.6 if ended_by == "logout" else 0.25)

    async def _listen(self, reader):
        pending = b""
        self._flush()
        while not self._ended_by and (data := await reader.read(self.read_size)):
            if self._ended_by:
                return
            pending = receive_frames(pending + data, self._receive)
            self._flush()
            await asyncio.sleep(self.read_pause)

    async def _act(self):
        due = time.monotonic() + self.chance.expovariate(1 / self.stays)
        while True:
            await asyncio.sleep(self.chance.uniform(0, 0.01))
            if not self.may_send:
                continue
            self._talk()
            if self.chance.random() < 0.05:
                self._probe()
            if self.always_resets and self._must_keep_numbers:
                self._log_out()
            elif time.monotonic() > due and not self.book.settling:
                self._disturb()
                due = time.monotonic() + self.chance.expovariate(1 / self.stays)
            self._flush()

    def _disturb(self):
        luck = self.chance.random()
        if luck < 0.4 and not (self.always_resets and self.book.in_step_only):
            self._flush()
            self.book.counts["cuts"] += 1
            self._ended_by, self._leaving = "cut", True
            self._writer.transport.abort()
        elif luck < 0.7:
            self._log_out()
        elif self.in_step and not self._must_keep_numbers:
            self._log_on(reset=True)

    def _log_on(self, *, reset):
        rest = b"98=0\x01108=%d\x01554=soak\x01" % self._connection
        if reset:
            self.period.was_reset = True
            self._next_period = Period(self.period.index + 1, next_out=2, was_reset=True)
            self._send(b"A", 1, rest + b"141=Y\x01")
        else:
            self._send_next(b"A", rest)
        self._stretches.append(Stretch(self._next_period or self.period))

    def _log_out(self):
        if self.in_step:
            self._leaving = True
            self._send_next(b"5", b"")

    def _probe(self):
        """The answer shows that the hub has all our messages so far."""
        self._send_next(b"1", b"112=%d-%d\x01" % (self._connection, self.period.next_out))

    def _receive(self, fields):
        msg_type, seq_num = fields[b"35"], int(fields[b"34"])
        if msg_type == b"A" and self._next_period is not None:
            self._begin_period()
        if msg_type == b"4":
            for number in range(seq_num, int(fields[b"36"])):
                self._note(number, None, again=True)
            return
        ids = [fields[tag].decode() for tag in (b"11", b"17", b"379") if tag in fields]
        if not self._note(seq_num, " ".join(ids) or None, again=fields.get(b"43") == b"Y"):
            return
        if msg_type in (b"D", b"8", b"j"):
            self._take(fields)
        elif msg_type == b"A":
            self._logged_on(seq_num)
        elif msg_type == b"0":
            if b"112" in fields:
                self._probe_answered(*map(int, fields[b"112"].split(b"-")))
        elif msg_type == b"2":
            self._resend(int(fields[b"7"]))
        elif msg_type == b"5" and self._leaving:
            self._logged_out(seq_num)
        else:
            self.fault(f"got {fields}")

    def _note(self, seq_num, meaning, *, again):
        """Returns whether the number is new."""
        period = self.period
        if seq_num in period.meanings:
            if not again or period.meanings[seq_num] != meaning:
                self.fault(
                    f"number {seq_num} was {period.meanings[seq_num]}, and is used again for {meaning}"
                )
            return False
        self.book.counts["recovered"] += again and meaning is not None
        period.meanings[seq_num] = meaning
        while period.next_in in period.meanings:
            period.next_in += 1
        return True

    def _begin_period(self):
        if self.logged_on:
            self._all_confirmed("reset", self._stretches[-2])
        self.period, self._next_period = self._next_period, None
        self.period.was_reset = False
        self._bodies.clear()
        self.book.counts["resets"] += 1

    def _logged_on(self, seq_num):
        self.logged_on, self.in_step = True, False
        self.book.counts["logons"] += 1
        if self.period.next_in < seq_num:
            self._send_next(b"2", b"7=%d\x0116=0\x01" % self.period.next_in)
        self._logon_seq_num = seq_num
        self._probe()

    def _probe_answered(self, connection, seq_num):
        self.period.confirmed = max(self.period.confirmed, seq_num)
        if connection == self._connection and self.period.next_in > self._logon_seq_num:
            self.in_step = True

    def _logged_out(self, seq_num):
        self._ended_by = "logout"
        self._all_confirmed("logout", self._stretches[-1])
        if self.period.next_in <= seq_num:
            self.fault(f"the hub skipped number {self.period.next_in}")

    def _all_confirmed(self, ended_by, stretch):
        """We were in step, and the hub has answered our last message."""
        stretch.ended_by = ended_by
        self.period.confirmed = self.period.next_out - 1

    def _resend(self, begin):
        if self.in_step:
            self.fault(f"was asked for {begin} onward, though nothing was missing")
        for seq_num in range(begin, self.period.next_out):
            msg_type, body = self._bodies.get(seq_num) or (b"4", b"123=Y\x0136=%d\x01" % (seq_num + 1))
            self._send(msg_type, seq_num, poss_dup() + body)
            self.book.counts["resent"] += msg_type != b"4"
        self._probe()

    def _send_next(self, msg_type, rest):
        self._send(msg_type, self.period.next_out, rest)
        self.period.next_out += 1

    def _send(self, msg_type, seq_num, rest):
        body = b"35=%b\x0134=%d\x0152=%b\x01%b%b" % (msg_type, seq_num, stamp(), self._ids, rest)
        self._output.append(framed(body))

    def _flush(self):
        if self._output and not self._writer.is_closing():
            self._writer.write(b"".join(self._output))
        self._output.clear()
