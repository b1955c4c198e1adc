"""The engine as a guest in another program: its context, its task factory, its forks."""

import asyncio
import subprocess
import sys
from contextvars import ContextVar
from pathlib import Path

import pytest

from fixengine.events import LoggedOn
from fixengine.testing import Pair
from tests.faults.helpers import alive, facing, logged_on
from tests.support import acknowledge, eventually, make_engine, order, order_text, record

desk = ContextVar("desk", default=None)


async def test_handlers_and_hooks_see_the_context_of_the_start_and_cannot_change_it():
    engine, seen = make_engine(), []

    @engine.authenticate
    @engine.prepare_logon
    @engine.before_resend
    @engine.on(LoggedOn, session="later")
    @engine.on("D")
    async def look(session, item):
        seen.append(desk.get())
        desk.set("changed")
        return True if not isinstance(item, LoggedOn) and item.msg_type == "A" else None

    desk.set("fx")
    async with logged_on(engine) as peer:
        desk.set("set after the start")
        await engine.sessions["peer"].send(order())
        await peer.send(order_text(), "35=2|7=2|16=2")
        keys = {"sender_comp_id": "ENGINE", "target_comp_id": "B", "listen": "127.0.0.1:0"}
        await engine.add_session("later", keys | {"version": "FIX.4.4"})
        async with facing(engine, "later") as later:
            await later.logon()
            await alive(later)
        await eventually(lambda: len(seen) == 7)
    assert seen == ["fx"] * 7
    assert desk.get() == "set after the start"


@pytest.mark.skipif(sys.version_info < (3, 12), reason="eager tasks came with Python 3.12")
@pytest.mark.parametrize("store", ["memory:", "sqlite"])
def test_an_eager_task_factory_changes_nothing(store, tmp_path):
    async def trade():
        asyncio.get_running_loop().set_task_factory(asyncio.eager_task_factory)
        pair = Pair()
        if store == "sqlite":
            pair.acceptor = make_engine({"url": f"sqlite:{tmp_path}/a.db", "fsync": True})
        acknowledge(pair.acceptor)
        reports = record(pair.initiator, "8")
        async with pair:
            await asyncio.gather(*(pair.client.post(order(str(n)), key=str(n)) for n in range(20)))
            await pair.client.set_sequence(1, 1)
            await pair.client.request(order("last"), reply="8", match=11, timeout=20)
        return [report[11] for report in reports]

    assert asyncio.run(trade()) == [*map(str, range(20)), "last"]


FORKS = """
import asyncio, multiprocessing, os, signal, stat, sys, time
from fixengine.events import LoggedOn
from fixengine.testing import Counterparty
from tests.support import make_engine

engine = make_engine(f"sqlite:{sys.argv[1]}/a.db")
fork = multiprocessing.get_context("fork")

def shared():
    ours = {os.stat(f"{sys.argv[1]}/a.db-{suffix}").st_ino for suffix in ("lock", "tail")}
    line = engine.sessions["peer"]._endpoint.latest.line
    return ours | {os.fstat(line.connection.transport.get_extra_info("socket").fileno()).st_ino}

def held(inodes):
    for name in os.listdir("/dev/fd"):
        try:
            if os.fstat(int(name)).st_ino in inodes:
                os._exit(1)
        except OSError:
            pass

async def host():
    session = engine.sessions["peer"]
    while session.address is None:
        await asyncio.sleep(0.01)
    async with Counterparty.facing(session) as peer:
        await peer.logon()
        inspector = fork.Process(target=held, args=(shared(),))
        inspector.start()
        await asyncio.to_thread(inspector.join)
        print("shares", inspector.exitcode)
        for _ in range(5):
            worker = fork.Process(target=time.sleep, args=(20,))
            worker.start()
            worker.terminate()
            await asyncio.to_thread(worker.join)
            print("worker", worker.exitcode)
        await peer.send("35=1|112=THERE")
        await peer.expect("35=0|112=THERE")
        print("serving")
    os.kill(os.getpid(), signal.SIGTERM)

async def main():
    await asyncio.gather(engine._serve(), host())

import uvloop
(uvloop.run if sys.argv[2] == "uvloop" else asyncio.run)(main())
"""


@pytest.mark.parametrize("loop", ["uvloop", "asyncio"])
def test_a_forked_worker_shares_no_signal_lock_or_socket(tmp_path, loop):
    command = [sys.executable, "-c", FORKS, tmp_path, loop]
    done = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True, timeout=100)
    assert done.returncode == 0, done.stderr
    said = [line for line in done.stdout.splitlines() if line.startswith(("shares", "worker", "serving"))]
    assert said == ["shares 0", *["worker -15"] * 5, "serving"]
