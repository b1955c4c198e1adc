"""`fixengine run --print`."""

import asyncio
import json
import os

from tests.cli.commands import add, command, ended, line_with, log_out
from tests.support import order_text


async def stop(run, peer):
    run.terminate()
    await log_out(peer)


async def test_both_directions_are_printed_up_to_the_logouts(peer, settings):
    add(settings, 'password = "plum-4242"\n')
    async with command("run", settings, "--print", "--json", "--mask", "Symbol") as run:
        await peer.logon()
        await peer.send(order_text())
        await peer.expect("35=j")
        await stop(run, peer)
        status, out, _ = await ended(run)
    lines = [json.loads(line) for line in out.splitlines()]
    assert (status, {line["session"] for line in lines}) == (0, {"venue"})
    assert [f"{line['direction']} {line['name']}" for line in lines] == [
        *("out Logon", "in Logon", "in NewOrderSingle", "out BusinessMessageReject"),
        *("out Logout", "in Logout"),
    ]
    assert "plum" not in out
    assert "ZED" not in out


async def test_a_stalled_output_stalls_neither_the_engine_nor_its_stop(peer, settings):
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb"), os.fdopen(writer, "wb") as pipe:
        async with command("run", settings, "--print", stdout=pipe) as run:
            await peer.logon()
            for number in range(100):
                await peer.send(f"35=1|112={number:x>60000}")
                await peer.expect("35=0|112=*")
            await stop(run, peer)
            status, _, err = await ended(run)
    assert (status, "standard output fell behind" in err) == (0, True)


async def test_a_closed_output_does_not_stop_the_engine(peer, settings):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as pipe:
        async with command("run", settings, "--print", stdout=pipe) as run:
            await asyncio.gather(peer.logon(), line_with(run.stderr, "cannot print messages any more"))
            await peer.send("35=1|112=there")
            await peer.expect("35=0|112=there")
            await stop(run, peer)
            assert (await ended(run))[0] == 0


async def test_a_view_option_alone_asks_for_print(settings):
    async with command("run", settings, "--json") as run:
        status, _, err = await ended(run)
    assert (status, "add --print" in err) == (2, True)
