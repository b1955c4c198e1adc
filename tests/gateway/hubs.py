"""Hubs in this process, with scripted firms around them."""

import itertools
from contextlib import AsyncExitStack

import pytest

from fixengine import Engine, Settings
from fixengine.testing import Counterparty
from tests.support import eventually

_probes = itertools.count()


def make_hub(comp_id="HUB", store="memory:", version="FIX.4.4", templates=None, **sessions):
    """Each session's firm is its name in capitals. All listen on a free port, unless they `connect`."""
    defaults = {
        "sender_comp_id": comp_id,
        "version": version,
        "listen": "127.0.0.1:0",
        "logout_timeout": 0.1,
        "reconnect_interval": 0.02,
    }
    sessions = {name: {"target_comp_id": name.upper()} | keys for name, keys in sessions.items()}
    return Engine(Settings(store=store, defaults=defaults, sessions=sessions, templates=templates or {}))


class Network:
    """Everything that a test starts. The firms leave first, so that no engine waits for their Logout."""

    def __init__(self):
        self.engines = AsyncExitStack()
        self.firms = AsyncExitStack()

    async def start(self, engine):
        return await self.engines.enter_async_context(engine)

    async def hub(self, *arguments, **options):
        return await self.start(make_hub(*arguments, **options))

    async def star(self, client=None, venue=None, **options):
        """A hub between CLIENT and VENUE, both logged on."""
        client = {"routes_to": "venue"} | (client or {})
        hub = await self.hub(client=client, venue={"routes_to": "client"} | (venue or {}), **options)
        return hub, await self.firm(hub, "client"), await self.firm(hub, "venue")

    async def firm(self, engine, name):
        firm = await self.firms.enter_async_context(Counterparty.facing(engine.sessions[name]))
        firm.timeout = 30
        await firm.logon()
        return firm

    async def stranger(self, address, comp_id, target="HUB"):
        """Connected, and not logged on."""
        firm = Counterparty(sender_comp_id=comp_id, target_comp_id=target, timeout=30)
        await self.firms.enter_async_context(firm)
        await firm.connect(address)
        return firm

    async def link(self, near, far, near_keys, far_keys):
        """Join two running hubs. Each one's session is named after the other."""
        near_id, far_id = (hub.settings.defaults["sender_comp_id"] for hub in (near, far))
        trust = {"trusted_hub": True}
        server = await far.add_session(near_id.lower(), {"target_comp_id": near_id} | trust | far_keys)
        keys = {"target_comp_id": far_id, "connect": server.address} | trust | near_keys
        client = await near.add_session(far_id.lower(), keys)
        await client.wait_logged_on()
        await server.wait_logged_on()


@pytest.fixture
async def network():
    network = Network()
    async with network.engines, network.firms:
        yield network


async def quiet(*firms):
    """Nothing is on its way to these firms: the answer to a TestRequest is the next thing that each gets."""
    for firm in firms:
        probe = next(_probes)
        await firm.send(f"35=1|112=probe{probe}")
        await firm.expect(f"35=0|112=probe{probe}")


def fill(firm="CLIENT", cl_ord_id="A1", header=""):
    return f"35=8|128={firm}|{header}|37=O1|11={cl_ord_id}|17=E1|150=0|39=0|55=ZED|54=1|151=100|14=0|6=0"


async def hang_up(hub, **firms):
    """Each firm under the name of its session."""
    for firm in firms.values():
        firm.drop()
    await eventually(lambda: not any(hub.sessions[name].logged_on for name in firms))


async def kept_for_later(logs, count):
    """Until so many rejects wait for an origin that has no session."""
    await eventually(lambda: sum(entry["event"] == "reject not passed on" for entry in logs) == count)


async def reset(firm, fields=""):
    firm.next_out = 1
    await firm.logon(f"141=Y|{fields}")


async def come_back(hub, *firms, fields=""):
    """To a hub that has started again, on another port."""
    for firm in firms:
        await firm.connect(next(iter(hub.sessions.values())).address)
        await firm.logon(fields)


def hops(message):
    return [(hop[628], int(hop[630])) for hop in message.hops]
