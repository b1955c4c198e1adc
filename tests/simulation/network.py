"""Sockets under the engine's real connections. Each frame waits until the world delivers it."""

import asyncio
import re

from fixengine.transport.connection import Connection

_FRAME = re.compile(rb".*?\x0110=\d{3}\x01", re.DOTALL)


class _Connection(Connection):
    """They are closed in the order of a set, which must not depend on their addresses."""

    def __hash__(self):
        return 0


class Socket(asyncio.Transport):
    """One end of a connection."""

    def __init__(self, process, connections, window, on_write):
        """`window`: how many frames the peer may leave unread before the socket is full."""
        super().__init__()
        self.incoming = []
        self.hung_up = False
        """Nothing will follow what is in `incoming`."""
        self.peer = None
        self.connection = _Connection(connections)
        self._process, self._window, self._on_write = process, window, on_write
        self._reading, self._blocked, self._closing = True, False, False
        process.sockets.append(self)
        self.connection.connection_made(self)

    def deliver(self, count):
        """False if there is nothing that the engine would take."""
        if self._closing or not self._reading or not (self.incoming or self.hung_up):
            return False
        if self.incoming:
            self._process.loop.call_soon(self._receive, count)
        else:
            self.close()
        return True

    def notice_room(self):
        if unblocked := self._blocked and len(self.peer.incoming) < self._window:
            self._blocked = False
            self._process.loop.call_soon(self.connection.resume_writing)
        return unblocked

    def write(self, data):
        if self._closing:
            return
        frames = _FRAME.findall(data)
        for frame in frames:
            self._on_write(frame)
        if not self.peer.hung_up:
            self.peer.incoming += frames
        if len(self.peer.incoming) >= self._window and not self._blocked:
            self._blocked = True
            self.connection.pause_writing()

    def close(self):
        if not self._closing:
            self._closing = self.hung_up = self.peer.hung_up = True
            self.incoming.clear()
            self._process.sockets.remove(self)
            self._process.loop.call_soon(self.connection.connection_lost, None)

    abort = close

    def write_eof(self):
        self.peer.hung_up = True

    def can_write_eof(self):
        return True

    def is_closing(self):
        return self._closing

    def pause_reading(self):
        self._reading = False

    def resume_reading(self):
        self._reading = True

    def set_write_buffer_limits(self, high=None, low=None):
        pass

    def _receive(self, count):
        if self._reading and (data := b"".join(self.incoming[:count])):
            del self.incoming[:count]
            self.connection.data_received(data)


class Listener:
    def __init__(self, admit, _tls, _max_pending, connections, tasks, _warn):
        self.connections = connections
        self._admit, self._tasks = admit, tasks
        self._process = asyncio.get_running_loop().process

    def allow_for_logon(self, seconds):
        self._logon_timeout = seconds

    async def open(self, address):
        self.address, self._process.listener = address, self

    async def close(self):
        self._process.listener = None
        await self._tasks.cancel()

    def accept(self, window, on_write):
        socket = Socket(self._process, self.connections, window, on_write)
        self._process.loop.call_soon(self._spawn, socket.connection)
        return socket

    def _spawn(self, connection):
        if self._process.listener is self:
            self._tasks.spawn(self._serve(connection), "logon")
        else:
            connection.abort("")

    async def _serve(self, connection):
        try:
            async with asyncio.timeout(self._logon_timeout):
                await self._admit(connection)
        except TimeoutError:
            pass
        finally:
            connection.drop_if_unserved()


async def connect(_address, connections, **_):
    process = asyncio.get_running_loop().process
    await asyncio.sleep(0)
    if not process.alive or (socket := process.node.dial(connections)) is None:
        raise ConnectionRefusedError
    return socket.connection
