"""The latest commits, appended to a plain file until the indexer has moved them into SQLite.

A SQLite commit costs eight system calls, a third of an order's round trip; an append costs one.

Each frame is a mark, the commit's size, that size inverted, a checksum, and the commit. The mark names the
run that wrote it and the run that the store had before: it learns of a run only at its first write.
"""

import errno
import fcntl
import os
import sqlite3
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zlib import crc32

from fixengine.store import record
from fixengine.store.sqlite import stamp
from fixengine.store.sqlite.file import Damage, Splice, beside, sync
from fixengine.system.fork import keep_from_children

FULL_SIZE = 8 * 1024 * 1024
MAGIC = b"FIXtail\xf2"
"""No tail of format 1 starts so: there these bytes are a key below 2**63."""

_MARK = struct.Struct("<8sQQ")
_FRAME = struct.Struct(f"<{_MARK.size}sIII")
_ONES = 0xFFFFFFFF
_SECTOR = 512
_READ_ATTEMPTS = 5


class Contents(NamedTuple):
    commits: list[bytes]
    size: int
    """Of the whole frames."""
    run: int
    earlier_run: int


def read_bytes(store: Path) -> bytes:
    try:
        return beside(store, "-tail").read_bytes()
    except FileNotFoundError:
        return b""


def read(store: Path, db: sqlite3.Connection) -> Contents:
    """The tail, checked against the store."""
    for _ in range(_READ_ATTEMPTS - 1):
        # An engine may empty the tail, and write to it again, in the middle of the read.
        with suppress(Damage, Splice):
            return _read(store, db)
    return _read(store, db)


def unindexed(store: Path, db: sqlite3.Connection) -> list[bytes]:
    commits, indexed = read(store, db).commits, last_indexed(db)
    return commits[max(indexed + 1 - record.number_of(commits[0]), 0) :] if commits else []


def last_indexed(db: sqlite3.Connection) -> int:
    match db.execute("SELECT indexed FROM journals").fetchall():
        case [(int(indexed),)]:
            return indexed
    raise Damage("it does not list its journal")


def _read(store: Path, db: sqlite3.Connection) -> Contents:
    contents = parse(read_bytes(store))
    if contents.commits and (
        stamp.read(db).run not in (contents.run, contents.earlier_run)
        or record.number_of(contents.commits[0]) > last_indexed(db) + 1
    ):
        raise Splice("-tail")
    return contents


def parse(data: bytes) -> Contents:
    commits: list[bytes] = []
    first_mark = data[: _MARK.size]
    seed = crc32(first_mark)
    at = 0
    while at + _FRAME.size <= len(data):
        mark, size, inverted, checksum = _FRAME.unpack_from(data, at)
        end = at + _FRAME.size + size
        framed = mark == first_mark and mark.startswith(MAGIC) and size ^ inverted == _ONES
        if framed and end > len(data):
            break
        if not framed or crc32(commit := data[end - size : end], seed) != checksum:
            if _is_torn(data, at):
                break
            if _is_format_1(data):
                raise Splice("-tail")
            raise Damage(f"its tail is garbled at byte {at}")
        if commits and record.number_of(commit) != record.number_of(commits[-1]) + 1:
            raise Damage(f"its tail lacks a commit at byte {at}")
        commits.append(commit)
        at = end
    _, run, earlier_run = _MARK.unpack(first_mark) if commits else (MAGIC, 0, 0)
    return Contents(commits, at, run, earlier_run)


def _is_torn(data: bytes, at: int) -> bool:
    """A power cut in the last append leaves zeros for the sectors that did not reach the disk."""
    starts = range(at - at % _SECTOR, len(data), _SECTOR)
    sectors = (data[max(start, at) : start + _SECTOR] for start in starts)
    return data.find(MAGIC, at + 1) < 0 and not all(map(any, sectors))


def _is_format_1(data: bytes) -> bool:
    return int.from_bytes(data[20:24]) ^ int.from_bytes(data[24:28]) == _ONES


class Tail:
    """Its calls come from one thread at a time."""

    def __init__(self, store: Path, left_over: Contents, *, fsync: bool) -> None:
        self.size = left_over.size
        self.last = record.number_of(left_over.commits[-1]) if left_over.commits else 0
        """The number of the latest commit in it, or 0."""
        self._last_size = 0
        self._fsync = fsync
        self._mark = _MARK.pack(MAGIC, left_over.run, left_over.earlier_run)
        self._seed = crc32(self._mark)
        self._path = beside(store, "-tail")
        self._file = os.open(self._path, os.O_WRONLY | os.O_CREAT, store.stat().st_mode & 0o666)
        try:
            keep_from_children(self._file)
            if os.fstat(self._file).st_size > self.size:
                self._cut(self.size)
            if fsync:
                sync(store.parent)
        except OSError:
            os.close(self._file)
            raise

    def append(self, number: int, commit: bytes) -> None:
        if number == self.last:
            # It was written, but whoever waited for it was cancelled.
            self._cut(self.size - self._last_size)
            self.last -= 1
        size = len(commit)
        frame = _FRAME.pack(self._mark, size, size ^ _ONES, crc32(commit, self._seed)) + commit
        size += _FRAME.size
        try:
            if os.pwrite(self._file, frame, self.size) < size:
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            if self._fsync:
                _sync_data(self._file)
        except OSError:
            # If this fails too, the repeat overwrites what was written.
            with suppress(OSError):
                os.ftruncate(self._file, self.size)
            raise
        self.size += size
        self.last, self._last_size = number, size

    def drop(self, through: int) -> None:
        """Empty it, unless it has a later commit."""
        if self.size and self.last <= through:
            self._cut(0)
            self.last = 0

    def close(self, indexed: int) -> None:
        os.close(self._file)
        if self.last <= indexed:
            self._path.unlink(missing_ok=True)

    def _cut(self, size: int) -> None:
        os.ftruncate(self._file, size)
        self.size = size
        if self._fsync:
            # Otherwise a power cut could leave a new frame in the middle of the old ones.
            _sync_data(self._file)


def _sync_data(descriptor: int) -> None:
    if sys.platform == "darwin":
        fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
    else:
        os.fdatasync(descriptor)
