"""Two engines, logged on to each other."""

import asyncio
from contextlib import AsyncExitStack
from typing import Any, Self

from fixengine.engine.engine import Engine
from fixengine.session.session import Session
from fixengine.settings import Settings

_LOGON_TIMEOUT = 10.0


def acceptor(version: str, **settings: Any) -> Engine:
    """An engine with one session, "peer", on a free loopback port and a memory store."""
    session = {"sender_comp_id": "ENGINE", "target_comp_id": "PEER", "listen": "127.0.0.1:0"}
    return Engine(Settings(store="memory:", sessions={"peer": {**session, "version": version, **settings}}))


class Pair:
    """An acceptor and an initiator on a free loopback port, with memory stores.

    Register handlers on `.acceptor` and `.initiator`; inside `async with` the two are logged on.
    `settings` are session keys for both sides.
    """

    def __init__(self, version: str = "FIX.4.4", **settings: Any) -> None:
        self.acceptor = acceptor(version, **settings)
        defaults = {"version": version, "reconnect_interval": 0.05, **settings}
        self.initiator = Engine(Settings(store="memory:", defaults=defaults))
        self._running = AsyncExitStack()

    @property
    def server(self) -> Session:
        """The acceptor's session."""
        return self.acceptor.sessions["peer"]

    @property
    def client(self) -> Session:
        """The initiator's session."""
        return self.initiator.sessions["peer"]

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as running, asyncio.timeout(_LOGON_TIMEOUT):
            await running.enter_async_context(self.acceptor)
            await running.enter_async_context(self.initiator)
            ours = self.server.settings
            mirror = {"sender_comp_id": ours.target_comp_id, "target_comp_id": ours.sender_comp_id}
            await self.initiator.add_session("peer", {**mirror, "connect": str(self.server.address)})
            await self.client.wait_logged_on()
            self._running = running.pop_all()
        return self

    async def __aexit__(self, *exc_info: object) -> None:
        await self._running.aclose()
