"""Finding one order among 1,000,000 entries: python -m benchmarks.search [--postgres URL].

The PostgreSQL database keeps the journals that this writes, so give it one that can be dropped afterwards.
"""

import argparse
import asyncio
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import structlog
import uvloop

import fixengine
from benchmarks import engines
from fixengine.codec.wire import enframe
from fixengine.store import Batch, Profile, create_store
from fixengine.store.heads import Heads
from fixengine.store.medium import Statement
from fixengine.store.segment import Segment
from fixengine.store.values import Kind

IDENTITY = "FIXT.1.1:BROKER->CLIENT"
VERSION = "FIX.5.0SP2"
REPLACES = 10
RUNS = 5
SHAPES = {"under load": (100, 12), "slowly": (1, 1)}
"""The orders in a commit, and the commits in a segment."""
_HEADER = "35=%s|49=%s|56=%s|34=%d|52=20270105-09:15:00.250|"
_ORDER = "11=%s|1=GLOBAL-EQ|21=1|55=ACME|54=2|60=20270105-09:15:00.250|38=%d|40=2|44=57.125|59=0|"
_REPORT = "37=O%d|11=%s|17=E%d|150=%s|39=0|55=ACME|54=2|38=2500|151=%d|14=0|"


def cl_ord_id(number: int) -> str:
    return f"CL-20270105-{number:07}"


def chain(orders: int) -> list[int]:
    """The order that is sought and its replaces. They span the journal, and each has a new OrderID."""
    return [orders * (2 * step + 1) // (2 * REPLACES + 2) for step in range(REPLACES + 1)]


def _frame(text: str) -> bytes:
    return enframe(b"FIXT.1.1", text.replace("|", "\x01").encode())


def _exchange(number: int, replaces: int | None) -> tuple[bytes, bytes]:
    ids = cl_ord_id(number) + ("" if replaces is None else f"|41={cl_ord_id(replaces)}")
    request, state = ("D", "0") if replaces is None else ("G", "5")
    order = _HEADER % (request, "CLIENT", "BROKER", number + 1) + _ORDER % (ids, number % 5000)
    report = _HEADER % ("8", "BROKER", "CLIENT", number + 1) + _REPORT % (
        number,
        ids,
        number,
        state,
        number % 5000,
    )
    return _frame(order), _frame(report)


def _statements(orders: int, per_commit: int, per_segment: int) -> Iterator[Statement]:
    """The rows that the indexer would write, without the three days that a slow journal takes to fill."""
    heads, links = Heads(), chain(orders)
    heads.begin(IDENTITY, Profile("c0", VERSION), 1, datetime.now(UTC))
    replaced = dict(zip(links[1:], links, strict=False))
    commits, gathered, now = [], {}, time.time_ns()
    for first in range(0, orders, per_commit):
        stop = min(first + per_commit, orders)
        received, sent = zip(*(_exchange(n, replaced.get(n)) for n in range(first, stop)), strict=True)
        arrivals = [(2 * first + 1, now + first, Kind.RECEIVED, VERSION, received)]
        batch = Batch(IDENTITY, stop + 1, stop + 1, arrivals=arrivals, messages=sent)
        batch.position, batch.time = first + stop + 1, now + first
        parts, moved = heads.pack([batch])
        heads.confirm(moved)
        commits.append((0, 2 * stop + 1, parts))
        if len(commits) == per_segment or stop == orders:
            for sql, rows in Segment(commits).statements():
                gathered.setdefault(sql, []).extend(rows)
            commits = []
        if stop % 10_000 == 0 or stop == orders:
            for sql, rows in gathered.items():
                # Each segment updates the session's state and the totals. The last update will do.
                yield sql, rows[-1:] if "UPDATE journal" in sql else rows
            gathered = {}


async def fill(url: str, name: str, orders: int, shape: str) -> None:
    store = create_store(url, name=name)
    await store.open()
    try:
        await store.claim()
        await store.reader.source.write(_statements(orders, *SHAPES[shape]))
    finally:
        await store.close()


def command(url: str, name: str, lines: int, *filters: str) -> float:
    """The median seconds of `fixengine store search`, from the start of its process to the end."""
    times = []
    for _ in range(RUNS):
        started = time.perf_counter()
        arguments = [sys.executable, "-m", "fixengine", "store", "search", url, "--name", name, *filters]
        output = subprocess.run(arguments, check=True, stdout=subprocess.PIPE).stdout
        times.append(time.perf_counter() - started)
        if len(output.splitlines()) != lines:
            raise SystemExit(f"expected {lines} lines, not:\n{output.decode()}")
    return statistics.median(times)


async def in_engine(url: str, name: str, count: int, runs: int, **filters: object) -> tuple[float, float]:
    """The median seconds of a read in a running engine, and of its longest stall of the loop."""
    session = {
        "sender_comp_id": "BROKER",
        "target_comp_id": "CLIENT",
        "version": VERSION,
        "listen": "127.0.0.1:0",
    }
    settings = fixengine.Settings(store={"url": url, "name": name}, sessions={"c0": session})
    times, stalls = [], []

    async def tick() -> None:
        while True:
            before = time.perf_counter()
            await asyncio.sleep(0.001)
            stalls[-1] = max(stalls[-1], time.perf_counter() - before - 0.001)

    async with fixengine.Engine(settings) as engine:
        for _ in range(runs):
            stalls.append(0.0)
            ticking, started, found = asyncio.create_task(tick()), time.perf_counter(), 0
            async for _ in engine.journal.read(**filters):
                found += 1
            times.append(time.perf_counter() - started)
            ticking.cancel()
            if found != count:
                raise SystemExit(f"expected {count} entries, not {found}")
    return statistics.median(times), statistics.median(stalls)


def start(url: str, name: str) -> str:
    times, sizes = [], []
    for _ in range(RUNS):
        with engines.run(engines.fixengine(extra=f'[store]\nurl = "{url}"\nname = "{name}"')) as engine:
            times.append(engine.startup)
            sizes.append(engine.peak_mib())
        if not url.startswith("sqlite:"):
            time.sleep(2.5)  # The killed engine's claim must lapse, or the next would wait for it.
    return f"{statistics.median(times):.2f} s, {statistics.median(sizes):.0f} MiB"


def measure(url: str, name: str, orders: int, shape: str) -> None:
    uvloop.run(fill(url, name, orders, shape))
    sought = cl_ord_id(chain(orders)[REPLACES // 2])
    print(f"  --where                {command(url, name, 2, '--where', f'ClOrdID={sought}'):.2f} s")
    print(f"  --order                {command(url, name, 2 * REPLACES + 2, '--order', sought):.2f} s")
    seconds, stall = uvloop.run(in_engine(url, name, 2, RUNS, where={"ClOrdID": sought}))
    print(f"  read(where=...)        {seconds:.2f} s, longest stall {stall * 1000:.1f} ms")
    seconds, stall = uvloop.run(in_engine(url, name, 2 * orders, 1))
    print(f"  read() of everything   {seconds:.2f} s, longest stall {stall * 1000:.1f} ms")
    print(f"  start-up               {start(url, name)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", metavar="URL")
    parser.add_argument("--entries", type=int, default=1_000_000)
    args = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("warning"))
    with tempfile.TemporaryDirectory() as folder:
        for medium in ["SQLite", "PostgreSQL"] if args.postgres else ["SQLite"]:
            for shape in [None, *SHAPES]:
                name = f"search-{uuid.uuid4().hex[:8]}"
                url = f"sqlite:{Path(folder, name)}.db" if medium == "SQLite" else args.postgres
                if shape is None:
                    print(f"{medium}, empty\n  start-up               {start(url, name)}")
                else:
                    print(f"{medium}, {args.entries:,} entries written {shape}")
                    measure(url, name, args.entries // 2, shape)


if __name__ == "__main__":
    main()
