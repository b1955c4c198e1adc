from collections import Counter

import pytest

from tests.simulation.hub.planted import FAULTS
from tests.simulation.hub.world import World
from tests.simulation.seeds import require_caught

_ROUTINE = (
    "forwarded",
    "replayed",
    "passed back",
    "set aside",
    "in doubt",
    "never taken in",
    "refused: no route",
    "refused: not allowed",
    "refused: off line",
    "refused: no session",
    "refused: period ended",
    "refused: withheld",
    "refused: too large",
    "refused: outbox full",
    "rejects with a number",
    "rejects without a number",
    "forgeries undone",
    "passed a stuck firm's backlog",
    "passed a rate-limited firm's backlog",
    "passed a replaying firm's backlog",
    "resets",
    "resets in a session",
    "cuts",
    "outages",
    "crashes",
    "stops",
)


def test_the_invariants_hold():
    counts = Counter()
    for seed in range(300):
        try:
            counts += World(seed).run()
        except AssertionError as error:
            error.add_note(f"repeat it with: python -m tests.simulation.hub {seed}")
            raise
    assert [kind for kind in _ROUTINE if not counts[kind]] == []


def test_a_seed_decides_everything():
    def story(seed):
        world = World(seed)
        return world.run(), world.audit.digest

    assert [story(seed) for seed in range(12)] == [story(seed) for seed in range(12)]
    assert story(7) != story(8)


@pytest.mark.parametrize("name", FAULTS)
def test_a_planted_fault_is_caught(monkeypatch, name):
    require_caught(monkeypatch, FAULTS[name], World, range(400))
