"""The connection and the framing of a counterparty that shares no code with the engine."""

import asyncio
import re
import socket
import time
from contextlib import suppress

ROLES = ("acceptor", "initiator")
_FRAME = re.compile(rb"8=FIX\.4\.4\x01.*?\x0110=\d{3}\x01", re.DOTALL)
_PATIENCE = 60


class Peer:
    """Keeps a connection to the engine, whose role is `role`. A subclass talks, and judges what it hears."""

    program = None
    """The engine's application: a file in this folder."""

    def __init__(self, role):
        self.role = role
        self.connections = 0
        self.life = 0
        """Which of the engine's processes is running, counted from 1."""
        self.set_aside = 0
        """Messages that three kills found in their handler, which is no fault."""
        self.faults = []
        self._next_out = 1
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

    def next_life(self, folder, chance):
        """The engine is about to start in `folder`. Returns further settings for its session."""
        self.life += 1
        self._folder = folder
        return {}

    async def connection(self):
        """Wait for the next connection."""
        before = self.connections
        await self._until(lambda: self.connections > before)

    async def _until(self, condition):
        deadline = time.monotonic() + _PATIENCE
        while True:
            assert not self.faults, self.faults[:5]
            if self._task.done():
                self._task.result()
            if condition():
                return
            assert time.monotonic() < deadline, f"stuck: {self.summary()}"
            await asyncio.sleep(0.002)

    async def _run(self):
        while True:
            try:
                if self.role == "acceptor":
                    reader, self._writer = await asyncio.open_connection("127.0.0.1", self.port)
                else:
                    accepted, _ = await asyncio.get_running_loop().sock_accept(self._socket)
                    reader, self._writer = await asyncio.open_connection(sock=accepted)
            except OSError:
                await asyncio.sleep(0.01)
                continue
            self.connections += 1
            try:
                with suppress(OSError):
                    await self._converse(reader)
            finally:
                self._in_step = False
                self._writer.transport.abort()

    async def _converse(self, reader):
        self._output, pending = [], b""
        self._connected()
        while not self._writer.is_closing():
            self._write()
            if not (data := await reader.read(2**16)):
                return
            pending = receive_frames(pending + data, self._receive)

    def _connected(self):
        if self.role == "acceptor":
            self._log_on()

    def _write(self):
        if self._in_step and self._loading:
            self._load()
        self._writer.write(b"".join(self._output))
        self._output.clear()

    def _log_on(self):
        self._send_next(b"A", b"98=0\x01108=30\x01")

    def _send_next(self, kind, body):
        self._send(kind, self._next_out, body)
        self._next_out += 1

    def _send_gap_fill(self, seq_num, following):
        self._send(b"4", seq_num, poss_dup() + b"123=Y\x0136=%d\x01" % following)

    def _send(self, kind, seq_num, rest):
        body = b"35=%b\x0134=%d\x0149=PEER\x0152=%b\x0156=ENGINE\x01%b" % (kind, seq_num, stamp(), rest)
        self._output.append(framed(body))


def receive_frames(data, receive):
    """Gives `receive` the fields of each whole frame, and returns what is left."""
    end = 0
    for frame in _FRAME.finditer(data):
        receive(fields_of(frame[0]))
        end = frame.end()
    return data[end:]


def framed(body):
    frame = b"8=FIX.4.4\x019=%d\x01%b" % (len(body), body)
    return b"%b10=%03d\x01" % (frame, sum(frame) % 256)


def fields_of(frame):
    return dict(field.split(b"=", 1) for field in frame[:-1].split(b"\x01"))


def poss_dup():
    return b"43=Y\x01122=%b\x01" % stamp()


def stamp():
    return time.strftime("%Y%m%d-%H:%M:%S", time.gmtime()).encode()
