"""Each routed message is written once, or its origin is told."""

import asyncio
from contextlib import suppress

import pytest

from fixengine import Engine
from fixengine.events import Expired, NumbersReset, SetAside
from fixengine.session import dispatcher
from tests.gateway.hubs import come_back, fill, hang_up, kept_for_later, make_hub, quiet, reset
from tests.gateway.test_routing import old_order, order
from tests.support import eventually, record

QUEUES = {"queue_offline": True}
# One message in ten seconds, and the Logon has taken the first.
CONGESTED = {"rate_limit": 0.1}


def orders(*ids):
    return [order(cl_ord_id=each) for each in ids]


@pytest.mark.parametrize("keys", [{}, {"reset_on_logon": True}, {"store_messages": False}])
async def test_fills_for_an_absent_client_outlast_its_reset_and_a_restart(network, store, keys):
    hub, client, venue = await network.star(client=QUEUES | keys, store=store)
    resets = record(hub, NumbersReset)
    await hang_up(hub, client=client)
    await venue.send(*(fill(cl_ord_id=f"A{n}") for n in range(5)))
    await quiet(venue)
    await hang_up(hub, venue=venue)
    await hub.stop()
    await hub.start()
    client.next_out = 1
    await come_back(hub, client, fields="141=Y")
    for n in range(5):
        await client.expect(f"35=8|34={n + 2}|11=A{n}|43=!|97=!")
    await quiet(client)
    assert resets and not any(event.unsent for event in resets)


async def test_no_fill_is_lost_or_doubled_while_a_connected_client_resets(network):
    _, client, venue = await network.star()
    await venue.send(*(fill(cl_ord_id=n) for n in range(400)))
    client.next_out = 1
    await client.send("35=A|98=0|108=30|141=Y")
    await venue.send(*(fill(cl_ord_id=n) for n in range(400, 800)))
    got = [await client.expect() for _ in range(801)]
    assert [each[11] for each in got if each.msg_type == "8"] == [str(n) for n in range(800)]
    await quiet(client, venue)


async def test_an_order_that_waits_when_the_period_ends_goes_back(network, store):
    hub, client, venue = await network.star(venue=QUEUES, store=store)
    expired = record(hub, Expired)
    await hang_up(hub, venue=venue)
    await client.send(order("50=DESK|129=FLOOR"), order(cl_ord_id="A2"))
    await quiet(client)
    await reset(venue)
    await client.expect("35=j|45=2|372=D|379=A1|380=7|115=VENUE|116=FLOOR|128=!")
    await client.expect("35=j|45=3|379=A2|58=VENUE is not available: its numbers were reset first")
    await quiet(client, venue)
    assert not expired


async def test_a_session_that_resets_at_logon_is_sent_no_late_order(network):
    hub, client, venue = await network.star(venue=QUEUES | {"reset_on_logon": True})
    await hang_up(hub, venue=venue)
    await client.send(order())
    await client.expect("35=j|45=2|380=7|58=VENUE is not available")


@pytest.mark.parametrize("keys", [{}, QUEUES | {"reset_on_logon": True}, {"store_messages": False}])
async def test_when_a_session_drops_its_waiting_orders_go_back_and_its_reports_stay(network, store, keys):
    hub, client, venue = await network.star(venue=CONGESTED | keys, store=store)
    await client.send(order(), fill("VENUE", "REPORT"), order(cl_ord_id="A2"))
    await quiet(client)
    await hang_up(hub, venue=venue)
    await client.expect("35=j|45=2|379=A1|380=7|58=VENUE is not available")
    await client.expect("35=j|45=4|379=A2|380=7")
    await hang_up(hub, client=client)
    await hub.stop()
    hub = await network.hub(store=store, client={"routes_to": "venue"}, venue=keys)
    venue.next_out = 1
    await come_back(hub, venue, fields="141=Y")
    await come_back(hub, client)
    await venue.expect("35=8|11=REPORT")
    await quiet(client, venue)


async def test_an_order_with_a_number_that_never_left_goes_back_and_is_not_replayed(network, monkeypatch):
    # Both orders must be handled before a commit, also on a busy machine.
    monkeypatch.setattr(dispatcher, "_TIME_SLICE", 600)
    hub, client, venue = await network.star()
    line = hub.sessions["venue"]._endpoint.latest.line

    @hub.before_route
    async def cut_the_line_before_the_commit(session, message):
        if message[11] == "A2":
            line.connection.abort("cut")

    await client.send(*orders("A1", "A2"))
    refused = {(await client.expect("35=j|380=7"))[379] for _ in range(2)}
    assert refused == {"A1", "A2"}
    venue.drop()
    assert (await venue.logon()).seq_num == 3
    await venue.send("35=2|7=2|16=2")
    await venue.expect("35=4|34=2|36=3")
    await quiet(client, venue)


async def test_an_order_that_may_have_been_written_is_neither_sent_anew_nor_refused(network):
    hub, client, venue = await network.star()
    await client.send(order())
    await venue.expect("35=D")
    await hang_up(hub, venue=venue)
    await reset(venue)
    await quiet(venue, client)


async def test_what_before_resend_withholds_goes_back(network):
    hub, client, venue = await network.star(venue=QUEUES)

    @hub.before_resend
    async def wanted(session, message):
        return message[11] == "FRESH"

    await hang_up(hub, venue=venue)
    await client.send(*orders("STALE", "FRESH"), fill("VENUE"))
    await quiet(client)
    await venue.logon()
    await venue.expect("35=D|11=FRESH")
    await client.expect("35=j|45=2|379=STALE|380=0|58=Not sent to VENUE: withheld by HUB")
    await client.expect("35=j|45=4|372=8")
    await quiet(client, venue)


async def test_a_returned_order_has_the_id_that_its_origin_gave_it(network):
    hub, client, venue = await network.star(venue=QUEUES)

    @hub.before_route
    async def rename(session, message):
        message[11] = f"HUB-{message[11]}"

    await client.send(order())
    await venue.expect("35=D|11=HUB-A1")
    await venue.send("35=j|45=2|372=D|379=HUB-A1|380=2")
    await client.expect("35=j|45=2|379=A1|380=2")
    await hang_up(hub, venue=venue)
    await client.send(order(cl_ord_id="A2"))
    await quiet(client)
    await reset(venue)
    await client.expect("35=j|45=3|379=A2|380=7")


async def test_a_full_outbox_refuses_orders_and_sets_reports_aside(network):
    hub, client, venue = await network.star(client=QUEUES | {"max_outbox_size": 300})
    aside = record(hub, SetAside)
    await hang_up(hub, client=client)
    await venue.send(fill(cl_ord_id="A1"), fill(cl_ord_id="A2"), order().replace("VENUE", "CLIENT"))
    await venue.expect("35=j|45=4|380=7|58=CLIENT is not available: too much is waiting for it")
    await eventually(lambda: aside)
    assert [(event.message[11], "outbox" in event.reason) for event in aside] == [("A2", True)]
    await client.logon()
    await client.expect("35=8|11=A1")
    [entry] = [entry async for entry in hub.journal.read(failed=True)]
    await hub.journal.redeliver(entry)
    await client.expect("35=8|11=A2|97=Y")
    await quiet(client, venue)


async def test_a_routed_reject_waits_even_for_a_firm_that_does_not_queue(network):
    hub, client, venue = await network.star()
    await hang_up(hub, client=client)
    await venue.send("35=j|128=CLIENT|372=D|379=A1|380=2")
    await quiet(venue)
    await client.logon()
    await client.expect("35=j|379=A1|380=2")


async def test_a_routed_reject_brings_back_any_templates_session_or_is_set_aside(network, store):
    clients = {"target_comp_id": "CLIENT*", "password": "plum"}
    hub = await network.hub(store=store, venue={"routes_to": "clients"}, templates={"clients": clients})
    client = await network.stranger(hub.sessions["venue"].address, "CLIENT")
    await client.logon("554=plum")
    client.drop()
    await hub.remove_session("clients:CLIENT")
    aside, venue = record(hub, SetAside), await network.firm(hub, "venue")
    await venue.send("35=j|128=CLIENT|372=D|379=A1|380=2", "35=j|128=CLIENT-2|372=D|379=A2|380=2")
    await eventually(lambda: aside)
    assert [(event.message[379], event.reason) for event in aside] == [("A2", "CLIENT-2 is not available")]
    await client.logon("554=plum")
    await client.expect("35=j|379=A1")


async def test_a_routed_reject_that_is_withheld_is_reported_and_not_answered(network):
    hub, client, venue = await network.star()
    expired = record(hub, Expired)

    @hub.before_resend
    async def nothing(session, message):
        return False

    await hang_up(hub, client=client)
    await venue.send("35=j|128=CLIENT|372=D|379=A1|380=2")
    await quiet(venue)
    await client.logon()
    assert (await eventually(lambda: expired))[0].message[379] == "A1"
    await quiet(client, venue)


@pytest.mark.parametrize("how", ["refused", "returned", "rejected"])
async def test_an_origin_that_has_left_is_told_after_its_reset(network, how):
    hub, client, venue = await network.star(venue=QUEUES)
    held, gone = asyncio.Event(), asyncio.Event()

    @hub.before_route
    async def check(session, message):
        held.set()
        await gone.wait()
        return how != "refused"

    if how == "returned":
        await hang_up(hub, venue=venue)
    await client.send(order())
    await held.wait()
    await hang_up(hub, client=client)
    gone.set()
    if how == "returned":
        await reset(venue)
    elif how == "rejected":
        await venue.expect("35=D")
        await venue.send("35=3|45=2")
    await quiet(venue)
    await reset(client)
    await client.expect("35=j|34=2|45=!|379=A1")
    await quiet(client)


@pytest.mark.parametrize("restart", [False, True])
async def test_an_origin_without_a_session_is_told_when_it_is_added_again(network, store, logs, restart):
    hub = await network.hub(store=store, venue=QUEUES)
    keys = {"target_comp_id": "CLIENT", "routes_to": "venue"}
    await hub.add_session("client", keys)
    client, venue = await network.firm(hub, "client"), await network.firm(hub, "venue")
    await client.send(order())
    await venue.expect("35=D")
    await hang_up(hub, venue=venue)
    await client.send(order("129=FLOOR", "A2"))
    await quiet(client)
    client.drop()
    await hub.remove_session("client")
    await venue.logon()
    await venue.expect("35=D|11=A2")
    await venue.send("35=3|45=2|371=38|58=Größe", "35=j|45=4|372=D|380=2")
    await kept_for_later(logs, 2)
    if restart:
        await hang_up(hub, venue=venue)
        await hub.stop()
        await hub.start()
    await hub.add_session("client", keys)
    await come_back(hub, client)
    await client.expect("35=j|45=2|379=A1|58=Größe (RefTagID 38)|115=VENUE")
    await client.expect("35=j|45=3|379=A2|380=2|116=FLOOR")
    await quiet(client)


async def test_the_orders_that_wait_for_a_removed_session_go_back(network):
    hub, client, venue = await network.star(venue=QUEUES)
    await hang_up(hub, venue=venue)
    await client.send(order())
    await quiet(client)
    await hub.remove_session("venue")
    await client.expect("35=j|45=2|380=7")


async def test_they_go_back_too_if_the_removal_has_run_out_of_time(network):
    settings = make_hub(client={"routes_to": "venue"}, venue=CONGESTED).settings
    hub = await network.start(Engine(settings.model_copy(update={"stop_timeout": 0.05})))
    client, venue = await network.firm(hub, "client"), await network.firm(hub, "venue")
    await client.send(*orders(*range(300)))
    await quiet(client)
    await hub.remove_session("venue")
    # While our Logout waits, the rate limit lets a few through.
    written = 0
    with suppress(AssertionError):
        while await venue.expect(f"35=D|11={written}"):
            written += 1
    assert written < 100
    for n in range(written, 300):
        await client.expect(f"35=j|379={n}|380=7")


async def test_orders_for_a_templates_firm_go_back_after_a_restart_though_it_stays_away(network, store):
    def start(**keys):
        venues = {"target_comp_id": "VEN*", "target_sub_id": "*", "password": "plum"} | keys
        return network.hub(store=store, client={"routes_to": "venues"}, templates={"venues": venues})

    hub = await start(**QUEUES)
    client, venue = (
        await network.firm(hub, "client"),
        await network.stranger(hub.sessions["client"].address, "VENUE"),
    )
    venue._ids[50] = "A/B:%"
    await venue.logon("554=plum")
    await hang_up(hub, **{"venues:VENUE/A/B:%": venue})
    await client.send(order())
    await quiet(client)
    await hang_up(hub, client=client)
    await hub.stop()
    await come_back(await start(), client)
    await client.expect("35=j|45=2|379=A1|380=7")


async def test_an_id_comes_back_in_the_bytes_that_its_origin_sent(network):
    _, client, venue = await network.star(venue={"encoding": "latin-1"})
    await client.send(order(cl_ord_id="Größe€"))
    await venue.expect("35=D")
    await venue.send("35=3|45=2")
    assert (await client.expect("35=j|45=2"))[379] == "Größe€"


async def test_orders_left_at_a_stop_go_back_at_a_start_that_no_longer_queues(network, store):
    clients = {"target_comp_id": "CLIENT", "password": "plum", "routes_to": "venue"} | QUEUES
    hub = await network.hub(store=store, venue=QUEUES, templates={"clients": clients})
    client = await network.stranger(hub.sessions["venue"].address, "CLIENT")
    await client.logon("554=plum")
    await client.send(order())
    await quiet(client)
    await hang_up(hub, **{"clients:CLIENT": client})
    await hub.stop()
    # A start waits for the resets that are due, and those wait for what goes back.
    venue = {"reset_on_disconnect": True, "handler_timeout": 600}
    hub = await network.hub(store=store, venue=venue, templates={"clients": clients})
    await come_back(hub, client, fields="554=plum")
    await client.expect("35=j|45=2|379=A1|380=7")


async def test_before_fix_42_a_reject_that_cannot_quote_a_number_is_reported_as_expired(network):
    hub, client, venue = await network.star(version="FIX.4.1")
    expired = record(hub, Expired)
    await client.send(old_order())
    await venue.expect("35=D")
    await hang_up(hub, client=client)
    await venue.send("35=3|45=2|58=No")
    await quiet(venue)
    await reset(client)
    await quiet(client)
    await eventually(lambda: expired)
    assert expired[0].message[58] == "No"


async def test_a_refusal_goes_ahead_of_the_answer_to_a_logout(network):
    _, client, _ = await network.star()
    await client.send(order().replace("VENUE", "NOBODY"), "35=5")
    await client.expect("35=j|380=6")
    await client.expect("35=5")
