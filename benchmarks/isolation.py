"""What one troublesome peer costs the other 99 clients of a hub: python -m benchmarks.isolation.

The 99 send orders through `fixengine run` to a venue, which answers each with a fill. In every scenario the
venue also sends the hundredth peer the same fills: a burst before the clock starts, and then a steady stream.

baseline  it reads as fast as it can
slow      it reads 500 fills a second at most
silent    it never reads
absent    it is off line, and the hub holds its fills
limited   its session has a rate_limit of 500
resends   it asks for a replay of its whole day, over and over
copies    it replays its whole day to the hub with PossDupFlag, over and over

light      250 orders a second in all, at random moments, whether or not they are answered; as many fills
paced      the same with 1,000 of each
saturated  each client has one order in flight
"""

import argparse
import asyncio
import gc
import math
import random
import select
import shutil
import statistics
import tempfile
import time
from collections import defaultdict, deque
from pathlib import Path

from benchmarks import engines
from benchmarks.neighbours import DAY, NAME, neighbour
from benchmarks.parties import FILL, ORDER, REPORT, Party
from fixengine.store import open_reader

SCENARIOS = ("baseline", "slow", "silent", "absent", "limited", "resends", "copies")
LOADS = ("light", "paced", "saturated")
CLIENTS = [f"CLIENT{n}" for n in range(99)]
ORDERS_A_SECOND = {"light": 250, "paced": 1000}
FILLS_A_SECOND = 1000
BURST = 8000
"""At a kilobyte each, twice what the hub's write buffer holds."""
WARM_UP = 0.3
PATIENCE = 10
TARGET = 2
_LONG_FILL = b"128=%b\x01%b58=%b\x01" % (NAME.encode(), FILL, b"x" * 750)


def settings(scenario: str) -> str:
    routes = ", ".join(f'"{name}"' for name in [*CLIENTS, NAME])
    # The time limits are lifted, so that a long run drops nobody.
    tables = "write_timeout = 3600\nmax_latency = 3600\n"
    tables += f'[sessions.venue]\ntarget_comp_id = "VENUE"\nroutes_to = [{routes}]\n'
    for name in [*CLIENTS, NAME]:
        tables += f'[sessions.{name}]\ntarget_comp_id = "{name}"\nroutes_to = ["venue"]\n'
    return tables + (f"rate_limit = {FILLS_A_SECOND // 2}\n" if scenario == "limited" else "")


def trade_for_a_day(folder: Path) -> None:
    """Leaves the store that every run starts from."""
    with engines.run(engines.hub(settings("baseline"))) as hub:
        venue, peer = Party("VENUE").log_on(hub.port), Party(NAME).log_on(hub.port)
        for _ in range(DAY // 500):
            peer.socket.sendall(b"".join([peer.frame(b"D", ORDER) for _ in range(500)]))
            answered = venue.next_out + 500
            while venue.next_out < answered:
                venue.socket.sendall(venue.fills_for(venue.read()))
            fills = 0
            while fills < 500:
                fills += peer.expect(b"8").count(REPORT)
        peer.log_out()
        venue.log_out()
        hub.stop()
        shutil.copy(hub.folder / "hub.db", folder)


class Market:
    """The 99 clients and the venue, on one thread."""

    def __init__(self, port: int) -> None:
        self.venue = Party("VENUE").log_on(port, b"141=Y\x01")
        self.clients = [Party(name).log_on(port) for name in CLIENTS]
        self.fills = 0
        """Sent to the hundredth peer."""
        self._poll = select.epoll()
        self._parties = {party.socket.fileno(): party for party in (self.venue, *self.clients)}
        self._in_flight: dict[Party, deque[float]] = {client: deque() for client in self.clients}
        for number, party in self._parties.items():
            party.socket.setblocking(False)
            self._poll.register(number, select.EPOLLIN)

    def close(self) -> None:
        self._poll.close()
        for party in self._parties.values():
            party.socket.close()

    def burst(self) -> None:
        """Returns when the hub has dealt with it, which an answer that comes behind it shows."""
        self._stream(BURST)
        self._order(self.clients[0])
        self._drain([])

    def trade(self, load: str, seconds: float) -> list[float]:
        """The round trips, in seconds, of the orders that were sent after the warm-up."""
        chance, trips = random.Random(0), []
        now = next_fill = time.perf_counter()
        next_order = now if load in ORDERS_A_SECOND else math.inf
        begin, end = now + WARM_UP, now + WARM_UP + seconds
        if load == "saturated":
            for client in self.clients:
                self._order(client)
        while (now := time.perf_counter()) < end:
            while next_order <= now:
                self._order(chance.choice(self.clients))
                next_order += chance.expovariate(ORDERS_A_SECOND[load])
            while next_fill <= now:
                self._stream(1)
                next_fill += 1 / ORDERS_A_SECOND.get(load, FILLS_A_SECOND)
            for client in self._read(min(next_order, next_fill), trips):
                if load == "saturated":
                    self._order(client)
        self._drain(trips)
        return [answered - sent for sent, answered in trips if sent >= begin] or [math.inf]

    def _order(self, client: Party) -> None:
        frame = client.frame(b"D", ORDER)
        self._in_flight[client].append(time.perf_counter())
        client.offer(frame)

    def _stream(self, count: int) -> None:
        self.venue.offer(b"".join([self.venue.frame(b"8", _LONG_FILL) for _ in range(count)]))
        self.fills += count

    def _read(self, until: float, trips: list[tuple[float, float]]) -> list[Party]:
        """Returns the clients that got an answer."""
        writing = [] if self.venue.offer() else [self.venue.socket]
        # epoll's own timeout is in whole milliseconds, which would put orders in step with the hub's timers.
        select.select([self._poll], writing, [], max(until - time.perf_counter(), 0))
        answered = []
        for number, _ in self._poll.poll(0):
            party = self._parties[number]
            messages = party.read(2**16)
            if party is self.venue:
                party.offer(party.fills_for(messages))
                continue
            if (count := messages.count(REPORT)) != messages.count(b"\x0135="):
                raise SystemExit(f"{party.name} got something other than fills: {messages[:400]!r}")
            trips += [(self._in_flight[party].popleft(), time.perf_counter()) for _ in range(count)]
            answered += [party] * count
        return answered

    def _drain(self, trips: list[tuple[float, float]]) -> None:
        deadline = time.perf_counter() + PATIENCE
        while any(self._in_flight.values()):
            if time.perf_counter() > deadline:
                raise TimeoutError
            self._read(deadline, trips)


async def outbox_length(folder: Path) -> int:
    async with open_reader(f"sqlite:{folder / 'hub.db'}", name=None) as reader:
        return (await reader.periods(f"FIXT.1.1:BROKER->{NAME}"))[-1].record.marks.outbox.length


def measure(scenario: str, loads: list[str], seconds: float, day: Path) -> dict[str, dict[str, float]]:
    """One life of a hub. Returns the figures for each load; a load that stalled has none."""
    figures = {}
    with engines.run(engines.hub(settings(scenario), day)) as hub, neighbour(scenario, hub.port) as counts:
        market = Market(hub.port)
        try:
            market.burst()
            # A peer that reads as fast as it can must not be measured while it is still behind.
            deadline = time.monotonic() + 3 * PATIENCE
            while scenario in ("baseline", "copies") and counts.fills < BURST and time.monotonic() < deadline:
                time.sleep(0.05)
            # The indexer would otherwise still be busy with the burst.
            time.sleep(0.5)
            counts.begun = True
            for load in loads:
                before = counts.fills, counts.replayed, counts.copies
                cpu = hub.cpu_seconds(), time.process_time(), hub.seconds_kept_waiting()
                trips = sorted(market.trade(load, seconds))
                figures[load] = {
                    "p50": trips[len(trips) // 2] * 1000,
                    "p99": trips[len(trips) * 99 // 100] * 1000,
                    "orders": len(trips) / seconds,
                    "hub": (hub.cpu_seconds() - cpu[0]) / (WARM_UP + seconds),
                    "load": (time.process_time() - cpu[1]) / (WARM_UP + seconds),
                    "no core": (hub.seconds_kept_waiting() - cpu[2]) / (WARM_UP + seconds),
                    "read": counts.fills - before[0],
                    "replayed": counts.replayed - before[1],
                    "copies": counts.copies - before[2],
                    "unread": market.fills - counts.fills,
                    "outbox": asyncio.run(outbox_length(hub.folder)),
                }
        except TimeoutError:
            pass
        finally:
            market.close()
    return figures


def took_hold(scenario: str, run: dict[str, float]) -> bool:
    match scenario:
        case "baseline":
            return run["read"] > 0 and run["unread"] < FILLS_A_SECOND // 10
        case "slow" | "limited":
            return run["read"] > 0 and run["outbox"] > FILLS_A_SECOND
        case "silent" | "absent":
            return run["read"] == 0 and run["outbox"] > FILLS_A_SECOND
        case "resends":
            return run["replayed"] > 0
        case _:
            return run["copies"] > 0


def show(load: str, runs: dict[str, list[dict[str, float] | None]]) -> None:
    print(f"\n{load:10}{'the other 99':^45}|{'CPU':^10}|{'the hundredth peer':^45}".rstrip())
    print(f"{'':10}orders/s  p50 ms  p99 ms  (least, most) ratio|  hub load|", end="")
    print("    read  unread in outbox  replayed   copies")
    baseline = math.nan
    for scenario, rounds in runs.items():
        if not all(rounds):
            print(
                f"{scenario:10}orders went unanswered for {PATIENCE} s in {rounds.count(None)} of the rounds"
            )
            continue
        median = {key: statistics.median(run[key] for run in rounds) for key in rounds[0]}
        if scenario == "baseline":
            baseline = median["p99"]
        ratio, tails = median["p99"] / baseline, [run["p99"] for run in rounds]
        notes = ["over the target"] * (ratio > TARGET)
        if median["no core"] > 0.05:
            notes.append(f"busy machine: the hub waited for a core {median['no core']:.0%} of the time")
        if idle := sum(not took_hold(scenario, run) for run in rounds):
            notes.append(f"the scenario did not take hold in {idle} of the rounds")
        print(
            f"{scenario:10}{median['orders']:8,.0f}{median['p50']:8.2f}{median['p99']:8.2f}"
            f"{f'({min(tails):.1f}, {max(tails):.1f})':>15}{ratio:6.2f}|"
            f"{median['hub']:5.0%}{median['load']:5.0%}|{median['read']:8,.0f}"
            f"{median['unread']:8,.0f}{median['outbox']:10,.0f}{median['replayed']:10,.0f}"
            f"{median['copies']:9,.0f}  {'; '.join(notes)}".rstrip()
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenario", choices=SCENARIOS, action="append", help="repeatable (default: all)")
    parser.add_argument("--load", choices=LOADS, help="(default: all)")
    parser.add_argument("--rounds", type=int, default=3, help="(default: %(default)s)")
    parser.add_argument("--seconds", type=float, default=3, help="of each load (default: %(default)s)")
    args = parser.parse_args()
    scenarios = list(dict.fromkeys(["baseline", *(args.scenario or SCENARIOS)]))
    loads = [args.load] if args.load else list(LOADS)
    runs = {load: defaultdict(list) for load in loads}
    gc.disable()  # Its pauses would count as the hub's.
    with tempfile.TemporaryDirectory() as day:
        trade_for_a_day(Path(day))
        for _ in range(args.rounds):
            for scenario in scenarios:
                figures = measure(scenario, loads, args.seconds, Path(day))
                for load in loads:
                    runs[load][scenario].append(figures.get(load))
    print(f"Medians of {args.rounds} rounds. The target for the ratio of p99 to the baseline's is {TARGET}.")
    print("Read, replayed and copies count messages during the load; unread and in outbox, fills at its end.")
    for load in loads:
        show(load, runs[load])


if __name__ == "__main__":
    main()
