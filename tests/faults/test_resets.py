"""A reset that meets handlers still running, or messages still unsent."""

import asyncio

import pytest

from fixengine import NotLoggedOn
from fixengine.events import Disconnected, NumbersReset
from tests.faults.helpers import alive, facing, fill, hang_up, line_of, logged_on, news, pipeline_of
from tests.support import eventually, make_engine, order_text, record, report


def hold_orders(engine):
    """Each order's handler sends news, and waits for the event that is returned before it answers."""
    release = asyncio.Event()

    @engine.on("D")
    async def handler(session, message):
        await session.send(news("working"))
        await release.wait()
        return report(message[11])

    return release


async def test_a_reset_waits_for_a_handler_and_reports_its_reply():
    engine = make_engine()
    release, resets = hold_orders(engine), record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        await peer.send(order_text("A1"))
        await peer.expect("35=B")
        await hang_up(engine, peer)
        peer.next_out = 1
        await peer.connect()
        await peer.send("35=A|98=0|108=30|141=Y")
        await peer.expect_nothing(0.05)
        release.set()
        await peer.expect("35=A|34=1|141=Y")
        await eventually(lambda: resets)
    assert [message[11] for message in resets[0].unsent] == ["A1"]


async def test_a_handler_that_outlasts_a_reset_leaves_the_new_inbound_number_alone(tmp_path):
    engine = make_engine(f"sqlite:{tmp_path}/a.db", handler_timeout=0.05)
    release = hold_orders(engine)
    async with logged_on(engine) as peer:
        await peer.send("35=0", "35=0", "35=0", order_text("A1"))
        await peer.expect("35=B")
        peer.next_out = 1
        await peer.send("35=A|98=0|108=30|141=Y")
        await peer.expect("35=A|34=1")
        release.set()
        await peer.expect("35=8|34=2|11=A1")
        await hang_up(engine, peer)
    async with engine:
        assert (engine.sessions["peer"].next_in, engine.sessions["peer"].next_out) == (2, 3)


async def test_a_reset_that_a_handler_caused_still_waits_for_that_handler():
    engine = make_engine(reset_on_disconnect=True)
    resets, release = record(engine, NumbersReset), asyncio.Event()

    @engine.on("D")
    async def handler(session, message):
        await asyncio.sleep(0.01)
        line_of(engine).connection.abort("cut")
        await release.wait()
        return report(message[11])

    async with logged_on(engine) as peer:
        await peer.send(order_text("A1"))
        await peer.expect_disconnect()
        await asyncio.sleep(0.02)
        release.set()
        await eventually(lambda: resets)
        assert engine.sessions["peer"].next_out == 1
    assert [message[11] for message in resets[0].unsent] == ["A1"]


@pytest.mark.parametrize("ending", ["timeout", "stop"])
async def test_exactly_the_messages_that_never_left_are_reported(tmp_path, ending):
    limits = {"max_write_buffer_size": 100_000, "logout_timeout": 0.05}
    engine = make_engine(
        f"sqlite:{tmp_path}/a.db",
        {"stop_timeout": 0.05},
        write_timeout=0.1 if ending == "timeout" else 30,
        **limits,
    )
    session, resets = engine.sessions["peer"], record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        await fill(engine, peer)
        last = session.next_out - 1
        if ending == "timeout":
            await eventually(lambda: not session.logged_on)
        await engine.stop()
        received = []
        with pytest.raises(AssertionError, match="closed"):
            while True:
                received.append((await peer.expect("35=B")).seq_num)
    async with logged_on(engine, "141=Y"):
        await eventually(lambda: resets)
    unsent = [message.seq_num for message in resets[0].unsent]
    assert unsent == list(range(unsent[0], last + 1))
    # Between the two lies only what the transport had in hand.
    assert 0 < unsent[0] - received[-1] <= 6


async def test_messages_that_leave_ahead_of_the_logout_are_not_reported():
    engine = make_engine(max_write_buffer_size=100_000, reset_on_logout=True)
    session, resets = engine.sessions["peer"], record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        await fill(engine, peer)
        sent = session.next_out - 2
        await peer.send("35=5")
        await eventually(lambda: session.next_out > sent + 2)
        for _ in range(sent):
            await peer.expect("35=B")
        await peer.expect("35=5")
        await eventually(lambda: resets)
    assert resets[0].unsent == ()


async def test_numbers_that_are_set_are_not_undone_by_a_reset_under_way():
    engine = make_engine(reset_on_disconnect=True)
    session, release = engine.sessions["peer"], hold_orders(engine)
    async with logged_on(engine) as peer:
        await peer.send(order_text())
        await peer.expect("35=B")
        await hang_up(engine, peer)
        asyncio.get_running_loop().call_later(0.02, release.set)
        await session.set_sequence(next_in=40, next_out=50)
        await eventually(lambda: pipeline_of(engine).periods.steady)
        assert (session.next_in, session.next_out) == (40, 50)


async def test_a_reset_that_the_peer_does_not_confirm_raises():
    engine = make_engine()
    ends = record(engine, Disconnected)
    async with engine, facing(engine) as peer:
        await peer.logon()
        await alive(peer)
        resetting = asyncio.create_task(engine.sessions["peer"].set_sequence(1, 1))
        await peer.send(f"35=0|112={(await peer.expect('35=1'))[112]}")
        await peer.expect("35=A|34=1|141=Y")
        peer.drop()
        with pytest.raises(NotLoggedOn, match="did not confirm"):
            await resetting
        await eventually(lambda: ends)


async def test_a_replay_that_is_cut_short_leaves_exactly_its_rest_unsent():
    engine = make_engine(queue_offline=True, rate_limit=100)
    resets = record(engine, NumbersReset)
    async with engine, facing(engine) as peer:
        for n in range(1, 201):
            await engine.sessions["peer"].send(news(n))
        await peer.logon()
        await peer.send("35=2|7=1|16=0")
        received = [(await peer.expect("35=B")).seq_num for _ in range(15)]
        line_of(engine).connection.abort("cut")
        with pytest.raises(AssertionError, match="closed"):
            while True:
                received.append((await peer.expect("35=B")).seq_num)
        peer.drop()
        peer.next_out = 1
        await peer.logon("141=Y")
        await eventually(lambda: resets)
    assert received + [message.seq_num for message in resets[0].unsent] == list(range(1, 201))


async def test_a_replay_that_never_left_is_still_unsent(store):
    engine = make_engine(queue_offline=True)
    resets = record(engine, NumbersReset)

    @engine.before_resend
    async def hold_the_commit(session, message):
        store.gate.clear()

    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].send(news("queued"))
        await peer.logon()
        await peer.send("35=2|7=1|16=1")
        await eventually(lambda: store.waiting and not store.gate.is_set())
        await hang_up(engine, peer)
        store.gate.set()
        peer.next_out = 1
        await peer.logon("141=Y")
        await eventually(lambda: resets)
    assert [message[148] for message in resets[0].unsent] == ["queued"]


async def test_what_was_written_between_two_unsent_stretches_is_not_listed():
    engine = make_engine(queue_offline=True)
    session, resets = engine.sessions["peer"], record(engine, NumbersReset)
    async with engine, facing(engine) as peer:
        await session.send(news("before"))
        await peer.logon()
        await session.send(news("written"))
        await peer.expect("148=written")
        await hang_up(engine, peer)
        await session.send(news("after"))
        peer.next_out = 1
        await peer.logon("141=Y")
        await eventually(lambda: resets)
    assert [message[148] for message in resets[0].unsent] == ["before", "after"]


async def test_a_reset_waits_for_a_store_that_cannot_be_read_yet(store):
    engine = make_engine(queue_offline=True)
    resets = record(engine, NumbersReset)
    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].send(news("queued"))
        store.unreadable = True
        await peer.connect()
        await peer.send("35=A|98=0|108=30|141=Y")
        await peer.expect_nothing(0.1)
        store.unreadable = False
        await peer.expect("35=A|34=1")
        await eventually(lambda: resets)
    assert [message[148] for message in resets[0].unsent] == ["queued"]
