"""Run a range of hub simulations: python -m tests.simulation.hub 0 20000."""

import sys

from tests.simulation.hub.tracing import describe
from tests.simulation.hub.world import World
from tests.simulation.seeds import command


def _trace(seed):
    world = World(seed, lambda *what: print(f"{world.stage.clock.now:8.3f}", *map(describe, what)))
    plan = world.stage.plan
    print({name: value for name, value in vars(plan).items() if isinstance(value, str | float | int)})
    for member in plan.members:
        print(member)
    print(dict(world.run()))


if __name__ == "__main__":
    sys.exit(command("python -m tests.simulation.hub", __doc__, World, _trace))
