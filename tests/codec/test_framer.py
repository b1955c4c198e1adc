import tracemalloc

import pytest

from fixengine.codec import Garbled
from tests.codec.observe import observe_framing
from tests.codec.support import HEADER, ORDER, frame

GOOD = frame(f"35=D|{HEADER}{ORDER}")
WRAPPED = frame(f"35=n|{HEADER}212=24|213=<W>8=FIX.4.2|10=001|</W>|")


def with_length(length):
    return b"8=FIXT.1.1\x019=%b\x01" % length + GOOD.split(b"\x01", 2)[2]


def test_every_cut_gives_the_same_frames(codec):
    frames = [WRAPPED, frame(f"35=D|{HEADER}354=4|355=wxyz|"), GOOD]
    stream = b"".join(frames)
    for cut in range(len(stream) + 1):
        framer = codec.Framer(1000)
        assert framer.feed(stream[:cut]) + framer.feed(stream[cut:]) == frames


@pytest.mark.parametrize("step", [1, 7, 10_000])
@pytest.mark.parametrize(
    ("garbage", "tag"),
    [
        (b"GET / HTTP/1.1\r\n58=FIX me 8=FI", 8),
        (b"35=0\x018=FIXT.1.1\x0134=2\x01", 8),
        (GOOD[:-4] + b"999\x01", 10),
        (GOOD[:-4] + b"0\x01", 10),
        (with_length(b"30"), 9),
        (with_length(b"-5"), 9),
        (with_length(b""), 9),
        (with_length(b"9" * 30), 9),
        (with_length(b"120") + GOOD, 9),
        (frame("34=2|35=0|"), 35),
    ],
)
def test_garbage_is_reported_once_and_the_next_frame_found(codec, garbage, tag, step):
    before, report, after = observe_framing(codec, GOOD + garbage + GOOD, step)
    assert (before, report.tag, report.oversized, after) == (GOOD, tag, False, GOOD)


def test_padded_length_and_unchecked_checksum(codec):
    padded = with_length(b"0000" + GOOD.split(b"\x01")[1][2:])
    assert codec.Framer(1000, verify_checksum=False).feed(padded) == [padded]
    assert isinstance(codec.Framer(1000).feed(padded)[0], Garbled)


def test_an_oversized_frame_is_reported_before_it_arrives(codec):
    framer = codec.Framer(10)
    (report,) = framer.feed(GOOD[:20])
    assert report.oversized
    framer.max_size = 1000
    assert framer.feed(GOOD[20:] + GOOD) == [GOOD]
    framer.max_size = 10
    assert framer.feed(GOOD)[0].oversized


@pytest.mark.parametrize("start", [b"", b"8=FIX", b"8=FIX.4.2\x019=", b"8=FIX.4.2\x019=5\x01"])
def test_endless_garbage_is_not_kept(codec, start):
    framer, chunk = codec.Framer(1000), b"1" * 65536
    tracemalloc.start()
    reports = framer.feed(start) + [report for _ in range(100) for report in framer.feed(chunk)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(reports) == 1
    assert peak < 10 * len(chunk)
