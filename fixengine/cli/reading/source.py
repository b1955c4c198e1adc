"""A file or pipe as a stream of chunks, whatever it was packed or saved with.

In every stream here an empty chunk means that nothing has arrived yet. The end is the stream's own end.
"""

import codecs
import os
import select
import stat
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from importlib import import_module
from itertools import chain
from pathlib import Path
from typing import Any

from fixengine.errors import FixError

POLL_SECONDS = 0.05
_CHUNK = 2**18
_SAMPLE = 16
# Imported on use, since many a Python is built without bz2 or lzma.
_UNPACKERS: dict[bytes, tuple[str, Callable[[], Any]]] = {
    b"\x1f\x8b\x08": ("gzip", lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)),
    b"BZh": ("bzip2", lambda: import_module("bz2").BZ2Decompressor()),
    b"\xfd7zXZ\0": ("xz", lambda: import_module("lzma").LZMADecompressor()),
}
_REFUSED = {b"PK\x03\x04": ("zip", "unzip -p"), b"\x28\xb5\x2f\xfd": ("zstd", "zstd -dc")}
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


class Unreadable(FixError):
    """The rest of a source cannot be read."""


class Source:
    """One FILE of the command line, where "-" is standard input. A message may be pasted in its place."""

    def __init__(self, argument: str, *, follow: bool) -> None:
        self._path = None if argument == "-" else Path(argument)
        self._follow = follow
        self.name = argument if self._path else "standard input"
        self._pasted = None
        if "8=FIX" in argument and not os.path.lexists(argument):
            self._pasted, self.name = os.fsencode(argument), "the command line"
        self.position = 0
        self.size: int | None = None
        self.replaced = False
        """Whether the stream ended because the name now stands for other content, to be read in turn."""

    def chunks(self) -> Iterator[bytes]:
        """From the beginning, unpacked, and with ASCII characters as single bytes."""
        self.replaced = False
        try:
            yield from [self._pasted] if self._pasted else _narrowed(_unpacked(self._raw()))
        except OSError as error:
            raise Unreadable(f"cannot be read: {error.strerror}") from None

    def _raw(self) -> Iterator[bytes]:
        if self._path is None and sys.stdin is None:
            raise Unreadable("is closed")
        with (
            self._path.open("rb", 0)
            if self._path
            else open(sys.stdin.fileno(), "rb", 0, closefd=False) as file
        ):
            status = os.fstat(file.fileno())
            regular = stat.S_ISREG(status.st_mode)
            self.position, self.size = (file.tell(), status.st_size) if regular else (0, None)
            for chunk in self._tail(file.fileno()) if regular and self._follow else _drain(file.fileno()):
                self.position += len(chunk)
                yield chunk

    def _tail(self, descriptor: int) -> Iterator[bytes]:
        last = b""
        while True:
            # Asked before reading, so that the old file's last lines are not missed.
            rotated = self._rotated(descriptor)
            # The size would not give away a file that was truncated and has grown again.
            truncated = os.pread(descriptor, len(last), self.position - len(last)) != last
            chunk = b"" if truncated else os.read(descriptor, _CHUNK)
            if truncated or (rotated and not chunk):
                os.lseek(descriptor, 0, os.SEEK_SET)
                self.replaced = True
                return
            last = (last + chunk)[-1024:]
            yield chunk

    def _rotated(self, descriptor: int) -> bool:
        """The writer may go on with the old file for a while, so the new one counts once it has content."""
        try:
            named = self._path.stat() if self._path else None
        except FileNotFoundError:
            return False
        return bool(named and named.st_size and not os.path.samestat(named, os.fstat(descriptor)))


def _drain(descriptor: int) -> Iterator[bytes]:
    while True:
        if not select.select([descriptor], [], [], POLL_SECONDS)[0]:
            yield b""
        elif chunk := os.read(descriptor, _CHUNK):
            yield chunk
        else:
            return


def _beginning(chunks: Iterator[bytes]) -> Generator[bytes, None, bytes]:
    """Waits for enough to tell the format by. A short line will do: its writer may await an answer."""
    head = b""
    for chunk in chunks:
        head += chunk
        if len(head) >= _SAMPLE or head.endswith((b"\n", b"\r", b"\n\0")):
            break
        yield b""
    return head


def _unpacked(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = yield from _beginning(chunks)
    for magic, (name, command) in _REFUSED.items():
        if head.startswith(magic):
            raise Unreadable(f"is a {name} archive; pipe in the output of `{command} FILE`")
    chunks = chain([head], chunks)
    for magic, (name, create) in _UNPACKERS.items():
        if head.startswith(magic):
            chunks = _inflated(chunks, name, create)
    yield from chunks


def _inflated(chunks: Iterator[bytes], name: str, create: Callable[[], Any]) -> Iterator[bytes]:
    """In pieces of bounded size, however well the data was compressed. Members may follow one another."""
    member = None
    for chunk in chunks:
        if not chunk:
            yield b""
        while member or (chunk := chunk.lstrip(b"\0")):
            try:
                member = member or create()
                piece = member.decompress(chunk, _CHUNK)
            except ImportError:
                raise Unreadable(
                    f"this Python lacks {name}; pipe in the output of `{name} -dc FILE`"
                ) from None
            except Exception:  # Each library has an error of its own.
                raise Unreadable(f"the {name} data is damaged") from None
            if piece:
                yield piece
            if member.eof:
                chunk, member = member.unused_data, None
            elif not (chunk := getattr(member, "unconsumed_tail", b"")) and not piece:
                break
    if member:
        raise Unreadable(f"the {name} data is cut short")


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    head = yield from _beginning(chunks)
    chunks = chain([head], chunks)
    encoding = next((name for name in _WIDE if _is_in(name, head[:_SAMPLE])), None)
    if encoding is None:
        yield from chunks
    else:
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        yield from (decoder.decode(chunk).encode() for chunk in chunks)


def _is_in(encoding: str, sample: bytes) -> bool:
    """By its byte-order mark, or else by reading as mostly plain text."""
    text = sample.decode(encoding, "replace")
    plain = sum(" " <= character <= "~" or character in "\t\r\n" for character in text)
    return text.startswith("\ufeff") or plain > len(text) / 2
