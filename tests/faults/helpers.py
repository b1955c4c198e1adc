"""What the tests of faults, access and operations share."""

import asyncio
import socket
import stat
from contextlib import asynccontextmanager, contextmanager, suppress
from pathlib import Path

import uvloop

from fixengine import Message
from fixengine.store import Damaged, StoreError
from fixengine.store.memory import MemoryStore
from fixengine.testing import Counterparty
from tests.support import eventually

LOOPS = {"uvloop": uvloop.new_event_loop, "asyncio": asyncio.SelectorEventLoop}


class FaultyStore(MemoryStore):
    """Its commits take a turn of the loop, wait while `gate` is shut, and fail while it is `full`."""

    def __init__(self):
        super().__init__()
        self.full = self.damaged = self.unreadable = False
        self.gate = asyncio.Event()
        self.gate.set()
        self.waiting = False

    async def commit(self, batches):
        self.waiting = True
        await self.gate.wait()
        self.waiting = False
        if self.full:
            raise StoreError("no space left on device")
        if pending := super().commit(batches):
            await pending

    async def read(self, *arguments):
        if self.damaged:
            raise Damaged("the store is damaged")
        if self.unreadable:
            raise StoreError("the store is away")
        return await super().read(*arguments)


def endpoint_of(engine, name="peer"):
    return engine.sessions[name]._endpoint


def pipeline_of(engine, name="peer"):
    return endpoint_of(engine, name).latest


def line_of(engine, name="peer"):
    return pipeline_of(engine, name).line


def facing(engine, name="peer"):
    return Counterparty.facing(engine.sessions[name])


@asynccontextmanager
async def logged_on(engine, fields="", name="peer"):
    """Run an acceptor, with a peer that is logged on."""
    async with engine, facing(engine, name) as peer:
        await peer.logon(fields)
        yield peer


async def alive(peer):
    await peer.send("35=1|112=ALIVE")
    await peer.expect("35=0|112=ALIVE")


async def hang_up(engine, peer):
    peer.drop()
    await eventually(lambda: line_of(engine) is None)


def news(headline, size=10):
    return Message("B", {148: str(headline), 33: [{58: "x" * size}]})


def shrink_sockets(engine, peer):
    """Keep the system from taking megabytes of what the peer does not read."""
    ours = line_of(engine).connection.transport.get_extra_info("socket")
    ours.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 2**16)
    peer._line[1].get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2**17)


async def fill(engine, peer):
    """Queue far more than the sockets hold, without waiting for room. Each Headline is its MsgSeqNum."""
    session, sender = engine.sessions["peer"], pipeline_of(engine).sender
    shrink_sockets(engine, peer)
    for _ in range(150):
        sender.send_now(sender.draft(news(session.next_out, 20_000)))
        await session.flush()


@contextmanager
def silent_endpoint():
    """An address that takes connections and never says a word."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def open_sockets():
    found = set()
    for path in Path("/dev/fd").iterdir():
        with suppress(OSError):
            if stat.S_ISSOCK((status := path.stat()).st_mode):
                found.add(status.st_ino)
    return found


@asynccontextmanager
async def nothing_left():
    """What is opened or started inside must be gone at the end."""
    sockets, tasks = open_sockets(), asyncio.all_tasks()
    yield
    assert asyncio.all_tasks() <= tasks
    # The loop closes a socket a turn after it is told to.
    await eventually(lambda: open_sockets() <= sockets, timeout=4)
