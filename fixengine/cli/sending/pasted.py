"""Finds the fields of each message in a line: one that was typed, or whole frames from a log."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import TypeAlias

from fixengine.cli.reading.fields import LengthTags, split
from fixengine.cli.reading.scanner import Found, Scanner
from fixengine.cli.reading.spelling import OPENING, body_lengths
from fixengine.cli.sending.names import Names
from fixengine.cli.sending.typed import SEPARATORS, SOH, begins_message, split_typed
from fixengine.codec.values import decode_text
from fixengine.errors import FixError

Given: TypeAlias = Sequence[tuple[str, str | bytes]]
"""One message's fields. Bytes were on the wire like this, and are not read as names."""


class LineReader:
    def __init__(self, names: Names, length_tags: LengthTags, encoding: str) -> None:
        self._names, self._length_tags, self._encoding = names, length_tags, encoding

    def messages(self, line: bytes) -> list[Given]:
        opening = OPENING.search(line)
        if opening is None or begins_message(self._text(line[: opening.start()]), self._names):
            return [split_typed(self._text(line), self._names, self._encoding)]
        separator = re.escape(opening["separator"])
        scanner = Scanner(self._length_tags)
        frames = [*scanner.feed(line), *scanner.close()]
        last = frames[-1].checksum or b""
        after = line.rpartition(opening["separator"] + b"10=" + last)[2] if last else b""
        if re.match(rb"%b\w+=" % separator, after):
            raise FixError("a field follows CheckSum(10), where the message ends")
        if len(frames) == 1 and frames[0].checksum is None and not opening.start():
            _require_whole(frames[0])
            return [split_typed(self._text(line), self._names, self._encoding)]
        return [self._fields(frame, self._text(opening["separator"])) for frame in frames]

    def _fields(self, frame: Found, separator: str) -> Given:
        if frame.sound:
            return [(str(tag), value) for tag, value in split(frame.content, self._length_tags)]
        if frame.checksum is None:
            raise FixError("the pasted message is cut short: it has no CheckSum(10)")
        # It has been edited, perhaps with names, which the scanner takes for part of the value before them.
        text = self._text(frame.content)
        between = separator if separator in SEPARATORS else SOH
        return split_typed(text.replace(SOH, between), self._names, self._encoding, between)

    def _text(self, data: bytes) -> str:
        for encoding in ("utf-8", self._encoding):
            with suppress(UnicodeError):
                return data.decode(encoding)
        return decode_text(data, "cp1252")


def _require_whole(frame: Found) -> None:
    """A line that was cut in the middle of a quantity would otherwise be a valid order."""
    lengths = body_lengths(frame.content)
    if lengths and lengths[1] < lengths[0]:
        raise FixError(
            "the pasted message is cut short: it has no CheckSum(10), and is shorter than its BodyLength(9)"
        )
