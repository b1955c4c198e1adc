"""Kills a real hub under load while its counterparties come, go and reset, and judges it from the outside."""

import asyncio
import json
import random
import socket
import time
from contextlib import AsyncExitStack, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from tests.faults.crash import Lives
from tests.gateway.soak.audit import EXCUSES, audit
from tests.gateway.soak.records import Book
from tests.gateway.soak.traders import VENUE, AbsentClient, Client, ResettingClient, SlowClient, Venue

RESETS = ("in-step", "any-time")
_CLIENTS = {
    "PLAIN": Client,
    "FRESH": ResettingClient,
    "SLOW": SlowClient,
    "AWAY": AbsentClient,
    "FUND/A": Client,
    "FUND/B": Client,
}
_SETTINGS = """
store = {{url = {url}, name = {name}}}

[defaults]
sender_comp_id = "HUB"
version = "FIX.4.4"
listen = "127.0.0.1:{port}"
password = "soak"
queue_offline = true
routes_to = ["venue"]

[sessions]
venue = {{target_comp_id = "VENUE", routes_to = ["plain", "fresh", "slow", "away", "desks"]}}
plain = {{target_comp_id = "PLAIN"}}
fresh = {{target_comp_id = "FRESH", reset_on_logon = true}}
slow = {{target_comp_id = "SLOW", max_write_buffer_size = 32768}}
away = {{target_comp_id = "AWAY"{cramped}}}

[templates]
desks = {{target_comp_id = "FUND", target_sub_id = "*"}}
"""
_PATIENCE = 60


async def soak(url, folder, *, kills, resets, seed=0, name="hub", planted=None):
    """Returns a summary, or raises AssertionError. `planted` names a function of tests/faults/planted.py."""
    book = Book(in_step_only=resets == "in-step")
    with _reserved_port() as port:
        cramped = "" if book.in_step_only else ", max_outbox_size = 8192"
        text = _SETTINGS.format(url=json.dumps(url), name=json.dumps(name), port=port, cramped=cramped)
        # A standby does not listen, so two nodes can have one address.
        files = [Path(folder, f"node-{n}.toml") for n in range(1 if url.startswith("sqlite:") else 2)]
        async with AsyncExitStack() as stack:
            nodes = []
            for file in files:
                file.write_text(text)
                lives = Lives(Path(__file__).with_name("hub.py"), file, planted)
                nodes.append(Node(await stack.enter_async_context(lives)))
            await Soak(book, nodes, port, seed).run(kills)
    found = await audit(book, files[0], cramped="AWAY")
    faults = book.faults + found.faults
    assert not faults, f"{len(faults):,} faults:\n" + "\n".join(faults[:20])
    return _summary(book.counts, found.excused)


class Node:
    def __init__(self, lives):
        self.log = []
        """Of the current life."""
        self._lives = lives
        self._life = AsyncExitStack()

    async def start(self):
        self.log.clear()
        await self._life.enter_async_context(self._lives.one())

    async def kill(self):
        await self._life.aclose()

    def read_log(self):
        self.log += self._lives.news()
        return self.log


class Soak:
    def __init__(self, book, nodes, port, seed):
        self._book, self._nodes, self._chance = book, nodes, random.Random(seed)
        self._clients = [kind(name, book, port, seed) for name, kind in _CLIENTS.items()]
        self._venue = Venue(VENUE, book, port, seed, long_fills_for="SLOW")
        self._parties = [*self._clients, self._venue]

    async def run(self, kills):
        self._tasks = [asyncio.create_task(party.run()) for party in self._parties]
        try:
            await self._nodes[0].start()
            early = True
            for kill in range(kills):
                # Three deaths in one recovery may set a message aside, and then it would be missing.
                may_be_early = kill > 0 and not (early and self._book.in_step_only)
                early = may_be_early and self._chance.random() < 0.3
                await (self._moment_in_recovery() if early else self._moment_under_load())
                fail_over = len(self._nodes) > 1 and not early and (kill == 0 or self._chance.random() < 0.5)
                await (self._fail_over() if fail_over else self._restart())
            await self._moment_under_load()
            await self._settle()
        finally:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)
        await self._kill()

    async def _moment_in_recovery(self):
        self._book.counts["early kills"] += 1
        luck = self._chance.random()
        if luck > 0.15:
            await self._more("logons", 1)
        await asyncio.sleep(self._chance.uniform(0, 0.01 if luck > 0.6 else 0.1))

    async def _moment_under_load(self):
        self._book.kill_is_near = False
        await self._more("logons", 1)
        await self._more("arrived", 500)
        if self._chance.random() < 0.5:
            # Or else a busy machine would never finish a recovery, and the venue never reset in step.
            await self._until(lambda: self._venue.in_step, "the venue")
        await asyncio.sleep(self._chance.uniform(0, 0.5))

    async def _restart(self):
        await self._kill_safely()
        await self._nodes[0].start()

    async def _fail_over(self):
        standby = self._nodes[1]
        await standby.start()
        await self._until(lambda: any("standing by" in line for line in standby.read_log()), "a standby")
        await self._kill_safely()
        self._nodes.reverse()
        self._book.counts["failovers"] += 1

    async def _kill_safely(self):
        self._book.kill_is_near = True
        if self._book.in_step_only:
            await self._until(lambda: not any(each.would_lose_by_a_kill for each in self._parties), "resets")
        await self._kill()
        self._book.counts["kills"] += 1

    async def _kill(self):
        self._book.kills_begun += 1
        await self._nodes[0].kill()
        self._book.deaths.append(datetime.now(UTC))
        # The audit judges what was set aside.
        log = self._nodes[0].read_log()
        errors = [line for line in log if "[error" in line and "message set aside" not in line]
        self._book.faults += [f"the hub logged {line}" for line in errors]

    async def _settle(self):
        """Goes on until a round brings its own orders and their fills, and nothing else."""
        self._book.settling = True
        deadline = time.monotonic() + _PATIENCE
        while not await self._quiet_round():
            assert time.monotonic() < deadline, "the last orders were never answered"

    async def _quiet_round(self):
        await self._until(lambda: all(each.in_step and each.may_send for each in self._parties), "logons")
        counts = self._book.counts
        expected = counts["arrived"] + counts["refused"] + 2 * len(self._clients)
        orders = {client: client.order().id for client in self._clients}
        # A fill may be set aside, so the wait for it has an end.
        for _ in range(200):
            await asyncio.sleep(0.01)
            if not any(order in client.unanswered for client, order in orders.items()):
                return counts["arrived"] + counts["refused"] == expected
        return False

    async def _more(self, what, count):
        enough = self._book.counts[what] + count
        await self._until(lambda: self._book.counts[what] >= enough, f"more {what}")

    async def _until(self, condition, what):
        deadline = time.monotonic() + _PATIENCE
        while True:
            assert not self._book.faults, "\n".join(self._book.faults[:20])
            for task in self._tasks:
                if task.done():
                    task.result()
            if condition():
                return
            behind = [each.name for each in self._parties if not each.in_step]
            assert time.monotonic() < deadline, f"stuck waiting for {what}; not in step: {behind}"
            await asyncio.sleep(0.002)


@contextmanager
def _reserved_port():
    """On Linux it stays ours while no hub listens on it."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def _summary(counts, excused):
    rows = {
        "kills": counts["kills"],
        "  during start-up or recovery": counts["early kills"],
        "  with a standby waiting": counts["failovers"],
        "cuts": counts["cuts"],
        "resets": counts["resets"],
        "orders": counts["orders"],
        "fills": counts["fills"],
        "rejects by the venue": counts["rejects"],
        "resent at the hub's request": counts["resent"],
        "arrived": counts["arrived"],
        "sent back by the hub": counts["refused"],
        **{excuse: excused[excuse] for excuse in EXCUSES},
        "first seen in a replay": counts["recovered"],
        "RefSeqNums checked": counts["with RefSeqNum"],
    }
    return "\n".join(f"{count:11,}  {label}" for label, count in rows.items())
