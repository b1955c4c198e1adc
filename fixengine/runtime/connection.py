"""One socket: bytes to frames and back, with a bound in both directions.

What the socket will not take yet waits here as frames, and not in the transport as bytes. So when the
line drops, it is known which messages never left.
"""

from __future__ import annotations

import asyncio
from collections import deque
from itertools import chain
from typing import TYPE_CHECKING, cast

from fixengine.codec import Framer, Garbled, peek
from fixengine.runtime.pacer import Pacer
from fixengine.runtime.waiting import Signal

if TYPE_CHECKING:
    from fixengine.runtime.driver import Driver

MAX_LOGON_SIZE = 32 * 1024
"""All that a stranger can make us hold."""
_ENVELOPE = 64
"""Room for BeginString, BodyLength and CheckSum."""
_TRANSPORT_BUFFER = 64 * 1024
_FULL_READ = 200_000


class Connection(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, everyone: set[Connection]) -> None:
        self.congested = False
        """The write buffer is over its limit, so new messages must wait."""
        self.pacer: Pacer | None = None
        self.lost = False
        self.changed = Signal()
        self._everyone = everyone
        self._driver: Driver | None = None
        self._framer = Framer(0)
        self._early: bytearray | None = bytearray()
        self._first: bytes | Garbled | None = None
        self._wanted = self._reading = True
        self._resting = False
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

    def serve(self, driver: Driver) -> tuple[list[bytes | Garbled], int]:
        """Hand an open connection to a session. Returns what has arrived so far, and its size."""
        settings = driver.settings
        early, self._early = bytes(self._early or b""), None
        self._driver = driver
        self._framer = Framer(settings.max_message_size, verify_checksum=not settings.allow.bad_checksum)
        self.transport.set_write_buffer_limits(high=_TRANSPORT_BUFFER)
        if settings.rate_limit:
            self.pacer = Pacer(settings.rate_limit, self._write_now, self._moved_on)
        self.read(True)
        return self._framer.feed(early), len(early)

    def read(self, wanted: bool) -> None:
        self._wanted = wanted
        reading = wanted and not self._resting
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
            self._weigh()

    @property
    def unwritten_size(self) -> int:
        """The bytes that wait for the peer to read, or for the rate limit."""
        return self._held_size + (self.pacer.size if self.pacer else 0)

    def first_unwritten(self) -> int | None:
        """The MsgSeqNum of the first new message that is still here."""
        for frame in chain(*self._held, self.pacer.queue if self.pacer else ()):
            seq_num, poss_dup = peek(frame, 34, 43)
            if seq_num and poss_dup != "Y":
                return int(seq_num)
        return None

    def close(self, linger: float) -> None:
        """Leave the session once our last words are written, and close once the peer could read them."""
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
        self._part(reason)
        if not self.lost:
            self.transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._everyone.add(self)

    def data_received(self, data: bytes) -> None:
        size = len(data)
        if size > _FULL_READ:
            # After a full read uvloop reads on, up to 32 times, while every other session waits.
            self._rest(True)
            asyncio.get_running_loop().call_soon(self._rest, False)
        if self._driver is not None:
            if frames := self._framer.feed(data):
                self._driver.receive(frames, size)
            else:
                self._driver.intake.admit_part(data)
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
        self._part(f"the connection failed: {exc}" if exc else "the peer closed the connection")
        # The transport and this object refer to each other, so a collection may be long in coming.
        self._held.clear()
        self._early, self._framer, self.pacer = None, Framer(0), None
        self.changed.notify()

    def pause_writing(self) -> None:
        self._blocked = True

    def resume_writing(self) -> None:
        self._blocked = False
        # Not from here: a transport that calls this is in the middle of a write of its own.
        asyncio.get_running_loop().call_soon(self._write_held)

    def _rest(self, resting: bool) -> None:
        self._resting = resting
        self.read(self._wanted)

    def _look_for_logon(self, opening: bytes) -> None:
        # A framer that was kept would hold a second copy for each stranger.
        frames = Framer(MAX_LOGON_SIZE, verify_checksum=False).feed(opening)
        if frames or len(opening) == MAX_LOGON_SIZE + _ENVELOPE:
            self._first = frames[0] if frames else b""
            self.read(False)
            self.changed.notify()

    def _write_now(self, frames: list[bytes]) -> None:
        if self._blocked or self._held or self.transport.is_closing():
            self._held.append(frames)
            self._held_size += sum(map(len, frames))
            self._weigh()
        else:
            self.transport.write(b"".join(frames))

    def _write_held(self) -> None:
        if not self._held:
            return
        while self._held and not self._blocked and self.open:
            data = b"".join(self._held.popleft())
            self._held_size -= len(data)
            self.transport.write(data)
        if not self._closing:
            # The peer is reading, however slowly, so its time starts again.
            self._clear_deadline()
        self._moved_on()

    def _moved_on(self) -> None:
        self._weigh()
        if self._closing:
            self._finish_writing()
        elif self._driver is not None:
            self._driver.sender.room.notify()

    def _weigh(self) -> None:
        if (driver := self._driver) is None:
            return
        self.congested = self._held_size >= driver.settings.max_write_buffer_size
        if self.congested and self._deadline is None:
            timeout = driver.settings.write_timeout
            self._set_deadline(timeout, f"the peer left our messages unread for {timeout:g} s")
        driver.intake.regulate()

    def _finish_writing(self) -> None:
        if self.unwritten_size:
            return
        self._part("")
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

    def _part(self, reason: str) -> None:
        driver, self._driver = self._driver, None
        if driver is not None:
            driver.detach(reason)

    def _set_deadline(self, seconds: float, reason: str) -> None:
        self._clear_deadline()
        self._deadline = asyncio.get_running_loop().call_later(seconds, self.abort, reason)

    def _clear_deadline(self) -> None:
        if self._deadline is not None:
            self._deadline.cancel()
            self._deadline = None
