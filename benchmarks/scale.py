"""Start-up time, and 1,000 sessions in one process: python -m benchmarks.scale."""

import resource
import statistics
import threading
import time

from benchmarks import engines, load

SESSIONS = 1000
ORDERS = 200_000
IDLE_SECONDS = 35
"""Longer than the heartbeat interval, so that the idle figure includes a round of Heartbeats."""


def startup() -> float:
    times = []
    for _ in range(7):
        with engines.run(engines.fixengine()) as engine:
            times.append(engine.startup)
    return statistics.median(times)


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


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * SESSIONS), most))
    engines.share_one_core()
    print(f"process start to listening   {startup():.2f} s")
    with engines.run(engines.fixengine(clients=SESSIONS)) as engine:
        clients = [load.Client(engine.port, engines.client_name(n)) for n in range(SESSIONS)]
        print(f"{SESSIONS:,} sessions logged on     {engine.peak_mib():.0f} MiB")
        one = load.throughput(clients[:1], load.ORDER, ORDERS, 1000)
        print(f"one of them busy             {one:,.0f} orders/s")
        for window in (100, 10, 1):
            rate = load.throughput(clients, load.ORDER, ORDERS * (1 + window // 50) // SESSIONS, window)
            print(f"all busy, {window:3} in flight each {rate:,.0f} orders/s ({rate / one:.0%})")
        median, worst = neighbour_latency(*clients[:2])
        print(f"beside a busy session        round trip {median:.1f} ms, worst {worst:.1f} ms")
        print(f"peak under load              {engine.peak_mib():.0f} MiB")
        load.throughput(clients, load.ORDER, 10, 1)
        before = engine.cpu_seconds()
        time.sleep(IDLE_SECONDS)
        print(f"idle                         {(engine.cpu_seconds() - before) / IDLE_SECONDS:.2%} of a core")


if __name__ == "__main__":
    main()
