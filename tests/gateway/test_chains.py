"""CLIENT - NEAR - FAR - VENUE."""

import pytest

from fixengine import BusinessReject
from tests.gateway.hubs import hops, quiet
from tests.gateway.test_routing import FILL, order
from tests.support import eventually, order_text


async def chain(network, version="FIX.4.4", between="FIX.4.4", **far_keys):
    near, far = await network.hub("NEAR", version=version), await network.hub("FAR", version=version)
    await near.add_session("client", {"target_comp_id": "CLIENT", "routes_to": "far"})
    await far.add_session("venue", {"target_comp_id": "VENUE", "routes_to": "near"})
    await network.link(
        near,
        far,
        {"version": between, "firms_behind": ["VENUE", "GHOST"], "routes_to": "client"},
        {"version": between, "firms_behind": "CLIENT", "routes_to": "venue"} | far_keys,
    )
    client = await network.firm(near, "client")
    await quiet(client, client)  # So that no two legs have the same number.
    return far, client, await network.firm(far, "venue")


@pytest.mark.parametrize("between", ["FIX.4.4", "FIX.5.0SP2"])
async def test_each_hub_adds_a_hop_and_the_ends_stay_named(network, between):
    _, client, venue = await chain(network, between=between)
    await client.send(order("50=DESK|129=FLOOR|97=Y"))
    leg = await venue.expect("8=FIX.4.4|35=D|49=FAR|115=CLIENT|116=DESK|57=FLOOR|128=!|129=!|97=Y|1128=!")
    assert hops(leg) == [("NEAR", 4), ("FAR", 2)]
    await venue.send(f"35=8|128=CLIENT|129=DESK|{FILL}")
    assert hops(await client.expect("35=8|49=NEAR|115=VENUE|57=DESK|128=!")) == [("FAR", 2), ("NEAR", 2)]


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.4"])
@pytest.mark.parametrize("reject", ["35=3|45=3|58=No", "35=j|128=CLIENT|45=3|372=D|380=0|58=No"])
async def test_the_venues_reject_passes_both_hubs(network, version, reject):
    _, client, venue = await chain(network, version, version)
    await quiet(venue)
    await client.send(order())
    await venue.expect("35=D|34=3")
    await venue.send(reject)
    await client.expect("35=j|45=4|372=D|379=A1|58=No|115=VENUE|128=!")
    await quiet(client, venue)


async def test_the_far_hubs_refusals_reach_the_origin(network):
    far, client, venue = await chain(network)

    @far.before_route
    async def check(session, message):
        if message[11] == "BIG":
            raise BusinessReject(0, "Over the limit")

    venue.drop()
    await eventually(lambda: not far.sessions["venue"].logged_on)
    await client.send(order_text(header="128=GHOST"), order(), order(cl_ord_id="BIG"))
    await client.expect("35=j|45=4|380=6|58=No route to GHOST")
    await client.expect("35=j|45=5|380=7|58=VENUE is not available")
    await client.expect("35=j|45=6|380=0|58=Over the limit|379=BIG")


async def test_a_hub_that_is_not_trusted_cannot_pass_on_others_orders(network):
    _, client, venue = await chain(network, trusted_hub=False)
    await client.send(order())
    await client.expect("35=j|45=4|380=6")
    await quiet(venue)


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.4.2"])
async def test_a_ring_of_hubs_ends_in_one_reject(network, version):
    ring = [await network.hub(name, version=version) for name in "ABC"]
    await ring[0].add_session("client", {"target_comp_id": "CLIENT", "routes_to": "b"})
    for index, after_next in enumerate("cab"):
        await network.link(
            ring[index], ring[(index + 1) % 3], {"firms_behind": "VENUE"}, {"routes_to": after_next}
        )
    client = await network.firm(ring[0], "client")
    # The same message twice is no loop, so each goes round once.
    for seq_num in (2, 3):
        await client.send("35=H|128=VENUE|11=A1|55=ZED|54=1")
        await client.expect(f"35=j|45={seq_num}|58=Routing loop: the message has already passed through A")
    assert ring[0].sessions["b"].next_out == 4
    await quiet(client)
