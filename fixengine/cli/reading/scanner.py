"""Finds messages in a stream of anything.

Invariants:
- A message that its BodyLength and CheckSum bear out is taken whole, whatever it holds.
- Any other ends at its CheckSum field, or else with its line or its quotes, and never takes the next along.
- What is found does not depend on how the bytes were split, though a pause settles a message in doubt.
- No more is held than one message within the limit, and a little of the text before it.
"""

import re
from collections.abc import Iterator
from enum import Enum
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from fixengine.cli.reading.fields import TAG, LengthTags
from fixengine.cli.reading.spelling import OPENING, Spelling, body_lengths, checksum_of
from fixengine.codec.wire import SOH

MAX_SIZE = 8 * 2**20
_MAX_PREFIX = 1024
_MAX_OPENING = 128
_MAX_ESCAPE = 8
"""The most characters that a log spends on one byte."""
_MAX_EXCESS = 2**16
"""How far past BodyLength a data field may reach and still be believed."""
_MAX_TRIES = 32
_LINE_END = rb"[\r\n](?!\s*\d{1,18}=)"


class Found(NamedTuple):
    content: bytes
    """The bytes that were on the wire, up to the CheckSum field."""
    checksum: bytes | None
    sound: bool
    """Whether BodyLength and CheckSum are both right."""
    prefix: bytes
    """What stands before it on its line."""
    line: int


class _Supply(Enum):
    FLOWING = "more bytes are on their way"
    PAUSED = "more may come, but a reader is waiting"
    ENDED = "there are no more"


class _End(NamedTuple):
    position: int
    checksum: bytes | None
    resume: int


_Cut: TypeAlias = tuple[bytes, bytes | None, bool, int]
"""The first three items of a Found, and where scanning resumes."""


class _Incomplete(Exception):
    """Where the message ends depends on bytes that have not arrived."""


class Scanner:
    def __init__(self, length_tags: LengthTags) -> None:
        self._length_tags = length_tags
        self._buffer = b""
        self._line = 1
        self._newline = b""
        self._escaped_equals = False

    def feed(self, data: bytes) -> Iterator[Found]:
        self._buffer += data
        if self._newline != b"\n":
            self._newline = b"\n" if b"\n" in data else b"\r" if b"\r" in self._buffer[:-1] else self._newline
        # Gson, the usual JSON writer of Java, escapes even this.
        self._escaped_equals = self._escaped_equals or b"8\\u003dFIX" in self._buffer
        if self._escaped_equals:
            self._buffer = self._buffer.replace(b"\\u003d", b"=")
        return self._scan(_Supply.FLOWING)

    def pause(self) -> Iterator[Found]:
        """The messages that look finished, now that nothing more has come for a while."""
        return self._scan(_Supply.PAUSED)

    def close(self) -> Iterator[Found]:
        return self._scan(_Supply.ENDED)

    def _scan(self, supply: _Supply) -> Iterator[Found]:
        buffer, newline = self._buffer, self._newline or b"\n"
        at = counted = 0
        while opening := OPENING.search(buffer, at):
            start = opening.start()
            at = max(at, start - _MAX_PREFIX)
            prefix = buffer[buffer.rfind(newline, at, start) + 1 or at : start]
            try:
                content, checksum, sound, end = _plain(buffer, opening) or self._cut(opening, prefix, supply)
            except _Incomplete:
                break
            self._line += buffer.count(newline, counted, start)
            at, counted = end, start
            yield Found(content, checksum, sound, prefix, self._line)
        else:
            at = max(at, len(buffer) - _MAX_PREFIX - _MAX_OPENING)
        self._line += buffer.count(newline, counted, at)
        self._buffer = buffer[at:]

    def _cut(self, opening: re.Match[bytes], prefix: bytes, supply: _Supply) -> _Cut:
        spelling = Spelling(opening["separator"], prefix, self._length_tags)
        search = _Search(opening, spelling, supply)
        for end in search.stated_ends():
            content, sound = spelling.restore(search.text(end), end.checksum)
            if sound:
                return content, end.checksum, True, end.resume
            if (lengths := body_lengths(content)) and lengths[1] >= lengths[0]:
                break
        end = search.apparent_end()
        content, sound = spelling.restore(search.text(end), end.checksum)
        return content, end.checksum, sound, end.resume


def _plain(buffer: bytes, opening: re.Match[bytes]) -> _Cut | None:
    """The short way, for a sound message with nothing changed but perhaps its separator."""
    separator, length = opening.group("separator", "length")
    if length is None:
        return None
    end = opening.end() + int(length)
    if len(separator) > 1:
        end = buffer.find(separator + b"10=", end - 1, end + _MAX_ESCAPE * int(length)) + len(separator)
    closing = buffer[end : end + 7]
    if len(closing) < 7 or closing[:3] != b"10=" or closing[6:].isalnum():
        return None
    content, checksum = buffer[opening.start() : end].replace(separator, SOH), closing[3:6]
    if len(separator) > 1 and body_lengths(content) != (int(length), int(length)):
        return None
    if content.endswith(SOH) and checksum == checksum_of(content):
        return content, checksum, True, end + 6
    return None


class _Search:
    """For the end of one message. Raises _Incomplete where it has to wait."""

    def __init__(self, opening: re.Match[bytes], spelling: Spelling, supply: _Supply) -> None:
        self._buffer = opening.string
        self._spelling = spelling
        self._start = opening.start()
        self._body = opening.end() - len(spelling.separator)
        self._stated = int(opening["length"] or 0)
        self._closing = _closing(spelling.separator)
        self._limit = min(self._start + MAX_SIZE, len(self._buffer))
        self._supply = _Supply.ENDED if self._limit < len(self._buffer) else supply

    def text(self, end: _End) -> bytes:
        text = self._buffer[self._start : end.position]
        if end.checksum is not None:
            return text
        fields, _, rest = text.rpartition(self._spelling.separator)
        # After the last separator comes a field, more of a Text, or the log's own words.
        in_text = rest.strip() and fields.rpartition(self._spelling.separator)[2].startswith(b"58=")
        return text.rstrip(b" \t\r\n\x1a") if TAG.match(rest) or in_text or not fields else fields

    def stated_ends(self) -> Iterator[_End]:
        """The CheckSum fields that BodyLength may lead to, given that escapes make the text longer."""
        if not 0 < self._stated <= MAX_SIZE:
            return
        at, reach = self._body + self._stated, self._body + _MAX_ESCAPE * (self._stated + 8)
        for _ in range(_MAX_TRIES):
            end = self._checksum_field(at, min(reach, self._limit))
            if end is None:
                if reach > self._limit and self._supply is _Supply.FLOWING:
                    raise _Incomplete
                return
            yield end
            at = end.resume

    def apparent_end(self) -> _End:
        """Without the help of BodyLength. A data field may hold line breaks and whole messages."""
        first = end = self._boundary(self._body)
        if first.checksum is not None:
            return first
        for _ in range(_MAX_TRIES):
            missing = self._spelling.missing_data(self._buffer[self._start : end.position])
            if not missing:
                break
            data_end = end.position + missing
            excess = data_end - self._body - self._stated
            if excess > _MAX_EXCESS:
                return first
            if data_end > self._limit:
                if self._supply is _Supply.FLOWING or (self._supply is _Supply.PAUSED and excess <= 0):
                    raise _Incomplete
                return first
            end = self._boundary(data_end)
        # Data that was cut short would seem to run on into the messages after it.
        inside = self._buffer, self._body, end.position
        balanced = len(OPENING.findall(*inside)) == len(self._closing.findall(*inside))
        return end if missing == 0 and balanced else first

    def _boundary(self, at: int) -> _End:
        following = OPENING.search(self._buffer, at, self._limit)
        reach = following.start() if following else self._limit
        if end := self._checksum_field(at, reach):
            return end
        line_end = _line_end(self._spelling.quote).search(self._buffer, at, reach)
        waiting = self._supply is _Supply.FLOWING or (self._supply is _Supply.PAUSED and not line_end)
        if waiting and not following:
            raise _Incomplete
        position = line_end.start() if line_end else reach
        return _End(position, None, position)

    def _checksum_field(self, at: int, reach: int) -> _End | None:
        closing = self._closing.search(self._buffer, at, reach)
        if closing is None:
            return None
        checksum = b"".join(closing[1].split())
        # More digits may follow, even after a line break.
        unsure = len(checksum) != 3 and self._limit - closing.end() < _MAX_OPENING
        if self._supply is _Supply.FLOWING and (unsure or closing.end() == self._limit):
            raise _Incomplete
        if self._supply is _Supply.PAUSED and closing.end() == self._limit and len(checksum) != 3:
            raise _Incomplete
        if self._buffer.startswith(b"=", closing.end()) and len(checksum) == 4:
            # With no separator after it, the last digit is the next message's BeginString tag.
            return _End(closing.start(), checksum[:3], closing.end() - 1)
        return _End(closing.start(), checksum, closing.end())


@lru_cache(maxsize=64)
def _closing(separator: bytes) -> re.Pattern[bytes]:
    """A mail program may break the line at any place, marked ~ here."""
    field = rb"~1~0~=(~\d~\d~\d(?!\d)|\d{1,8}|[A-Za-z?*]{0,8})"
    return re.compile(re.escape(separator) + field.replace(b"~", rb"(?: {0,8}[\r\n]\s{0,24})?"))


@lru_cache
def _line_end(quote: bytes) -> re.Pattern[bytes]:
    return re.compile(
        _LINE_END + (rb"|(?<![\\%b])%b(?=\s*(?:[,;)\]}]|$))" % (quote, quote) if quote else b""), re.M
    )
