"""Every sample message crosses a localhost session to its handler, in both directions."""

from pathlib import Path

import pytest

from fixengine import decode
from tests.support import eventually, record

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
NAMES = (
    "QuoteStatusReport",
    "OrderMassCancelReport",
    "DerivativeSecurityList",
    "MarketDataSnapshotFullRefresh",
    "PositionMaintenanceReport",
)
pytestmark = pytest.mark.skipif(not SAMPLES.exists(), reason="needs the sample messages")


def body_bytes(message):
    frame = bytes(message)
    return frame[frame.index(b"\x01%d=" % next(iter(message))) : -len(b"10=000\x01")]


@pytest.mark.fix(version="FIX.5.0SP2")
@pytest.mark.parametrize("name", NAMES)
async def test_samples_reach_their_handlers(fix_pair, name):
    samples = [decode(line) for line in (SAMPLES / f"{name}.fix").read_bytes().splitlines()]
    assert samples
    for session, engine in ((fix_pair.client, fix_pair.acceptor), (fix_pair.server, fix_pair.initiator)):
        handled = record(engine, name)
        for sample in samples:
            await session.send(sample)
        await eventually(lambda handled=handled: len(handled) == len(samples))
        for sample, message in zip(samples, handled, strict=True):
            assert (message.name, message.version) == (name, sample.version)
            assert body_bytes(message) == body_bytes(sample)
            assert list(message.hops) == list(sample.hops)
