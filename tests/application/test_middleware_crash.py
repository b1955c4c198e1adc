"""`kill -9` at the worst moment: after the handler or the hub, after a commit, and inside the middleware."""

import pytest

from tests.gateway.hubs import make_hub
from tests.support import eventually, order, record

SETTINGS = """
[defaults]
version = "FIX.4.4"
sender_comp_id = "HUB"
queue_offline = true
reconnect_interval = 0.02

[sessions.client]
target_comp_id = "CLIENT"
connect = "{client}"
routes_to = ["venue"]

[sessions.venue]
target_comp_id = "VENUE"
connect = "{venue}"
"""
APP = """
import os, signal
from fixengine.events import SetAside
from tests.support import order, report

def setup(engine):
    @engine.on("D")
    async def handler(session, message):
        if message[11].startswith("reply"):
            return report(message[11])
        await engine.sessions["venue"].send(order(message[11]))

    @engine.on(SetAside)
    async def aside(session, event):
        print("set aside:", event.message[11], event.reason)

    @engine.middleware
    async def dies(session, message, call_next):
        await engine.sessions["venue"].wait_logged_on()
        replies = await call_next(session, message)
        await session.flush()
        if message[11].endswith("always") or (message[11].endswith("once") and not message.poss_dup):
            os.kill(os.getpid(), signal.SIGKILL)
        return replies
"""


@pytest.mark.parametrize(
    ("name", "arrives", "deaths", "aside"),
    [
        ("reply-once", True, 1, None),
        ("routed-once", True, 1, None),
        ("sent-once", True, 1, "its handler had sent"),
        ("routed-always", False, 3, "the process died 3 times"),
    ],
)
async def test_nothing_is_doubled_or_lost_in_silence(network, programs, name, arrives, deaths, aside):
    client, venue = make_hub("CLIENT", hub={"queue_offline": True}), make_hub("VENUE", hub={})
    arrived = record(client, "8") if name.startswith("reply") else record(venue, "D")
    addresses = {}
    for key, engine in (("client", client), ("venue", venue)):
        addresses[key] = (await network.start(engine)).sessions["hub"].address
    (programs.folder / "hub.toml").write_text(SETTINGS.format(**addresses))
    (programs.folder / "app.py").write_text(APP)
    header = {128: "VENUE"} if name.startswith("routed") else None
    last = name.replace("once", "last").replace("always", "last")

    hub = programs.fixengine("run", "hub.toml", "--app", "app:setup")
    await client.sessions["hub"].wait_logged_on(60)
    await client.sessions["hub"].send(order(name, header=header))
    for _ in range(deaths):
        assert await hub.ends() == -9, hub.output
        await eventually(lambda: not client.sessions["hub"].logged_on)
        hub = programs.fixengine("run", "hub.toml", "--app", "app:setup")
    await client.sessions["hub"].send(order(last, header=header))
    await eventually(lambda: arrived and arrived[-1][11] == last, 60)
    assert [message[11] for message in arrived] == [name] * arrives + [last]
    assert (f"set aside: {name} {aside}" in hub.output) if aside else "set aside" not in hub.output
