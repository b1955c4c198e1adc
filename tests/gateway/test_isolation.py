"""No peer holds up another. Each obstacle here lasts longer than the test would wait."""

import asyncio

import pytest

from fixengine import Message
from fixengine.events import SetAside
from tests.gateway.hubs import fill, hang_up, quiet
from tests.gateway.test_routing import order
from tests.support import eventually, order_text, record, resent

CONGESTED = {"rate_limit": 0.01, "heartbeat": 600}


async def triangle(network, other=None, venue=None):
    out = {"routes_to": "venue"}
    venue = {"routes_to": ["client", "other"]} | (venue or {})
    hub = await network.hub(client=out, other=out | (other or {}), venue=venue)
    firms = [await network.stranger(hub.sessions[name].address, name.upper()) for name in hub.sessions]
    for firm in firms:
        firm.timeout = 10
        await firm.logon("108=600")
    return hub, *firms


def hold_replays(hub):
    """Returns the event that a replay has begun, and the one that lets it go on."""
    replaying, go_on = asyncio.Event(), asyncio.Event()

    @hub.before_resend
    async def slowly(session, message):
        replaying.set()
        await go_on.wait()

    return replaying, go_on


def outbox_size(hub, name):
    return hub.sessions[name]._endpoint.latest.ledger.outbox.waiting.extent.size


async def test_a_rate_limited_client(network):
    _, client, other, venue = await triangle(network, other=CONGESTED)
    await other.send(order())
    await venue.expect("35=D|34=2")
    await venue.send(*[fill("OTHER")] * 200, "35=3|45=2", fill())
    await client.expect("35=8")


async def test_a_client_that_reads_nothing(network):
    hub, client, other, venue = await triangle(network, other={"write_timeout": 600})
    for n in range(200):
        await venue.send(f"{fill('OTHER', n)}|58={'x' * 100_000}")
    await venue.send(fill())
    await client.expect("35=8")
    # They wait in the store, where a crash cannot make them pass for written.
    assert hub.sessions["other"]._endpoint.latest.line.connection.unwritten_size < 2**20
    for n in range(200):
        await other.expect(f"35=8|11={n}")


async def test_a_client_in_a_replay(network):
    hub, client, other, venue = await triangle(network)
    replaying, go_on = hold_replays(hub)
    await venue.send(fill("OTHER", "OLD"))
    await other.expect("35=8")
    await other.send("35=2|7=2|16=0")
    await replaying.wait()
    await venue.send(fill("OTHER", "NEW"), fill())
    await client.expect("35=8")
    go_on.set()
    await other.expect("35=8|11=OLD|43=Y")
    await other.expect("35=8|11=NEW|43=!")


async def test_a_venue_that_cannot_be_sent_our_rejects_and_replies_yet(network):
    hub, client, _, venue = await triangle(network, venue=CONGESTED)

    @hub.on("B")
    async def answer(session, news):
        return Message("B", {148: "Noted", 33: [{58: "x"}]})

    await venue.send(fill("NOBODY"), "35=8|128=OTHER", order_text(), "35=B|148=Open|33=1|58=x", fill())
    await client.expect("35=8")


async def test_a_peer_that_never_reads_its_refusals_is_stopped_by_its_own_limits(network):
    hub, client, other, venue = await triangle(network, other=CONGESTED | {"max_queue_size": 1000})
    await other.send(*[order().replace("VENUE", "NOBODY")] * 50, order(cl_ord_id="BEHIND"))
    await client.send(order())
    await venue.expect("35=D|11=A1")
    await quiet(venue)
    assert 0 < outbox_size(hub, "other") < 1500


@pytest.mark.parametrize("flood", ["orders", "reports", "rejects"])
async def test_a_flood_neither_fills_the_venues_outbox_for_others_nor_stops_its_fills(network, flood):
    hub, client, other, venue = await triangle(network, venue=CONGESTED | {"max_outbox_size": 20_000})
    aside = record(hub, SetAside)
    await other.send(order())
    await venue.send(fill("OTHER"))
    await other.expect("35=8|34=2")
    await other.send(*[{"orders": order(), "reports": fill("VENUE"), "rejects": "35=3|45=2"}[flood]] * 300)
    await (other.expect("35=j|380=7") if flood == "orders" else eventually(lambda: aside))
    await client.send(order())
    await quiet(client)
    assert 17_000 < outbox_size(hub, "venue") <= 20_000
    await venue.send(*[fill("NOBODY")] * 50, fill())
    await client.expect("35=8")


async def test_clients_take_turns_at_a_congested_venue(network):
    hub, client, other, venue = await triangle(network)
    replaying, go_on = hold_replays(hub)
    await client.send(order(cl_ord_id="FIRST"))
    await venue.expect("35=D")
    await venue.send("35=2|7=2|16=0")
    await replaying.wait()
    await other.send(*(order(cl_ord_id=n) for n in range(3000)))
    await quiet(other)
    # Our Reject waits behind all of those, and keeps nobody else there.
    await venue.send("35=8|128=OTHER", fill())
    await client.expect("35=8")
    await client.send(order(cl_ord_id="C1"), order(cl_ord_id="C2"))
    await quiet(client)
    go_on.set()
    ids = [(await venue.expect("35=D"))[11] for _ in range(3003)]
    assert ids == ["FIRST", "0", "C1", "1", "C2", *map(str, range(2, 3000))]
    await venue.expect("35=3")


async def test_what_waited_off_line_leaves_in_the_order_in_which_it_came(network):
    hub, client, other, venue = await triangle(network, venue={"queue_offline": True})
    await hang_up(hub, venue=venue)
    for firm, ids in ((other, "AB"), (client, "C")):
        await firm.send(*(order(cl_ord_id=each) for each in ids))
        await quiet(firm)
    await venue.logon()
    assert [(await venue.expect("35=D"))[11] for _ in range(3)] == ["A", "B", "C"]


async def test_a_peers_long_replay_is_read_in_pieces_and_whole(network):
    _, client, other, venue = await triangle(network)
    await client.send(order(cl_ord_id="TRAFFIC"))
    await venue.expect("35=D")
    await other.send(*(resent(order(cl_ord_id=n), n + 2) for n in range(1000)))
    await venue.expect("35=D|11=0")
    await client.send(order(cl_ord_id="LIVE"))
    ids = [(await venue.expect("35=D"))[11] for _ in range(1000)]
    assert ids[-1] != "LIVE"
    assert [each for each in ids if each != "LIVE"] == [str(n) for n in range(1, 1000)]
