"""Changes to a frame of our own that is already sealed."""

from fixengine.codec.wire import SOH, enframe, unframe, walk


def without_field(frame: bytes, unwanted: int) -> bytes:
    begin_string, content = _opened(frame)
    for tag, start, _, end in walk(content):
        if tag == unwanted:
            return enframe(begin_string, content[:start] + content[end + 1 :])
    return frame


def restamped(frame: bytes, sending_time: bytes) -> bytes:
    """With another SendingTime, and an OrigSendingTime that is not after it."""
    begin_string, content = _opened(frame)
    before, _, after = _around(content, 52)
    between, original, rest = _around(after, 122)
    if original:
        after = b"%b122=%b\x01%b" % (between, min(original[4:-1], sending_time), rest)
    return enframe(begin_string, b"%b52=%b\x01%b" % (before, sending_time, after))


def unsealed(frame: bytes) -> tuple[str, bytes, bytes, bytes]:
    """What makes the Draft that the frame was sealed from."""
    head, _, rest = _around(_opened(frame)[1], 34)
    middle, _, tail = _around(rest, 52)
    if tail.startswith(b"369="):
        tail = tail.partition(SOH)[2]
    return head[3 : head.index(SOH)].decode("latin-1"), head, middle, tail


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
