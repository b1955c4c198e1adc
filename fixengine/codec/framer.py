"""Cuts a byte stream into frames.

Invariants:
- What comes out depends on the bytes alone, never on how they were split between calls.
- No more is held than one frame within the size limit, and no byte is scanned more than a few times.
"""

import re
from enum import Enum

from fixengine.codec.errors import Garbled
from fixengine.codec.wire import checksum

_START = b"8=FIX"
_TRAILER = b"\x0110="
_OPENING = re.compile(rb"8=FIX[^\x01=]{0,16}\x019=(\d{1,20})\x01")
_OPENING_SO_FAR = re.compile(rb"8=FIX[^\x01=]{0,16}(?:\x01(?:9(?:=\d{0,20})?)?)?")
_CLOSING = re.compile(rb"\x0110=(\d{3})\x01")
_CLOSING_SO_FAR = re.compile(rb"\x01(?:1(?:0(?:=\d{0,3})?)?)?")

STRAY = Garbled("Stray bytes stand where BeginString(8) should", tag=8)
NO_LENGTH = Garbled("BeginString(8) is not followed by a well-formed BodyLength(9)", tag=9)
WRONG_LENGTH = Garbled("BodyLength(9) does not lead to CheckSum(10)", tag=9)
WRONG_CHECKSUM = Garbled("CheckSum(10) is wrong", tag=10)
NO_MSG_TYPE = Garbled("MsgType(35) is not the third field", tag=35)


class State(Enum):
    IN_STEP = "a frame should start here"
    IN_JUNK = "garbage has been reported, and runs until a frame starts"
    IN_BAD_FRAME = "a frame has been reported, and runs until a CheckSum field"


class Framer:
    """Finds the frames in one connection's bytes, and the next frame after garbage."""

    __slots__ = ("_buffer", "_state", "_verify_checksum", "max_size")

    def __init__(self, max_size: int, *, verify_checksum: bool = True) -> None:
        self.max_size = max_size
        self._verify_checksum = verify_checksum
        self._buffer = bytearray()
        self._state = State.IN_STEP

    @property
    def idle(self) -> bool:
        """Whether the bytes so far ended with a whole frame."""
        return self._state is State.IN_STEP and not self._buffer

    def feed(self, data: bytes) -> list[bytes | Garbled]:
        """The frames that these bytes complete, with a report for each piece of garbage."""
        if self.idle and type(data) is bytes and self._is_one_good_frame(data):
            return [data]
        buffer = self._buffer
        buffer += data
        found: list[bytes | Garbled] = []
        at = 0
        while at < len(buffer):
            state = self._state
            after = self._step(at, found)
            if after == at and self._state is state:
                break
            at = after
        del buffer[:at]
        return found

    def _is_one_good_frame(self, data: bytes) -> bool:
        """As most reads are under light load."""
        opening = _OPENING.match(data)
        if not opening or not len(data) - 7 - opening.end() == int(opening[1]) <= self.max_size:
            return False
        return data.startswith(b"35=", opening.end()) and data.endswith(
            b"\x0110=%03d\x01" % checksum(data[:-7])
        )

    def _step(self, at: int, found: list[bytes | Garbled]) -> int:
        buffer = self._buffer
        if self._state is State.IN_BAD_FRAME:
            trailer = buffer.find(_TRAILER, at)
            if trailer < 0:
                return max(at, len(buffer) - len(_TRAILER) + 1)
            self._state = State.IN_JUNK
            return trailer + len(_TRAILER)
        if opening := _OPENING.match(buffer, at):
            return self._frame(at, opening.end(), int(opening[1]), found)
        if _START.startswith(buffer[at : at + len(_START) + 1]) or _OPENING_SO_FAR.fullmatch(buffer, at):
            return at
        if self._state is State.IN_STEP:
            found.append(NO_LENGTH if buffer.startswith(_START, at) else STRAY)
            self._state = State.IN_JUNK
        start = buffer.find(_START, at + 1)
        return start if start >= 0 else max(at + 1, len(buffer) - len(_START) + 1)

    def _frame(self, start: int, body: int, length: int, found: list[bytes | Garbled]) -> int:
        buffer = self._buffer
        if length > self.max_size:
            found.append(Garbled(f"BodyLength(9) is {length}, over the limit of {self.max_size}", True, 9))
            self._state = State.IN_JUNK
            return body
        last = body + length - 1
        if last >= len(buffer):
            return start
        closing = _CLOSING.match(buffer, last)
        if closing is None:
            if _CLOSING_SO_FAR.fullmatch(buffer, last):
                return start
            # As in QuickFIX, scanning resumes at the declared end: too long a length loses the next message.
            found.append(WRONG_CHECKSUM if buffer.startswith(_TRAILER, last) else WRONG_LENGTH)
            self._state = State.IN_BAD_FRAME
            return last
        frame = bytes(buffer[start : closing.end()])
        if self._verify_checksum and checksum(frame[:-7]) != int(closing[1]):
            found.append(WRONG_CHECKSUM)
        else:
            found.append(frame if buffer.startswith(b"35=", body) else NO_MSG_TYPE)
        self._state = State.IN_STEP
        return closing.end()
