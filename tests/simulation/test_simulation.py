from collections import Counter

import pytest

from tests.simulation.focus import seeds_with
from tests.simulation.planted import FAULTS
from tests.simulation.seeds import require_caught
from tests.simulation.world import World

_ROUTINE = (
    "deliveries",
    "replays",
    "gap fills",
    "losses",
    "crashes",
    "resets",
    "posts",
    "expiries",
    "set aside",
)


@pytest.mark.parametrize("first", range(0, 600, 100))
def test_the_invariants_hold(first):
    counts = Counter()
    for seed in range(first, first + 100):
        try:
            counts += World(seed).run()
        except AssertionError as error:
            error.add_note(f"repeat it with: python -m tests.simulation {seed}")
            raise
    assert [kind for kind in _ROUTINE if not counts[kind]] == []


def test_a_seed_decides_everything():
    def story(seed):
        world = World(seed)
        return world.run(), world.report.digest

    assert [story(seed) for seed in range(8)] == [story(seed) for seed in range(8)]
    assert story(7) != story(8)


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(monkeypatch, name):
    require_caught(monkeypatch, FAULTS[name], World, seeds_with(FAULTS[name].focus, 400))
