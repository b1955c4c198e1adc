import pytest

from fixengine.codec import mask, peek
from tests.codec.support import HEADER, frame


def test_peek_is_not_misled_by_data():
    wire = frame(f"35=A|212=8|213=|49=EVIL|{HEADER}95=6|96=|50=no|")
    assert peek(wire, 8, 35, 49, 50, 57) == ("FIXT.1.1", "A", "PEER", None, None)
    assert peek(b"junk", 35) == (None,)


@pytest.mark.parametrize(
    ("fields", "masked"),
    [
        ("553=me|554=plum|925=plum|", "553=me|554=***|925=***|"),
        ("95=9|96=plum|1=pl|98=0|", "95=3|96=***|98=0|"),
        ("96=plum|plum|98=0|", "96=***|98=0|"),
        ("95=2|96=plum|98=0|", "95=3|96=***|98=0|"),
        ("95=999|96=plum|1=plum|", "95=3|96=***|"),
        ("212=15|213=<W>|554=plum|1=|98=0|", "212=14|213=<W>|554=***|1=|98=0|"),
        ("9001=plum|1554=kept|", "9001=***|1554=kept|"),
    ],
)
def test_a_masked_frame_is_still_a_frame(fields, masked):
    assert mask(frame("35=A|" + fields), [9001]) == frame("35=A|" + masked)


@pytest.mark.parametrize(
    "garbage",
    [b"554=plum", b"8=FIX.4.2|9=5|554=plum|", b"x\x0195=9\x0196=a\x011=plum", frame("35=A|554=plum|")[3:-2]],
)
def test_garbage_is_masked_too(garbage):
    assert b"plum" not in mask(garbage)
    assert b"***" in mask(garbage)
