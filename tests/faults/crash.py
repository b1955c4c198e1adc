"""Kills a real engine under load, and checks every reply from the outside.

`crash` does it all, for any store url. For other stories, such as a standby, use its parts:

    async with Witness("initiator") as witness:
        settings = write_settings(folder, url, witness)
        async with Broker(settings) as owner:
            await witness.progress()
            async with Broker(settings):
                await owner.kill()
                await witness.settle()
"""

import asyncio
import json
import random
import re
import socket
import sys
import time
from contextlib import suppress
from pathlib import Path

ROLES = ("acceptor", "initiator")
_FRAME = re.compile(rb"8=FIX\.4\.4\x01.*?\x0110=\d{3}\x01", re.DOTALL)
_WINDOW = 500
_OVERLAP = 50
_PATIENCE = 60


async def crash(url, folder, *, role, kills, seed=0, **store):
    """Kill an engine of this role `kills` times. Returns the witness, once it has found nothing wrong."""
    chance = random.Random(seed)
    async with Witness(role) as witness:
        settings = write_settings(folder, url, witness, **store)
        for _ in range(kills):
            async with Broker(settings):
                # A quarter of the kills fall in the logon and the recovery from the kill before.
                early = chance.random() < 0.25
                await (witness.connection() if early else witness.progress())
                await asyncio.sleep(chance.uniform(0, 0.01 if early else 0.15))
        async with Broker(settings):
            await witness.progress()
            await witness.settle()
    return witness


def write_settings(folder, url, witness, **store):
    """Settings for a Broker that faces `witness`. `store` has further keys of [store]."""
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in {"url": url, **store}.items())
    path = Path(folder) / "broker.toml"
    path.write_text(
        f"[store]\n{keys}[sessions.peer]\n"
        'sender_comp_id = "ENGINE"\ntarget_comp_id = "PEER"\nversion = "FIX.4.4"\nreconnect_interval = 0.02\n'
        f'{"listen" if witness.role == "acceptor" else "connect"} = "127.0.0.1:{witness.port}"\n'
    )
    return path


class Broker:
    """broker.py in a process of its own, which is killed on leaving. Its output is added to `log`."""

    def __init__(self, settings):
        self.settings = settings
        self.log = settings.with_suffix(".log")

    async def __aenter__(self):
        with self.log.open("ab") as log:
            program = Path(__file__).with_name("broker.py")
            self.process = await asyncio.create_subprocess_exec(
                sys.executable, program, self.settings, stdout=log, stderr=log
            )
        return self

    async def __aexit__(self, kind, error, traceback):
        await self.kill()
        if error is not None:
            error.add_note(self.log.read_text()[-2000:])

    async def kill(self):
        with suppress(ProcessLookupError):
            self.process.kill()
        await self.process.wait()


class Witness:
    """A counterparty that shares no code with the engine, keeps orders flowing, and forgets nothing.

    `role` is the engine's. An order's ClOrdID is its MsgSeqNum.
    """

    def __init__(self, role):
        self.role = role
        self.orders = 0
        self.resent = 0
        """Orders that the engine asked for again."""
        self.replayed = 0
        """Reports that came a second time, and were compared with the first."""
        self.connections = 0
        self.faults = []
        self.unanswered = set()
        self._meanings = {}
        """What each of the engine's numbers stood for: a report's ids, or None for a session message."""
        self._next_in = self._next_out = 1
        self._highest = 0
        self._not_orders = set()
        self._loading = True
        self._in_step = False
        self._output = []

    async def __aenter__(self):
        self._socket = socket.create_server(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.port = self._socket.getsockname()[1]
        if self.role == "acceptor":
            self._socket.close()
        self._task = asyncio.create_task(self._run())
        return self

    async def __aexit__(self, *exc_info):
        self._task.cancel()
        await asyncio.wait([self._task])
        self._socket.close()

    async def connection(self):
        """Wait for the next connection."""
        before = self.connections
        await self._until(lambda: self.connections > before)

    async def progress(self):
        """Wait until more orders are answered than can have been on their way."""
        before = self.orders
        await self._until(lambda: self.orders > before + 2 * _WINDOW)

    async def settle(self):
        """Stop ordering, and see every order answered and every number accounted for."""
        self._loading = False
        await self._until(lambda: self._in_step and not self.unanswered and self._next_in > self._highest)

    async def _until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while True:
            assert not self.faults, self.faults[:5]
            if self._task.done():
                self._task.result()
            if condition():
                return
            assert time.monotonic() < deadline, f"stuck with {len(self.unanswered)} orders unanswered"
            await asyncio.sleep(0.002)

    async def _run(self):
        while True:
            try:
                if self.role == "acceptor":
                    reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
                else:
                    accepted, _ = await asyncio.get_running_loop().sock_accept(self._socket)
                    reader, writer = await asyncio.open_connection(sock=accepted)
            except OSError:
                await asyncio.sleep(0.01)
                continue
            self.connections += 1
            try:
                with suppress(OSError):
                    await self._converse(reader, writer)
            finally:
                self._in_step = False
                writer.transport.abort()

    async def _converse(self, reader, writer):
        self._output, pending = [], b""
        if self.role == "acceptor":
            self._send_admin(b"A", b"98=0\x01108=30\x01")
        while not writer.is_closing():
            while self._in_step and self._loading and len(self.unanswered) < _WINDOW:
                self.unanswered.add(self._next_out)
                self._send_order(self._next_out)
                self._next_out += 1
                self.orders += 1
            writer.write(b"".join(self._output))
            self._output.clear()
            if not (data := await reader.read(2**16)):
                return
            pending, end = pending + data, 0
            for frame in _FRAME.finditer(pending):
                self._receive(dict(field.split(b"=", 1) for field in frame[0][:-1].split(b"\x01")))
                end = frame.end()
            pending = pending[end:]

    def _receive(self, fields):
        kind, seq_num = fields[b"35"], int(fields[b"34"])
        if fields.get(b"43") != b"Y" and seq_num <= self._highest:
            self.faults.append(f"number {seq_num} was used again, after {self._highest}")
        if kind == b"4":
            for number in range(seq_num, int(fields[b"36"])):
                self._note(number, None)
        else:
            self._note(seq_num, (int(fields[b"11"]), fields[b"17"]) if kind == b"8" else None)
        if kind == b"A":
            if self.role == "initiator":
                self._send_admin(b"A", b"98=0\x01108=30\x01")
            # Asks for more than it lacks, to compare the store with what went out before the kill.
            self._send_admin(b"2", b"7=%d\x0116=0\x01" % max(self._next_in - _OVERLAP, 1))
            self._in_step = True
        elif kind == b"2":
            self._resend(int(fields[b"7"]))
        elif kind == b"1":
            self._send_admin(b"0", b"112=%b\x01" % fields[b"112"])
        elif kind == b"5" and b"58" not in fields:
            self._in_step = False
            self._send_admin(b"5", b"")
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
            self._next_in += 1
        if meaning is not None:
            if meaning[0] not in self.unanswered:
                self.faults.append(f"order {meaning[0]} was answered twice")
            self.unanswered.discard(meaning[0])

    def _resend(self, begin):
        flags = b"43=Y\x01122=%b\x01" % _stamp()
        for seq_num in range(begin, self._next_out):
            if seq_num in self._not_orders:
                self._send(b"4", seq_num, flags + b"123=Y\x0136=%d\x01" % (seq_num + 1))
            else:
                self._send_order(seq_num, flags)
                self.resent += 1

    def _send_order(self, seq_num, flags=b""):
        body = b"11=%d\x0155=ZED\x0154=1\x0160=20270104-09:00:00\x0138=100\x0140=1\x01" % seq_num
        self._send(b"D", seq_num, flags + body)

    def _send_admin(self, kind, body):
        self._not_orders.add(self._next_out)
        self._send(kind, self._next_out, body)
        self._next_out += 1

    def _send(self, kind, seq_num, rest):
        body = b"35=%b\x0134=%d\x0149=PEER\x0152=%b\x0156=ENGINE\x01%b" % (kind, seq_num, _stamp(), rest)
        frame = b"8=FIX.4.4\x019=%d\x01%b" % (len(body), body)
        self._output.append(b"%b10=%03d\x01" % (frame, sum(frame) % 256))


def _stamp():
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime()).encode()
