"""One hub: what it forwards, and what it refuses."""

import asyncio

import pytest

from fixengine.events import Disconnected, RejectSent
from tests.gateway.hubs import hang_up, hops, quiet
from tests.support import eventually, order_text, record, resent, stamp

FIXT = {"version": "FIX.5.0SP2"}
FILL = "37=O1|11=A1|17=E1|150=F|39=2|55=ZED|54=1|151=0|14=100|6=9.5"


def order(header="", cl_ord_id="A1"):
    return order_text(cl_ord_id, f"128=VENUE|{header}")


def old_order(header=""):
    """Valid in FIX 4.0 and 4.1."""
    return f"35=D|128=VENUE|{header}|11=A1|21=1|55=ZED|54=1|38=100|40=1"


async def test_an_order_goes_to_the_venue_and_its_fill_comes_back(network):
    hub, client, venue = await network.star()
    handled = record(hub, "*")
    await quiet(client, client)
    await client.send(order("50=DESK|142=LDN|129=FLOOR|145=FRA|97=Y"))
    leg = await venue.expect("35=D|34=2|49=HUB|56=VENUE|115=CLIENT|116=DESK|144=LDN|57=FLOOR|143=FRA|97=Y")
    assert not {50, 142, 128, 129, 145, 43} & set(leg.header)
    assert hops(leg) == [("HUB", 4)]
    await venue.send(f"35=8|50=FLOOR|128=CLIENT|129=DESK|{FILL}")
    fill = await client.expect("35=8|49=HUB|115=VENUE|116=FLOOR|57=DESK|128=!|11=A1")
    assert hops(fill) == [("HUB", 2)]
    assert not handled


async def test_the_body_is_passed_on_byte_for_byte(network):
    _, client, venue = await network.star(client={"allow": {"unknown_user_tags": True}})
    body = b"55=ZED|9001=x|40=1|38=0100.50|453=1|448=P|447=D|452=1|54=1|354=6|355=\xe9\x0158=z|11=A1|60=%b|"
    body = (body % stamp().encode()).replace(b"|", b"\x01")
    await client.send(b"35=D\x01128=VENUE\x01347=UTF-8\x01" + body)
    assert bytes(await venue.expect("35=D|347=UTF-8"))[:-7].endswith(b"\x01" + body)


@pytest.mark.parametrize("precision", [0, 3, 9])
async def test_the_hop_has_the_sending_time_of_its_own_message(network, precision):
    _, client, venue = await network.star(venue={"timestamp_precision": precision}, **FIXT)
    await client.send(*[order()] * 20)
    for _ in range(20):
        leg = await venue.expect("35=D")
        assert leg.hops[0]["HopSendingTime"] == leg.header["SendingTime"]


async def test_the_hop_has_the_comp_id_of_the_outgoing_session_and_earlier_hops_stay(network):
    _, client, venue = await network.star(venue={"sender_comp_id": "MEMBER"})
    await client.send(order("627=2|628=OMS|629=20270104-09:00:00|630=77|628=EMS"))
    leg = await venue.expect("35=D|49=MEMBER")
    first, second, ours = (dict(hop.items()) for hop in leg.hops)
    assert (first, second) == ({628: "OMS", 629: "20270104-09:00:00", 630: "77"}, {628: "EMS"})
    assert ours[628] == "MEMBER"


@pytest.mark.parametrize(
    ("client", "venue", "sent", "expected"),
    [
        ("FIX.4.4", "FIX.5.0SP2", order, "8=FIXT.1.1|1128=6|627=1"),
        ("FIX.4.2", "FIX.5.0SP2", order, "8=FIXT.1.1|1128=4|627=1"),
        ("FIX.5.0", "FIX.5.0SP2", order, "8=FIXT.1.1|1128=7|627=1"),
        ("FIX.5.0SP2", "FIX.5.0SP2", order, "8=FIXT.1.1|1128=!|627=1"),
        ("FIX.5.0SP2", "FIX.5.0SP2", lambda: order("1128=5"), "8=FIXT.1.1|1128=5"),
        ("FIX.5.0SP2", "FIX.4.4", lambda: order("1128=6"), "8=FIX.4.4|1128=!|627=1"),
        ("FIX.4.3", "FIX.4.3", order, "8=FIX.4.3|627=1"),
        ("FIX.4.2", "FIX.4.2", order, "8=FIX.4.2|627=!"),
        ("FIX.5.0SP2", "FIX.4.2", lambda: order("1128=4|627=1|628=OMS"), "8=FIX.4.2|1128=!|627=!|628=!"),
        ("FIX.4.1", "FIX.4.1", lambda: old_order("142=LDN"), "8=FIX.4.1|144=LDN|627=!"),
        ("FIX.4.0", "FIX.4.0", lambda: old_order("50=DESK|129=FLOOR"), "8=FIX.4.0|116=DESK|57=FLOOR"),
        ("FIX.5.0", "FIX.4.0", lambda: old_order("1128=2|142=LDN|145=FRA"), "8=FIX.4.0|142=!|143=!|144=!"),
    ],
)
async def test_a_message_keeps_its_version(network, client, venue, sent, expected):
    _, client, venue = await network.star(client={"version": client}, venue={"version": venue})
    await client.send(sent())
    await venue.expect(f"35=D|115=CLIENT|128=!|11=A1|{expected}")


async def test_a_resent_order_that_the_hub_never_saw_goes_on_as_new(network):
    _, client, venue = await network.star()
    client.skip()
    await client.send(order(cl_ord_id="A2"))
    await client.expect("35=2|7=2")
    await client.send(resent(order(), 2), resent(order(cl_ord_id="A2"), 3))
    assert hops(await venue.expect("35=D|11=A1|43=!|122=!")) == [("HUB", 2)]
    await venue.expect("35=D|11=A2")
    await quiet(client, venue)


@pytest.mark.parametrize("header", ["", "128=HUB"])
async def test_a_message_for_the_hub_itself_goes_to_its_handler(network, header):
    hub, client, venue = await network.star()
    handled = record(hub, "D")
    await client.send(order_text(header=header))
    await eventually(lambda: handled)
    await quiet(venue)


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("128=NOBODY", "380=6|58=No route to NOBODY"),
        ("128=OTHER", "380=6|58=No route to OTHER"),
        ("128=CLIENT", "380=6|58=No route to CLIENT"),
        ("128=VENUE|115=RIVAL", "380=6|58=OnBehalfOfCompID(115) is accepted only from a trusted hub"),
        ("128=CLOSED", "380=7|58=CLOSED is not available|115=CLOSED"),
        ("128=VENUE|627=1|628=HUB", "380=0|58=Routing loop: the message has already passed through HUB"),
        ("128=VENUE|627=2|628=A|628=B", "380=0|58=Too many hops on the way to VENUE: the limit is 2"),
        ("128=OLD", "380=0|58=The route to OLD carries only FIX.4.2, and this message's version is FIX.4.4"),
    ],
)
async def test_a_message_that_cannot_go_on_is_refused(network, header, expected):
    hub = await network.hub(
        client={"routes_to": ["venue", "closed", "old"]},
        venue={"max_hops": 2},
        other={},
        closed={},
        old={"version": "FIX.4.2"},
    )
    refusals = record(hub, RejectSent)
    client, venue, other = [await network.firm(hub, name) for name in ("client", "venue", "other")]
    await client.send(order_text(header=header), order("627=1|628=A", "A2"))
    await client.expect(f"35=j|45=2|372=D|379=A1|{expected}")
    await venue.expect("35=D|11=A2")
    await quiet(other)
    assert [event.message[11] for event in refusals] == ["A1"]


async def test_a_session_without_routes_is_told_that_it_has_none(network):
    _, client, venue = await network.star(client={"routes_to": []})
    await client.send(order())
    await client.expect("35=j|380=6")
    await quiet(venue)


@pytest.mark.parametrize(
    ("version", "sent", "expected"),
    [("FIX.4.2", order, "35=j|380=0"), ("FIX.4.1", old_order, "35=3"), ("FIX.4.0", old_order, "35=3")],
)
async def test_older_versions_get_the_cause_as_text(network, version, sent, expected):
    hub = await network.hub(version=version, client={"routes_to": "venue"}, venue={})
    client = await network.firm(hub, "client")
    await client.send(sent(), sent().replace("VENUE", "NOBODY"))
    await client.expect(f"{expected}|45=2|58=VENUE is not available")
    await client.expect(f"{expected}|45=3|58=No route to NOBODY")


async def test_only_a_trusted_hub_may_name_the_origin(network):
    _, client, venue = await network.star(client={"trusted_hub": True})
    await client.send(order("50=ROUTER|115=FUND|116=DESK"))
    await venue.expect("35=D|115=FUND|116=DESK|50=!")
    await venue.send(f"35=8|128=CLIENT|116=FORGED|144=FORGED|{FILL}")
    await client.expect("35=8|115=VENUE|116=!|144=!")


async def test_a_session_that_queues_gets_its_orders_as_new_when_it_logs_on(network):
    hub = await network.hub(client={"routes_to": "venue"}, venue={"queue_offline": True})
    client = await network.firm(hub, "client")
    await client.send(order())
    await quiet(client)
    await asyncio.sleep(0.01)  # So that the time of leaving differs from that of routing.
    venue = await network.firm(hub, "venue")
    leg = await venue.expect("35=D|34=2|43=!|115=CLIENT")
    assert leg.hops[0]["HopSendingTime"] == leg.header["SendingTime"]
    await quiet(client)


async def test_of_several_sessions_to_a_firm_the_named_desk_or_one_that_is_up_is_chosen(network):
    same = {"target_comp_id": "VENUE"}
    hub = await network.hub(
        client={"routes_to": ["down", "main", "bonds"]},
        down=same | {"sender_comp_id": "HUB2"},
        main=same,
        bonds=same | {"target_sub_id": "BONDS"},
    )
    client, main, bonds = [await network.firm(hub, name) for name in ("client", "main", "bonds")]
    await client.send(order("129=BONDS", "A1"), order("129=FX", "A2"), order("", "A3"))
    await bonds.expect("35=D|11=A1|57=BONDS")
    await main.expect("35=D|11=A2|57=FX")
    await main.expect("35=D|11=A3|57=!")


async def test_a_message_too_large_for_the_venue_is_refused(network):
    hub = await network.hub(client={"routes_to": "venue"}, venue={})
    client = await network.firm(hub, "client")
    venue = await network.stranger(hub.sessions["venue"].address, "VENUE")
    await venue.logon("383=1000")
    await client.send(f"{order()}|58={'x' * 1000}")
    assert "MaxMessageSize" in (await client.expect("35=j|380=0"))[58]


async def test_a_stuck_client_is_dropped_and_the_others_get_their_fills(network):
    hub = await network.hub(
        venue={"routes_to": ["stuck", "client"]},
        stuck={"write_timeout": 0.2, "max_write_buffer_size": 65536},
        client={},
    )
    dropped = record(hub, Disconnected)
    venue, client, stuck = [await network.firm(hub, name) for name in ("venue", "client", "stuck")]

    async def flood():
        sent = 0
        while not dropped:
            await venue.send(f"35=8|128=STUCK|{FILL}|58={'x' * 100_000}")
            await asyncio.sleep(0)
            sent += 1
        await venue.send(f"35=8|128=CLIENT|{FILL}", f"35=8|128=NOBODY|{FILL}")
        return sent

    flooding = asyncio.create_task(flood())
    await client.expect("35=8|115=VENUE")
    assert "0.2 s" in dropped[0].reason and not hub.sessions["stuck"].logged_on
    refused = 0
    while (await venue.expect("35=j"))[380] == "7":
        refused += 1
    # Each fill was written, or waits for the client's next logon, or was refused.
    written = hub.sessions["stuck"].next_out - 2
    stuck.drop()
    await stuck.logon()
    waited = await flooding - written - refused
    for _ in range(waited):
        await stuck.expect("35=8|43=!")
    await quiet(stuck)
    assert refused and waited


async def test_messages_addressed_alike_follow_the_sessions_as_they_come_and_go(network):
    same = {"target_comp_id": "VENUE"}
    hub = await network.hub(
        client={"routes_to": ["main", "spare"]}, main=same, spare=same | {"sender_comp_id": "HUB2"}
    )
    client, main, spare = [await network.firm(hub, name) for name in ("client", "main", "spare")]
    await client.send(order(cl_ord_id="A1"))
    await main.expect("35=D|11=A1")
    await hang_up(hub, main=main)
    await client.send(order(cl_ord_id="A2"))
    await spare.expect("35=D|11=A2")
    await hub.remove_session("spare")
    await hub.remove_session("main")
    await client.send(order(cl_ord_id="A3"))
    await client.expect("35=j|379=A3")
    await hub.add_session("main", same | {"header_fields": {"SenderSubID": "GATE"}})
    main = await network.stranger(hub.sessions["main"].address, "VENUE")
    await main.logon("141=Y")
    await client.send(order(cl_ord_id="A4"), order("50=DESK", "A5"))
    await main.expect("35=D|11=A4|50=GATE|116=!")
    await main.expect("35=D|11=A5|50=GATE|116=DESK")
