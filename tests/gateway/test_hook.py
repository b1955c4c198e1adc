"""@engine.before_route."""

import asyncio

import pytest

from fixengine import BusinessReject, Message
from tests.gateway.hubs import hops, quiet
from tests.gateway.test_routing import order
from tests.support import eventually, report


async def test_the_hook_sees_the_message_as_it_came_and_can_change_it(network):
    hub, client, venue = await network.star()
    seen = []

    @hub.before_route
    async def book(session, message):
        seen.append((session.name, message.header[49], message.header[128], message.seq_num))
        await asyncio.sleep(0.01 * (len(seen) == 1))
        message["Account"] = "OMNIBUS"
        del message["HandlInst"]

    await client.send(order(), order(cl_ord_id="A2"))
    assert hops(await venue.expect("35=D|11=A1|1=OMNIBUS|21=!|115=CLIENT")) == [("HUB", 2)]
    await venue.expect("35=D|11=A2")
    assert seen == [("client", "CLIENT", "VENUE", 2), ("client", "CLIENT", "VENUE", 3)]


async def test_the_hook_can_choose_another_of_the_allowed_routes(network):
    hub = await network.hub(client={"routes_to": ["venue", "backup"]}, venue={}, backup={}, other={})
    client, backup, other = [await network.firm(hub, name) for name in ("client", "backup", "other")]

    @hub.before_route
    async def divert(session, message):
        message.header["DeliverToCompID"] = message["ClOrdID"]

    await client.send(order(cl_ord_id="BACKUP"), order(cl_ord_id="OTHER"))
    await backup.expect("35=D|11=BACKUP|128=!")
    await client.expect("35=j|45=3|380=6|115=VENUE")
    await quiet(other)


def refuse(message):
    raise BusinessReject(2, "Restricted list")


def rename_and_refuse(message):
    message[11] = "HUB-1"
    return False


@pytest.mark.parametrize(
    ("act", "expected", "logged"),
    [
        (refuse, "380=2|58=Restricted list", False),
        (rename_and_refuse, "380=0|58=Refused by HUB", False),
        (lambda message: message["Price"], "380=5", True),
        (lambda message: 1 / 0, "380=4|58=Not forwarded: application not available", True),
        (lambda message: Message("D", {11: "B1"}), "380=4", True),
        (lambda message: message.header.__delitem__(128), "380=4", True),
        (lambda message: message.__setitem__("Side", "sideways"), "380=0|58=*", False),
        (lambda message: message.__setitem__("Text", "a\x0138=999"), "380=0|58=*", False),
    ],
)
async def test_a_refused_or_spoilt_message_stays_at_the_hub(network, logs, act, expected, logged):
    hub, client, venue = await network.star()

    @hub.before_route
    async def check(session, message):
        return act(message) if message[11] == "A1" else True

    await client.send(order(), order(cl_ord_id="A2"))
    await client.expect(f"35=j|45=2|379=A1|{expected}")
    await venue.expect("35=D|11=A2|34=2")
    assert any(entry["event"] == "before_route failed" for entry in logs) == logged


async def test_the_origin_is_told_even_if_the_hook_sent_something_before_it_failed(network):
    hub, client, venue = await network.star()

    @hub.before_route
    async def check(session, message):
        await session.send(report())
        raise RuntimeError

    await client.send(order())
    await client.expect("35=8")
    await client.expect("35=j|380=4")
    await quiet(venue)


async def test_a_firm_that_leaves_while_the_hook_waits_is_not_available(network):
    hub, client, venue = await network.star()

    @hub.before_route
    async def check(session, message):
        venue.drop()
        await eventually(lambda: not hub.sessions["venue"].logged_on)

    await client.send(order())
    await client.expect("35=j|380=7")
