"""What changes when an engine has hundreds of sessions: heartbeats on ticks, and one message for all."""

import asyncio
import gc
from contextlib import AsyncExitStack
from datetime import datetime, timedelta, tzinfo
from math import inf
from random import Random

import pytest

from fixengine import Engine, Message, Settings
from fixengine.system import ticks
from fixengine.system.collector import rare_collections
from fixengine.system.ticks import Ticks
from fixengine.testing import Counterparty
from tests.session.support import entries
from tests.support import acknowledge, eventually, order, order_text

MANY = 250


def engine_of(count, **defaults):
    defaults |= {"sender_comp_id": "ENGINE", "version": "FIX.4.4", "listen": "127.0.0.1:0"}
    sessions = {f"c{number}": {"target_comp_id": f"C{number}"} for number in range(count)}
    return Engine(Settings(store="memory:", defaults=defaults | {"logout_timeout": 0.05}, sessions=sessions))


@pytest.fixture
async def crowded():
    """An engine with many sessions, and the peer of the first, logged on."""
    engine = engine_of(MANY)
    acknowledge(engine)
    async with engine, Counterparty.facing(engine.sessions["c0"]) as peer:
        peer.timeout = 30
        await peer.logon()
        yield engine, peer


@pytest.fixture
def no_tick_comes(monkeypatch):
    """Returns the callbacks that wait for it."""
    waiting = []
    monkeypatch.setattr(Ticks, "call_at_next", lambda self, callback, now: waiting.append(callback))
    return waiting


def test_a_deadline_moves_only_later_and_by_a_small_part_of_the_wait():
    rng, clock = Random(1), Ticks(range(10_000))
    for _ in range(2000):
        now, wait = rng.uniform(0, 1e7), 10 ** rng.uniform(-3, 2)
        assert 0 <= clock.round_up(now + wait, now) - (now + wait) <= min(wait / 32, 0.125)
    assert [clock.round_up(due, 5.0) for due in (0.0, 5.0, inf)] == [0.0, 5.0, inf]


def test_the_heartbeats_of_a_second_fall_on_few_ticks():
    clock = Ticks(range(10_000))
    assert len({clock.round_up(30 + now / 1000, now / 1000) for now in range(1, 1000)}) == 8
    assert (clock.in_use, Ticks(range(ticks._FEW)).in_use) == (True, False)


async def test_a_heartbeat_is_counted_and_journaled_at_the_next_tick(crowded):
    engine, peer = crowded
    await peer.send("35=0")
    await eventually(lambda: engine.sessions["c0"].next_in == 3)
    await engine.sessions["c0"].flush()
    assert [entry.message.msg_type for entry in await entries(engine, direction="in")] == ["A", "0"]


async def test_no_other_message_waits_for_a_tick(crowded, no_tick_comes):
    _, peer = crowded
    await peer.send("35=0")
    await eventually(lambda: no_tick_comes)
    await peer.send(order_text("A1"))
    await peer.expect("35=8|11=A1")
    await peer.send("35=1|112=THERE")
    await peer.expect("35=0|112=THERE")
    peer.skip()
    await peer.send("35=0")
    await peer.expect("35=2|7=5")
    assert len(no_tick_comes) == 1


async def test_a_heartbeat_that_waits_still_counts_when_the_line_drops(crowded, no_tick_comes):
    engine, peer = crowded
    await peer.send("35=0")
    await eventually(lambda: no_tick_comes)
    peer.drop()
    await eventually(lambda: not engine.sessions["c0"].logged_on)
    assert engine.sessions["c0"].next_in == 3


async def test_a_silent_peer_is_still_tested_and_dropped():
    async with engine_of(MANY) as engine, Counterparty.facing(engine.sessions["c0"]) as peer:
        await peer.logon("108=1")
        await eventually(lambda: not engine.sessions["c0"].logged_on)
        await engine.sessions["c0"].flush()
        sent = [entry.message.msg_type for entry in await entries(engine, direction="out")]
    assert sent in (["A", "0", "1"], ["A", "1"])


class CountingZone(tzinfo):
    """Tells how often a time in it is written."""

    uses = 0

    def utcoffset(self, _):
        self.uses += 1
        return timedelta(0)


async def test_a_snapshot_for_200_sessions_is_written_once():
    def snapshot(zone):
        entry = {269: "0", 270: "9.5", 126: datetime(2027, 1, 4, tzinfo=zone)}
        return Message("W", {55: "ZED", 268: [entry]})

    alone, shared = CountingZone(), CountingZone()
    async with engine_of(200) as engine, AsyncExitStack() as stack:
        sessions = list(engine.sessions.values())
        peers = [await stack.enter_async_context(Counterparty.facing(session)) for session in sessions]
        for peer in peers:
            peer.timeout = 30
            await peer.logon()
        await sessions[0].send(snapshot(alone))
        await peers[0].expect("35=W")
        book = snapshot(shared)
        for session in sessions:
            await session.send(book)
        assert shared.uses == alone.uses > 0
        book.group(268)[0][270] = "9.75"
        await asyncio.gather(*(session.post(book) for session in sessions))
        assert shared.uses == 2 * alone.uses
        for session, peer in zip(sessions, peers, strict=True):
            for price in ("9.5", "9.75"):
                got = await peer.expect(f"35=W|56={session.name.upper()}")
                assert got.group(268)[0][270] == price


@pytest.mark.parametrize(("chosen", "during"), [(700, 50_000), (0, 0), (123, 123)])
def test_collections_are_rare_unless_the_application_has_chosen(chosen, during):
    before = gc.get_threshold()
    try:
        gc.set_threshold(chosen)
        with rare_collections():
            assert gc.get_threshold() == (during, *before[1:])
        assert gc.get_threshold()[0] == chosen
    finally:
        gc.set_threshold(*before)


@pytest.mark.parametrize("sessions", [1, MANY])
async def test_a_slow_replay_keeps_the_line_alive_with_gap_fills(sessions):
    engine, asked, gap_filled = engine_of(sessions), [], asyncio.Semaphore(0)

    @engine.before_resend
    async def withhold(session, message):
        if asked:
            await gap_filled.acquire()
        asked.append(message)
        return False

    async with engine, Counterparty.facing(engine.sessions["c0"]) as peer:
        peer.timeout = 30
        await peer.logon("108=1")
        for _ in range(3):
            await engine.sessions["c0"].send(order())
        last = [await peer.expect("35=D") for _ in range(3)][-1].seq_num
        await peer.send(f"35=2|7={last - 2}|16={last}")
        for new_seq_no in (last - 1, last, last + 1):
            await peer.expect(f"35=4|123=Y|36={new_seq_no}")
            gap_filled.release()
