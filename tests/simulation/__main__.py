"""Run a range of simulations: python -m tests.simulation 0 30000."""

import sys
from dataclasses import replace

from tests.simulation.seeds import command
from tests.simulation.tracing import describe
from tests.simulation.world import World


def _trace(seed):
    world = World(seed, lambda *what: print(f"{world.clock.now:8.2f}", *map(describe, what)))
    for side in world.plan.sides:
        print(side.settings.sessions["peer"].model_dump(exclude_defaults=True))
        print(replace(side, settings=None))
    print(dict(world.run()))


if __name__ == "__main__":
    sys.exit(command("python -m tests.simulation", __doc__, World, _trace))
