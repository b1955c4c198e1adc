"""From the way that a log spells a message back to the bytes that were on the wire.

Logs replace SOH, escape characters, and change line endings and encodings, and seldom say so. Each way
back is tried, the likeliest first, and the message's own BodyLength and CheckSum tell which is right.
"""

import codecs
import contextlib
import html
import re
from collections.abc import Callable, Iterator
from typing import TypeAlias

from fixengine.cli.reading.fields import LengthTags, Pair, join, split
from fixengine.codec import wire
from fixengine.codec.wire import SOH

OPENING = re.compile(
    rb"8=FIX(?:(?<!\d8=FIX)(?P<apart>))?[A-Za-z0-9.]{0,12}"
    rb"(?P<separator>\x01|\^A|\\{1,4}(?:x01|u0001|001)|[<\[{(]?(?i:SOH)[>\]})]?|<0x01>|#001|&#x?0*1;|%01"
    rb"|_x0001_|[^\w=]{1,6})"
    # After a digit it may well be the value of 58 or 1128, unless it goes on as a message does.
    rb"(?:9=(?P<length>\d{1,20})(?P=separator)|(?=(?:9|35)=)|(?(apart)(?=\d{1,9}=)|(?!)))"
)

_OWN_LINE = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]{15}Z (?:in |out) \Z")
_HEAD = re.compile(rb"8=[^\x01]*\x019=(\d{1,20})\x01")
_DATA = re.compile(rb"\x01(\d{1,9})=(\d{1,9})(?=\x01(\d{1,9})=)")
_BACKSLASHED = re.compile(rb"(?:\\u[0-9a-fA-F]{4})+|\\x[0-9a-fA-F]{2}|\\[0-3][0-7]{2}|\\[\\/\"'abfnrtv]")
_CARET = re.compile(rb"(M-)(?:\^([?-_])|([ -~]))|\^([?-_])")
_FREE_TEXT = (58, 554, 925)
_MAX_QUOTED_FIELDS = 64

Unescape: TypeAlias = Callable[[bytes], bytes]


def body_lengths(content: bytes) -> tuple[int, int] | None:
    """BodyLength as stated and as it is. Here and below, `content` is a frame without its CheckSum field."""
    head = _HEAD.match(content)
    return (int(head[1]), len(content) - head.end()) if head else None


def checksum_of(content: bytes) -> bytes:
    return b"%03d" % wire.checksum(content)


class Spelling:
    """How one message is written, as far as its separator and the text before it tell."""

    def __init__(self, separator: bytes, prefix: bytes, length_tags: LengthTags) -> None:
        self.separator = separator
        self._length_tags = length_tags
        self.quote = b'"' if (prefix.count(b'"') - prefix.count(b'\\"')) % 2 else b""
        """The mark that closes the string in which the message stands."""
        if prefix.endswith(b"'"):
            self.quote = b"'"
        self._unescapes = _unescapes(separator, prefix, quoted=bool(self.quote))

    def restore(self, text: bytes, checksum: bytes | None) -> tuple[bytes, bool]:
        """The content that the text stands for, and whether its length and checksum both bear that out."""
        likeliest = right_length = None
        for content in self._readings(text):
            likeliest = likeliest or content
            if (lengths := body_lengths(content)) and lengths[0] == lengths[1]:
                if checksum == checksum_of(content):
                    return content, True
                right_length = right_length or content
        return right_length or likeliest or text, False

    def missing_data(self, text: bytes) -> int | None:
        """How many bytes of a data field lie beyond the text. None if one does not end where it says."""
        unescape = self._unescapes[0]
        plain = unescape(text).replace(unescape(self.separator), SOH)
        end = 0
        for match in _DATA.finditer(plain):
            if match.start() >= end and self._length_tags.get(int(match[3])) == int(match[1]):
                end = match.end(3) + 1 + int(match[2])
                if plain[end : end + 1] not in (SOH, b""):
                    return None
        return max(end - len(plain), 0)

    def _readings(self, text: bytes) -> Iterator[bytes]:
        seen = set()
        for unescape in self._unescapes:
            separator = unescape(self.separator)
            for lines in _line_endings(text):
                for plain in _encodings(unescape(lines), separator):
                    if (plain, separator) not in seen:
                        seen.add((plain, separator))
                        yield from self._separations(plain, separator)

    def _separations(self, text: bytes, separator: bytes) -> Iterator[bytes]:
        if separator == SOH:
            yield text + SOH
            return
        text += separator
        pairs = split(text, self._length_tags, separator)
        yield join(pairs)
        yield text.replace(separator, SOH)
        yield join(split(text, self._length_tags, separator, separator))
        yield from map(join, _with_fields_as_text(pairs, separator))


def _with_fields_as_text(pairs: list[Pair], separator: bytes) -> Iterator[list[Pair]]:
    """A Text may quote fields. Each guess can pass the checksum by luck, so long ones need a repeated tag."""
    places = [place for place, (tag, _) in enumerate(pairs) if tag in _FREE_TEXT]
    for place in places[:2]:
        tag, value = pairs[place]
        known, repeats = {other for other, _ in pairs[: place + 1]}, False
        for last, pair in enumerate(pairs[place + 1 : place + 1 + _MAX_QUOTED_FIELDS], place + 1):
            value += separator + b"%d=%b" % pair
            repeats = repeats or pair[0] in known
            if repeats or last == place + 1:
                yield [*pairs[:place], (tag, value), *pairs[last + 1 :]]


def _line_endings(text: bytes) -> Iterator[bytes]:
    yield text
    if b"\n" in text or b"\r" in text:
        yield from (re.sub(rb"\r*\n|\r", ending, text) for ending in (b"\n", b"\r\n", b""))
        lines = text.splitlines()
        yield b"\n".join([*(line.rstrip() for line in lines[:-1]), lines[-1]])
        yield b"".join(line.strip() for line in lines)


def _encodings(text: bytes, separator: bytes) -> Iterator[bytes]:
    yield text
    if not text.isascii() and separator.isascii():
        for saved, sent in (("utf-8", "latin-1"), ("utf-8", "cp1252"), ("cp1252", "utf-8")):
            with contextlib.suppress(UnicodeError):
                yield text.decode(saved).encode(sent)


def _unescapes(separator: bytes, prefix: bytes, *, quoted: bool) -> tuple[Unescape, ...]:
    if _OWN_LINE.search(prefix):
        return (_backslashes,)
    if separator.startswith(b"\\\\"):
        return _backslashes_twice, _backslashes, bytes
    if separator.startswith(b"\\"):
        return _backslashes, bytes
    if separator == b"^A":
        return bytes, _carets, _backslashes
    if separator == b"#001":
        return _syslog, bytes
    if separator.startswith(b"&#"):
        return _entities, bytes
    first, second = (_backslashes, bytes) if quoted else (bytes, _backslashes)
    return first, second, _doubled_quotes, _entities


def _backslashes(text: bytes) -> bytes:
    """The escapes of JSON, Python and C, and of our own message log."""

    def unescape(match: re.Match[bytes]) -> bytes:
        if match[0] == b"\\/":
            return b"/"
        characters = codecs.decode(match[0], "unicode_escape")
        if not match[0].startswith(b"\\u"):
            return characters.encode("latin-1")
        return characters.encode("utf-16", "surrogatepass").decode("utf-16", "replace").encode()

    return _BACKSLASHED.sub(unescape, text)


def _backslashes_twice(text: bytes) -> bytes:
    return _backslashes(_backslashes(text))


def _carets(text: bytes) -> bytes:
    """As `cat -v` writes."""

    def unescape(match: re.Match[bytes]) -> bytes:
        code = match[3][0] if match[3] else (match[2] or match[4])[0] ^ 64
        return bytes([code + 128 if match[1] else code])

    return _CARET.sub(unescape, text)


def _syslog(text: bytes) -> bytes:
    return re.sub(rb"#(0[0-3][0-7])", lambda match: bytes([int(match[1], 8)]), text)


def _doubled_quotes(text: bytes) -> bytes:
    return text.replace(b'""', b'"')


def _entities(text: bytes) -> bytes:
    # HTML has no control characters, so its own rules would drop the SOH.
    text = re.sub(rb"&#x?0*1;", SOH, text)
    return re.sub(rb"&#?\w{1,8};", lambda match: html.unescape(match[0].decode()).encode(), text)
