"""Hours and reset times in a running engine, on a wall clock that the test sets."""

from datetime import UTC, datetime, timedelta

import pytest

from fixengine.events import NumbersReset
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, endpoint_of, facing, hang_up, logged_on, news
from tests.support import eventually, make_engine, record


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
