"""One attempt to connect to an address."""

import asyncio
import socket
import ssl
from typing import Any

from fixengine.settings import Address
from fixengine.transport.connection import Connection


async def connect(
    address: Address,
    connections: set[Connection],
    *,
    timeout: float,
    source: Address | None,
    context: ssl.SSLContext | None,
    server_name: str | None,
) -> Connection:
    """Resolve the name anew. Each of its hosts has its own time, so that a dead one cannot hide the rest."""
    loop = asyncio.get_running_loop()
    async with asyncio.timeout(timeout):
        found = await loop.getaddrinfo(address.host, address.port, type=socket.SOCK_STREAM)
    failure = OSError("the name has no address")
    for host in dict.fromkeys(str(info[4][0]) for info in found):
        try:
            async with asyncio.timeout(timeout):
                _, connection = await loop.create_connection(
                    lambda: Connection(connections),
                    **await _route(host, address.port, source),
                    ssl=context,
                    server_hostname=(server_name or address.host) if context else None,
                )
            return connection
        except OSError as error:
            # That another of the name's hosts is down says less than why a handshake failed.
            failure = failure if isinstance(failure, ssl.SSLError) else error
    raise failure


async def _route(host: str, port: int, source: Address | None) -> dict[str, Any]:
    """The arguments of `create_connection`, which cannot itself set an option before it binds."""
    if source is None:
        return {"host": host, "port": port}
    loop = asyncio.get_running_loop()
    family, anywhere = (socket.AF_INET6, "::") if ":" in host else (socket.AF_INET, "0.0.0.0")
    local = await loop.getaddrinfo(source.host or anywhere, source.port, family=family)
    # Without the protocol's number, asyncio would not set TCP_NODELAY.
    sock = socket.socket(family, socket.SOCK_STREAM, socket.IPPROTO_TCP)
    try:
        sock.setblocking(False)
        if source.port:
            # The last connection from this port may still be in TIME_WAIT.
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            sock.bind(local[0][4])
        except OSError as error:
            raise OSError(f"cannot bind {source}: {error.strerror}") from None
        await loop.sock_connect(sock, (host, port))
    except BaseException:
        sock.close()
        raise
    return {"sock": sock}
