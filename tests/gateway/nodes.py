"""Engines in processes of their own, on one database. Each has its own port, as if on its own machine."""

import asyncio
import os
import uuid

from fixengine import Message

_SETTINGS = """
[store]
url = "{url}"
name = "{name}"

[sessions.peer]
version = "FIX.4.4"
sender_comp_id = "ENGINE"
target_comp_id = "PEER"
listen = "127.0.0.1:{port}"
"""


async def start_node(programs, url, *, says, name="broker", env=None):
    port = programs.port()
    settings = programs.folder / f"node-{port}.toml"
    settings.write_text(_SETTINGS.format(url=url, name=name, port=port))
    node = programs.fixengine("run", settings, "--app", f"{__file__}:setup", env=env)
    node.address = ("127.0.0.1", port)
    await node.says(says)
    return node


async def listens(node):
    try:
        _, writer = await asyncio.open_connection(*node.address)
    except ConnectionRefusedError:
        return False
    writer.close()
    return True


def setup(engine):
    """A node's application."""

    @engine.on("D")
    async def acknowledge(session, order):
        # A new ExecID each time, so that a second answer cannot pass for a replay of the first.
        ids = {37: "O1", 11: order[11], 17: uuid.uuid4().hex}
        return Message("8", ids | {150: "0", 39: "0", 55: "ZED", 54: "1", 151: 100, 14: 0, 6: 0})

    @engine.before_resend
    async def stall(session, message):
        if message.get(11) == os.environ.get("STALL_REPLAY_AT"):
            await asyncio.Event().wait()
