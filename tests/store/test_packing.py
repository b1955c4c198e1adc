"""The compiled packing of commits gives the bytes and the errors of its twin."""

import os
import subprocess
import sys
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


@pytest.mark.parametrize(("forced", "status"), [("", 0), ("compiled", 1)])
def test_a_build_that_lacks_only_this_module_works_and_says_so(compiled, forced, status):
    program = "import sys; sys.modules['fixengine.store._compiled'] = None; from fixengine import Engine"
    environment = os.environ | {"FIXENGINE_CODEC": forced}
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True, text=True)
    assert (done.returncode, "fixengine.store._compiled" in done.stderr) == (status, True)
