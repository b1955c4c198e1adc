"""One session's part of one commit, in format 1.

Little-endian, in order: next_in, next_out and the two ends of `unsent` (8 bytes each); the number of
messages and the size of the origins (4 bytes each); each message's length (4 bytes); the origins, a JSON
object keyed by MsgSeqNum, if there are any; the messages back to back.
"""

import json
import struct
from itertools import accumulate, pairwise

from fixengine.store.values import Batch, Marks, Note

_HEAD = struct.Struct("<QQQQII")


def numbers(record: bytes) -> range:
    """The MsgSeqNums of a record's messages."""
    _, next_out, _, _, count, _ = _HEAD.unpack_from(record)
    return range(next_out - count, next_out)


def to_batch(identity: str, record: bytes) -> Batch:
    next_in, next_out, unsent_start, unsent_stop, count, origins_size = _HEAD.unpack_from(record)
    lengths = struct.unpack_from(f"<{count}I", record, _HEAD.size)
    origins_at = _HEAD.size + 4 * count
    messages_at = origins_at + origins_size
    origins = json.loads(record[origins_at:messages_at]) if origins_size else {}
    unsent = range(unsent_start, unsent_stop)
    return Batch(
        identity,
        next_in,
        next_out,
        Marks(unsent=(unsent,) if unsent else ()),
        messages=[record[start:stop] for start, stop in pairwise(accumulate(lengths, initial=messages_at))],
        notes={int(seq_num): Note(origin=origin) for seq_num, origin in origins.items()},
    )
