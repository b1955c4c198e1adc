"""One socket: bytes to frames and back, with a bound in both directions.

What the socket will not take yet waits here as frames, and not in the transport as bytes. So when the
line drops, it is known which messages never left.
"""

import asyncio
from collections import deque
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple, Protocol, cast

from fixengine.codec import Framer, Garbled
from fixengine.system.fork import keep_from_children
from fixengine.system.waiting import Signal
from fixengine.transport.pacer import Pacer

MAX_LOGON_SIZE = 32 * 1024
"""All that a stranger can make us hold."""
_ENVELOPE = 64
"""Room for BeginString, BodyLength and CheckSum."""
_TRANSPORT_BUFFER = 64 * 1024
_FULL_READ = 200_000
_OPENING = 64


class Limits(NamedTuple):
    max_message_size: int
    verify_checksum: bool
    max_write_buffer_size: int
    write_timeout: float
    rate_limit: float | None


class Receiver(Protocol):
    """Whoever a connection serves."""

    def frames_received(self, frames: list[bytes | Garbled], size: int) -> None: ...

    def frames_leaving(self, frames: list[bytes]) -> list[bytes]:
        """What to write for frames that had to wait here."""

    def write_buffer_changed(self) -> None: ...

    def backlog_size(self) -> int:
        """The bytes that it keeps back until the peer has read more."""

    def connection_ended(self, reason: str) -> None: ...


class Connection(asyncio.Protocol):
    __slots__ = (
        "_blocked", "_closing", "_deadline", "_early", "_everyone", "_first", "_framer", "_held",
        "_held_size", "_limits", "_reading", "_receiver", "_unframed", "_wanted", "_yielding", "changed",
        "congested", "lost", "opening", "pacer", "transport",
    )  # fmt: skip

    transport: asyncio.Transport
    _limits: Limits

    def __init__(self, everyone: "set[Connection]") -> None:
        self.congested = False
        """The write buffer is over its limit, so new messages must wait."""
        self.pacer: Pacer | None = None
        self.lost = False
        self.opening = b""
        """The start of the first read, which shows what a peer speaks if that is not FIX."""
        self.changed = Signal()
        self._everyone = everyone
        self._receiver: Receiver | None = None
        self._framer = Framer(0)
        self._early: bytearray | None = bytearray()
        self._unframed = 0
        """The bytes of the reads that have completed no frame yet."""
        self._first: bytes | Garbled | None = None
        self._wanted = self._reading = True
        self._yielding = False
        self._blocked = False
        self._held: deque[list[bytes]] = deque()
        self._held_size = 0
        self._closing = False
        self._deadline: asyncio.TimerHandle | None = None

    async def first_frame(self) -> bytes | Garbled | None:
        """What the peer opens with, or None if it leaves first. Its checksum is left to its session."""
        await self.changed.until(lambda: self._first is not None or self.lost)
        return self._first

    @property
    def open(self) -> bool:
        return not self.lost and not self.transport.is_closing()

    def serve(self, receiver: Receiver, limits: Limits) -> tuple[list[bytes | Garbled], int]:
        """Hand an open connection over. Returns what has arrived so far, and its size."""
        early, self._early = bytes(self._early or b""), None
        self._receiver, self._limits = receiver, limits
        self._framer = Framer(limits.max_message_size, verify_checksum=limits.verify_checksum)
        self.transport.set_write_buffer_limits(high=_TRANSPORT_BUFFER)
        if limits.rate_limit:
            self.pacer = Pacer(limits.rate_limit, self._write_paced, self._buffer_shrank)
        self.read(True)
        return self._framer.feed(early), len(early)

    def read(self, wanted: bool) -> None:
        self._wanted = wanted
        reading = wanted and not self._yielding
        if reading != self._reading and self.open:
            self._reading = reading
            if reading:
                self.transport.resume_reading()
            else:
                self.transport.pause_reading()

    def write(self, frames: list[bytes]) -> None:
        if self.pacer is None:
            self._write_now(frames)
        else:
            self.pacer.push(frames)
            self._check_buffer()

    @property
    def unwritten_size(self) -> int:
        """The bytes that wait for the peer to read, or for the rate limit."""
        return self._held_size + (self.pacer.size if self.pacer else 0)

    @property
    def backed_up(self) -> bool:
        """Frames that are written now would wait here."""
        return self._blocked or bool(self._held)

    def watch_peer(self) -> None:
        """Start the write timeout if too much waits for the peer. Call it when the backlog has grown."""
        if self._deadline is not None or self._receiver is None:
            return
        backlog = self._receiver.backlog_size() if self._blocked else 0
        if self._held_size + backlog >= self._limits.max_write_buffer_size:
            timeout = self._limits.write_timeout
            self._set_deadline(timeout, f"the peer left our messages unread for {timeout:g} s")

    def unwritten(self) -> Iterator[bytes]:
        """The frames that are still here, oldest first."""
        return chain(chain.from_iterable(self._held), self.pacer.queue if self.pacer else ())

    def close(self, linger: float) -> None:
        """Leave the receiver once all is written, and close once the peer could read them."""
        if not self._closing and not self.lost:
            self._closing = True
            self._set_deadline(linger, "")
            self._finish_writing()

    def close_now(self) -> None:
        """Close as soon as the transport's buffer is empty, without waiting for the peer to."""
        # A TLS transport of asyncio's that is closed twice can no longer be aborted.
        if self.open:
            self.transport.close()

    def drop_if_unserved(self) -> None:
        if self._early is not None and self in self._everyone:
            self.abort("")

    async def closed(self) -> None:
        await self.changed.until(lambda: self.lost)

    def abort(self, reason: str) -> None:
        self._leave_receiver(reason)
        if not self.lost:
            self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._everyone.add(self)
        if (socket := transport.get_extra_info("socket")) is not None:
            keep_from_children(socket.fileno())

    def data_received(self, data: bytes) -> None:
        size = len(data)
        if not self.opening:
            self.opening = data[:_OPENING]
        if size > _FULL_READ:
            # After a full read uvloop reads on, up to 32 times, while every other session waits.
            self._yield_turn(True)
            asyncio.get_running_loop().call_soon(self._yield_turn, False)
        if self._receiver is not None:
            size += self._unframed
            if frames := self._framer.feed(data):
                self._unframed = 0
                self._receiver.frames_received(frames, size)
            else:
                self._unframed = size
        elif self._early is not None:
            self._early += data
            if self._first is None:
                self._look_for_logon(bytes(self._early[: MAX_LOGON_SIZE + _ENVELOPE]))

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True
        self._everyone.discard(self)
        self._clear_deadline()
        if self.pacer is not None:
            self.pacer.close()
        self._leave_receiver(f"the connection failed: {exc}" if exc else "the peer closed the connection")
        # The transport and this object refer to each other, so a collection may be long in coming.
        self._held.clear()
        self._early, self._framer, self.pacer = None, Framer(0), None
        self.changed.notify()

    def pause_writing(self) -> None:
        self._blocked = True
        self.watch_peer()

    def resume_writing(self) -> None:
        self._blocked = False
        # Not from here: a transport that calls this is in the middle of a write of its own.
        asyncio.get_running_loop().call_soon(self._write_held)

    def _yield_turn(self, yielding: bool) -> None:
        self._yielding = yielding
        self.read(self._wanted)

    def _look_for_logon(self, opening: bytes) -> None:
        # A framer that was kept would hold a second copy for each stranger.
        frames = Framer(MAX_LOGON_SIZE, verify_checksum=False).feed(opening)
        if frames or len(opening) == MAX_LOGON_SIZE + _ENVELOPE:
            self._first = frames[0] if frames else b""
            self.read(False)
            self.changed.notify()

    def _leaving(self, frames: list[bytes]) -> list[bytes]:
        return frames if self._receiver is None else self._receiver.frames_leaving(frames)

    def _write_paced(self, frames: list[bytes]) -> None:
        self._write_now(self._leaving(frames))

    def _write_now(self, frames: list[bytes]) -> None:
        if self._blocked or self._held or self.transport.is_closing():
            self._held.append(frames)
            self._held_size += sum(map(len, frames))
            self._check_buffer()
        else:
            self.transport.write(b"".join(frames))

    def _write_held(self) -> None:
        if self._closing and not self._held:
            return
        while self._held and not self._blocked and self.open:
            frames = self._held.popleft()
            self._held_size -= sum(map(len, frames))
            self.transport.write(b"".join(self._leaving(frames)))
        if not self._closing:
            # The peer is reading, however slowly, so its time starts again.
            self._clear_deadline()
        self._buffer_shrank()

    def _buffer_shrank(self) -> None:
        self._check_buffer()
        if self._closing:
            self._finish_writing()

    def _check_buffer(self) -> None:
        if self._receiver is None:
            return
        self.congested = self._held_size >= self._limits.max_write_buffer_size
        self.watch_peer()
        self._receiver.write_buffer_changed()

    def _finish_writing(self) -> None:
        if self.unwritten_size:
            return
        self._leave_receiver("")
        if self.open and self.transport.can_write_eof():
            # Closing with input unread would send a reset, which can destroy our Logout on its way.
            self.read(True)
            try:
                self.transport.write_eof()
            except OSError:
                self.transport.abort()
        else:
            self.read(True)
            self.close_now()

    def _leave_receiver(self, reason: str) -> None:
        receiver, self._receiver = self._receiver, None
        if receiver is not None:
            receiver.connection_ended(reason)

    def _set_deadline(self, seconds: float, reason: str) -> None:
        self._clear_deadline()
        self._deadline = asyncio.get_running_loop().call_later(seconds, self.abort, reason)

    def _clear_deadline(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None
