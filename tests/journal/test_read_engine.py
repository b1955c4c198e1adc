"""The journal of real engines, with their messages coming over sockets."""

import asyncio
import sqlite3
import sys
from contextlib import closing

import pytest

from fixengine.testing import Counterparty
from tests.journal.reading import Follower, on, url  # noqa: F401
from tests.postgres import postgres  # noqa: F401
from tests.support import acknowledge, eventually, free_port, make_engine, order, order_text, report, resent

# ruff: noqa: F811


async def read(engine, **filters):
    await engine.sessions["peer"].flush()
    return [entry async for entry in engine.journal.read(**filters)]


async def test_both_directions_are_kept_and_rejected_messages_only_on_request(url):
    engine = make_engine(url)
    acknowledge(engine)
    follower = Follower(engine.journal.read(follow=True, types=["D", "8"]))
    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon("554=hunter2")
        await peer.send(order_text("K1"))
        await peer.expect("35=8")
        await peer.send("35=D|11=K2")
        await peer.expect("35=3")
        entries = await read(engine)
        assert [f"{e.direction} {e.message.msg_type}" for e in entries] == [
            "in A",
            "out A",
            "in D",
            "out 8",
            "out 3",
        ]
        assert entries[0].message[554] == "***"
        assert await read(engine, where={"ClOrdID": "K2"}) == []
        [rejected] = await read(engine, where={"ClOrdID": "K2"}, discarded=True)
        assert rejected.discarded and entries[3].position < rejected.position < entries[4].position
    assert await follower.ended() == ["K1", "K1"]


async def test_a_failed_message_is_found_and_redelivered(url):
    engine, attempts = make_engine(url), []

    @engine.on("D")
    async def handler(session, message):
        attempts.append(message.poss_dup)
        if len(attempts) == 1:
            raise ConnectionError("no database")
        return report(message[11])

    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon()
        await peer.send(order_text("K1"))
        await peer.expect("35=j")
        [entry] = await read(engine, failed=True)
        assert "ConnectionError" in entry.failure
        await engine.journal.redeliver(entry)
        await peer.expect("35=8|11=K1")
        assert attempts == [False, True]
        assert await read(engine, failed=True) == []
        assert len(await read(engine, types="D")) == 1


@on("sqlite", "postgres")
async def test_an_application_that_saves_its_position_books_each_fill_once(url, tmp_path):
    address = f"127.0.0.1:{free_port()}"
    ids = {"sender_comp_id": "PEER", "target_comp_id": "ENGINE"}
    venue = make_engine(connect=address, queue_offline=True, reconnect_interval=0.05, **ids)
    fills = [f"K{number}" for number in range(300)]

    async def run_until(db, count):
        engine = make_engine(url, listen=address)

        @engine.on("8")
        async def booked_from_the_journal(session, fill):
            pass

        [(position, booked)] = db.execute("SELECT coalesce(max(position), 0), count(*) FROM fills")
        async with engine, asyncio.timeout(30):
            async for entry in engine.journal.read(direction="in", types="8", after=position, follow=True):
                with db:
                    db.execute("INSERT INTO fills VALUES (?, ?)", (entry.position, entry.message[11]))
                if (booked := booked + 1) == count:
                    break

    with closing(sqlite3.connect(tmp_path / "books.db")) as db:
        db.execute("CREATE TABLE fills (position, id)")
        async with venue:
            for start in range(0, 300, 100):
                for each in fills[start : start + 100]:
                    await venue.sessions["peer"].post(report(each))
                await run_until(db, start + 37)
            await run_until(db, 300)
        assert [each for (each,) in db.execute("SELECT id FROM fills ORDER BY rowid")] == fills


@on("sqlite", "postgres")
async def test_a_message_that_is_asked_for_again_after_a_restart_is_read_once(url):
    engine, started = make_engine(url, {"stop_timeout": 0.1}), asyncio.Event()

    @engine.on("D")
    async def stuck(session, message):
        started.set()
        await asyncio.Event().wait()

    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon()
        await peer.send(order_text("K1"))
        await started.wait()
        await engine.sessions["peer"].flush()
    engine = make_engine(url)
    acknowledge(engine)
    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        peer.next_out = 3
        await peer.logon()
        await peer.expect("35=2|7=2")
        await peer.send(resent(order_text("K1"), 2))
        await peer.expect("35=8|11=K1")
        assert len(await read(engine, types="D")) == 1


async def test_a_follower_keeps_up_with_a_flood(url):
    engine = make_engine(url)
    orders = acknowledge(engine)
    ids = [f"K{number}" for number in range(5000)]
    async with engine:
        follower = Follower(engine.journal.read(follow=True, direction="out", types="8"))
        address = str(engine.sessions["peer"].address)
        client = make_engine(connect=address, sender_comp_id="PEER", target_comp_id="ENGINE")

        @client.on("8")
        async def ignore(session, message):
            pass

        async with client:
            await client.sessions["peer"].wait_logged_on()
            for each in ids:
                await client.sessions["peer"].send(order(each))
            await eventually(lambda: len(orders) == len(ids))
    assert await follower.ended() == ids


_BROKER = """
import sys
from tests.support import acknowledge, make_engine
engine = make_engine(sys.argv[1], listen=sys.argv[2], mask_tags=[55])
acknowledge(engine)
engine.run()
"""


@on("sqlite", "postgres")
@pytest.mark.parametrize("crashed", [False, True])
async def test_the_command_reads_beside_an_engine_and_after_its_crash(url, crashed, request):
    port, python = free_port(), sys.executable
    arguments = python, "-c", _BROKER, url, f"127.0.0.1:{port}"
    broker = await asyncio.create_subprocess_exec(*arguments, cwd=request.config.rootpath)
    client = make_engine(
        connect=f"127.0.0.1:{port}", sender_comp_id="PEER", target_comp_id="ENGINE", reconnect_interval=0.05
    )
    try:
        async with client, asyncio.timeout(30):
            await client.sessions["peer"].wait_logged_on()
            await client.sessions["peer"].request(order("K1"), reply="8", match="ClOrdID", timeout=20)
            if crashed:
                broker.kill()
                await broker.wait()
            arguments = (
                python,
                "-m",
                "fixengine",
                "store",
                "search",
                url,
                "--name",
                "fixengine",
                "--order",
                "O1",
            )
            command = await asyncio.create_subprocess_exec(*arguments, stdout=asyncio.subprocess.PIPE)
            lines = (await command.communicate())[0].decode().splitlines()
    finally:
        if broker.returncode is None:
            broker.kill()
            await broker.wait()
    assert [line.split()[2:4] for line in lines] == [["peer", "in"], ["peer", "out"]]
    assert all("|11=K1|" in line and "|55=***|" in line for line in lines)
