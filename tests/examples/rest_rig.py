"""Runs examples/rest against a venue, and judges it by what that venue received and sent.

`python -m tests.examples.rest_rig KILLS SEED` is a longer soak than the tests run.
"""

import asyncio
import json
import random
import signal
import sqlite3
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import httpx

from fixengine import Message
from fixengine.events import RejectReceived
from tests.examples.copies import copy_examples, edit
from tests.gateway.processes import Programs
from tests.support import make_engine, record


def order(order_id, **changes):
    return {"id": order_id, "symbol": "SAP", "side": "BUY", "quantity": "100", "price": "9.50"} | changes


class Gateway:
    """A copy of the example, and an HTTP client of it."""

    def __init__(self, programs, venue_address):
        self.folder, self._programs, self._port = programs.folder, programs, programs.port()
        copy_examples("examples/rest", self.folder)
        edit(self.folder / "fix.toml", '"127.0.0.1:9878"', f'"{venue_address}"\nreconnect_interval = 0.05')
        self.http = httpx.AsyncClient(base_url=f"http://127.0.0.1:{self._port}", timeout=30, trust_env=False)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *exc_info):
        await self.http.aclose()

    def launch(self, dies=""):
        self.program = self._programs.python("-m", "tests.examples.rest_server", self._port, dies)

    async def start(self, dies=""):
        self.launch(dies)
        await self.program.says("Uvicorn running")

    async def post(self, body):
        return await self.http.post(
            "/orders", content=json.dumps(body), headers={"Content-Type": "application/json"}
        )

    async def post_until_accepted(self, body):
        while True:
            try:
                response = await self.post(body)
            except httpx.TransportError:
                pass
            else:
                assert response.status_code in (202, 503), response.text
                if response.status_code == 202:
                    return response.json()["new"]
            await asyncio.sleep(0.02)

    async def die_of(self, body):
        """Post an order to a server that was started to die."""
        with suppress(httpx.TransportError):
            while (await self.post(body)).status_code == 503:
                await asyncio.sleep(0.02)
        assert await self.program.ends() == -signal.SIGKILL

    async def events(self, order_id, last_id=None):
        headers = {} if last_id is None else {"Last-Event-ID": last_id}
        async with self.http.stream("GET", f"/orders/{order_id}/reports", headers=headers) as response:
            assert response.status_code == 200
            event = {}
            async for line in response.aiter_lines():
                if line:
                    name, _, value = line.partition(": ")
                    event[name] = value
                elif "data" in event:
                    yield event["id"], {"status": event["event"], **json.loads(event.pop("data"))["Body"]}

    async def reports(self, order_id):
        """All of them, resuming the stream as a browser does whenever the server dies."""
        reports, last_id = [], None
        async with asyncio.timeout(60):
            while True:
                try:
                    async for event_id, report in self.events(order_id, last_id):
                        last_id = event_id
                        reports.append(report)
                    return reports
                except httpx.TransportError:
                    await asyncio.sleep(0.02)

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.folder / "orders.db")) as db, db:
            return db.execute(statement, values).fetchall()


class Venue:
    """Acknowledges every order that reaches it, even a second one with the same id, and fills it twice."""

    def __init__(self):
        self.engine = make_engine(sender_comp_id="BROKER", target_comp_id="REST")
        self.received = Counter()
        self.sent = defaultdict(list)
        self.rejects = record(self.engine, RejectReceived)
        self._exec_ids = count()
        self._fills = set()
        self.engine.on("D")(self._acknowledge)

    async def __aenter__(self):
        await self.engine.start()
        self.session = self.engine.sessions["peer"]
        return self

    async def __aexit__(self, *exc_info):
        await asyncio.gather(*self._fills)
        await self.engine.stop()

    async def _acknowledge(self, session, message):
        self.received[message[11]] += 1
        task = asyncio.create_task(self._fill(message[11]))
        self._fills.add(task)
        task.add_done_callback(self._fills.discard)
        return self._report(message[11], "0", 0)

    async def _fill(self, order_id):
        for status, filled in (("1", 50), ("2", 100)):
            await asyncio.sleep(0.005)
            await self.session.post(self._report(order_id, status, filled))

    def _report(self, order_id, status, filled):
        self.sent[order_id].append(exec_id := f"E{next(self._exec_ids)}")
        ids = {37: order_id, 11: order_id, 17: exec_id, 55: "SAP", 54: "1"}
        return Message(
            "8", ids | {150: "F" if filled else "0", 39: status, 151: 100 - filled, 14: filled, 6: 0}
        )


async def faults(gateway, venue, order_ids):
    """What went wrong with these orders, which are all that were posted."""
    # Both directions keep their order. So when one more order is filled, all before it are booked.
    await gateway.post_until_accepted(order("last"))
    await gateway.reports("last")
    booked = defaultdict(list)
    for order_id, body in gateway.sql("SELECT order_id, body FROM reports ORDER BY number"):
        booked[order_id].append(json.loads(body)["Body"]["ExecID"])
    rows = {order_id for (order_id,) in gateway.sql("SELECT id FROM orders")}
    found = [f"the gateway rejected: {event.reject}" for event in venue.rejects]
    found += [f"{order_id}: a row is missing or extra" for order_id in rows ^ {*order_ids, "last"}]
    for order_id in sorted({*order_ids, *venue.received, *booked}):
        if (times := venue.received[order_id]) != 1:
            found.append(f"{order_id}: the venue received it {times} times")
        elif (ours := booked[order_id]) != (theirs := venue.sent[order_id]):
            found.append(f"{order_id}: booked {ours}, but the venue sent {theirs}")
    return found


async def soak(gateway, venue, kills, seed):
    """Returns the number of orders, and the faults. A quarter of the kills come during start and recovery."""
    rng, numbers, streamed, loading = random.Random(seed), count(), {}, True

    async def caller():
        while loading:
            body = order(f"K{(number := next(numbers))}")
            for _ in range(1 + (number % 3 == 0)):
                await gateway.post_until_accepted(body)
            streamed[body["id"]] = [report["ExecID"] for report in await gateway.reports(body["id"])]

    async with asyncio.timeout(60 + 10 * kills), asyncio.TaskGroup() as tasks:
        for _ in range(8):
            tasks.create_task(caller())
        for kill in range(kills):
            gateway.launch()
            if kill % 4 == 2:
                await gateway.program.says("Waiting for application startup")
                await asyncio.sleep(rng.uniform(0, 0.05))
            else:
                enough = len(streamed) + rng.randint(5, 60)
                while len(streamed) < enough:
                    await asyncio.sleep(0.002)
                await asyncio.sleep(rng.uniform(0, 0.02))
            gateway.program.kill()
        loading = False
        await gateway.start()
    found = await faults(gateway, venue, streamed)
    found += [f"{each}: streamed {seen}" for each, seen in streamed.items() if seen != venue.sent[each]]
    return len(streamed), found


async def main(kills, seed):
    with tempfile.TemporaryDirectory() as folder, closing(Programs(Path(folder))) as programs:
        async with Venue() as venue, Gateway(programs, venue.session.address) as gateway:
            orders, found = await soak(gateway, venue, kills, seed)
    reports = sum(map(len, venue.sent.values())) - len(venue.sent["last"])
    print(f"{kills} kills, {orders} orders, {reports} reports, {len(found)} faults", *found, sep="\n")
    return bool(found)


if __name__ == "__main__":
    sys.exit(asyncio.run(main(*map(int, sys.argv[1:]))))
