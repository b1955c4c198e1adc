"""A batch as bytes: what every store keeps. This layout is part of format 1 and cannot change.

Little-endian, in order: next_in, next_out and the two ends of `unsent` (8 bytes each); the number of
messages and the size of the origins (4 bytes each); each message's length (4 bytes); the origins, a JSON
object keyed by MsgSeqNum, if there are any; the messages back to back.
"""

import json
import struct
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import accumulate, islice, pairwise

from fixengine.store.base import Batch, SessionRecord, StoredMessage, StoreError

MAX_SEQ_NUM = 2**63 - 1
READ_SIZE = 256 * 1024
_MESSAGE_OVERHEAD = 32

_HEAD = struct.Struct("<QQQQII")
_pack_single = struct.Struct(_HEAD.format + "I").pack


def pack(batch: Batch, stored_next_out: int) -> bytes:
    """The record of a batch whose period has reached `stored_next_out`."""
    messages, unsent, next_out = batch.messages, batch.unsent, batch.next_out
    count = len(messages)
    if next_out - count < stored_next_out:
        raise StoreError(
            f"{batch.identity}: MsgSeqNum {next_out - count} is below the next unused one, {stored_next_out}"
        )
    try:
        if next_out > MAX_SEQ_NUM + 1:
            raise OverflowError
        if count == 1 and not batch.origins:
            only = messages[0]
            return _pack_single(batch.next_in, next_out, unsent.start, unsent.stop, 1, 0, len(only)) + only
        origins = json.dumps(dict(batch.origins)).encode() if batch.origins else b""
        head = _HEAD.pack(batch.next_in, next_out, unsent.start, unsent.stop, count, len(origins))
        return b"".join([head, struct.pack(f"<{count}I", *map(len, messages)), origins, *messages])
    except (struct.error, OverflowError):
        raise StoreError(f"{batch.identity}: a sequence number is outside 1 to {MAX_SEQ_NUM}") from None


def pack_all(batches: Iterable[Batch], reached: dict[str, int]) -> list[bytes]:
    """The records of one commit. `reached` has each session's stored next_out, and is moved on."""
    records = []
    for batch in batches:
        if not batch.starts_period and batch.identity not in reached:
            raise not_loaded(batch.identity)
        records.append(pack(batch, 1 if batch.starts_period else reached[batch.identity]))
        reached[batch.identity] = batch.next_out
    return records


def not_loaded(identity: str) -> StoreError:
    return StoreError(f"{identity} was not loaded from the store before its first commit")


def first_batch(identity: str, started: datetime) -> Batch:
    """What a new session starts with."""
    return Batch(identity, 1, 1, (), range(0), starts_period=started)


def session_record(record: bytes, started: datetime) -> SessionRecord:
    next_in, next_out, unsent_start, unsent_stop, _, _ = _HEAD.unpack_from(record)
    return SessionRecord(next_in, next_out, started, range(unsent_start, unsent_stop))


def without_messages(record: bytes) -> bytes:
    return _HEAD.pack(*_HEAD.unpack_from(record)[:4], 0, 0)


def numbers(record: bytes) -> range:
    """The MsgSeqNums of a record's messages."""
    _, next_out, _, _, count, _ = _HEAD.unpack_from(record)
    return range(next_out - count, next_out)


def select(records: Iterable[bytes], begin: int, end: int) -> list[StoredMessage]:
    """About READ_SIZE of the messages from `begin` to `end`. Takes no more of `records` than it needs."""
    found: list[StoredMessage] = []
    size = 0
    for record in records:
        for message in _messages(record, begin):
            if message.seq_num > end:
                return found
            found.append(message)
            size += len(message.data) + _MESSAGE_OVERHEAD
            if size >= READ_SIZE:
                return found
    return found


def _messages(record: bytes, begin: int) -> Iterator[StoredMessage]:
    _, next_out, _, _, count, origins_size = _HEAD.unpack_from(record)
    lengths = struct.unpack_from(f"<{count}I", record, _HEAD.size)
    origins_at = _HEAD.size + 4 * count
    messages_at = origins_at + origins_size
    origins = json.loads(record[origins_at:messages_at]) if origins_size else None
    first = next_out - count
    skipped = min(max(begin - first, 0), count)
    offsets = islice(accumulate(lengths, initial=messages_at), skipped, None)
    for seq_num, (start, stop) in enumerate(pairwise(offsets), first + skipped):
        yield StoredMessage(seq_num, record[start:stop], origins.get(str(seq_num)) if origins else None)
