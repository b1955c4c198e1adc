"""Keeps the values of a session's `mask_tags` from standing in plain text in what it received.

They cannot be masked for good, since a recovered message must reach its handler whole. So their bytes are
inverted, and a dump, a `grep` or a database's log shows nothing. This is not encryption.

A scrambled frame is a zero byte, the count of spans, each span's start and end (4 bytes each), and the frame.
"""

import re
import struct
from collections.abc import Iterable, Sequence

_INVERTED = bytes(range(255, -1, -1))


class Scrambler:
    def __init__(self, tags: Iterable[int]) -> None:
        # A value goes on to the next field, since data may hold SOH.
        fields = b"|".join(b"%d" % tag for tag in tags)
        self._values = re.compile(rb"\x010*(?:%b)=(.+?)(?=\x01\d+=)" % fields, re.DOTALL)

    def __call__(self, frame: bytes) -> bytes:
        ends = [end for match in self._values.finditer(frame) for end in match.span(1)]
        if not ends:
            return frame
        return struct.pack(f"<BI{len(ends)}I", 0, len(ends) // 2, *ends) + _invert(frame, ends)


def unscrambled(stored: bytes) -> bytes:
    if not stored.startswith(b"\0"):
        return stored
    count = 2 * int.from_bytes(stored[1:5], "little")
    return _invert(stored[5 + 4 * count :], struct.unpack_from(f"<{count}I", stored, 5))


def _invert(frame: bytes, ends: Sequence[int]) -> bytes:
    changed = bytearray(frame)
    for start, stop in zip(ends[::2], ends[1::2], strict=True):
        changed[start:stop] = frame[start:stop].translate(_INVERTED)
    return bytes(changed)
