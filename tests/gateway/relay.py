"""A TCP relay on loopback, which a test can make fail as a network does."""

import asyncio
from contextlib import suppress


class Relay:
    def __init__(self, port):
        self.lose_answer_to = None
        """Bytes of a request. The server gets it, and the connection breaks in place of its answer."""
        self._target = port
        self._open = asyncio.Event()
        self._writers = set()
        self._tasks = set()

    async def __aenter__(self):
        self._open.set()
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *exc_info):
        self._server.close()
        self.cut()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def partition(self):
        """Nothing passes, not even a close, until `heal` delivers it all."""
        self._open.clear()

    def heal(self):
        self._open.set()

    def cut(self):
        while self._writers:
            self._writers.pop().transport.abort()

    def _accept(self, reader, writer):
        self._writers.add(writer)
        self._tasks.add(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, client_reader, client):
        doomed = False

        async def pump(reader, writer):
            nonlocal doomed
            with suppress(OSError):
                while (data := await reader.read(65536)) and not (doomed and writer is client):
                    if writer is not client and self.lose_answer_to and self.lose_answer_to in data:
                        self.lose_answer_to, doomed = None, True
                    await self._open.wait()
                    if writer.is_closing():
                        break
                    writer.write(data)
                    await writer.drain()
            await self._open.wait()
            writer.close()

        await self._open.wait()
        try:
            server_reader, server = await asyncio.open_connection("127.0.0.1", self._target)
        except OSError:
            client.close()
            return
        self._writers.add(server)
        await asyncio.gather(pump(client_reader, server), pump(server_reader, client))
