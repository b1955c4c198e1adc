"""An owner and its standbys in one process."""

import asyncio
import socket

import pytest

from fixengine import FixError, NotLoggedOn
from fixengine.testing import Counterparty
from tests.gateway.hubs import make_hub, quiet
from tests.gateway.test_routing import order
from tests.support import eventually, report


def logged(logs, event):
    return [entry for entry in logs if entry["event"] == event]


async def test_a_standby_neither_listens_nor_connects_until_the_owner_stops(network, postgres):
    venue = await network.firms.enter_async_context(
        Counterparty(sender_comp_id="VENUE", target_comp_id="HUB")
    )
    sessions = {"client": {}, "venue": {"connect": await venue.listen(), "queue_offline": True}}
    owner = await network.hub(store=postgres.url, **sessions)
    await venue.logon()
    standby = await network.hub(store=postgres.url, **sessions)
    await standby.add_session("late", {"target_comp_id": "LATE"})
    with pytest.raises(NotLoggedOn):
        await standby.sessions["venue"].send(report())
    venue.timeout = 0.5
    with pytest.raises(AssertionError, match="nobody connected"):
        await venue.accept()
    assert standby.sessions["client"].address is None

    venue.timeout = 30
    stopping = asyncio.create_task(owner.stop())
    await venue.expect("35=5|34=2")
    await stopping
    venue.drop()
    assert (await venue.logon()).seq_num == 3
    await quiet(venue, await network.firm(standby, "client"), await network.firm(standby, "late"))


async def test_a_standby_that_cannot_listen_leaves_the_name_to_another(network, postgres, logs):
    owner = await network.hub(store=postgres.url, client={})
    with socket.create_server(("127.0.0.1", 0)) as taken:
        await network.hub(store=postgres.url, client={"listen": taken.getsockname()})
        await owner.stop()
        await eventually(lambda: logged(logs, "cannot take over yet"))
        assert "cannot listen" in logged(logs, "cannot take over yet")[0]["error"]
        healthy = await network.hub(store=postgres.url, client={})
        await eventually(lambda: healthy.sessions["client"].address)
        await quiet(await network.firm(healthy, "client"))


async def test_a_standby_takes_over_once_its_port_is_free(network, postgres, programs, logs):
    owner, port = await network.hub(store=postgres.url, client={}), programs.port()
    with socket.create_server(("127.0.0.1", port)):
        standby = await network.hub(store=postgres.url, client={"listen": f"127.0.0.1:{port}"})
        await owner.stop()
        await eventually(lambda: logged(logs, "cannot take over yet"))
    await eventually(lambda: logged(logs, "took over"))
    await quiet(await network.firm(standby, "client"))


async def test_an_engine_that_fails_to_start_frees_the_name(network, postgres):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(FixError, match="cannot listen"):
        await make_hub(store=postgres.url, client={"listen": taken.getsockname()}).start()
    assert (await network.hub(store=postgres.url, client={})).sessions["client"].address


async def test_orders_and_rejects_wait_at_the_hub_while_the_database_is_away(network, postgres, logs):
    hub, client, venue = await network.star(store=postgres.url)
    reached, away = asyncio.Event(), asyncio.Event()

    @hub.before_route
    async def hold(session, message):
        if message[11] == "A2":
            reached.set()
            await away.wait()

    await client.send(order(), order(cl_ord_id="A2"), order(cl_ord_id="A3"))
    await venue.expect("35=D|11=A1")
    await reached.wait()
    await asyncio.to_thread(postgres.stop)
    await venue.send("35=3|45=2")
    await eventually(lambda: logged(logs, "reject received"))
    await client.send("35=1|112=commit")
    await eventually(lambda: logged(logs, "store failed"))
    away.set()
    await venue.expect_nothing()
    await asyncio.to_thread(postgres.start)
    await venue.expect("35=D|11=A2")
    await venue.expect("35=D|11=A3")
    await client.expect("35=j|45=2|379=A1")
    await client.expect("35=0|112=commit")
