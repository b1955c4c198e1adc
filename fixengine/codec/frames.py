"""Changes to a frame of our own that is already sealed."""

import re

from fixengine.codec.wire import SOH, enframe, unframe, walk

_SENDER = re.compile(rb"\x0149=([^\x01]*)")


def type_of(frame: bytes) -> str:
    """MsgType is always the third field."""
    return frame.split(SOH, 3)[2][3:].decode("latin-1")


def without_field(frame: bytes, unwanted: int) -> bytes:
    begin_string, content = _opened(frame)
    for tag, start, _, end in walk(content):
        if tag == unwanted:
            return enframe(begin_string, content[:start] + content[end + 1 :])
    return frame


def as_possible_resend(frame: bytes) -> bytes:
    """With PossResend(97)."""
    begin_string, content = _opened(without_field(frame, 97))
    before, sending_time, after = _around(content, 52)
    return enframe(begin_string, b"%b97=Y\x01%b%b" % (before, sending_time, after))


def restamped(frame: bytes, sending_time: bytes) -> bytes:
    """With another SendingTime, an OrigSendingTime that is not after it, and our own hop following it."""
    begin_string, content = _opened(frame)
    before, old, after = _around(content, 52)
    after = _with_hop_at(before, after, old[3:-1], sending_time)
    between, original, rest = _around(after, 122)
    if original:
        after = b"%b122=%b\x01%b" % (between, min(original[4:-1], sending_time), rest)
    return enframe(begin_string, b"%b52=%b\x01%b" % (before, sending_time, after))


def unsealed(frame: bytes, hop_time: bytes | None = None) -> tuple[str, bytes, bytes, bytes]:
    """What makes the Draft that the frame was sealed from. `hop_time` is for a hop of our own."""
    head, _, rest = _around(_opened(frame)[1], 34)
    middle, old, tail = _around(rest, 52)
    if hop_time is not None:
        tail = _with_hop_at(head + middle, tail, old[3:-1], hop_time)
    if tail.startswith(b"369="):
        tail = tail.partition(SOH)[2]
    return head[3 : head.index(SOH)].decode("latin-1"), head, middle, tail


def _with_hop_at(before: bytes, after: bytes, old: bytes, new: bytes) -> bytes:
    """`before` and `after` are the fields around SendingTime."""
    if b"\x01629=" not in after or (sender := _SENDER.search(before)) is None:
        return after
    hop = b"\x01628=%b\x01629=%b\x01"
    return after.replace(hop % (sender[1], old), hop % (sender[1], new), 1)


def _opened(frame: bytes) -> tuple[bytes, bytes]:
    if (parts := unframe(frame)) is None:
        raise ValueError("not a whole FIX frame")
    return parts


def _around(content: bytes, wanted: int) -> tuple[bytes, bytes, bytes]:
    """What is before a field, the field, and what is after."""
    for tag, start, _, end in walk(content):
        if tag == wanted:
            return content[:start], content[start : end + 1], content[end + 1 :]
    return content, b"", b""
