"""The latest small commits, appended to a plain file until they are moved into SQLite together.

A SQLite commit costs eight system calls, a third of an order's round trip; an append costs one. The tail
holds rows of `batches`, so moving them twice does no harm. It is always emptied before anything else is
written to the store, so its rows are never older than the store's.

Each entry is the row's key, last_out, checksum, size and inverted size (8, 8, 4, 4 and 4 bytes,
little-endian), then its record. A last entry that is cut short was never reported as stored.
"""

import errno
import os
import struct
from pathlib import Path

from fixengine.store.sqlite import rows
from fixengine.store.sqlite.file import Damage, beside
from fixengine.store.sqlite.rows import Row

MAX_RECORD_SIZE = 2048
"""A larger commit has enough messages to share SQLite's cost."""
MAX_ROWS = 512

_ENTRY = struct.Struct("<QQIII")
_ONES = 0xFFFFFFFF


def read(store: Path) -> list[Row]:
    try:
        data = beside(store, "-tail").read_bytes()
    except FileNotFoundError:
        return []
    found = []
    at = 0
    while at + _ENTRY.size <= len(data):
        key, last_out, checksum, size, inverted = _ENTRY.unpack_from(data, at)
        if size ^ inverted != _ONES:
            raise Damage(f"its tail is garbled at byte {at}")
        at += _ENTRY.size + size
        if at <= len(data):
            found.append((key, last_out, checksum, data[at - size : at]))
            rows.verify(*found[-1])
    return found


class Tail:
    def __init__(self, store: Path, left_over: list[Row]) -> None:
        """`left_over` must be moved, and the tail cleared, before the first append."""
        self.rows = left_over
        self._path = beside(store, "-tail")
        self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, store.stat().st_mode & 0o666)
        self.size = os.fstat(self._file).st_size

    def append(self, row: Row) -> None:
        key, last_out, checksum, record = row
        size = len(record)
        entry = _ENTRY.pack(key, last_out, checksum, size, size ^ _ONES) + record
        # A failed commit is repeated as it was, and so overwrites whatever part of it was written.
        if os.pwrite(self._file, entry, self.size) < len(entry):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        self.size += len(entry)
        self.rows.append(row)

    def clear(self) -> None:
        os.ftruncate(self._file, 0)
        self.rows, self.size = [], 0

    def close(self) -> None:
        os.close(self._file)
        if not self.rows:
            self._path.unlink(missing_ok=True)
