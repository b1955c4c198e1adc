"""A TCP proxy that spoils one exchange with PostgreSQL."""

import asyncio
from contextlib import suppress

import pytest

SYNC = b"S\0\0\0\4"


class Proxy:
    """Passes bytes between stores and the database, until told to spoil the next commit."""

    def __init__(self, port):
        self.port = port
        self.fault = None
        self.marker = b"xxxxxxxx"
        """The first write that holds these bytes is the one to be spoiled."""
        self.held = asyncio.Queue()
        self.writers = []

    async def serve(self, client_reader, client):
        server_reader, server = await asyncio.open_connection("127.0.0.1", self.port)
        self.writers += [client, server]
        spoiled = False

        async def answers():
            with suppress(OSError):
                while data := await server_reader.read(65536):
                    if not spoiled:
                        client.write(data)
            client.close()

        answering = asyncio.create_task(answers())
        with suppress(OSError):
            while data := await client_reader.read(65536):
                if self.fault and self.marker in data:
                    assert data.endswith(SYNC) or self.fault != "cut before sync"
                    cut = {"answer lost": len(data), "cut before sync": -len(SYNC), "delayed": 0}[self.fault]
                    self.fault, spoiled = None, True
                    server.write(data[:cut])
                    self.held.put_nowait((server, data[cut:], answering))
                    client.close()
                    return  # The database's end stays open, as in a partition.
                server.write(data)
        server.close()

    async def deliver(self):
        """Let the database have the rest of the spoiled commit, and wait until it has dealt with it."""
        server, rest, answering = await self.held.get()
        with suppress(OSError):
            server.write(rest)
            server.write_eof()
        await answering


@pytest.fixture
async def proxy(postgres):
    proxy = Proxy(postgres.port)
    async with await asyncio.start_server(proxy.serve, "127.0.0.1", 0) as server:
        proxy.url = postgres.url.replace(f":{postgres.port}/", f":{server.sockets[0].getsockname()[1]}/")
        yield proxy
        for writer in proxy.writers:
            writer.close()
