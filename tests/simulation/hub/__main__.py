"""Run a range of hub simulations: python -m tests.simulation.hub 0 20000."""

import argparse
import sys
from collections import Counter

from tests.simulation.hub.tracing import describe
from tests.simulation.hub.world import World


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation.hub", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument(
        "stop", type=int, nargs="?", help="the seed to stop at; without it, one run is traced"
    )
    args = parser.parse_args()
    if args.stop is None:
        _trace(args.first)
        return 0
    totals = Counter(runs=0, failures=0)
    for seed in range(args.first, args.stop):
        totals["runs"] += 1
        try:
            totals.update(World(seed).run())
        except Exception as error:
            totals["failures"] += 1
            print(f"seed {seed}: {error!r}", flush=True)
    print(", ".join(f"{count:,} {name}" for name, count in totals.items()))
    return int(totals["failures"] > 0)


def _trace(seed):
    world = World(seed, lambda *what: print(f"{world.stage.clock.now:8.3f}", *map(describe, what)))
    plan = world.stage.plan
    print({name: value for name, value in vars(plan).items() if isinstance(value, str | float | int)})
    for member in plan.members:
        print(member)
    print(dict(world.run()))


if __name__ == "__main__":
    sys.exit(main())
