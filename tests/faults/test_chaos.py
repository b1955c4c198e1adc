"""Two engines with tight limits trade through cut lines, stalls and failing stores, all at random."""

import asyncio
import random
from contextlib import suppress

import pytest

from fixengine import StoreError
from tests.faults.helpers import FaultyStore, nothing_left, pipeline_of
from tests.support import acknowledge, eventually, make_engine, order, record

TIGHT = {"max_queue_size": 3000, "max_gap_queue_size": 3000, "max_write_buffer_size": 3000}


class Proxy:
    """Passes bytes on in odd pieces, and loses those that it holds when it is cut."""

    def __init__(self, target, chance):
        self._target, self._chance = target, chance
        self._lines = []
        self._tasks = []

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._accept, "127.0.0.1", 0)
        self.address = f"127.0.0.1:{self._server.sockets[0].getsockname()[1]}"
        return self

    async def __aexit__(self, *exc_info):
        self._server.close()
        self.cut()
        await asyncio.gather(*self._tasks)

    def cut(self):
        while self._lines:
            self._lines.pop().transport.abort()

    def _accept(self, reader, writer):
        self._tasks.append(asyncio.create_task(self._serve(reader, writer)))

    async def _serve(self, reader, writer):
        self._lines.append(writer)
        far_reader, far_writer = await asyncio.open_connection(*self._target)
        self._lines.append(far_writer)
        await asyncio.gather(self._pump(reader, far_writer), self._pump(far_reader, writer))

    async def _pump(self, reader, writer):
        with suppress(OSError):
            while (data := await reader.read(self._chance.randint(1, 4000))) and not writer.is_closing():
                writer.write(data)
                await asyncio.sleep(self._chance.choice([0, 0, 0.001]))
        writer.close()


@pytest.mark.parametrize(
    "settings",
    [{}, {"rate_limit": 5000}, {"next_expected_msg_seq_num": True}, {"resend_chunk_size": 20}],
    ids=lambda settings: next(iter(settings), "plain"),
)
async def test_each_order_is_handled_and_answered_once(monkeypatch, settings, seed=0):
    chance, stores = random.Random(seed), [FaultyStore(), FaultyStore()]
    unused = iter(stores)
    monkeypatch.setattr("fixengine.engine.engine.create_store", lambda *_, **__: next(unused))
    monkeypatch.setattr("fixengine.system.waiting._FIRST_PAUSE", 0.001)
    broker = make_engine(**TIGHT, **settings)
    orders, sent = acknowledge(broker), []
    async with nothing_left(), broker, Proxy(broker.sessions["peer"].address, chance) as proxy:
        dialling = {"connect": proxy.address, "reconnect_interval": 0.002, "reconnect_max_interval": 0.02}
        ids = {"sender_comp_id": "PEER", "target_comp_id": "ENGINE"}
        client = make_engine(queue_offline=True, **dialling, **ids, **TIGHT, **settings)
        reports = record(client, "8")

        async def trade():
            while len(sent) < 600:
                with suppress(StoreError):
                    await client.sessions["peer"].send(order(str(len(sent))))
                    sent.append(str(len(sent)))
                await asyncio.sleep(0.001 if chance.random() < 0.3 else 0)

        async with client:
            trading = asyncio.create_task(trade())
            while not trading.done():
                store = chance.choice(stores)
                chance.choice([proxy.cut, store.gate.clear, lambda: None])()
                store.full = chance.random() < 0.2
                await asyncio.sleep(chance.uniform(0, 0.005))
                store.gate.set()
                store.full = False
                await asyncio.sleep(chance.uniform(0, 0.02))
            await trading
            await eventually(lambda: len(reports) >= len(sent) and not pipeline_of(broker).ledger.inbox.items)
    assert [message[11] for message in orders] == sent
    assert [message[11] for message in reports] == sent
