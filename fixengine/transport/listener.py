"""One listening address, and its connections until they have logged on."""

import asyncio
import errno
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import suppress
from math import ceil
from time import monotonic

from fixengine.errors import FixError
from fixengine.settings import Address
from fixengine.system.fork import keep_from_children
from fixengine.system.logs import Log, Warnings
from fixengine.system.tasks import Tasks
from fixengine.transport.connection import Connection

_log = Log()
_BACKLOG = 2048
_ACCEPTS_A_TURN = 64
_TLS_WEIGHT = 8
"""A TLS connection holds about this many times the memory of a plain one, and counts as that many."""
_GRACE = 0.5
"""How long a connection is safe from being evicted for a newer one."""


class Listener:
    """Accepts by hand, since `create_server` can neither count nor end TLS handshakes."""

    def __init__(
        self,
        admit: Callable[[Connection], Awaitable[None]],
        context: ssl.SSLContext | None,
        max_pending: int,
        connections: set[Connection],
        tasks: Tasks,
        warn: Warnings,
    ) -> None:
        """A connection that `admit` has not begun to serve when it returns is dropped."""
        self.address = Address("", 0)
        self._admit = admit
        self._context = context
        self._most_pending = ceil(max_pending / (_TLS_WEIGHT if context else 1))
        self._connections = connections
        self._tasks = tasks
        self._warn = warn
        self._sockets: list[socket.socket] = []
        self._pending: dict[asyncio.Task[None], tuple[socket.socket, float]] = {}
        """Each connection's socket, and when it was accepted."""
        self._logon_timeout = 0.0

    def allow_for_logon(self, seconds: float) -> None:
        """Until a Logon says whose it is, the longest time of all applies."""
        self._logon_timeout = max(self._logon_timeout, seconds)

    async def open(self, address: Address) -> None:
        loop = asyncio.get_running_loop()
        port = address.port
        try:
            found = await loop.getaddrinfo(address.host or "0.0.0.0", port, type=socket.SOCK_STREAM)
            for family, host in dict.fromkeys((info[0], info[4][0]) for info in found):
                try:
                    self._sockets.append(socket.create_server((host, port), family=family, backlog=_BACKLOG))
                    port = self._sockets[0].getsockname()[1]
                except OSError as error:
                    # A name such as localhost may include an address family that the machine lacks.
                    if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                        raise
            if not self._sockets:
                raise OSError("this machine has no such address")
        except (OSError, UnicodeError) as error:
            await self.close()
            cause = getattr(error, "strerror", None) or error
            raise FixError(f"cannot listen on {address}: {cause}") from None
        self.address = Address(address.host, port)
        for listening in self._sockets:
            listening.setblocking(False)
            keep_from_children(listening.fileno())
            loop.add_reader(listening, self._accept, listening)
        _log.info("listening", address=str(self.address))

    async def close(self) -> None:
        sockets, self._sockets = self._sockets, []
        for listening in sockets:
            asyncio.get_running_loop().remove_reader(listening)
            listening.close()
        await self._tasks.cancel()

    def _accept(self, listening: socket.socket) -> None:
        for _ in range(_ACCEPTS_A_TURN):
            full = len(self._pending) >= self._most_pending
            if full and monotonic() < next(iter(self._pending.values()))[1] + _GRACE:
                self._pause_accepting(listening)
                return
            try:
                accepted, _ = listening.accept()
            except (BlockingIOError, InterruptedError, ConnectionAbortedError):
                return
            except OSError as error:
                # Out of descriptors, most likely.
                self._warn("cannot accept", address=str(self.address), error=str(error))
                if self._pending:
                    self._evict(next(iter(self._pending)))
                self._pause_accepting(listening)
                return
            keep_from_children(accepted.fileno())
            if full:
                # The oldest goes, so that idle strangers cannot lock a real counterparty out.
                self._evict(next(iter(self._pending)))
            task = self._tasks.spawn(self._open_connection(accepted), "logon")
            self._pending[task] = accepted, monotonic()
            task.add_done_callback(self._evict)

    def _pause_accepting(self, listening: socket.socket) -> None:
        """Leave callers in the system's backlog for a moment; trying again at once would only spin."""
        loop = asyncio.get_running_loop()

        async def resume() -> None:
            await asyncio.sleep(0.02)
            loop.add_reader(listening, self._accept, listening)

        loop.remove_reader(listening)
        self._tasks.spawn(resume(), "accept")

    def _evict(self, task: asyncio.Task[None]) -> None:
        if (entry := self._pending.pop(task, None)) is not None:
            task.cancel()
            entry[0].close()

    async def _open_connection(self, accepted: socket.socket) -> None:
        connection = Connection(self._connections)
        try:
            with suppress(OSError):
                accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # The transport gets a socket object of its own, so that eviction cannot close it from under it.
            owned = socket.socket(fileno=accepted.detach())
            async with asyncio.timeout(self._logon_timeout):
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: connection, owned, ssl=self._context
                )
                await self._admit(connection)
        except OSError as error:
            self._warn("connection dropped before logon", reason=str(error) or "no Logon in time")
        finally:
            connection.drop_if_unserved()
