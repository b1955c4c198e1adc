"""Kill an engine with SIGKILL at random moments under load, in both roles, and check every reply.

It fails unless each order got exactly one reply and no number stood for two messages.
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.faults.crash import ROLES, crash


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200, help="in each role (default: %(default)s)")
    parser.add_argument("--role", choices=ROLES, help="the engine's (default: both)")
    parser.add_argument(
        "--store", default="sqlite:broker.db", help="a store url (default: a new SQLite file)"
    )
    parser.add_argument("--fsync", action="store_true")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    args = parser.parse_args()
    for role in [args.role] if args.role else ROLES:
        began = time.monotonic()
        # A name of its own, so that a shared database starts each run at 1.
        store = {"name": f"soak-{role}-{time.time_ns()}", "fsync": args.fsync}
        with tempfile.TemporaryDirectory() as folder:
            seen = asyncio.run(
                crash(args.store, folder, role=role, kills=args.kills, seed=args.seed, **store)
            )
        print(
            f"{role}: {args.kills} kills in {time.monotonic() - began:.0f} s (seed {args.seed}); "
            f"{seen.orders:,} orders, {seen.resent:,} asked for again, {seen.replayed:,} replays compared; "
            f"{len(seen.unanswered)} unanswered, {len(seen.faults)} doubled or misnumbered",
            flush=True,
        )


if __name__ == "__main__":
    main()
