"""Hours and reset times in a running engine, on a wall clock that the test sets."""

import asyncio
from datetime import UTC, datetime, timedelta

import pytest

from fixengine.events import Disconnected, NumbersReset
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, endpoint_of, facing, hang_up, logged_on, news
from tests.support import acknowledge, eventually, make_engine, order, record


@pytest.fixture(autouse=True)
def watchful(monkeypatch):
    monkeypatch.setattr("fixengine.engine.timetable._LONGEST_SLEEP", 0.005)


def set_time(engine, text):
    seconds = datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()
    engine._roster.clock.wall_ns = lambda: int(seconds) * 10**9


def engine_at(text, store="memory:", **settings):
    engine = make_engine(store, max_latency=0, **settings)
    set_time(engine, text)
    return engine


async def test_an_acceptor_keeps_its_hours_across_a_clock_change_and_its_numbers_too():
    # London's clocks go forward on Sunday 29 March 2099.
    engine = engine_at("2099-03-27 16:59:59", hours="Mon-Fri 08:00 to 17:00 Europe/London")
    async with logged_on(engine) as peer:
        set_time(engine, "2099-03-27 17:00")
        await peer.expect("35=5|34=2|58=End of session hours")
        await peer.send("35=5")
        await peer.expect_disconnect()
        set_time(engine, "2099-03-30 06:59:59")
        await peer.connect()
        await peer.send("35=A|34=3|98=0|108=30")
        await peer.expect("35=5|34=3|58=Outside session hours")
        await peer.expect_disconnect()
        set_time(engine, "2099-03-30 07:00")
        await eventually(lambda: endpoint_of(engine).in_hours)
        assert (await peer.logon()).seq_num == 4
        await alive(peer)


async def test_an_initiator_dials_only_in_its_hours():
    async with Counterparty() as peer:
        address = await peer.listen()
        hours = "07:00 Pacific/Auckland to 17:00 America/Chicago"
        engine = engine_at("2099-01-05 17:59", connect=address, hours=hours, reconnect_interval=0.01)
        async with engine:
            for opening, closing in (("05 18:00", "05 23:00"), ("06 18:00", "06 23:00")):
                peer.timeout = 0.05
                with pytest.raises(AssertionError, match="nobody connected"):
                    await peer.accept()
                peer.timeout = 20
                set_time(engine, f"2099-01-{opening}")
                await peer.logon()
                await alive(peer)
                set_time(engine, f"2099-01-{closing}")
                await peer.expect("35=5")
                await peer.send("35=5")
                await peer.expect_disconnect()
            assert engine.sessions["peer"].next_out == 7


async def test_a_reset_time_logs_out_and_resets_once_in_an_hour_that_comes_twice():
    # New York has 01:30 at 05:30 and at 06:30 UTC on 1 November 2099.
    engine = engine_at("2099-11-01 05:29", reset_at="01:30 America/New_York")
    resets = record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        await eventually(lambda: resets)
        resets.clear()
        set_time(engine, "2099-11-01 05:30")
        await peer.expect("35=5|58=Scheduled sequence reset")
        await peer.send("35=5")
        await peer.expect_disconnect()
        peer.next_out = 1
        assert (await peer.logon()).seq_num == 1
        for later in ("2099-11-01 05:00", "2099-11-01 06:31"):
            set_time(engine, later)
            await peer.expect_nothing(0.05)
    assert len(resets) == 1


@pytest.mark.parametrize(("days_down", "next_out"), [(1, 3), (3, 1), (30, 1)])
async def test_a_reset_that_fell_due_while_down_comes_before_any_logon(tmp_path, days_down, next_out):
    friday = datetime(2099, 1, 2, 12)
    settings = {"store": f"sqlite:{tmp_path}/a.db", "reset_at": "Sun 17:00", "queue_offline": True}
    engine = engine_at(str(friday), **settings)
    async with logged_on(engine) as peer:
        await hang_up(engine, peer)
        await engine.sessions["peer"].send(news("queued"))
    engine = engine_at(str(friday + timedelta(days_down)), **settings)
    resets = record(engine, NumbersReset)
    async with engine, facing(engine) as peer:
        peer.next_out = 1 if next_out == 1 else 2
        assert (await peer.logon()).seq_num == next_out
    assert [[message[148] for message in reset.unsent] for reset in resets] == [["queued"]] * (next_out == 1)


async def test_what_is_queued_right_after_the_start_belongs_to_the_new_period(tmp_path):
    store = {"url": f"sqlite:{tmp_path}/a.db", "fsync": True}
    for day in ("2099-01-02", "2099-01-03"):
        engine = engine_at(f"{day} 12:00", store, reset_at="00:00", queue_offline=True)
        async with engine:
            assert await engine.sessions["peer"].send(news(day)) == 1


async def test_by_default_a_session_is_always_on_and_never_reset():
    engine = engine_at("2099-01-02 12:00")
    async with logged_on(engine) as peer:
        set_time(engine, "2100-06-06 00:00")
        await alive(peer)
        await hang_up(engine, peer)
        assert (await peer.logon()).seq_num == 3


PERIOD = {"hours": "08:00 to 17:00", "reset_at": "17:00", "queue_offline": True}
AGAIN = PERIOD | {"reset_again_at": "08:00"}


async def test_what_happens_between_two_periods_does_not_count_in_the_next():
    engine = engine_at("2099-01-05 07:00", **AGAIN)
    session, resets = engine.sessions["peer"], record(engine, NumbersReset)
    async with engine, facing(engine) as peer:
        await peer.connect()
        await peer.send("35=A|98=0|108=30")
        await peer.expect("35=5|34=1|58=Outside session hours")
        await peer.expect_disconnect()
        await session.send(news("early"))
        await session.set_sequence(next_in=7)
        set_time(engine, "2099-01-05 08:00")
        await eventually(lambda: len(resets) == 2)
        peer.next_out = 1
        assert (await peer.logon()).seq_num == 1
        set_time(engine, "2099-01-05 16:59")
        await peer.expect_nothing(0.05)
    assert [[message[148] for message in reset.unsent] for reset in resets] == [[], ["early"]]


@pytest.mark.parametrize(("set_at", "next_out"), [("07:00", 1), ("09:00", 50)])
async def test_after_a_restart_only_numbers_set_within_the_period_stand(tmp_path, set_at, next_out):
    store = f"sqlite:{tmp_path}/a.db"
    async with engine_at(f"2099-01-05 {set_at}", store, **AGAIN) as engine:
        await engine.sessions["peer"].set_sequence(next_in=50, next_out=50)
    async with engine_at("2099-01-05 10:00", store, **AGAIN) as engine:
        assert (engine.sessions["peer"].next_in, engine.sessions["peer"].next_out) == (next_out, next_out)


@pytest.mark.parametrize(("store_messages", "next_out"), [(True, None), (True, 50), (False, None)])
async def test_a_period_in_use_is_not_reset_for_having_begun_early(tmp_path, store_messages, next_out):
    common = {"store": f"sqlite:{tmp_path}/a.db", "store_messages": store_messages}
    async with engine_at("2099-01-05 07:00", **common, **PERIOD) as engine, facing(engine) as peer:
        set_time(engine, "2099-01-05 09:00")
        await eventually(lambda: endpoint_of(engine).in_hours)
        await peer.logon()
        await hang_up(engine, peer)
        await engine.sessions["peer"].set_sequence(next_out=next_out)
    async with engine_at("2099-01-05 10:00", **common, **AGAIN) as engine, facing(engine) as peer:
        peer.next_out = 2
        assert (await peer.logon()).seq_num == (next_out or 2)
        await peer.expect_nothing(0.05)


async def test_a_reset_in_session_keeps_the_connection_and_happens_once():
    engine = engine_at("2099-01-05 11:59", reset_in_session_at="12:00", **AGAIN)
    async with logged_on(engine) as peer:
        await alive(peer)
        set_time(engine, "2099-01-05 12:00")
        await peer.send(f"35=0|112={(await peer.expect('35=1'))[112]}")
        await peer.expect("35=A|34=1|141=Y")
        await peer.send("35=A|34=1|98=0|108=30|141=Y")
        for later in ("11:59", "12:00", "16:00"):
            set_time(engine, f"2099-01-05 {later}")
            await peer.expect_nothing(0.05)
        assert (engine.sessions["peer"].next_in, engine.sessions["peer"].next_out) == (2, 2)


async def test_a_reset_in_session_that_passes_off_line_is_left_out(tmp_path):
    settings = {"store": f"sqlite:{tmp_path}/a.db", "reset_in_session_at": "12:00"}
    engine = engine_at("2099-01-05 11:59", **settings)
    async with logged_on(engine) as peer:
        await hang_up(engine, peer)
        set_time(engine, "2099-01-05 12:00")
        await asyncio.sleep(0.05)
        assert (await peer.logon()).seq_num == 2
        await peer.expect_nothing(0.05)
        await hang_up(engine, peer)
    async with engine_at("2099-01-07 13:00", **settings) as engine, facing(engine) as peer:
        peer.next_out = 3
        assert (await peer.logon()).seq_num == 3
        await peer.expect_nothing(0.05)


@pytest.mark.parametrize("scheduled", [["fund"], ["venue"], ["fund", "venue"]], ids="+".join)
async def test_orders_and_fills_cross_a_reset_in_session_once_each(scheduled):
    def side(name, **settings):
        reset = "12:00" if name in scheduled else None
        return engine_at("2099-01-05 11:59", reset_in_session_at=reset, **settings)

    venue = side("venue")
    orders = acknowledge(venue)
    async with venue:
        ids = {"sender_comp_id": "PEER", "target_comp_id": "ENGINE"}
        fund = side("fund", connect=str(venue.sessions["peer"].address), **ids)
        fills, resets, drops = record(fund, "8"), record(fund, NumbersReset), record(fund, Disconnected)
        session, sent = fund.sessions["peer"], []
        async with fund:
            await session.wait_logged_on()
            for day in (5, 6, 7):
                for engine in (venue, fund):
                    set_time(engine, f"2099-01-0{day} 12:00")
                after, before = 0, len(resets)
                while after < 50:
                    sent.append(str(len(sent)))
                    await session.send(order(sent[-1]))
                    await asyncio.sleep(0)
                    after += len(resets) > before
                await eventually(lambda: len(fills) >= len(sent))
            assert not drops
    assert [each[11] for each in orders] == [each[11] for each in fills] == sent
    assert [reset.unsent for reset in resets] == [()] * 3
