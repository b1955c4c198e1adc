"""Kill a hub with SIGKILL at random moments, while six clients and a venue trade, come, go and reset.

Nothing may arrive twice as new, both arrive and be sent back, or reach the wrong client or desk, and each
RefSeqNum must name the right order. On PostgreSQL some of the kills are failovers to a waiting standby.

in-step   counterparties reset only when they are in step, and nothing may be missing
any-time  they also reset straight after a kill or a cut; the journal must account for each missing message
"""

import argparse
import asyncio
import random
import shutil
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.gateway.soak.run import RESETS, soak
from tests.postgres import Cluster, _binaries


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--resets", choices=RESETS, help="(default: both)")
    parser.add_argument(
        "--kills", type=int, default=200, help="for each kind of resets (default: %(default)s)"
    )
    parser.add_argument(
        "--store",
        default="sqlite:hub.db",
        help='a store url, or "postgres" for a scratch cluster (default: a new SQLite file)',
    )
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    args = parser.parse_args()
    with store(args.store) as url:
        for resets in [args.resets] if args.resets else RESETS:
            run(url, resets, args)


@contextmanager
def store(url):
    if url != "postgres":
        yield url
        return
    if (binaries := _binaries()) is None:
        raise SystemExit("a scratch cluster needs PostgreSQL's server programs (initdb, pg_ctl, psql)")
    with tempfile.TemporaryDirectory(prefix="fixengine-postgres-") as folder:
        cluster = Cluster(binaries, Path(folder))
        cluster.start()
        try:
            yield cluster.url("postgres")
        finally:
            cluster.stop("immediate")


def run(url, resets, args):
    began = time.monotonic()
    title = f"resets {resets}, seed {args.seed}"
    folder = tempfile.mkdtemp(prefix="fixengine-hub-soak-")
    # A name of its own, so that a shared database starts each run at 1.
    name = f"hub-soak-{time.time_ns()}"
    try:
        summary = asyncio.run(soak(url, folder, kills=args.kills, resets=resets, seed=args.seed, name=name))
    except AssertionError as error:
        error.add_note(f"{title}: failed; its files are kept in {folder}")
        raise
    shutil.rmtree(folder)
    print(f"{title}: no fault in {time.monotonic() - began:.0f} s\n{summary}", flush=True)


if __name__ == "__main__":
    main()
