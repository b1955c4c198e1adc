"""Measures takeovers on a throw-away PostgreSQL: python -m tests.gateway.takeover_times [ROUNDS]

The time runs from the fault until the standby has answered a Logon.
"""

import asyncio
import random
import signal
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from fixengine.testing import Counterparty
from tests.gateway.nodes import listens, start_node
from tests.gateway.processes import Programs
from tests.gateway.relay import Relay
from tests.postgres import Cluster, _binaries

FAULTS = {
    "SIGTERM": lambda owner, relay: owner.signal(signal.SIGTERM),
    "SIGKILL": lambda owner, relay: owner.kill(),
    "SIGSTOP": lambda owner, relay: owner.signal(signal.SIGSTOP),
    "partition": lambda owner, relay: relay.partition(),
}


async def takeover(cluster, folder, name, fault):
    url = cluster.url("postgres")
    with closing(Programs(folder)) as programs:
        async with Relay(cluster.port) as relay, Counterparty() as peer:
            relayed = url.replace(f":{cluster.port}/", f":{relay.port}/")
            owner = await start_node(programs, relayed, says="listening", name=name)
            standby = await start_node(programs, url, says="standing by", name=name)
            # A standby that has only just connected holds back for a while; and renewals have a phase.
            await asyncio.sleep(2 + random.random())
            started = time.monotonic()
            fault(owner, relay)
            async with asyncio.timeout(60):
                while not await listens(standby):
                    await asyncio.sleep(0.01)
            await peer.connect(standby.address)
            await peer.logon()
            return time.monotonic() - started


def main(rounds):
    binaries = _binaries() or sys.exit("needs PostgreSQL's server programs")
    with tempfile.TemporaryDirectory() as data, tempfile.TemporaryDirectory() as work:
        cluster = Cluster(binaries, Path(data))
        cluster.start()
        try:
            for name, fault in FAULTS.items():
                times = [
                    asyncio.run(takeover(cluster, Path(work), f"{name}{n}", fault)) for n in range(rounds)
                ]
                print(f"{name:<10} median {median(times):.2f} s, longest {max(times):.2f} s", flush=True)
        finally:
            cluster.stop("immediate")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 5)
