"""A hub's CPU time for a Logon, a route and a reject, as it grows: python -m benchmarks.hub_scale.

All the sessions come from templates and stay logged on. Half are firms, and half are desks of one firm.
"""

import argparse
import random
import re
import resource
import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager

from benchmarks import engines
from benchmarks.parties import FILL, ORDER, Party

FEW = 100
NEWCOMERS = 10
"""Of each kind in a round. They are few, since they add to the sessions."""
REPEATS = 100
_PASSWORD = b"554=bench\x01"
_TABLES = """
[sessions.venue]
target_comp_id = "VENUE"
routes_to = ["firms", "desks"]

[templates.firms]
target_comp_id = "FIRM-*"
password = "bench"
max_sessions = 1_000_000
routes_to = ["venue"]

[templates.desks]
target_comp_id = "FUND"
target_sub_id = "*"
password = "bench"
max_sessions = 1_000_000
routes_to = ["venue"]
"""


class Site:
    """A hub and its counterparties."""

    def __init__(self, hub: engines.Running, sessions: int) -> None:
        self._hub = hub
        self._chance = random.Random(0)
        self._venue = Party("VENUE").log_on(hub.port)
        self._firms: list[Party] = []
        self._desks: list[Party] = []
        self._costs: dict[str, list[float]] = defaultdict(list)
        for _ in range(sessions // 2):
            self._add_firm()
            self._add_desk()
        self._routes_and_rejects()  # As a warm-up.

    def close(self) -> None:
        for party in (self._venue, *self._firms, *self._desks):
            party.socket.close()

    def round(self) -> dict[str, float]:
        """The mean cost of each step, in microseconds."""
        self._costs.clear()
        # The indexer would otherwise still be busy with what came before.
        time.sleep(0.6)
        for _ in range(NEWCOMERS):
            with self._timed("a template's first Logon, of a firm"):
                self._add_firm()
            with self._timed("a template's first Logon, of a desk"):
                self._add_desk()
            with self._timed("the first route after a new Logon"):
                self._fill(self._chance.choice(self._firms))
        for party in self._chance.choices(self._firms + self._desks, k=REPEATS):
            party.log_out()
            with self._timed("a Logon to an existing session"):
                party.log_on(self._hub.port, _PASSWORD)
        self._routes_and_rejects()
        return {step: statistics.mean(costs) * 1e6 for step, costs in self._costs.items()}

    def _routes_and_rejects(self) -> None:
        for _ in range(REPEATS):
            firm = self._chance.choice(self._firms)
            with self._timed("a route to a firm"):
                self._fill(firm)
            with self._timed("a route to one desk of a firm"):
                self._fill(self._chance.choice(self._desks))
            with self._timed("a route to the venue"):
                firm.send(b"D", ORDER)
                order = self._venue.expect(b"D")
            seq_num = re.findall(rb"\x0134=(\d+)", order)[0]
            with self._timed("a far side's reject"):
                self._venue.send(b"3", b"45=%b\x01373=5\x01" % seq_num)
                reject = firm.expect(b"j")
            if b"\x0145=%d\x01" % (firm.next_out - 1) not in reject:
                raise SystemExit(f"the reject names another message: {reject!r}")

    def _add_firm(self) -> None:
        self._firms.append(Party(f"FIRM-{len(self._firms)}").log_on(self._hub.port, _PASSWORD))

    def _add_desk(self) -> None:
        self._desks.append(Party("FUND", f"DESK-{len(self._desks)}").log_on(self._hub.port, _PASSWORD))

    def _fill(self, party: Party) -> None:
        self._venue.send(b"8", party.address + FILL)
        party.expect(b"8")

    @contextmanager
    def _timed(self, step: str) -> Iterator[None]:
        before = self._cpu_at_rest()
        yield
        self._costs[step].append(self._cpu_at_rest() - before)

    def _cpu_at_rest(self) -> float:
        """The hub may work on after it has answered, and the kernel adds up its time when it stops."""
        while self._hub.runnable():
            time.sleep(0.0001)
        return self._hub.cpu_seconds()


@contextmanager
def site(sessions: int) -> Iterator[Site]:
    with engines.run(engines.hub(_TABLES)) as hub, closing(Site(hub, sessions)) as made:
        yield made


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sessions", type=int, default=10_000, help="the many (default: %(default)s)")
    parser.add_argument("--rounds", type=int, default=7, help="(default: %(default)s)")
    args = parser.parse_args()
    files = args.sessions + 2 * NEWCOMERS * args.rounds + 500
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    if most < files:
        raise SystemExit(f"this needs {files:,} open files, and the limit is {most:,}: lower --sessions")
    resource.setrlimit(resource.RLIMIT_NOFILE, (files, most))
    engines.share_one_core()
    few, many = [], []
    with site(args.sessions) as large:
        for _ in range(args.rounds):
            # A new one each time, so that the newcomers do not add up.
            with site(FEW) as small:
                few.append(small.round())
            many.append(large.round())
    print(f"The hub's CPU time in microseconds, as the median of {args.rounds} rounds' means.")
    print(f"{'sessions':>36}{FEW:9,}{args.sessions:9,}  ratio")
    for step in few[0]:
        low, high = (statistics.median(costs[step] for costs in rounds) for rounds in (few, many))
        print(f"{step:36}{low:9,.0f}{high:9,.0f}{high / low:7.2f}")


if __name__ == "__main__":
    main()
