"""A reject from the far side finds the origin, under the origin's own number."""

import pytest

from fixengine.events import RejectReceived
from tests.gateway.hubs import quiet
from tests.gateway.test_routing import FIXT, old_order, order
from tests.support import eventually, record, report


@pytest.mark.parametrize(
    ("reject", "expected"),
    [
        ("35=j|45=2|372=D|380=2|58=Unknown symbol", "380=2|58=Unknown symbol"),
        ("35=j|128=CLIENT|45=2|372=D|379=A1|380=1", "380=1|58=Rejected by VENUE"),
        ("35=3|45=2|371=38|373=5|58=Odd lot", "380=0|58=Odd lot (SessionRejectReason 5, RefTagID 38)"),
        ("35=j|45=2|372=D|380=4|1137=9|58=Invalid itself", "380=4|58=Invalid itself"),
        ("35=3|45=2|25016=-2010|58=Invalid itself", "380=0|58=Invalid itself"),
        ("35=3|128=CLIENT|45=2", "380=0|58=Rejected by VENUE"),
        ("35=3|128=MEMBER-7|45=2", "380=0|58=Rejected by VENUE"),
    ],
)
async def test_a_reject_reaches_the_origin_once(network, reject, expected):
    hub, client, venue = await network.star()
    heard = record(hub, RejectReceived)
    await quiet(client, client, client)
    await client.send(order("129=FLOOR"))
    await venue.expect("35=D|34=2")
    await venue.send(reject)
    await client.expect(f"35=j|45=5|372=D|379=A1|115=VENUE|116=FLOOR|128=!|{expected}")
    await eventually(lambda: heard)
    await quiet(client, venue)


async def test_a_reject_behind_a_gap_that_is_never_replayed_reaches_the_origin(network):
    hub, client, venue = await network.star()
    await client.send(order())
    await venue.expect("35=D|34=2")
    venue.skip()
    await venue.send("35=3|45=2|58=Odd lot")
    await venue.expect("35=2|7=2")
    venue.drop()
    await eventually(lambda: not hub.sessions["venue"].logged_on)
    await venue.logon()
    await venue.expect("35=2|7=2")
    await venue.send("35=4|34=2|43=Y|123=Y|36=5")
    await client.expect("35=j|45=2|379=A1|58=Odd lot")


async def test_each_client_gets_only_its_own_rejects(network):
    hub = await network.hub(one={"routes_to": "venue"}, two={"routes_to": "venue"}, venue={})
    one, two, venue = [await network.firm(hub, name) for name in ("one", "two", "venue")]
    for firm in (one, two):
        await firm.send(order())
        await venue.expect("35=D")
    await venue.send("35=3|45=3|58=second", "35=3|45=2|58=first")
    await one.expect("35=j|45=2|58=first")
    await two.expect("35=j|45=2|58=second")


@pytest.mark.parametrize(
    ("version", "sent", "expected"),
    [
        ("FIX.4.4", order, "35=j|380=0|58=Tick (BusinessRejectReason 18)"),
        ("FIX.5.0SP2", order, "35=j|380=18|58=Tick"),
        ("FIX.4.1", old_order, "35=3|58=Tick (BusinessRejectReason 18)"),
    ],
)
async def test_the_reject_is_in_the_origins_version(network, version, sent, expected):
    _, client, venue = await network.star(client={"version": version}, venue=FIXT)
    await client.send(sent())
    await venue.expect("35=D")
    await venue.send("35=j|45=2|372=D|380=18|58=Tick")
    await client.expect(f"{expected}|45=2")


async def test_a_reject_of_the_hubs_own_message_stays_at_the_hub(network):
    hub, client, venue = await network.star()
    handled = record(hub, "j")
    await hub.sessions["venue"].send(report())
    await venue.expect("35=8|34=2")
    await venue.send("35=3|45=2", "35=3|45=99", "35=j|45=2|372=8|380=3")
    await eventually(lambda: handled)
    await quiet(client, venue)


async def test_a_reject_that_names_no_known_message_is_routed_without_its_number(network):
    _, client, venue = await network.star(venue={"store_messages": False})
    await client.send(order())
    await venue.expect("35=D")
    await venue.send("35=j|128=CLIENT|45=2|372=D|379=A1|380=2")
    await client.expect("35=j|45=!|379=A1|380=2|115=VENUE")


async def test_a_reject_is_never_answered_with_a_reject(network):
    hub, client, venue = await network.star()
    heard = record(hub, RejectReceived)
    await venue.send("35=j|128=NOBODY|372=D|380=2", "35=j|128=CLIENT|372=D|379=A1|380=2")
    await client.expect("35=j|34=2")
    await client.send("35=3|45=2")
    await eventually(lambda: len(heard) == 3)
    await quiet(venue)


async def test_a_reject_waits_in_the_store_for_an_origin_that_is_off_line(network):
    hub, client, venue = await network.star()
    await client.send(order())
    await venue.expect("35=D")
    client.drop()
    await eventually(lambda: not hub.sessions["client"].logged_on)
    await venue.send("35=3|45=2")
    await quiet(venue)
    await client.logon()
    await client.expect("35=j|43=!|45=2")


async def test_a_number_from_before_the_origins_reset_is_not_quoted(network):
    hub, client, venue = await network.star()
    await client.send(order())
    await venue.expect("35=D")
    client.drop()
    await eventually(lambda: not hub.sessions["client"].logged_on)
    client.next_out = 1
    await client.logon("141=Y")
    await client.send(order(cl_ord_id="LIVE"))
    await venue.expect("35=D|34=3")
    await venue.send("35=3|45=2")
    await client.expect("35=j|45=!|379=A1")


async def test_a_reject_for_a_removed_session_is_logged(network, logs):
    hub, client, venue = await network.star()
    await client.send(order())
    await venue.expect("35=D")
    client.drop()
    await hub.remove_session("client")
    await venue.send("35=3|45=2")
    await eventually(lambda: any(entry["event"] == "reject not passed on" for entry in logs))


async def test_a_reject_finds_the_origin_after_a_restart(network, store):
    hub, client, venue = await network.star(store=store)
    await quiet(client)
    await client.send(order())
    await venue.expect("35=D|34=2")
    client.drop()
    venue.drop()
    await eventually(lambda: not any(session.logged_on for session in hub.sessions.values()))
    await hub.stop()
    # Under other names, since the store knows a session by its FIX identity.
    hub = await network.hub(
        store=store, buy={"target_comp_id": "CLIENT", "routes_to": "sell"}, sell={"target_comp_id": "VENUE"}
    )
    for firm in (client, venue):
        await firm.connect(hub.sessions["buy"].address)
        await firm.logon()
    await venue.send("35=j|45=2|372=D|380=2")
    await client.expect("35=j|45=3|379=A1|380=2")
