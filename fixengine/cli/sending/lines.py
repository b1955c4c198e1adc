"""The lines that hold the messages, from the command line or from standard input."""

import codecs
import os
import re
import stat
import sys
from collections.abc import Iterator
from typing import NamedTuple

from fixengine.cli.reading.source import Source, Unreadable
from fixengine.cli.sending.typed import join_arguments
from fixengine.errors import FixError

MAX_LINE = 2**20
MAX_FILE = 64 * 2**20
_TERMINAL_LINE = 4095
"""A terminal throws away what is typed beyond this, and tells nobody."""
_LINE_END = re.compile(rb"\r\n?|\n")
_END_OF_FILE_MARK = b"\x1a"


class Line(NamedTuple):
    place: str
    """Such as "line 3"."""
    text: bytes
    fault: str | None = None
    """Why it could not be read."""


def argument_lines(arguments: list[str]) -> list[Line]:
    if "-" in arguments:
        raise FixError("give messages as arguments or on standard input (-), not both")
    for argument in arguments:
        if "=" not in argument and not argument.isalnum() and os.path.isfile(argument):  # noqa: PTH113 (never raises)
            raise FixError(f"{argument} is a file; to send its lines, write < {argument}")
    texts = join_arguments(arguments)
    return [Line(f"message {number}", os.fsencode(text)) for number, text in enumerate(texts, 1)]


def input_is_file() -> bool:
    if sys.stdin is None:
        raise FixError("standard input is closed, and no MESSAGE is given")
    return stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)


def file_lines() -> list[Line]:
    """All of standard input. What is sent is then what was validated, even if the file changes."""
    lines = [line for batch in arriving_lines(MAX_FILE) for line in batch]
    if not lines:
        raise FixError("standard input holds no message")
    return lines


def arriving_lines(max_size: int | None = None) -> Iterator[list[Line]]:
    """Standard input as it comes. While nothing does, an empty list comes many times a second."""
    source, on_terminal = Source("-", follow=False), sys.stdin.isatty()
    rest, number, size, after_return = b"", 1, 0, False
    try:
        for chunk in source.chunks():
            size += len(chunk)
            if max_size and max(size, source.size or 0) > max_size:
                raise Unreadable(f"is larger than {max_size >> 20} MiB; a pipe has no such limit")
            # A CRLF may be split between two chunks.
            *texts, rest = _LINE_END.split(rest + (chunk.removeprefix(b"\n") if after_return else chunk))
            after_return = chunk.endswith(b"\r") if chunk else after_return
            yield list(_lines(texts, number, on_terminal))
            number += len(texts)
            if len(rest) > MAX_LINE:
                break
    except Unreadable as error:
        raise FixError(f"standard input {error}") from None
    yield list(_lines([rest], number, on_terminal))


def _lines(texts: list[bytes], first: int, on_terminal: bool) -> Iterator[Line]:
    for number, whole in enumerate(texts, first):
        place, text = f"line {number}", whole.removeprefix(codecs.BOM_UTF8).strip().rstrip(_END_OF_FILE_MARK)
        if len(whole) > MAX_LINE:
            yield Line(place, b"", f"it is longer than {MAX_LINE >> 20} MiB")
        elif on_terminal and len(whole) >= _TERMINAL_LINE:
            yield Line(
                place, b"", f"a terminal cuts a line at {_TERMINAL_LINE:,} bytes; send this from a file"
            )
        elif text and not text.startswith(b"#"):
            yield Line(place, text)
