"""The compiled packing of commits gives the bytes and the errors of its twin."""

from random import Random

import pytest

from tests.store.packings import PYTHON, observe_bounds, observe_packing

FRAMES = [b"", b"\x0158=secret\x01", b"8=FIX.4.4\x01" + bytes(range(256))]


@pytest.fixture
def compiled():
    return pytest.importorskip("fixengine.store._compiled")


def test_commits(compiled):
    refused = 0
    for seed in range(400):
        seen = observe_packing(compiled, seed, FRAMES)
        assert seen == observe_packing(PYTHON, seed, FRAMES), seed
        refused += any(isinstance(each, str) for each in seen)
    assert 50 < refused < 350


def test_runs_that_are_cut_short_or_garbled(compiled):
    rng = Random(1)
    runs = PYTHON.pack_arrivals([(7, 100, 0, None, FRAMES), (10, 50, 0, None, FRAMES[:1])])
    assert compiled.bounds_of(runs) == (7, 10, 0, 50, 100)
    for at in range(len(runs)):
        for data in runs[:at], runs[:at] + rng.randbytes(1) + runs[at + 1 :]:
            assert observe_bounds(compiled, data) == observe_bounds(PYTHON, data), data
