import asyncio
import sqlite3
import subprocess
import sys
import time
from contextlib import asynccontextmanager, closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from fixengine.store import Batch, Marks, StoreError, open_reader
from fixengine.store.values import Kind

ID = "FIX.4.4:BUY->SELL"
FIXTURES = Path(__file__).parent / "fixtures"
MONDAY = datetime(2027, 1, 4, 8, 0, 0, 123456, UTC)


def body(seq_num, size=20):
    return (b"%d," % seq_num).ljust(size, b"x")


def batch(first, count=1, *, identity=ID, next_in=1, size=20, unsent=range(0), **options):
    messages = [body(n, size) for n in range(first, first + count)]
    options.setdefault("marks", Marks(unsent=(unsent,) if unsent else ()))
    return Batch(identity, next_in, first + count, messages=messages, **options)


def arrival(store, *frames, kind=Kind.RECEIVED, at=None, version=None):
    return store.positions.take(len(frames)), at or time.time_ns(), kind, version, frames


def frame(seq_num, msg_type="D", fields=b""):
    rest = b"35=%b\x0134=%d\x0149=BUY\x0156=SELL\x01%b" % (msg_type.encode(), seq_num, fields)
    start = b"8=FIX.4.4\x019=%d\x01%b" % (len(rest), rest)
    return start + b"10=%03d\x01" % (sum(start) % 256)


def placed(store, *batches):
    """Gives positions and a time to those that lack them, so a repeated commit is the same."""
    for one in batches:
        one.position = one.position or store.positions.take(len(one.messages))
        one.time = one.time or time.time_ns()
    return batches


async def commit(store, *batches):
    if pending := store.commit(placed(store, *batches)):
        await pending


async def read_all(store, key=ID, begin=1, end=2**63 - 1):
    """From a store by identity, or from a reader by period."""
    found = []
    while chunk := await (
        store.read(key, begin, end)
        if isinstance(key, str)
        else store.sent(key.session, key.number, key.last_stored, begin, end)
    ):
        found += chunk
        begin = chunk[-1].seq_num + 1
    return found


async def assert_whole(store, size=20):
    """Every number below next_out has its own message, once. Returns next_out."""
    record = await store.load(ID)
    stored = [(message.seq_num, message.data) for message in await read_all(store)]
    assert stored == [(n, body(n, size)) for n in range(1, record.next_out)]
    return record.next_out


async def index(store):
    """Move every commit so far into the tables."""
    await store._indexer.catch_up()


def sql(path, script):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(script)


def cp(source, target):
    # By another process, since closing a descriptor of a store here would drop SQLite's locks.
    subprocess.run(["cp", source, target], check=True)


def as_if_killed(path, folder="crashed"):
    """Copies an idle store's files into a new folder, as a kill would leave them."""
    copy = path.parent / folder / path.name
    copy.parent.mkdir()
    for suffix in ("", "-wal", "-tail"):
        if Path(f"{path}{suffix}").exists():
            cp(f"{path}{suffix}", copy.parent)
    return copy


def files_of(path):
    """What a store that nobody has open consists of."""
    files = {suffix: Path(f"{path}{suffix}") for suffix in ("", "-wal", "-tail")}
    return {suffix: it.read_bytes() for suffix, it in files.items() if it.exists() and it.stat().st_size}


def reader_of(url, name="default"):
    return open_reader(url, name=name)


@asynccontextmanager
async def watching(store):
    task = asyncio.create_task(store.watch())
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.wait([task])


async def eventually(attempt):
    """Repeat, through outages, until the result is not False."""
    async with asyncio.timeout(60):
        while True:
            with suppress(StoreError):
                if await attempt() is not False:
                    return
            await asyncio.sleep(0.05)


@asynccontextmanager
async def writer_process(url, *options):
    command = [sys.executable, "-m", "tests.store.writer", url, *options]
    process = await asyncio.create_subprocess_exec(
        *command, stdout=asyncio.subprocess.PIPE, cwd=Path(__file__).parents[2]
    )
    try:
        yield process
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


def run_killed(step, *arguments):
    command = [sys.executable, "-m", "tests.store.killed", *map(str, (step, *arguments))]
    return subprocess.run(command, stdout=subprocess.DEVNULL, cwd=Path(__file__).parents[2]).returncode
