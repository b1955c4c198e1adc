"""Kill an engine with SIGKILL at random moments under load, in both roles, and judge it from the outside.

replies    each order gets exactly one reply, and no number stands for two messages
posts      the same with `post`, keys, a backlog in the outbox and `retry`; posts keep their order
gap-fills  a venue only gap-fills; every committed fill is handled, in order
resets     the same, with a venue that resets at each logon
"""

import argparse
import asyncio
import random
import shutil
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.faults.crash import ROLES, SCENARIOS, crash


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenario", choices=SCENARIOS, action="append", help="repeatable (default: all)")
    parser.add_argument("--kills", type=int, default=200, help="in each role (default: %(default)s)")
    parser.add_argument("--role", choices=ROLES, help="the engine's (default: both)")
    parser.add_argument(
        "--store", default="sqlite:broker.db", help="a store url (default: a new SQLite file)"
    )
    parser.add_argument("--fsync", action="store_true")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    args = parser.parse_args()
    for scenario in args.scenario or SCENARIOS:
        for role in [args.role] if args.role else ROLES:
            soak(scenario, role, args)


def soak(scenario, role, args):
    began = time.monotonic()
    title = f"{scenario}, {role}, seed {args.seed}"
    # A name of its own, so that a shared database starts each run at 1.
    store = {"name": f"soak-{role}-{time.time_ns()}", "fsync": args.fsync}
    folder = tempfile.mkdtemp(prefix="fixengine-soak-")
    try:
        seen = asyncio.run(
            crash(args.store, folder, role=role, kills=args.kills, scenario=scenario, seed=args.seed, **store)
        )
    except AssertionError as error:
        error.add_note(f"{title}: failed; its files are kept in {folder}")
        raise
    shutil.rmtree(folder)
    print(
        f"{title}: {args.kills} kills in {time.monotonic() - began:.0f} s; {seen.summary()}, "
        f"{seen.set_aside} set aside after three deaths",
        flush=True,
    )


if __name__ == "__main__":
    main()
