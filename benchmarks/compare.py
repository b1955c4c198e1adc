"""fixengine and QuickFIX under the same load, taking turns: python -m benchmarks.compare."""

import argparse
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import engines, load
from benchmarks.engines import HERE, Contender
from tests.interop import quickfix_xml

COLUMNS = ("orders/s", "snapshots/s", "p50 us", "p99 us")


def contenders(folder: Path, postgres: str | None) -> dict[str, tuple[Contender, float]]:
    """Each with the share of the full message counts that keeps its run short."""
    xml = folder / "FIXT.1.1.xml", folder / "FIX.5.0SP2.xml"
    for path in xml:
        quickfix_xml.write(path.stem, ("D", "8", "W"), path)
    everyone = {
        "fixengine": (engines.fixengine(), 1.0),
        "QuickFIX Python": (engines.quickfix([sys.executable, str(HERE / "quickfix_broker.py")], *xml), 0.1),
    }
    if (program := build_cpp(folder)) is not None:
        everyone["QuickFIX C++"] = engines.quickfix([str(program)], *xml), 0.3
    everyone |= {
        "fixengine, admin on": (engines.fixengine(extra='[admin]\nlisten = "127.0.0.1:0"'), 1.0),
        "fixengine, fsync": (engines.fixengine(extra="[store]\nfsync = true"), 0.5),
        "fixengine, typed models": (engines.fixengine("typed_broker.py"), 0.3),
        "fixengine, Python codec": (engines.fixengine(FIXENGINE_CODEC="python"), 0.1),
    }
    if postgres:
        store = f'[store]\nurl = "{postgres}"\nname = "benchmark-{{port}}"'
        everyone["fixengine, PostgreSQL"] = engines.fixengine(extra=store), 0.5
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


def measure(contender: Contender, share: float, *, snapshots: bool) -> tuple[float, ...]:
    with engines.run(contender) as engine:
        client = load.Client(engine.port)
        orders = load.throughput([client], load.ORDER, int(200_000 * share), 1000)
        books = (
            load.throughput([client], load.snapshot(20), int(60_000 * share), 1000, 100) if snapshots else 0
        )
        return orders, books, *load.latency(client, int(10_000 * share))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3, help="the figures are medians of this many runs")
    parser.add_argument("--postgres", metavar="URL", help="also measure the store in this scratch database")
    parser.add_argument("--only", metavar="TEXT", action="append", help="only engines whose name ends so")
    args = parser.parse_args()
    engines.share_one_core()
    with tempfile.TemporaryDirectory() as folder:
        everyone = contenders(Path(folder), args.postgres)
        results = {name: [] for name in everyone if not args.only or name.endswith(tuple(args.only))}
        for _ in range(args.runs):
            for name, runs in results.items():
                runs.append(measure(*everyone[name], snapshots="typed" not in name))
    print(f"{'':24}" + "".join(f"{column:>13}" for column in COLUMNS))
    for name, runs in results.items():
        medians = map(statistics.median, zip(*runs, strict=True))
        print(f"{name:24}" + "".join(f"{median:13,.0f}" if median else f"{'-':>13}" for median in medians))


if __name__ == "__main__":
    main()
