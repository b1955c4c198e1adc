"""Start-up time, and thousands of sessions in one process: python -m benchmarks.scale."""

import re
import resource
import statistics
import threading
import time
from contextlib import ExitStack

from benchmarks import engines, load
from benchmarks.crowd import Crowd
from benchmarks.parties import Party

SESSIONS = 10_000
BUSY = (100, 1000)
ORDERS = 200_000
HEARTBEAT = 30


def startup() -> float:
    times = []
    for _ in range(7):
        with engines.run(engines.fixengine()) as engine:
            times.append(engine.startup)
    return statistics.median(times)


def idle_share(engine: engines.Running, parties: list[Party], spread: float) -> float:
    """Of a core, for one interval. The parties' Heartbeats are spread evenly over `spread` seconds of it."""
    used, began = engine.cpu_seconds(), time.monotonic()
    for place, party in enumerate(parties):
        time.sleep(max(began + place * spread / len(parties) - time.monotonic(), 0))
        party.send(b"0", b"")
    time.sleep(max(began + HEARTBEAT - time.monotonic(), 0))
    share = (engine.cpu_seconds() - used) / (time.monotonic() - began)
    for party in parties:
        if set(re.findall(rb"\x0135=(\w+)", party.read())) != {b"0"}:
            raise SystemExit(f"{party.name} got something other than Heartbeats")
    return share


def many_idle() -> None:
    with engines.run(engines.fixengine(SESSIONS)) as engine, ExitStack() as sockets:
        print(f"{SESSIONS:,} sessions: listening after {engine.startup:.1f} s")
        parties, began = [Party(engines.client_name(n)) for n in range(SESSIONS)], time.monotonic()
        for party in parties:
            sockets.enter_context(party.log_on(engine.port, heartbeat=HEARTBEAT).socket)
        took = time.monotonic() - began
        print(f"  logged on one after another  {took:.1f} s")
        first, spread, as_logons = (
            idle_share(engine, parties, over) for over in (HEARTBEAT, HEARTBEAT, took)
        )
        print(f"  idle, beating as logged on   {as_logons:.1%} of a core")
        print(f"  idle, no two beats together  {spread:.1%}, and {first:.1%} in the first interval")
        print(f"  peak memory                  {engine.peak_mib():.0f} MiB")


def many_busy() -> None:
    """In turns, so that the machine's changes of speed fall on both alike."""
    with ExitStack() as stack:
        running = [stack.enter_context(engines.run(engines.fixengine(count))) for count in BUSY]
        crowds = [stack.enter_context(Crowd(e.port, count)) for e, count in zip(running, BUSY, strict=True)]
        rounds = [[crowd.run(ORDERS // 5).rate for crowd in crowds] for _ in range(7)]
    for count, rates in zip(BUSY, zip(*rounds, strict=True), strict=True):
        share = statistics.median(rate / first for rate, (first, _) in zip(rates, rounds, strict=True))
        print(f"{count:5,} busy, 1 in flight each   {statistics.median(rates):,.0f} orders/s ({share:.0%})")


def neighbour_latency(busy: load.Client, quiet: load.Client) -> tuple[float, float]:
    """One session's round trips while another sends as fast as the engine takes them."""
    flood = threading.Thread(target=load.throughput, args=([busy], load.ORDER, 2 * ORDERS, 1000))
    before = busy.reports
    flood.start()
    while busy.reports == before:
        time.sleep(0.01)
    trips = []
    while flood.is_alive():
        trips.append(quiet.round_trip(quiet.frames(load.ORDER, 1)[0]) / 1000)
    return statistics.median(trips), max(trips)


def many_streaming() -> None:
    sessions = max(BUSY)
    with engines.run(engines.fixengine(sessions)) as engine:
        clients = [load.Client(engine.port, engines.client_name(n)) for n in range(sessions)]
        for window in (10, 100):
            rate = load.throughput(clients, load.ORDER, ORDERS * (1 + window // 50) // sessions, window)
            print(f"{sessions:,} busy, {window:3} in flight each {rate:,.0f} orders/s")
        print(f"  peak memory                  {engine.peak_mib():.0f} MiB")
        median, worst = neighbour_latency(*clients[:2])
        print(f"beside a flooded session       round trip {median:.1f} ms, worst {worst:.1f} ms")


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 2 * SESSIONS), most))
    engines.share_one_core()
    print(f"process start to listening     {startup():.2f} s")
    many_idle()
    many_busy()
    many_streaming()


if __name__ == "__main__":
    main()
