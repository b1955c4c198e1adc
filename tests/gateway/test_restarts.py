"""A firm that queues off line misses no fill while its hub stops, or after it has started again."""

import asyncio

from fixengine import Engine, Settings
from fixengine.testing import Counterparty
from tests.support import eventually, order_text

FILL = "35=8|128={}|37=O1|17=E1|150=0|39=0|55=ZED|54=1|151=100|14=0|6=0"


def make_hub(tmp_path, **clients):
    template = {"target_comp_id": "CLIENT-*", "password": "plum", "routes_to": "venue", "queue_offline": True}
    return Engine(
        Settings(
            store=f"sqlite:{tmp_path}/hub.db",
            defaults={"sender_comp_id": "HUB", "version": "FIX.4.4", "listen": "127.0.0.1:0"},
            sessions={"venue": {"target_comp_id": "VENUE", "routes_to": "clients"}},
            templates={"clients": template | clients},
        )
    )


def firm(comp_id):
    return Counterparty(sender_comp_id=comp_id, target_comp_id="HUB")


async def log_on(peer, hub):
    await peer.connect(hub.sessions["venue"].address)
    return await peer.logon("554=plum")


async def test_a_templates_firm_gets_what_came_for_it_since_a_restart(tmp_path):
    async with firm("CLIENT-1") as one, firm("CLIENT-2") as two, firm("VENUE") as venue:
        async with make_hub(tmp_path, logout_timeout=0.01) as hub:
            for peer in (one, two, venue):
                await log_on(peer, hub)
            await two.send(order_text(header="128=VENUE"))
            await venue.expect("35=D|34=2")
            venue.drop()
        async with make_hub(tmp_path, logout_timeout=0.01) as hub:
            await log_on(venue, hub)
            await venue.send(FILL.format("CLIENT-1"), "35=j|45=2|372=D|380=2", FILL.format("CLIENT-3"))
            await venue.expect("35=j|380=7|58=CLIENT-3 is not available")
            assert sorted(hub.sessions) == ["clients:CLIENT-1", "clients:CLIENT-2", "venue"]
            for peer, expected in ((one, "35=8|115=VENUE"), (two, "35=j|45=2|380=2")):
                await log_on(peer, hub)
                await peer.expect(f"{expected}|43=!")
            venue.drop()


async def test_a_fill_for_a_desk_brings_back_the_session_of_its_whole_firm(tmp_path):
    keys = {"target_sub_id": "*", "optional_ids": True, "logout_timeout": 0.01}
    async with firm("CLIENT-1") as client, firm("VENUE") as venue:
        async with make_hub(tmp_path, **keys) as hub:
            await log_on(client, hub)
        async with make_hub(tmp_path, **keys) as hub:
            await log_on(venue, hub)
            await venue.send(FILL.format("CLIENT-1|129=FX"))
            await eventually(lambda: "clients:CLIENT-1" in hub.sessions)
            await log_on(client, hub)
            await client.expect("35=8|57=FX")
            venue.drop()


async def test_a_fill_that_crosses_the_hubs_logout_is_queued(tmp_path):
    async with firm("CLIENT-1") as client, firm("VENUE") as venue, make_hub(tmp_path) as hub:
        await log_on(client, hub)
        await log_on(venue, hub)
        session = hub.sessions["clients:CLIENT-1"]
        client.drop()
        await eventually(lambda: not session.logged_on)
        stopping = asyncio.create_task(hub.stop())
        await venue.expect("35=5")
        await venue.send(FILL.format("CLIENT-1"), "35=5")
        await stopping
        async with hub:
            await log_on(client, hub)
            await client.expect("35=8|115=VENUE")
            client.drop()
