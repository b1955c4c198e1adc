"""What a template must never allow."""

from tests.gateway.hubs import come_back, fill, hang_up, quiet
from tests.gateway.test_routing import order
from tests.gateway.test_sessions import LOGON, admitted, gateway
from tests.support import eventually


async def test_a_template_that_nothing_authenticates_admits_nobody(network):
    hub, address = await gateway(network, password=False)
    client = await network.stranger(address, "CLIENT-1")
    await client.send(LOGON)
    await client.expect_disconnect()
    assert list(hub.sessions) == ["venue"]


async def test_nor_does_a_session_that_was_brought_back_for_it(network, store):
    hub, address = await gateway(network, store)
    assert await admitted(network, address, ["CLIENT-1"]) == 1
    await hub.stop()
    hub, address = await gateway(network, store, password=False, queue_offline=True)
    await (await network.firm(hub, "venue")).send(fill("CLIENT-1"))
    await eventually(lambda: "clients:CLIENT-1" in hub.sessions)
    client = await network.stranger(address, "CLIENT-1")
    await client.send(LOGON.replace("35=A", "35=A|34=9"))
    await client.expect_disconnect()


async def test_a_logon_gets_the_session_that_a_fill_brought_back_meanwhile(network):
    hub, address = await gateway(network, queue_offline=True)
    client, venue = await network.stranger(address, "CLIENT-1"), await network.firm(hub, "venue")
    await client.logon("554=plum-42")
    client.drop()
    await hub.remove_session("clients:CLIENT-1")

    @hub.authenticate
    async def slowly(session, logon):
        await venue.send(fill("CLIENT-1"))
        return bool(await eventually(lambda: "clients:CLIENT-1" in hub.sessions))

    await client.logon("554=plum-42")
    await client.expect("35=8")


async def test_a_template_does_not_take_the_place_of_a_session_that_is_added_at_each_start(network, store):
    hub, _ = await gateway(network, store, queue_offline=True)
    await hub.add_session("own", {"target_comp_id": "CLIENT-1", "routes_to": "venue"})
    client, venue = await network.firm(hub, "own"), await network.firm(hub, "venue")
    await client.send(order())
    await venue.expect("35=D")
    client.drop()
    await hub.remove_session("own")
    await hang_up(hub, venue=venue)
    await hub.stop()
    hub = await network.hub(store=store, venue={"routes_to": "other"}, other={})
    await come_back(hub, venue)
    await venue.send("35=3|45=2")
    await quiet(venue)
    await hub.stop()
    hub, _ = await gateway(network, store, queue_offline=True)
    await hub.add_session("own", {"target_comp_id": "CLIENT-1"})
    await come_back(hub, client)
    await client.expect("35=j|45=2")


async def test_the_limit_holds_while_a_slow_store_loads_the_sessions(network, postgres):
    hub, address = await gateway(network, postgres.url, max_sessions=2)
    assert await admitted(network, address, [f"CLIENT-{n}" for n in range(5)]) == 2
    assert len(hub.sessions) == 3
