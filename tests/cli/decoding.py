"""Messages and logs for the tests of `fixengine decode`."""

from fixengine.cli.reading.scanner import Scanner
from fixengine.codec.wire import STANDARD_LENGTH_TAGS

ORDER = "11=A1|55=ZED|54=1|60=20270104-09:00:00|38=100|40=1|"


def frame(msg_type="D", body=ORDER, *, begin="FIX.4.4", route="49=FUND|56=BROKER|", seq_num=2):
    """In text | is SOH. A body given as bytes is taken as it is."""
    header = f"35={msg_type}|{route}34={seq_num}|52=20270104-09:00:00|".replace("|", "\x01").encode()
    content = header + (body if isinstance(body, bytes) else body.replace("|", "\x01").encode())
    content = b"8=%b\x019=%d\x01%b" % (begin.encode(), len(content), content)
    return content + b"10=%03d\x01" % (sum(content) % 256)


def with_text(text):
    return frame("5", b"58=%b\x01" % text)


def wrapping(data):
    return frame("n", b"212=%d\x01213=%b\x01" % (len(data), data))


def logon(extra="", **options):
    return frame("A", f"98=0|108=30|{extra}", seq_num=1, **options)


def piped(data):
    return data.replace(b"\x01", b"|")


def scan(log, step=None):
    scanner, step = Scanner(STANDARD_LENGTH_TAGS), step or len(log)
    found = [each for at in range(0, len(log), step) for each in scanner.feed(log[at : at + step])]
    return [*found, *scanner.close()]


def frames(log):
    """What is found in a log, which must not depend on how it arrives."""
    found = scan(log)
    assert scan(log, 1) == scan(log, 7) == found
    return [each.content + (b"10=%b\x01" % each.checksum if each.checksum else b"") for each in found]
