"""Two engines, logged on to each other."""

import asyncio
from contextlib import AsyncExitStack
from typing import Any, Self

from fixengine.engine.engine import Engine
from fixengine.session.session import Session
from fixengine.settings import Settings
from fixengine.testing.failures import Watch, report

_LOGON_TIMEOUT = 10.0


def acceptor(version: str, **settings: Any) -> Engine:
    """An engine with one session, "peer", on a free loopback port and a memory store."""
    return _engine(version, {"listen": "127.0.0.1:0", **settings})


def initiator(version: str, **settings: Any) -> Engine:
    """The same, but it connects: to `connect`, or else only to a counterparty that faces it."""
    engine = _engine(version, {"connect": "127.0.0.1:1", **settings})
    if "connect" not in settings:
        engine.sessions["peer"]._endpoint.connect_to(None)
    return engine


def _engine(version: str, settings: dict[str, Any]) -> Engine:
    session = {"sender_comp_id": "ENGINE", "target_comp_id": "PEER", "version": version, **settings}
    return Engine(Settings(store="memory:", sessions={"peer": session}))


class Pair:
    """An acceptor and an initiator on a free loopback port, with memory stores.

    Register handlers on `.acceptor` and `.initiator`; inside `async with` the two are logged on.
    `settings` are session keys for both sides. A handler's failure that the test has not expected is raised
    when the block ends.
    """

    def __init__(self, version: str = "FIX.4.4", **settings: Any) -> None:
        self.acceptor = acceptor(version, **settings)
        defaults = {"version": version, "reconnect_interval": 0.05, **settings}
        self.initiator = Engine(Settings(store="memory:", defaults=defaults))
        self._running = AsyncExitStack()
        self._watches = Watch.of(self.acceptor._handlers), Watch.of(self.initiator._handlers)
        self._watches[0].other_side, self._watches[1].other_side = (
            self.initiator._handlers,
            self.acceptor._handlers,
        )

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

    async def __aexit__(self, *exc_info: Any) -> None:
        __tracebackhide__ = True
        for watch in self._watches:
            watch.note_ending()
        await self._running.aclose()
        report(self._watches, exc_info[1] if exc_info else None)
