"""The names and formats of a session's files in the three QuickFIX engines."""

import errno
import re
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import BinaryIO, NamedTuple, Self

from fixengine.store.values import MAX_SEQ_NUM

Party = tuple[str, str | None, str | None]

_SUFFIXES = (".seqnums", ".senderseqnums", ".targetseqnums", ".session", ".header", ".body")
_JAVA_ENTRY = struct.Struct(">iqi")
_TEXT_ENTRY = re.compile(rb"(\d{1,19}),(\d{1,18}),(\d{1,10})")
_GO_COUNTER_WIDTH = 19
_CHUNK = 64 * 1024


class Damage(Exception):
    """A file is not as QuickFIX writes it."""


class Counters(NamedTuple):
    """None stands for an empty file, as in a store that has never been used."""

    next_out: int | None
    next_in: int | None


class Entry(NamedTuple):
    """Where the index says that a message is in the body."""

    seq_num: int
    offset: int
    length: int


@dataclass(frozen=True)
class FileStore:
    folder: Path
    prefix: str

    @classmethod
    def find(
        cls, folder: Path, begin_string: str, sender: Party, target: Party, qualifier: str | None
    ) -> Self | None:
        def prefix(*parties: str) -> str:
            return "-".join(filter(None, (begin_string, *parties, qualifier)))

        go = prefix("_".join(filter(None, sender)), "_".join(filter(None, target)))
        java = re.sub(r"[^A-Za-z0-9.-]", "_", go)
        for name in (go, java):
            if (files := cls(folder, name))._exists():
                return files
        # Only C++ leaves SubIDs out of the name. Another engine's files under it are another session's.
        files = cls(folder, prefix(sender[0], target[0]))
        if files._exists() and not files._has(".senderseqnums") and not files._is_java():
            return files
        return None

    def path(self, suffix: str) -> Path:
        return self.folder / (self.prefix + suffix)

    def counters(self) -> Counters:
        if not self._has(".senderseqnums"):
            text = self._text(".seqnums")
            if not text:
                return Counters(None, None)
            next_out, _, next_in = (part.strip() for part in text.partition(":"))
            # Both are padded to one width, or neither is; anything else was cut short.
            if len(next_out) != len(next_in) and "0" in (next_out[:1], next_in[:1]):
                raise Damage(".seqnums does not hold two sequence numbers")
            return Counters(_number(next_out, ".seqnums"), _number(next_in, ".seqnums"))
        if self._has(".seqnums"):
            raise Damage("it has both .seqnums and .senderseqnums, from two different engines")
        return Counters(self._counter(".senderseqnums"), self._counter(".targetseqnums"))

    def started(self) -> datetime:
        text = self._text(".session")
        try:
            if not re.match(r"(\d{8}-|\d{4}-\d\d-\d\dT)\d\d:\d\d:\d\d", text):
                raise ValueError
            started = datetime.fromisoformat(text)
            return started.astimezone(UTC) if started.tzinfo else started.replace(tzinfo=UTC)
        except (ValueError, OverflowError):
            raise Damage(".session does not hold a time") from None

    def entries(self) -> Iterator[Entry]:
        """The index, in the order it was written, without a last entry that was left unfinished."""
        with self.open(".header") as index:
            yield from _java_entries(index) if self._is_java() else _text_entries(index)

    def open(self, suffix: str) -> BinaryIO:
        if not self.path(suffix).is_file():
            raise Damage(f"{suffix} is missing")
        return self.path(suffix).open("rb")

    def _exists(self) -> bool:
        # A CompID is not a path.
        return "/" not in self.prefix and "\0" not in self.prefix and any(map(self._has, _SUFFIXES))

    def _has(self, suffix: str) -> bool:
        try:
            return self.path(suffix).exists()
        except OSError as error:
            if error.errno == errno.ENAMETOOLONG:
                return False
            raise

    def _is_java(self) -> bool:
        return self._has(".session") and _is_java_string(self._start(".session"))

    def _start(self, suffix: str) -> bytes:
        with self.open(suffix) as file:
            return file.read(256)

    def _text(self, suffix: str) -> str:
        data = self._start(suffix)
        if _is_java_string(data):
            # Java never truncates these files, so the end of an older, longer value may follow.
            size = int.from_bytes(data[:2])
            if not 0 < size <= len(data) - 2:
                raise Damage(f"{suffix} is cut short or blanked")
            data = data[2 : 2 + size]
        # Operators do edit these by hand, and editors add byte order marks and line ends.
        encoding = "utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        return data.decode(encoding, "replace").strip()

    def _counter(self, suffix: str) -> int | None:
        text = self._text(suffix)
        if text.startswith("0") and len(text) < _GO_COUNTER_WIDTH:
            raise Damage(f"{suffix} is cut short")
        return _number(text, suffix) if text else None


def _is_java_string(data: bytes) -> bool:
    return data.startswith(b"\0")


def _number(text: str, suffix: str) -> int:
    if not (text.isascii() and text.isdigit() and 1 <= int(text) <= MAX_SEQ_NUM):
        raise Damage(f"{suffix} does not hold a sequence number where it should")
    return int(text)


def _java_entries(index: BinaryIO) -> Iterator[Entry]:
    while chunk := index.read(_CHUNK):
        whole = len(chunk) - len(chunk) % _JAVA_ENTRY.size
        yield from map(Entry._make, _JAVA_ENTRY.iter_unpack(chunk[:whole]))


def _text_entries(index: BinaryIO) -> Iterator[Entry]:
    rest = b""
    while chunk := index.read(_CHUNK):
        words = (rest + chunk).split()
        rest = b"" if chunk[-1:].isspace() else words.pop()
        if len(rest) > _CHUNK:
            raise Damage(".header is not an index")
        for word in words:
            if not (match := _TEXT_ENTRY.fullmatch(word)):
                raise Damage(".header has an entry that is not three numbers")
            yield Entry(int(match[1]), int(match[2]), int(match[3]))
    if match := _TEXT_ENTRY.fullmatch(rest):
        yield Entry(*map(int, match.groups()))
    elif not re.fullmatch(rb"[\d,]*", rest):
        raise Damage(".header ends in something that is not an entry")
