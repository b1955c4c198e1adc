"""`fixengine run hub.toml`, with no code, killed while orders and fills stream through it."""

import asyncio
import itertools

import pytest

from fixengine.events import RejectReceived
from tests.gateway.hubs import make_hub
from tests.support import eventually, order, record, report

HUB = """
store = "{url}"

[defaults]
version = "FIX.4.4"
sender_comp_id = "HUB"
queue_offline = true
reconnect_interval = 0.02

[sessions.client]
target_comp_id = "CLIENT"
listen = "127.0.0.1:{port}"
routes_to = ["venue"]

[sessions.venue]
target_comp_id = "VENUE"
connect = "{venue}"
routes_to = ["client"]
"""
WINDOW = 200


@pytest.mark.parametrize(("store", "kills"), [("sqlite", 3), ("postgres", 2)])
async def test_each_order_and_each_fill_arrives_exactly_once(network, programs, request, store, kills):
    url = "sqlite:hub.db" if store == "sqlite" else request.getfixturevalue("postgres").url
    port, sent, orders, hubs = programs.port(), [], [], []
    venue = await network.hub("VENUE", hub={})
    calling = {"connect": f"127.0.0.1:{port}", "queue_offline": True, "reconnect_max_interval": 0.02}
    client = make_hub("CLIENT", hub=calling)
    fills, rejects = record(client, "8"), [record(engine, RejectReceived) for engine in (client, venue)]
    await network.start(client)

    @venue.on("D")
    async def fill(session, message):
        orders.append(message)
        if len(orders) % (3 * WINDOW + 7) == 0 and len(hubs) <= kills:
            # From here, so that orders and fills are on every leg of their way.
            hubs[-1].kill()
            hubs.append(start_hub())
        return report(message[11], header={128: message.header[115]})

    def start_hub():
        return programs.fixengine("run", "hub.toml")

    async def stream():
        for number in map(str, itertools.count()):
            await eventually(lambda: len(sent) - len(fills) < WINDOW, 100)
            await client.sessions["hub"].send(order(number, header={128: "VENUE"}))
            sent.append(number)
            await asyncio.sleep(0)

    (programs.folder / "hub.toml").write_text(
        HUB.format(url=url, port=port, venue=venue.sessions["hub"].address)
    )
    hubs.append(start_hub())
    streaming = asyncio.create_task(stream())
    try:
        await eventually(lambda: len(hubs) > kills, 100)
    finally:
        streaming.cancel()
    # The last order follows all the others, so whatever was doubled has arrived before its fill.
    await client.sessions["hub"].send(order("last", header={128: "VENUE"}))
    await eventually(lambda: fills[-1][11] == "last", 60)
    assert [each[11] for each in orders] == [each[11] for each in fills] == [*sent, "last"]
    assert "gap detected" in hubs[-1].output
    assert rejects == [[], []]
