"""A message is stamped when it leaves, and a replay's times are in order whatever the clock did."""

import pytest

from fixengine.codec import parse_timestamp
from tests.faults.helpers import fill, logged_on, news
from tests.support import eventually, make_engine, order_text, report


def move_clock(engine, seconds):
    clock, before = engine._roster.clock, engine._roster.clock.wall_ns
    clock.wall_ns = lambda: before() + seconds * 10**9
    return clock.wall_ns() / 1e9 - 0.001


def sent_at(message):
    return parse_timestamp(message.header[52])


async def test_replies_behind_the_rate_limit_are_numbered_and_stamped_in_their_turn():
    engine = make_engine(rate_limit=20, max_latency=0)

    @engine.on("D")
    async def handler(session, message):
        return [report(str(n)) for n in range(12)]

    async with logged_on(engine) as peer:
        await peer.send(order_text())
        await peer.expect("11=0")
        assert engine.sessions["peer"].next_out < 12
        later = move_clock(engine, 3600)
        replies = [await peer.expect(f"11={n}") for n in range(1, 12)]
    assert sent_at(replies[-1]) >= later


async def test_what_waited_for_its_commit_leaves_with_a_new_time_and_is_replayed_with_that(store):
    engine = make_engine(max_latency=0)
    async with logged_on(engine) as peer:
        store.gate.clear()
        await engine.sessions["peer"].send(news("held"))
        await eventually(lambda: store.waiting)
        later = move_clock(engine, 3600)
        store.gate.set()
        first = await peer.expect("148=held")
        assert sent_at(first) >= later
        await peer.send("35=2|7=2|16=2")
        await peer.expect(f"148=held|43=Y|122={first.header[52]}")


async def test_so_does_what_waited_for_the_peer_to_read():
    engine = make_engine(max_latency=0)
    async with logged_on(engine) as peer:
        await fill(engine, peer)
        later = move_clock(engine, 3600)
        messages = [await peer.expect(f"34={n}|148={n}") for n in range(2, 152)]
    assert sent_at(messages[0]) < later <= sent_at(messages[-1])


@pytest.mark.parametrize("precision", [0, 3, 9])
async def test_a_clock_that_went_back_does_not_put_the_original_after_the_replay(precision):
    engine = make_engine(max_latency=0, timestamp_precision=precision)
    async with logged_on(engine) as peer:
        await engine.sessions["peer"].send(news("early"))
        first = await peer.expect("35=B")
        move_clock(engine, -3600)
        await peer.send("35=2|7=2|16=2")
        again = await peer.expect("35=B|43=Y")
    assert parse_timestamp(again.header[122]) <= sent_at(again) < sent_at(first)
