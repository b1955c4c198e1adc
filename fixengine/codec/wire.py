"""Work on frames that needs no dictionary."""

import re
from collections.abc import Container, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import AnyStr
from zlib import adler32

from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.formats import parse_number
from fixengine.codec.values import decode_text
from fixengine.dictionary.business_ids import id_fields

SOH = b"\x01"
PASSWORD_TAGS = frozenset({554, 925, 1402, 1404})
SECRET_TAGS = PASSWORD_TAGS | {96, 91, 89}

_DATA_AFTER_ITS_LENGTH = (91, 96, 213, *range(349, 366, 2), 446, 619, 622)
_DATA_SINCE_FIX_5 = (1185, 1278, 1281, 1283, 1398, 1402, 1404, 1469)
STANDARD_LENGTH_TAGS = {89: 93} | {tag: tag - 1 for tag in _DATA_AFTER_ITS_LENGTH + _DATA_SINCE_FIX_5}
"""Data tag to length tag."""

_LENGTH_TAGS = frozenset(STANDARD_LENGTH_TAGS.values())
_OPENING = re.compile(rb"8=([^\x01]*)\x019=(\d{1,20})\x01")
_CLOSING = re.compile(rb"\x0110=\d{3}\x01")
_TAG = re.compile(rb"(\d{1,18})=")
_NEXT_FIELD = re.compile(rb"\x01(?=\d{1,18}=|\Z)|\Z")
_SECRET = re.compile(rb"\x010*(?:%b)=" % b"|".join(b"%d" % tag for tag in sorted(SECRET_TAGS)))
_MAX_NESTING = 3
_QUOTING_TAGS = frozenset({58, 213, 355})
"""Text, XmlData and EncodedText, in which a message may be quoted with any separator."""


def checksum(data: bytes) -> int:
    """The low half of Adler-32 is the sum of the bytes, for as long as that stays below 65521."""
    if len(data) <= 256 or (len(data) <= 512 and data.isascii()):
        return adler32(data, 0) & 255
    return sum([adler32(data[at : at + 256], 0) for at in range(0, len(data), 256)]) & 255


def enframe(begin_string: bytes, content: bytes) -> bytes:
    """Put BeginString and BodyLength before the fields, and CheckSum after."""
    frame = b"8=%b\x019=%d\x01%b" % (begin_string, len(content), content)
    return b"%b10=%03d\x01" % (frame, checksum(frame))


def unframe(frame: bytes) -> tuple[bytes, bytes] | None:
    """The inverse of `enframe`, or None if the bytes do not have a frame's shape."""
    opening = _OPENING.match(frame)
    if opening and _CLOSING.fullmatch(frame, opening.end() + int(opening[2]) - 1):
        return opening[1], frame[opening.end() : -7]
    return None


def walk(
    data: bytes, length_tags: Mapping[int, int] = STANDARD_LENGTH_TAGS
) -> Iterator[tuple[int | None, int, int, int]]:
    """Each field's tag and where it starts, where its value starts and where that ends.

    What is not tag=value counts as more of the value before it, or at the start as a field with no tag.
    """
    lengths: dict[int | None, int] = {}
    measuring = _LENGTH_TAGS if length_tags is STANDARD_LENGTH_TAGS else frozenset(length_tags.values())
    start = 0
    while start < len(data):
        match = _TAG.match(data, start)
        tag, value = (int(match[1]), match.end()) if match else (None, start)
        length = lengths.pop(length_tags.get(tag or 0), 0)
        following = _NEXT_FIELD.search(data, min(value + length, len(data)))
        end = following.start() if following else len(data)
        if tag in measuring:
            lengths[tag] = parse_number(data[value:end]) or 0
        yield tag, start, value, end
        start = end + 1


def peek(frame: bytes, *tags: int) -> tuple[str | None, ...]:
    """The first value of each tag, or None where there is none."""
    wanted = {tag for tag in tags if b"%d=" % tag in frame}
    found: dict[int, str] = {}
    for tag, _, value, end in walk(frame):
        if not wanted:
            break
        if tag in wanted:
            wanted.remove(tag)
            found[tag] = decode_text(frame[value:end], "utf-8")
    return tuple(found.get(tag) for tag in tags)


def has_secret(frame: bytes) -> bool:
    return _SECRET.search(frame) is not None


def mask(frame: bytes, extra_tags: Iterable[int] = ()) -> bytes:
    """Replace passwords, keys and signatures by ***. A well-formed frame stays one."""
    if not extra_tags:
        return mask_only(frame, SECRET_TAGS, _QUOTING_TAGS)
    rejected_type = peek(frame, 372)[0] if b"\x01379=" in frame else None
    return mask_only(frame, secrets_with(extra_tags, rejected_type), _QUOTING_TAGS)


def secrets_with(mask_tags: Iterable[int], rejected_type: str | None = None) -> frozenset[int]:
    """All the tags to mask. BusinessRejectRefID(379) is one if it repeats a masked id of `rejected_type`."""
    secrets = SECRET_TAGS.union(mask_tags)
    return secrets | {379} if rejected_type and secrets.intersection(id_fields(rejected_type)) else secrets


def mask_within(value: AnyStr, secrets: frozenset[int]) -> AnyStr:
    """For the value of a field that is not secret itself, but may hold a FIX message."""
    if isinstance(value, bytes):
        return mask_only(value, secrets)
    return mask_only(value.encode("utf-8", "surrogatepass"), secrets).decode("utf-8", "surrogatepass")


def mask_only(frame: bytes, secrets: frozenset[int], quoting: Container[int | None] = ()) -> bytes:
    if not _mention_of(secrets).search(frame):
        return frame
    parts = unframe(frame)
    if parts is None:
        return _mask_anywhere(_mask_fields(frame, secrets, quoting, 0), secrets)
    masked = _mask_fields(parts[1], secrets, quoting, 0)
    return frame if masked == parts[1] else enframe(parts[0], masked)


@lru_cache
def _mention_of(tags: frozenset[int]) -> re.Pattern[bytes]:
    return re.compile(b"(?:%b)=" % b"|".join(b"%d" % tag for tag in tags))


def _mask_anywhere(data: bytes, secrets: frozenset[int]) -> bytes:
    """Garbage and quotations may have any separator, or none."""
    anywhere = rb"(?<!\d)(%b)=[^\x01]+" % b"|".join(b"%d" % tag for tag in secrets)
    return re.sub(anywhere, rb"\1=***", data)


def _mask_fields(data: bytes, secrets: frozenset[int], quoting: Container[int | None], depth: int) -> bytes:
    fields: list[bytes] = []
    places: dict[int | None, int] = {}
    for tag, start, value_start, end in walk(data):
        value = shown = data[value_start:end]
        if tag in secrets:
            shown = b"***"
        elif tag in STANDARD_LENGTH_TAGS and SOH in value:  # XmlData may wrap a whole Logon
            shown = _mask_fields(value, secrets, quoting, depth + 1) if depth < _MAX_NESTING else b"***"
        elif tag in quoting:
            shown = _mask_anywhere(value, secrets)
        length_tag = STANDARD_LENGTH_TAGS.get(tag or 0)
        if shown != value and length_tag and length_tag in places:
            fields[places[length_tag]] = b"%d=%d\x01" % (length_tag, len(shown))
        places[tag] = len(fields)
        terminator = data[end : end + 1] or (SOH if value.endswith(SOH) and not shown.endswith(SOH) else b"")
        fields.append(data[start:value_start] + shown + terminator)
    return b"".join(fields)


def as_resent(stored: bytes, sending_time: bytes, header_tags: Container[int] | None = None) -> bytes:
    """A stored frame as a possible duplicate: 43, 52, 122, 9 and 10 change, and nothing else.

    If the clock has gone back, OrigSendingTime goes with it: a peer must log out on one that is later.
    With `header_tags` the body is not searched, where data of an unknown field could look like those tags.
    """
    parts = unframe(stored)
    if parts is None:
        raise InvalidMessage(RejectReason.OTHER, 9, "The stored message is not a whole FIX frame")
    begin_string, content = parts
    pending = {tag for tag in (43, 52, 122) if b"\x01%d=" % tag in content}
    kept: list[bytes] = []
    copied, stamped = 0, False
    stamps = b"43=Y\x0152=%b\x01122=%b\x01"
    for tag, start, value, end in walk(content):
        if not pending or (stamped and header_tags is not None and tag not in header_tags):
            break
        if tag in pending:
            pending.remove(tag)
            kept.append(content[copied:start])
            copied = end + 1
            if tag == 52:
                kept.append(stamps % (sending_time, min(content[value:end], sending_time)))
                stamped = True
    if not stamped:
        raise InvalidMessage(
            RejectReason.REQUIRED_TAG_MISSING, 52, "The stored message has no SendingTime(52)"
        )
    return enframe(begin_string, b"".join(kept) + content[copied:])
