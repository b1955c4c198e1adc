"""The addresses that an engine listens on, and which sessions and templates share each."""

from collections.abc import Awaitable, Callable, Mapping
from contextvars import Context
from functools import partial
from typing import NamedTuple

from fixengine.settings import Address, SessionSettings
from fixengine.system.logs import Warnings
from fixengine.system.tasks import Tasks
from fixengine.transport.connection import Connection
from fixengine.transport.listener import Listener


class _Port(NamedTuple):
    listener: Listener
    members: dict[str, SessionSettings]


class Acceptors:
    def __init__(
        self,
        admit: Callable[[Mapping[str, SessionSettings], Connection], Awaitable[None]],
        max_pending: int,
        connections: set[Connection],
        context: Context,
        warn: Warnings,
    ) -> None:
        self._admit, self._max_pending, self._connections = admit, max_pending, connections
        self._context, self._warn = context, warn
        self._ports: dict[Address, _Port] = {}

    async def add(self, name: str, settings: SessionSettings) -> Address | None:
        """Returns the address that was bound, if it is an acceptor."""
        if settings.listen is None:
            return None
        bound = {port.listener.address: port for port in self._ports.values()}
        port = self._ports.get(settings.listen) or bound.get(settings.listen) or self._port_for(settings)
        port.members[name] = settings
        port.listener.allow_for_logon(settings.logon_timeout)
        if port not in self._ports.values():
            await port.listener.open(settings.listen)
            self._ports[settings.listen] = port
        return port.listener.address

    async def remove(self, name: str) -> None:
        for address, port in list(self._ports.items()):
            if port.members.pop(name, None) and not port.members:
                await self._ports.pop(address).listener.close()

    async def close(self) -> None:
        while self._ports:
            await self._ports.popitem()[1].listener.close()

    def _port_for(self, settings: SessionSettings) -> _Port:
        members: dict[str, SessionSettings] = {}
        tls = settings.tls.ssl_context(server=True) if settings.tls else None
        admit, tasks = partial(self._admit, members), Tasks(self._context)
        return _Port(Listener(admit, tls, self._max_pending, self._connections, tasks, self._warn), members)
