"""fixengine and QuickFIX under the same loads, taking turns: python -m benchmarks.compare."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple
from uuid import uuid4

from benchmarks import engines, load
from benchmarks.crowd import Crowd
from benchmarks.engines import HERE, Contender
from tests.interop import quickfix_xml

CPP = "QuickFIX C++"


class Workload(NamedTuple):
    count: int
    clients: int = 1
    routed: bool = False
    stream: tuple[str, int] | None = None
    """A message to keep 1,000 of in flight, and how many of them get one answer. Otherwise single orders."""

    @property
    def is_latency(self) -> bool:
        return self.clients == 1 and self.stream is None


WORKLOADS = {
    "hub": Workload(40_000, clients=100, routed=True),
    "hub_round_trip": Workload(10_000, routed=True),
    "crowd": Workload(60_000, clients=100),
    "round_trip": Workload(20_000),
    "orders": Workload(200_000, stream=(load.ORDER, 1)),
    "snapshots": Workload(100_000, stream=(load.snapshot(20), 100)),
}


class Entrant(NamedTuple):
    contender: Callable[[int, bool], Contender]
    """Given the number of clients, and whether they are routed."""
    share: float = 1.0
    """Of the full message counts, to keep its runs short."""
    workloads: tuple[str, ...] = tuple(WORKLOADS)


def entrants(folder: Path, postgres: str | None) -> dict[str, Entrant]:
    transport, application = folder / "FIXT.1.1.xml", folder / "FIX.5.0SP2.xml"
    for path in transport, application:
        quickfix_xml.write(path.stem, ("D", "8", "W"), path)
    quickfix = partial(engines.quickfix, transport=transport, application=application)
    ours = partial(partial, engines.fixengine)
    everyone = {"fixengine": Entrant(engines.fixengine)}
    if (program := build_cpp(folder)) is not None:
        everyone[CPP] = Entrant(partial(quickfix, command=[str(program)]), 0.5)
    binding = partial(quickfix, command=[sys.executable, str(HERE / "quickfix_broker.py")])
    everyone |= {
        "QuickFIX Python": Entrant(binding, 0.15),
        "fixengine, admin on": Entrant(ours(extra='[admin]\nlisten = "127.0.0.1:0"')),
        "fixengine, fsync": Entrant(ours(extra="[store]\nfsync = true"), 0.25),
        "fixengine, typed models": Entrant(
            ours(app="typed_broker.py"), 0.5, ("crowd", "round_trip", "orders")
        ),
        "fixengine, Python codec": Entrant(ours(FIXENGINE_CODEC="python"), 0.15),
    }
    if postgres:

        def on_postgres(clients: int, routed: bool) -> Contender:
            store = f'[store]\nurl = "{postgres}"\nname = "benchmark-{uuid4().hex}"'
            return engines.fixengine(clients, routed, extra=store)

        everyone["fixengine, PostgreSQL"] = Entrant(on_postgres, 0.25)
    return everyone


def build_cpp(folder: Path) -> Path | None:
    program = folder / "quickfix_broker"
    command = ["c++", "-O2", "-std=c++14", "-w", HERE / "quickfix_broker.cpp", "-o", program, "-lquickfix"]
    try:
        subprocess.run([*command, "-lpthread"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        print("QuickFIX C++ is left out: it needs a C++ compiler and libquickfix-dev.")
        return None
    return program


def measure(entrant: Entrant, workload: Workload) -> tuple[float, ...]:
    """Messages a second, or the p50 and p99 in microseconds."""
    count = int(workload.count * entrant.share)
    with engines.run(entrant.contender(workload.clients, workload.routed)) as engine:
        if workload.stream is not None:
            text, every = workload.stream
            return (load.throughput([load.Client(engine.port)], text, count, 1000, every),)
        with Crowd(engine.port, workload.clients, routed=workload.routed) as crowd:
            result = crowd.run(count)
    return (result.p50, result.p99) if workload.is_latency else (result.rate,)


def report(results: dict[str, list[tuple[float, ...]]]) -> None:
    """A ratio is taken within each round, since the machine's speed wanders between rounds."""
    for name, rounds in results.items():
        medians = " / ".join(f"{statistics.median(figures):,.0f}" for figures in zip(*rounds, strict=True))
        line = f"  {name:26}{medians:>16}"
        if CPP in results and name != CPP:
            ratios = [own[0] / rival[0] for own, rival in zip(rounds, results[CPP], strict=True)]
            line += f"{statistics.median(ratios):8.2f} of C++ ({min(ratios):.2f} to {max(ratios):.2f})"
        print(line, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="the figures are medians of this many runs")
    parser.add_argument("--postgres", metavar="URL", help="also measure the store in this scratch database")
    parser.add_argument("--only", metavar="TEXT", action="append", help="only engines whose name ends so")
    parser.add_argument("--workload", choices=WORKLOADS, action="append", help="only these workloads")
    args = parser.parse_args()
    engines.share_one_core()
    with tempfile.TemporaryDirectory() as folder:
        everyone = entrants(Path(folder), args.postgres)
        for title in args.workload or WORKLOADS:
            workload = WORKLOADS[title]
            print(f"{title}: {'p50 / p99 in us' if workload.is_latency else 'messages a second'}")
            results = {
                name: []
                for name, entrant in everyone.items()
                if title in entrant.workloads and name.endswith(tuple(args.only or [""]))
            }
            for _ in range(args.runs):
                for name, rounds in results.items():
                    rounds.append(measure(everyone[name], workload))
            report(results)


if __name__ == "__main__":
    main()
