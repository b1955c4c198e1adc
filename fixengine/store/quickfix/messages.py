"""The messages of a QuickFIX store, checked, since its files have no checks of their own.

QuickFIX writes index, body and counter one after another, and sends only then. So a crash may leave one
message half stored, which was never sent and whose number is used again; anything else amiss is damage.
"""

import os
import re
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import BinaryIO

from fixengine.codec import mask
from fixengine.codec.wire import checksum
from fixengine.store.quickfix.files import Counters, Damage, Entry, FileStore

_SEQ_NUM = re.compile(rb"\x0134=(\d{1,30})\x01")
_MSG_TYPE = re.compile(rb"\x0135=([^\x01]*)")
_LOGON, _LOGOUT = b"A", b"5"


def current_messages(files: FileStore, counters: Counters) -> Iterator[tuple[int, bytes]]:
    """In ascending order, each message that its number still stands for."""
    next_out = counters.next_out or 1
    limits = _limits(files, next_out)
    indexed = 0
    with files.open(".body") as body:
        size = os.fstat(body.fileno()).st_size
        for entry, following in pairwise(chain(files.entries(), [None])):
            assert entry is not None
            frame = _frame(body, size, entry)
            if frame is None:
                if following.seq_num != entry.seq_num if following else entry.seq_num < next_out:
                    raise Damage(f"message {entry.seq_num} is not whole in .body where .header says it is")
            else:
                indexed = max(indexed, entry.offset + entry.length)
                msg_type = found[1] if (found := _MSG_TYPE.search(frame)) else None
                if counters.next_out is None and entry.seq_num > 1:
                    raise Damage("its outbound number is missing, although it has sent messages")
                if counters.next_in is None and msg_type not in (_LOGON, _LOGOUT):
                    raise Damage("its inbound number is missing, although it has been in use")
                if entry.seq_num < limits[-1]:
                    yield entry.seq_num, mask(frame) if msg_type == _LOGON else frame
            if following and following.seq_num <= entry.seq_num:
                limits.pop()
        body.seek(indexed)
        unlisted = [int(number) for number in _SEQ_NUM.findall(body.read(64 * 1024))]
        if unlisted and (unlisted[0] < next_out or counters.next_out is None) and unlisted != [next_out]:
            raise Damage(f"message {unlisted[0]} is in .body but not in .header")


def _limits(files: FileStore, next_out: int) -> list[int]:
    """For each ascending run of the index, last first: the number from which it was superseded."""
    restarts = [
        later.seq_num for earlier, later in pairwise(files.entries()) if later.seq_num <= earlier.seq_num
    ]
    limits = [next_out]
    for seq_num in reversed(restarts):
        limits.append(min(seq_num, limits[-1]))
    return limits


def _frame(body: BinaryIO, size: int, entry: Entry) -> bytes | None:
    if entry.offset < 0 or not 0 < entry.length <= size - entry.offset:
        return None
    body.seek(entry.offset)
    frame = body.read(entry.length)
    if _is_message(frame, entry.seq_num):
        return frame
    # On Windows, C++ writes each line feed as two bytes, and counts it as one.
    frame = (frame + body.read(entry.length)).replace(b"\r\n", b"\n")[: entry.length]
    return frame if _is_message(frame, entry.seq_num) else None


def _is_message(frame: bytes, seq_num: int) -> bool:
    found = _SEQ_NUM.search(frame)
    return (
        found is not None
        and int(found[1]) == seq_num
        and frame.startswith(b"8=")
        and frame.endswith(b"\x0110=%03d\x01" % checksum(frame[:-7]))
    )
