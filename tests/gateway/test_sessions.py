"""Sessions that come and go while the engine runs."""

import asyncio

import pytest

from fixengine import NotLoggedOn, SettingsError
from fixengine.testing import Counterparty
from tests.gateway.hubs import make_hub, quiet
from tests.gateway.test_routing import FILL, order
from tests.support import acknowledge, eventually, order_text, report

CLIENTS = {"target_comp_id": "CLIENT-*", "password": "plum-42"}
LOGON = "35=A|98=0|108=30|554=plum-42"


async def test_an_added_acceptor_and_initiator_use_the_engines_handlers(network):
    hub = await network.hub(first={})
    orders = acknowledge(hub)
    first = await network.firm(hub, "first")
    await hub.add_session("second", {"target_comp_id": "SECOND"})
    second = await network.firm(hub, "second")
    third = await network.firms.enter_async_context(
        Counterparty(sender_comp_id="THIRD", target_comp_id="HUB")
    )
    session = await hub.add_session("third", {"target_comp_id": "THIRD", "connect": await third.listen()})
    await third.logon()
    for firm in (first, second, third):
        await firm.send(order_text())
        await firm.expect("35=8")
    assert len(orders) == 3 and hub.sessions["third"] is session


async def test_a_removed_session_logs_out_and_comes_back_with_its_numbers(network):
    hub = await network.hub(client={"logout_timeout": 30}, other={})
    client, other = await network.firm(hub, "client"), await network.firm(hub, "other")
    session, address = hub.sessions["client"], hub.sessions["client"].address
    await session.send(report())
    removal = asyncio.create_task(hub.remove_session("client"))
    await client.expect("35=8|34=2")
    await client.expect("35=5|34=3")
    await client.send("35=5")
    await removal
    assert list(hub.sessions) == ["other"]
    with pytest.raises(NotLoggedOn):
        await session.send(report())
    await client.connect(address)
    await client.send("35=A|34=3|98=0|108=30")
    await client.expect_disconnect()
    await quiet(other)

    await hub.add_session("client", {"target_comp_id": "CLIENT"})
    assert (await client.logon()).seq_num == 4
    await client.send("35=2|7=2|16=2")
    await client.expect("35=8|34=2|43=Y")


async def test_removing_the_last_session_on_an_address_frees_it(network, programs):
    hub, port = await network.hub(), programs.port()
    await hub.add_session("client", {"target_comp_id": "CLIENT", "listen": f"127.0.0.1:{port}"})
    await hub.remove_session("client")
    with pytest.raises(ConnectionRefusedError):
        await asyncio.open_connection("127.0.0.1", port)


async def test_a_handler_can_remove_its_own_session(network):
    hub = await network.hub(client={})

    @hub.on("D")
    async def last_order(session, message):
        await hub.remove_session(session.name)
        return report()

    client = await network.firm(hub, "client")
    await client.send(order_text())
    await client.expect("35=8")
    await client.expect("35=5")
    await eventually(lambda: not hub.sessions)


@pytest.mark.parametrize(
    ("name", "keys", "cause"),
    [
        ("client", {"target_comp_id": "NEW"}, "already the name"),
        ("new", {"target_comp_id": "CLIENT"}, "same FIX session"),
        ("new", {"target_comp_id": "NEW", "hartbeat": 5}, "did you mean heartbeat"),
    ],
)
async def test_a_wrong_session_is_refused_and_changes_nothing(network, name, keys, cause):
    hub = await network.hub(client={})
    client = await network.firm(hub, "client")
    with pytest.raises(SettingsError, match=cause):
        await hub.add_session(name, keys)
    assert list(hub.sessions) == ["client"]
    await quiet(client)


async def test_routes_follow_the_sessions(network):
    hub = await network.hub()
    await hub.add_session("client", {"target_comp_id": "CLIENT", "routes_to": "venue"})
    client = await network.firm(hub, "client")
    await client.send(order())
    await client.expect("35=j|380=6")
    await hub.add_session("venue", {"target_comp_id": "VENUE"})
    venue = await network.firm(hub, "venue")
    await client.send(order())
    await venue.expect("35=D")
    venue.drop()
    await hub.remove_session("venue")
    await hub.add_session("venue", {"target_comp_id": "RIVAL"})
    await client.send(order())
    await client.expect("35=j|380=6")


async def gateway(network, store="memory:", **template):
    """A hub whose clients come from a template, and its address."""
    clients = CLIENTS | {"routes_to": "venue"} | template
    hub = await network.hub(store=store, venue={"routes_to": "clients"}, templates={"clients": clients})
    return hub, hub.sessions["venue"].address


async def test_a_template_makes_a_session_that_routes_both_ways(network):
    hub, address = await gateway(network)
    venue = await network.firm(hub, "venue")
    await venue.send(f"35=8|128=CLIENT-1|{FILL}")
    await venue.expect("35=j|380=7")
    client = await network.stranger(address, "CLIENT-1")
    await client.logon("554=plum-42")
    assert hub.sessions["clients:CLIENT-1"].logged_on
    await client.send(order())
    leg = await venue.expect("35=D|115=CLIENT-1")
    await venue.send(f"35=8|128=CLIENT-1|{FILL}", f"35=3|45={leg.seq_num}")
    await client.expect("35=8|56=CLIENT-1|115=VENUE")
    await client.expect("35=j|45=2")


@pytest.mark.parametrize(
    ("comp_id", "logon"),
    [("OTHER-1", LOGON), ("CLIENT-1", LOGON.replace("plum", "pear")), ("CLIENT-1", "35=A|98=0|108=30")],
)
async def test_a_logon_that_does_not_match_or_authenticate_makes_nothing(network, comp_id, logon):
    hub, address = await gateway(network)
    client = await network.stranger(address, comp_id)
    await client.send(logon)
    await client.expect_disconnect()
    assert list(hub.sessions) == ["venue"]


async def test_the_authenticate_hook_decides_before_the_session_exists(network):
    hub, address = await gateway(network, password=False)

    @hub.authenticate
    async def known(session, logon):
        assert session.name not in hub.sessions
        return session.settings.target_comp_id == "CLIENT-2"

    first, second = await network.stranger(address, "CLIENT-1"), await network.stranger(address, "CLIENT-2")
    await first.send(LOGON)
    await first.expect_disconnect()
    await second.logon()
    assert list(hub.sessions) == ["venue", "clients:CLIENT-2"]


async def admitted(network, address, comp_ids):
    """Log on all at once. Returns how many got in."""
    firms = [await network.stranger(address, comp_id) for comp_id in comp_ids]
    answers = await asyncio.gather(*(firm.logon("554=plum-42") for firm in firms), return_exceptions=True)
    return sum(not isinstance(answer, AssertionError) for answer in answers)


async def test_the_limit_holds_and_removal_makes_room(network):
    hub, address = await gateway(network, max_sessions=2)
    assert await admitted(network, address, [f"CLIENT-{n}" for n in range(5)]) == 2
    await hub.remove_session(list(hub.sessions)[-1])
    assert await admitted(network, address, ["CLIENT-8", "CLIENT-9"]) == 1


async def test_one_firm_that_logs_on_twice_at_once_gets_one_session(network, postgres):
    hub, address = await gateway(network, postgres.url)
    assert await admitted(network, address, ["CLIENT-1"] * 3) == 1
    assert list(hub.sessions) == ["venue", "clients:CLIENT-1"]


async def test_a_templates_session_resumes_its_numbers_after_a_restart(network, tmp_path):
    url = f"sqlite:{tmp_path}/hub.db"
    hub, address = await gateway(network, url)
    client = await network.stranger(address, "CLIENT-1")
    await client.logon("554=plum-42")
    await quiet(client)
    client.drop()
    await eventually(lambda: not hub.sessions["clients:CLIENT-1"].logged_on)
    await hub.stop()
    _, address = await gateway(network, url)
    await client.connect(address)
    assert (await client.logon("554=plum-42")).seq_num == 3
    await quiet(client)


async def test_a_handler_can_be_narrowed_to_a_template(network):
    hub = make_hub(venue={}, templates={"clients": CLIENTS})

    @hub.on("D", session="clients")
    async def handler(session, message):
        return report()

    await network.start(hub)
    client = await network.stranger(hub.sessions["venue"].address, "CLIENT-1")
    await client.logon("554=plum-42")
    for firm, answer in ((client, "35=8"), (await network.firm(hub, "venue"), "35=j|380=3")):
        await firm.send(order_text())
        await firm.expect(answer)
