"""Each limit holds, and the session or its neighbours go on. benchmarks/limits.py measures the memory."""

import asyncio
import time
from contextlib import AsyncExitStack

import pytest

from fixengine import NotLoggedOn
from fixengine.events import Disconnected
from tests.faults.helpers import (
    alive,
    endpoint_of,
    facing,
    fill,
    hang_up,
    line_of,
    logged_on,
    news,
    shrink_sockets,
)
from tests.support import acknowledge, eventually, make_engine, order_text, record, resent

OTHER = {"sender_comp_id": "ENGINE", "target_comp_id": "OTHER", "version": "FIX.4.4", "listen": "127.0.0.1:0"}


def hold(engine, key):
    release, handled = asyncio.Event(), []

    @engine.on(key)
    async def handler(session, message):
        await release.wait()
        handled.append(message.seq_num)

    return release, handled


async def test_a_peer_that_never_reads_makes_send_wait_and_is_dropped():
    engine = make_engine(max_write_buffer_size=100_000, write_timeout=0.2)
    await engine.add_session("other", OTHER)
    session, ends = engine.sessions["peer"], record(engine, Disconnected)
    async with logged_on(engine) as peer, facing(engine, "other") as other:
        await other.logon()
        await fill(engine, peer)
        next_out = session.next_out
        waiting = asyncio.create_task(session.send(news("too much")))
        await alive(other)
        with pytest.raises(NotLoggedOn):
            await waiting
        assert session.next_out == next_out
        await eventually(lambda: ends)
        assert ends[0].reason == "the peer left our messages unread for 0.2 s"


async def test_a_cancelled_send_leaves_no_hole():
    engine = make_engine(max_write_buffer_size=100_000)
    session = engine.sessions["peer"]
    async with logged_on(engine) as peer:
        await fill(engine, peer)
        first = session.next_out
        sends = [asyncio.create_task(session.send(news(name))) for name in "abcd"]
        await asyncio.sleep(0.01)
        sends[0].cancel()
        sends[2].cancel()
        for seq_num in range(2, first):
            await peer.expect(f"34={seq_num}|148={seq_num}")
        await peer.expect(f"34={first}|148=b")
        await peer.expect(f"34={first + 1}|148=d")
        await alive(peer)


@pytest.mark.parametrize("rate_limit", [None, 1])
async def test_answers_that_cannot_leave_stop_the_reading(rate_limit):
    engine = make_engine(max_write_buffer_size=50_000, max_queue_size=50_000, rate_limit=rate_limit)
    async with logged_on(engine) as peer:
        shrink_sockets(engine, peer)
        session, line = engine.sessions["peer"], line_of(engine)
        for _ in range(1000):
            await peer.send(f"35=1|112={'x' * 10_000}")
            await eventually(lambda: session.next_out == peer.next_out and not line.writer.frames)
            if line.paused:
                break
        assert 100_000 < line.connection.unwritten_size < 120_000


async def test_what_does_not_fit_behind_a_gap_is_asked_for_again():
    engine = make_engine(max_gap_queue_size=2000)
    orders = acknowledge(engine)
    async with logged_on(engine) as peer:
        peer.skip()
        await peer.send(*(order_text(n) for n in range(3, 50)))
        await peer.expect("35=2|7=2")
        await eventually(lambda: endpoint_of(engine).stats.messages_in == peer.next_out - 2)
        await peer.send(resent(order_text(2), 2))
        while (message := await peer.expect()).msg_type != "2":
            pass
        assert 3 < int(message[7]) < 12
        await peer.send(*(resent(order_text(n), n) for n in range(int(message[7]), 50)))
        await eventually(lambda: len(orders) == 48)
    assert [int(order[11]) for order in orders] == list(range(2, 50))


async def test_a_gap_that_is_never_filled_ends_the_connection():
    async with logged_on(make_engine(resend_timeout=0.05)) as peer:
        peer.skip()
        await peer.send(order_text())
        for _ in range(3):
            await peer.expect("35=2|7=2")
        assert "ResendRequest unanswered" in (await peer.expect("35=5"))[58]
        await peer.expect_disconnect()


async def test_an_oversized_message_is_refused_from_its_length_alone():
    async with logged_on(make_engine(max_message_size=1000)) as peer:
        await peer.send_raw(b"8=FIX.4.4\x019=999999999999\x0135=D\x01")
        assert "1000 bytes" in (await peer.expect("35=5"))[58]
        await peer.expect_disconnect()


async def test_a_huge_group_count_is_rejected():
    async with logged_on(make_engine()) as peer:
        await peer.send("35=B|148=h|33=2000000000|58=only one")
        await peer.expect("35=3|371=33|373=16")
        await alive(peer)


async def test_a_flood_of_resend_requests_is_answered_by_a_few_replays():
    engine = make_engine()
    async with logged_on(engine) as peer:
        await engine.sessions["peer"].send(news("only"))
        await peer.expect("35=B")
        await peer.send(*["35=2|7=2|16=2"] * 200, "35=1|112=END")
        replays = 0
        while (await peer.expect()).msg_type == "B":
            replays += 1
        assert 0 < replays < 50


async def test_a_replay_waits_for_a_slow_peer_and_ends_with_it():
    engine = make_engine(queue_offline=True, max_write_buffer_size=100_000)
    session, seen = engine.sessions["peer"], []

    @engine.before_resend
    async def count(session, message):
        seen.append(message.seq_num)

    async with engine, facing(engine) as peer:
        for n in range(500):
            await session.send(news(n, 20_000))
        await peer.logon()
        shrink_sockets(engine, peer)
        await peer.send("35=2|7=1|16=0")
        await eventually(lambda: line_of(engine).connection.congested)
        await hang_up(engine, peer)
        await peer.logon()
        await alive(peer)
        assert len(seen) < 250


async def test_a_slow_handler_pauses_the_reading_and_nothing_is_lost():
    engine = make_engine(max_queue_size=2000)
    release, handled = hold(engine, "D")
    async with logged_on(engine) as peer:
        await peer.send(*(order_text(n) for n in range(10)))
        await eventually(lambda: line_of(engine).paused)
        await peer.send(*(order_text(n) for n in range(10)))
        await peer.expect_nothing(0.05)
        assert engine.sessions["peer"].next_in == 12
        release.set()
        await alive(peer)
        await eventually(lambda: handled == list(range(2, 22)))


async def test_a_message_that_comes_in_pieces_counts_in_full():
    engine = make_engine(max_queue_size=50_000)
    release, _ = hold(engine, "B")
    async with logged_on(engine) as peer:
        frame = peer.frame(news("long", 60_000))
        await peer.send_raw(frame[:-1])
        await asyncio.sleep(0.02)
        await peer.send_raw(frame[-1:])
        await eventually(lambda: line_of(engine).paused)
        release.set()
        await alive(peer)


async def test_the_fields_of_a_long_message_count_too():
    engine = make_engine(max_queue_size=2_000_000)
    release, _ = hold(engine, "B")
    async with logged_on(engine) as peer:
        await peer.send("35=B|148=dense|33=120000" + "|58=x" * 120_000)
        await eventually(lambda: line_of(engine).paused)
        release.set()
        await alive(peer)


async def test_logging_on_again_does_not_get_round_the_handler_queue():
    engine = make_engine(max_queue_size=2000, handler_timeout=0.01)
    release, handled = hold(engine, "D")
    async with logged_on(engine) as peer:
        await peer.send(*(order_text(n) for n in range(10)), "35=5")
        await peer.expect("35=5")
        await peer.expect_disconnect()
        await peer.connect()
        await peer.send("35=A|98=0|108=30", order_text())
        await peer.expect_nothing(0.05)
        release.set()
        await peer.expect("35=A")
        await eventually(lambda: len(handled) == 11)


@pytest.mark.parametrize("handler_is", ["slow", "blocking"])
async def test_our_own_delay_trips_neither_heartbeat_nor_sending_time(handler_is):
    """The handler takes longer than both the silence and the latency that the peer is allowed."""
    engine = make_engine(max_queue_size=200, max_latency=2)
    handled = []

    async with logged_on(engine) as peer:
        line_of(engine).link.liveness.interval = 1

        @engine.on("D")
        async def handler(session, message):
            if not handled:
                await peer.send(order_text("read late"))
                await asyncio.sleep(2.5) if handler_is == "slow" else time.sleep(2.5)
            handled.append(message[11])

        await peer.send(order_text("first"))
        await peer.expect("35=0")
        await eventually(lambda: len(handled) == 2)
        await alive(peer)


async def test_idle_strangers_are_evicted_for_a_real_peer():
    engine = make_engine(engine={"max_pending_connections": 3})
    async with engine, AsyncExitStack() as stack:
        *strangers, peer = [await stack.enter_async_context(facing(engine)) for _ in range(6)]
        for stranger in strangers:
            await stranger.connect()
        await peer.logon()
        for stranger in strangers[:3]:
            await stranger.expect_disconnect()
        assert len(engine._service.connections) <= 4


async def test_a_connection_that_never_logs_on_is_closed():
    engine = make_engine(logon_timeout=0.05)
    async with engine, facing(engine) as stranger:
        await stranger.connect()
        await stranger.send_raw(b"8=FIX.4.4\x019=70\x0135=A")
        await stranger.expect_disconnect()


@pytest.mark.parametrize("opening", [b"8=FIX.4.4\x019=40000\x0135=A\x01", b"GET / HTTP/1.1\r\n\r\n"])
async def test_an_opening_that_cannot_be_a_logon_is_refused_at_once(opening):
    engine = make_engine(logon_timeout=60)
    async with engine, facing(engine) as stranger:
        await stranger.connect()
        await stranger.send_raw(opening)
        await stranger.expect_disconnect()


async def test_a_peer_cannot_flood_the_log(logs):
    async with logged_on(make_engine()) as peer:
        await peer.send(*["35=B|148=no lines"] * 200)
        for _ in range(200):
            await peer.expect("35=3")
    assert 10 < len(logs) < 100


async def test_only_what_still_waits_counts_towards_the_handler_queue():
    """The inbox is never empty, and sees a hundred times its limit go by."""
    engine, turns = make_engine(max_queue_size=10_000), asyncio.Semaphore(0)

    @engine.on("B")
    async def handler(session, message):
        await turns.acquire()
        return message

    async with logged_on(engine) as peer:
        await peer.send(news("first", 900))
        for n in range(1000):
            await peer.send(news(n, 900))
            await alive(peer)
            turns.release()
            await peer.expect("35=B")
        turns.release()
