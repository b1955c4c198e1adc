"""Ids come from the session, and a message for one desk never reaches another."""

import pytest

from tests.gateway.hubs import come_back, fill, hang_up, quiet
from tests.gateway.test_routing import FIXT, old_order, order
from tests.support import order_text

DESK = {"target_sub_id": "A", "target_location_id": "LDN"}
ANYTHING = {"check_comp_id": False, "allow": {"unvalidated": True}}
DESKS = {"target_comp_id": "FUND", "target_sub_id": "*", "password": "plum", "routes_to": "venue"}


def values(message, tag):
    return [
        field.partition(b"=")[2].decode()
        for field in bytes(message).split(b"\x01")
        if field.startswith(b"%d=" % tag)
    ]


async def desk(network, hub, sub_id):
    firm = await network.stranger(hub.sessions["venue"].address, "FUND")
    firm._ids[50] = sub_id
    await firm.logon("554=plum")
    return firm


@pytest.mark.parametrize(
    ("keys", "header", "after_body"),
    [
        ({}, "50=B|142=NYC", ""),
        ({}, "50=!|142=!", ""),
        ({}, "116=B|144=NYC", ""),
        ({"check_comp_id": False}, "49=RIVAL", ""),
        ({"allow": {"empty_values": True}}, "115=|116=B|50=", ""),
        ({"allow": {"header_after_body": True}}, "", "116=B"),
        (ANYTHING, "50=A|50=B|115=|115=RIVAL", "0116=B|142=NYC"),
    ],
)
@pytest.mark.parametrize("hook", [False, True])
async def test_fixed_ids_are_forwarded_whatever_the_header_says(network, keys, header, after_body, hook):
    hub, client, venue = await network.star(client=DESK | keys)
    seen = []
    if hook:

        @hub.before_route
        async def check(session, message):
            seen.append([message.header.get(tag) for tag in (49, 50, 142, 116)])

    await client.send(f"{order(header)}|{after_body}")
    leg = await venue.expect("35=D")
    expected = {49: ["HUB"], 115: ["CLIENT"], 116: ["A"], 144: ["LDN"], 50: [], 142: []}
    assert {tag: values(leg, tag) for tag in expected} == expected
    assert seen == [["CLIENT", "A", "LDN", None]] * hook


async def test_the_ids_that_a_templates_logon_fixed_are_forwarded_and_others_pass(network):
    hub = await network.hub(venue={"routes_to": "desks"}, templates={"desks": DESKS})
    a, venue = await desk(network, hub, "A"), await network.firm(hub, "venue")
    await a.send(order("50=B|142=NYC"))
    await venue.expect("35=D|115=FUND|116=A|144=NYC")


async def test_a_trusted_hubs_ids_pass(network):
    _, client, venue = await network.star(client=DESK | {"trusted_hub": True})
    await client.send(order("115=FUND|116=B"), order("50=C"))
    await venue.expect("35=D|115=FUND|116=B|144=!|50=!")
    await venue.expect("35=D|115=CLIENT|116=C")


@pytest.mark.parametrize(
    ("client", "venue", "stray"),
    [
        ({"version": "FIX.4.0"}, {}, "144=NYC"),
        ({"version": "FIX.4.0"}, {}, "143=NYC"),
        ({}, {"header_fields": {9001: "OURS"}}, "9001=THEIRS"),
        ({}, {"header_fields": {9001: "OURS"}}, "453=2|448=P|9001=THEIRS|448=Q"),
    ],
)
async def test_an_id_cannot_be_slipped_through_in_the_body(network, client, venue, stray):
    allow = {"allow": {"unknown_tags": True, "unknown_user_tags": True}}
    sent = old_order() if client else order()
    _, client, venue = await network.star(client=client | allow, venue=FIXT | venue | allow)
    await client.send(f"{sent}|{stray}")
    assert (await client.expect("45=2"))[58].endswith("belongs in the header")
    await quiet(venue)


async def test_a_client_cannot_override_the_destinations_ids(network):
    ours = {"sender_sub_id": "MEMBER", "target_location_id": "FRA"}
    fields = {"header_fields": {"OnBehalfOfSubID": "HOUSE", 9001: "OURS"}}
    allow = {"allow": {"unknown_user_tags": True}}
    _, client, venue = await network.star(client=allow, venue=ours | fields | allow)
    await client.send(order("9001=THEIRS|50=DESK|57=X|143=Y|129=FLOOR"), order("145=NYC"))
    leg = await venue.expect("35=D")
    expected = {50: ["MEMBER"], 143: ["FRA"], 116: ["HOUSE"], 9001: ["OURS"], 57: ["FLOOR"]}
    assert {tag: values(leg, tag) for tag in expected} == expected
    await client.expect("35=j|45=3|380=6|58=No route to VENUE, desk NYC")
    await quiet(venue)


async def test_the_hook_may_still_set_ids(network):
    hub, client, venue = await network.star(client=DESK, venue={"target_sub_id": "MAIN"})

    @hub.before_route
    async def as_the_house(session, message):
        message.header[115], message.header[57] = "HOUSE", "BLOCK"

    await client.send(order("116=FORGED"))
    await venue.expect("35=D|115=HOUSE|116=!|57=BLOCK|50=!")


@pytest.mark.parametrize("keys", [{"target_sub_id": "B"}, {"header_fields": {57: "B"}}])
async def test_a_fill_for_another_desk_is_refused(network, keys):
    _, client, venue = await network.star(client=keys)
    await venue.send(fill(header="129=A"), fill(header="129=B"), fill())
    await venue.expect("35=j|45=2|380=6|58=No route to CLIENT, desk A")
    for _ in range(2):
        await client.expect("35=8|57=B")
    await quiet(client)


@pytest.mark.parametrize("whole_firm", [{}, {"firm": {"target_comp_id": "FUND", "sender_sub_id": "X"}}])
async def test_after_a_restart_a_desk_is_brought_back_though_another_is_logged_on(network, store, whole_firm):
    templates, routes = {"desks": DESKS | {"queue_offline": True}}, {"routes_to": ["desks", *whole_firm]}
    hub = await network.hub(store=store, venue=routes, templates=templates, **whole_firm)
    a, b, venue = (
        await desk(network, hub, "A"),
        await desk(network, hub, "B"),
        await network.firm(hub, "venue"),
    )
    await hang_up(hub, venue=venue, **{"desks:FUND/A": a, "desks:FUND/B": b})
    await hub.stop()
    hub = await network.hub(store=store, venue=routes, templates=templates, **whole_firm)
    await come_back(hub, venue)
    await come_back(hub, b, fields="554=plum")
    await venue.send(fill("FUND", header="129=A"), fill("FUND", header="129=C"))
    await venue.expect("35=j|45=4|116=C|380=7")
    await come_back(hub, a, fields="554=plum")
    await a.expect("35=8|57=A")
    await quiet(a, b)


async def test_a_known_desk_that_does_not_queue_is_not_stood_in_for_by_its_firm(network):
    firm = {"target_comp_id": "FUND", "sender_sub_id": "X"}
    hub = await network.hub(venue={"routes_to": ["desks", "firm"]}, firm=firm, templates={"desks": DESKS})
    (await desk(network, hub, "A")).drop()
    await hub.remove_session("desks:FUND/A")
    firm, venue = await network.firm(hub, "firm"), await network.firm(hub, "venue")
    await venue.send(fill("FUND", header="129=A"), fill("FUND", header="129=UNKNOWN"))
    await venue.expect("35=j|45=2|380=7")
    await firm.expect("35=8|57=UNKNOWN")


async def test_each_client_reaches_its_own_of_many_sessions_to_one_firm(network):
    venues = {f"v{n}": {"target_comp_id": "VENUE", "sender_sub_id": f"S{n}"} for n in range(5)}
    hub = await network.hub(client={"routes_to": ["v3", "other"]}, other={}, **venues)
    client, venue = await network.firm(hub, "client"), await network.firm(hub, "v3")
    await client.send(order("129=FLOOR"))
    await venue.expect("35=D|50=S3|57=FLOOR")


async def test_a_session_that_is_removed_leaves_no_trace_in_the_routes(network):
    hub = await network.hub(client={"routes_to": "venue"}, venue={"target_sub_id": "A"})
    await hub.remove_session("venue")
    await hub.remove_session("client")
    await hub.add_session("client", {"target_comp_id": "CLIENT", "routes_to": "other"})
    await hub.add_session("other", {"target_comp_id": "VENUE", "target_sub_id": "A"})
    client, venue = await network.firm(hub, "client"), await network.firm(hub, "other")
    await client.send(order_text(header="128=VENUE|129=A"))
    await venue.expect("35=D|57=A")
