"""One attempt to connect to an address."""

import asyncio
import socket
import ssl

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
                    host,
                    address.port,
                    local_addr=source and (source.host or ("::" if ":" in host else "0.0.0.0"), source.port),
                    ssl=context,
                    server_hostname=(server_name or address.host) if context else None,
                )
            return connection
        except OSError as error:
            # That another of the name's hosts is down says less than why a handshake failed.
            failure = failure if isinstance(failure, ssl.SSLError) else error
    raise failure
