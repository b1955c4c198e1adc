"""A number means something only in its period."""

import asyncio

import pytest

from fixengine.cli import main
from fixengine.events import SetAside
from fixengine.store import indexer
from tests.gateway.hubs import come_back, fill, hang_up, kept_for_later, make_hub, quiet, reset
from tests.gateway.test_routing import order
from tests.store.test_migration import unpack_hub
from tests.support import eventually, record, resent, stamp

QUEUES = {"queue_offline": True}


@pytest.fixture(params=["recent", "indexed"], autouse=True)
def where_messages_are_found(request, monkeypatch):
    monkeypatch.setattr(indexer, "DELAY", 0 if request.param == "indexed" else 600)


async def two_clients(network, store="memory:"):
    """ONE's order A1 is number 2 at the venue. The venue's fills wait in a hook until the event is set."""
    out = {"routes_to": "venue"}
    venue = {"routes_to": ["one", "two"], "handler_timeout": 0.01}
    hub = await network.hub(store=store, one=out, two=out, venue=venue)
    go_on = asyncio.Event()

    @hub.before_route
    async def hold_fills(session, message):
        if message.msg_type == "8":
            await go_on.wait()

    one, two, venue = [await network.firm(hub, name) for name in ("one", "two", "venue")]
    await one.send(order())
    await venue.expect("35=D|34=2")
    return hub, one, two, venue, go_on


async def new_period_with_an_order(hub, venue, client):
    await hang_up(hub, venue=venue)
    await reset(venue)
    await client.send(order(cl_ord_id="B1"))
    await venue.expect("35=D|34=2|11=B1")


@pytest.mark.parametrize("resets", [1, 3])
async def test_a_reject_that_is_handled_after_a_reset_finds_the_order_of_its_own_period(
    network, store, resets
):
    hub, one, two, venue, go_on = await two_clients(network, store)
    await venue.send(fill("ONE"), "35=3|45=2")
    await quiet(venue)
    for _ in range(resets):
        await new_period_with_an_order(hub, venue, two)
    go_on.set()
    await one.expect("35=8")
    await one.expect("35=j|45=2|379=A1")
    await quiet(two)


async def test_a_reject_that_crosses_our_reset_finds_its_order(network):
    hub, one, two, venue, _ = await two_clients(network)
    resetting = asyncio.create_task(hub.sessions["venue"].set_sequence(1, 1))
    await venue.send(f"35=0|112={(await venue.expect('35=1'))[112]}")
    await venue.expect("35=A|141=Y")
    await venue.send("35=3|45=2", "35=A|34=1|98=0|108=30|141=Y")
    await resetting
    await one.expect("35=j|45=2|379=A1")
    await quiet(two)


async def test_a_number_that_was_not_yet_used_names_nothing(network):
    hub, one, two, venue, go_on = await two_clients(network)
    await new_period_with_an_order(hub, venue, one)
    await venue.send(fill("ONE"), "35=3|45=4")
    await quiet(venue)
    await two.send(order(cl_ord_id="LATER"))
    await venue.expect("35=D|34=4")
    go_on.set()
    await one.expect("35=8")
    await quiet(venue, one, two)


@pytest.mark.parametrize(
    ("reject", "expected"),
    [
        ("35=j|45=2|372=D|379=A1|380=2", "45=2|379=A1"),
        ("35=j|128=ONE|45=2|372=D|379=A1|380=2", "45=2|379=A1"),
        ("35=j|128=ONE|45=2|372=D|380=2", "45=!"),
    ],
)
async def test_a_venue_that_quotes_an_old_number_after_its_reset(network, reject, expected):
    hub, one, two, venue, _ = await two_clients(network)
    await new_period_with_an_order(hub, venue, two)
    await venue.send(reject)
    await one.expect(f"35=j|{expected}")
    await quiet(two)


async def test_a_venue_may_quote_an_id_of_its_own(network):
    hub, one, two, venue, _ = await two_clients(network)
    await new_period_with_an_order(hub, venue, two)
    await hang_up(hub, venue=venue)
    await reset(venue)
    await one.send(order().replace("38=100", "38=7"))
    await venue.expect("35=D|34=2")
    # It is also the quantity of the order that had this number in the period before.
    await venue.send("35=j|45=2|372=D|379=100|380=2")
    await one.expect("35=j|45=3|379=100")
    await quiet(two)


async def test_a_client_may_name_its_usual_venue_on_a_reject_of_anothers_fill(network):
    hub = await network.hub(client={"routes_to": ["venue", "other"]}, venue={}, other={"routes_to": "client"})
    client, venue, other = [await network.firm(hub, name) for name in hub.sessions]
    await other.send(fill())
    await client.expect("35=8|34=2")
    await client.send("35=3|128=VENUE|45=2")
    await other.expect("35=j|45=2")
    await quiet(venue)


async def test_an_order_that_is_routed_after_its_origins_reset_has_no_number(network):
    hub, client, venue = await network.star(client={"handler_timeout": 0.01})
    go_on = asyncio.Event()

    @hub.before_route
    async def slowly(session, message):
        await go_on.wait()

    await client.send(order())
    await quiet(client)
    await reset(client)
    await client.send(order(cl_ord_id="LIVE"))
    go_on.set()
    await venue.expect("35=D|34=2|11=A1")
    await venue.expect("35=D|34=3|11=LIVE")
    await venue.send("35=3|45=2", "35=3|45=3")
    await client.expect("35=j|45=!|379=A1")
    await client.expect("35=j|45=2|379=LIVE")


@pytest.mark.parametrize("hook", [False, True])
async def test_after_a_crash_only_what_the_application_sees_takes_a_commit_of_its_own(network, hook):
    hub, client, venue = await network.star()
    pipeline = hub.sessions["venue"]._endpoint.latest
    pipeline.ledger.deaths.recovering = True
    if hook:

        @hub.before_route
        async def check(session, message):
            pass

    before = hub._store().last_commit
    await venue.send(*(resent(fill(cl_ord_id=n), n + 2) for n in range(50)))
    for n in range(50):
        await client.expect(f"35=8|11={n}")
    assert (hub._store().last_commit - before >= 50) == hook


async def command(*words):
    assert await asyncio.to_thread(main, ["store", *map(str, words)]) == 0


@pytest.mark.parametrize("by", ["set_sequence", "command"])
async def test_after_an_operator_lowers_the_inbound_number(network, tmp_path, by):
    """A waiting reject loses its number, and what the peer replays may have been forwarded."""
    hub, client, venue = await network.star(store=(url := f"sqlite:{tmp_path}/hub.db"))
    await client.send(order(), order(cl_ord_id="A2"))
    await venue.expect("35=D|34=2")
    await venue.expect("35=D|34=3")
    await hang_up(hub, client=client)
    await venue.send("35=3|45=2")
    await quiet(venue)
    await hang_up(hub, venue=venue)
    if by == "set_sequence":
        await hub.sessions["client"].set_sequence(next_in=2)
    await hub.stop()
    if by == "command":
        await command("set", url, "FIX.4.4:HUB->CLIENT", "--next-in", 2)
    await hub.start()
    client.next_out = 2
    await come_back(hub, venue, client)
    await client.expect("35=j|45=!|379=A1")
    await venue.send("35=3|45=3")
    await client.expect("35=j|45=!|379=A2")
    await client.send(resent(order(), 3))
    await venue.expect("35=D|11=A1|97=Y")


async def restored(network, tmp_path):
    """The backup has the order A1. The store that it replaces had also forwarded A2."""
    hub, client, venue = await network.star(store=(url := f"sqlite:{tmp_path}/hub.db"))
    await client.send(order())
    await venue.expect("35=D|34=2")
    await command("backup", url, tmp_path / "backup.db")
    await client.send(order(cl_ord_id="A2"))
    await venue.expect("35=D|34=3")
    await hang_up(hub, client=client, venue=venue)
    await hub.stop()
    await command("restore", tmp_path / "backup.db", url)
    await command("set", url, "FIX.4.4:HUB->VENUE", "--next-out", 4)
    await hub.start()
    await come_back(hub, venue, client)
    await client.expect("35=2|7=3")
    return hub, client, venue


async def test_after_a_restore_a_possible_duplicate_goes_on_as_a_possible_resend(network, tmp_path):
    hub, client, venue = await restored(network, tmp_path)
    await client.send(resent(order(cl_ord_id="A2"), 3), order(cl_ord_id="A3"))
    await venue.expect("35=D|11=A2|97=Y|43=!")
    await venue.expect("35=D|11=A3|97=!")
    # An hour later, a message that was first sent then cannot have been forwarded by the lost store.
    wall_ns = hub._roster.clock.wall_ns
    hub._roster.clock.wall_ns = lambda: wall_ns() + 3600 * 10**9
    await client.send(order(f"43=Y|52={stamp(3600)}|122={stamp(3590)}", "A4"))
    await venue.expect("35=D|11=A4|97=!")


async def test_after_a_restore_an_older_number_alone_is_not_trusted(network, tmp_path):
    _, client, venue = await restored(network, tmp_path)
    await venue.send("35=3|45=2|58=Which?", "35=j|45=2|372=D|379=A1|380=2")
    await client.expect("35=j|45=!|379=A1|380=2")


async def test_a_restore_sets_aside_the_rejects_that_waited_for_an_absent_session(network, tmp_path, logs):
    hub, client, venue = await network.star(store=(url := f"sqlite:{tmp_path}/hub.db"))
    await client.send(order())
    await venue.expect("35=D")
    client.drop()
    await hub.remove_session("client")
    await venue.send("35=3|45=2")
    await kept_for_later(logs, 1)
    await hub.sessions["venue"].flush()
    await command("backup", url, tmp_path / "backup.db")
    await hang_up(hub, venue=venue)
    await hub.stop()
    await command("restore", tmp_path / "backup.db", url)
    hub = make_hub(store=url, client={})
    aside = record(hub, SetAside)
    await come_back(await network.start(hub), client)
    assert [event.message[379] for event in await eventually(lambda: aside)] == ["A1"]
    await quiet(client)


@pytest.mark.parametrize("end", ["stopped", "killed"])
async def test_a_reject_finds_its_origin_in_a_store_of_format_1(network, tmp_path, end):
    unpack_hub(end, tmp_path / "hub.db")
    hub = await network.hub(store=f"sqlite:{tmp_path}/hub.db", fund={"routes_to": "venue"}, venue=QUEUES)
    fund, venue = [await network.stranger(hub.sessions[name].address, name.upper()) for name in hub.sessions]
    for firm, session in zip((fund, venue), hub.sessions.values(), strict=True):
        firm.next_out = session.next_in
        await firm.logon()
    await venue.send("35=3|45=6", "35=3|45=2")
    await fund.expect("35=j|45=3|379=K4")
    await fund.expect("35=j|45=!|379=K0")
