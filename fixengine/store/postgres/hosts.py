"""Finds a server that answers, giving each host of a url, and each address of a host, its own time limit.

asyncpg has one limit for them all, so a silent first host would hide the rest. It also cannot be told an
address apart from the name that TLS and the password file must see. It does take the event loop that it
connects through, so it is handed stand-ins for ours: one to learn the hosts, and one to choose the address.
"""

import asyncio
import ipaddress
import socket
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias, cast

import asyncpg

from fixengine.system.fork import keep_from_children

Client: TypeAlias = "asyncpg.Connection[asyncpg.Record]"
FAILURES = (OSError, asyncpg.PostgresError, asyncpg.InterfaceError, asyncpg.InternalClientError)
"""All that asyncpg raises when a server or the way to it fails."""


class _Host(NamedTuple):
    name: str
    """Or the path of a Unix socket."""
    port: int | None


class Hosts:
    """One store's connections share it, so that only the first of them waits for a silent host."""

    def __init__(self, url: str, *, writable: bool) -> None:
        """If it must be `writable`, a replica is passed by. Otherwise it is the last resort."""
        self.on_replica = False
        self._url = url
        self._writable = writable
        self._replica: _Host | None = None
        self._listed: list[_Host] = []
        self._last_host: _Host | None = None
        self._last_address: str | None = None

    async def connect(self, application_name: str, setup: str, timeout: float) -> Client:
        """Begins with the server that answered last. `setup` is a script, run within the time limit."""
        self._listed = self._listed or await _list_hosts(self._url)
        try:
            return await self._connect(application_name, setup, timeout)
        except FAILURES:
            if self._writable or self.on_replica or self._replica is None:
                raise
        self.on_replica, self._last_host = True, self._replica
        return await self._connect(application_name, setup, timeout)

    async def _connect(self, application_name: str, setup: str, timeout: float) -> Client:
        failures: list[tuple[_Host, Exception]] = []
        for host in sorted(self._listed, key=lambda host: host != self._last_host):
            try:
                # Each time, since a database may fail over by a change of its name's address.
                addresses = await _resolve(host, timeout)
            except OSError as error:
                failures.append((host, error))
                continue
            for address in sorted(addresses, key=lambda address: address != self._last_address):
                try:
                    async with asyncio.timeout(timeout):
                        client = await self._connect_to(host, address, application_name, setup)
                except FAILURES as error:
                    failures.append((host, error))
                else:
                    self._last_host, self._last_address = host, address
                    return client
        if len(failures) == 1:
            raise failures[0][1]
        causes = (f"{_show(host)}: {describe(error, timeout)}" for host, error in failures)
        raise ConnectionError("; ".join(dict.fromkeys(causes)))

    async def _connect_to(self, host: _Host, address: str, application_name: str, setup: str) -> Client:
        client: Client = await asyncpg.connect(
            self._url,
            host=host.name,
            port=host.port,
            loop=cast(asyncio.AbstractEventLoop, _DiallingLoop(address)),
            server_settings={"application_name": application_name},
        )
        try:
            await client.execute(setup)
            # Or a replica that answered while the primary restarted would stay first in line for ever.
            if not self.on_replica and await client.fetchval("SHOW transaction_read_only") == "on":
                self._replica = host
                raise ConnectionError("the server is read-only")
        except BaseException:
            client.terminate()
            raise
        return client


def describe(error: Exception, timeout: float) -> str:
    cause = f"no answer in {timeout:.0f} s" if isinstance(error, TimeoutError) else str(error)
    return cause.strip() or type(error).__name__


def _show(host: _Host) -> str:
    return host.name if host.port is None else f"{host.name} port {host.port}"


async def _list_hosts(url: str) -> list[_Host]:
    """As asyncpg reads them: from the url or its query, the environment, a service file or its defaults."""
    loop = _ListingLoop()
    with suppress(_Listed):
        await asyncpg.connect(url, loop=cast(asyncio.AbstractEventLoop, loop))
    return loop.hosts


async def _resolve(host: _Host, timeout: float) -> list[str]:
    if host.port is None:
        return [host.name]
    with suppress(ValueError):
        return [str(ipaddress.ip_address(host.name))]
    async with asyncio.timeout(timeout):
        found = await asyncio.get_running_loop().getaddrinfo(host.name, host.port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


class _Listed(OSError):
    """After an OSError asyncpg goes on to its next host."""


class _StandInLoop:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._loop, name)


class _ListingLoop(_StandInLoop):
    """Notes each host that it is asked for, and connects to none."""

    def __init__(self) -> None:
        super().__init__()
        self.hosts: list[_Host] = []

    async def create_connection(self, _: object, host: str, port: int, **options: object) -> None:
        self.hosts.append(_Host(host, port))
        raise _Listed

    async def create_unix_connection(self, _: object, path: str) -> None:
        self.hosts.append(_Host(path, None))
        raise _Listed


class _DiallingLoop(_StandInLoop):
    """Connects to one address, and keeps the socket from forked children."""

    def __init__(self, address: str) -> None:
        super().__init__()
        self._address = address

    async def create_connection(self, factory: Any, host: str, port: int, **options: Any) -> Any:
        if options.get("ssl"):
            options.setdefault("server_hostname", host)
        return _kept(*await self._loop.create_connection(factory, self._address, port, **options))

    async def create_unix_connection(self, factory: Any, path: str) -> Any:
        return _kept(*await self._loop.create_unix_connection(factory, path))


def _kept(transport: asyncio.Transport, protocol: object) -> tuple[asyncio.Transport, object]:
    if (connected := transport.get_extra_info("socket")) is not None:
        keep_from_children(connected.fileno())
    return transport, protocol
