import asyncio
from contextlib import AsyncExitStack
from typing import NamedTuple

import pytest

from fixengine.testing import Counterparty
from tests.examples.copies import copy_examples, edit

ENV = {"FEED_PASSWORD": "open", "SUBSCRIBER": "DESK"}
SYMBOLS = ("SAP", "BMW", "BAS")


class State(NamedTuple):
    ticks: int
    subscribers: int
    stalled_at: int


class Feed:
    """The publisher, with ticks on demand."""

    def __init__(self, port, control, peers):
        self._port, (self._reader, self._writer), self._peers = port, control, peers

    async def tick(self, count):
        self._writer.write(b"%d\n" % count)
        return State(*map(int, (await asyncio.wait_for(self._reader.readline(), 20)).split()))

    async def join(self, name, fields=""):
        peer = Counterparty(sender_comp_id=name, target_comp_id="FEED", timeout=20)
        await self._peers.enter_async_context(peer)
        await peer.connect(("127.0.0.1", self._port))
        await peer.logon(f"141=Y|554=open{fields}")
        return peer


@pytest.fixture
def port(programs):
    port = programs.port()
    copy_examples("examples/market_data", programs.folder)
    for name in ("publisher.toml", "subscriber.toml"):
        edit(programs.folder / name, "9879", str(port))
    return port


@pytest.fixture
async def feed(programs, port):
    callers = asyncio.Queue()
    server = await asyncio.start_server(lambda *line: callers.put_nowait(line), "127.0.0.1", 0)
    async with AsyncExitStack() as stack:
        stack.callback(server.close)
        publisher = programs.python(
            "-m", "tests.examples.fed_publisher", server.sockets[0].getsockname()[1], env=ENV
        )
        await publisher.says("listening")
        control = await asyncio.wait_for(callers.get(), 20)
        stack.callback(control[1].close)
        yield Feed(port, control, stack)


async def request(peer, md_req_id, kind, *symbols):
    names = "".join(f"|55={symbol}" for symbol in symbols)
    await peer.send(f"35=V|262={md_req_id}|263={kind}|264=0|267=1|269=0|146={len(symbols)}{names}")


async def next_tick(peer):
    return int((await peer.expect("35=W")).group(268)[0][270])


async def nothing_more(peer):
    """Also proves that the publisher has handled all that the peer has sent."""
    await request(peer, "end", 1, "NONE")
    await peer.expect("35=Y|262=end|281=0")


async def test_a_stalled_subscriber_holds_nobody_up_and_then_skips_to_the_latest_books(feed):
    stalled, *readers = peers = [await feed.join(name) for name in ("STALLED", "ONE", "TWO")]
    for peer in peers:
        await request(peer, "R", 1, *SYMBOLS)
        await nothing_more(peer)

    # The readers get every tick, until the stalled one has missed a few hundred.
    state = await feed.tick(0)
    async with asyncio.timeout(60):
        while not 0 < state.stalled_at < state.ticks - 300:
            first, state = state.ticks + 1, await feed.tick(15)
            for reader in readers:
                assert [await next_tick(reader) for _ in range(15)] == list(range(first, first + 15))

    # No tick follows. What the buffers held comes first, and then only the latest book of each symbol.
    while (await stalled.expect("35=W")).seq_num < state.stalled_at - 1:
        pass
    assert {await next_tick(stalled) for _ in SYMBOLS} == {state.ticks - 2, state.ticks - 1, state.ticks}
    await nothing_more(stalled)


async def test_subscribing_unsubscribing_and_leaving(feed):
    await feed.tick(3)  # BMW, BAS, SAP
    cramped, peer = await feed.join("CRAMPED", "|383=1000"), await feed.join("DESK")
    await request(cramped, "too large for it", 1, "SAP")
    await request(peer, "bad", 1, "BAS", "NOPE")
    await peer.expect("35=Y|262=bad|281=0|58=Unknown symbol NOPE")
    for md_req_id, kind, symbol, latest in [("A", 1, "BMW", 1), ("once", 0, "BAS", 2), ("B", 1, "SAP", 3)]:
        await request(peer, md_req_id, kind, symbol)
        assert await next_tick(peer) == latest
    await feed.tick(3)
    assert [await next_tick(peer), await next_tick(peer)] == [4, 6]

    await request(peer, "A", 2, "BMW")
    await nothing_more(peer)
    await feed.tick(3)
    assert await next_tick(peer) == 9
    await peer.send("35=2|7=2|16=0")
    await peer.expect("35=4|34=2|123=Y|36=10")

    peer.drop()
    cramped.drop()
    async with asyncio.timeout(20):
        while (await feed.tick(0)).subscribers:
            await asyncio.sleep(0.01)
    peer = await feed.join("DESK")
    await feed.tick(3)
    await nothing_more(peer)


async def test_the_subscriber_subscribes_anew_when_the_publisher_is_back(programs, port):
    edit(programs.folder / "subscriber.toml", "[sessions.feed]", "[sessions.feed]\nreconnect_interval = 0.05")
    publisher = programs.python("publisher.py", env=ENV)
    subscriber = programs.python("subscriber.py", *SYMBOLS, env=ENV)
    await subscriber.says(" / ")
    publisher.kill()
    programs.python("publisher.py", env=ENV)
    mistaken = programs.python("subscriber.py", "NOPE", env=ENV | {"SUBSCRIBER": "OTHER"})
    await subscriber.says("logged on", times=2)
    await subscriber.says(" / ", times=subscriber.output.count(" / ") + 1)
    await mistaken.ends()
    assert "Refused: Unknown symbol NOPE" in mistaken.output
    assert await subscriber.stop() == 0
