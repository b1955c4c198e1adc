"""Run a range of simulations: python -m tests.simulation 0 30000."""

import argparse
import sys
from collections import Counter
from dataclasses import replace

from tests.simulation.tracing import describe
from tests.simulation.world import World


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("first", type=int, help="the first seed")
    parser.add_argument(
        "stop", type=int, nargs="?", help="the seed to stop at; without it, one run is traced"
    )
    args = parser.parse_args()
    if args.stop is None:
        world = World(args.first, lambda *what: print(f"{world.clock.now:8.2f}", *map(describe, what)))
        for side in world.plan.sides:
            print(side.settings.sessions["peer"].model_dump(exclude_defaults=True))
            print(replace(side, settings=None))
        print(dict(world.run()))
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


if __name__ == "__main__":
    sys.exit(main())
