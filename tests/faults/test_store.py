"""A store that is slow, failing or damaged, under a running engine."""

import asyncio
import threading

import pytest
import structlog

from fixengine import StoreError
from fixengine.events import Disconnected, NumbersReset, StoreFailed
from fixengine.store.sqlite.tail import Tail
from tests.faults.helpers import alive, facing, hang_up, line_of, logged_on, news, nothing_left, pipeline_of
from tests.support import acknowledge, eventually, make_engine, order_text, record


async def test_what_is_sent_during_a_commit_waits_for_the_next(store):
    engine = make_engine()
    session = engine.sessions["peer"]
    async with logged_on(engine) as peer:
        store.gate.clear()
        await peer.send("35=0")
        await eventually(lambda: store.waiting)
        await session.send(news("late"))
        store.gate.set()
        store.gate.clear()
        await peer.expect_nothing(0.05)
        store.gate.set()
        await peer.expect("35=B|34=2")
        await alive(peer)


async def test_a_failing_store_is_visible_sends_nothing_and_recovers(store):
    engine = make_engine()
    session, orders, failures = engine.sessions["peer"], acknowledge(engine), record(engine, StoreFailed)
    async with logged_on(engine) as peer:
        store.full = True
        assert await session.send(news("accepted")) == 2
        with pytest.raises(StoreError, match="not stored yet: no space"):
            await session.flush()
        with pytest.raises(StoreError, match="no space"):
            await session.send(news("refused"))
        await peer.send(order_text("A1"))
        await peer.expect_nothing(0.1)
        assert not orders
        store.full = False
        await peer.expect("35=B|34=2|148=accepted")
        await peer.expect("35=8|34=3|11=A1")
        await session.flush()
    assert [str(failure.error) for failure in failures] == ["no space left on device"]


async def test_a_store_that_stays_down_ends_the_connection_and_the_reply_is_resent(store):
    engine = make_engine(write_timeout=0.05)
    orders, ends = acknowledge(engine), record(engine, Disconnected)
    async with logged_on(engine) as peer:
        store.full = True
        await peer.send(order_text("A1"))
        await peer.expect_disconnect()
        await peer.connect()
        await peer.send("35=A|34=3|98=0|108=30")
        await peer.expect_disconnect()
        store.full = False
        await eventually(lambda: pipeline_of(engine).storage.failure is None)
        await peer.logon()
        await peer.send("35=2|7=2|16=2")
        await peer.expect("35=8|34=2|43=Y|11=A1")
    assert len(orders) == 1
    assert ends[0].reason == "the store is failing"


async def test_a_log_on_the_same_full_disk_does_not_prevent_recovery(store):
    def no_space(*_):
        raise OSError("no space left on device")

    engine = make_engine()
    structlog.configure(processors=[no_space])
    failures = record(engine, StoreFailed)
    async with logged_on(engine) as peer:
        store.full = True
        await engine.sessions["peer"].send(news("kept"))
        await eventually(lambda: failures)
        store.full = False
        await peer.expect("148=kept")


@pytest.mark.parametrize("trouble", ["full", "hung"])
async def test_stopping_does_not_wait_for_a_broken_store(store, logs, trouble):
    engine = make_engine(engine={"stop_timeout": 0.05}, logout_timeout=0.05)
    async with nothing_left(), logged_on(engine) as peer:
        store.full = True
        if trouble == "hung":
            store.gate.clear()
        await engine.sessions["peer"].send(news("never stored"))
        await engine.stop()
        await peer.expect_disconnect()
    assert "stopping with work that is not stored" in [entry["event"] for entry in logs]


async def test_test_requests_do_not_pile_up_behind_a_slow_commit(store):
    engine = make_engine(max_queue_size=2000)
    async with logged_on(engine) as peer:
        store.gate.clear()
        sent = 0
        while not line_of(engine).paused:
            await peer.send(f"35=1|112={'x' * 200}")
            await asyncio.sleep(0.001)
            sent += 1
            assert sent < 500
        store.gate.set()
        for _ in range(sent):
            await peer.expect("35=0|112=*")
        await alive(peer)


async def test_damage_fails_a_replay_and_is_never_gap_filled(store):
    engine = make_engine()
    async with logged_on(engine) as peer:
        await engine.sessions["peer"].send(news("one"))
        await peer.expect("35=B")
        store.damaged = True
        await peer.send("35=2|7=1|16=0")
        await peer.expect_disconnect()


async def test_damage_does_not_hold_up_a_reset(store, logs):
    engine = make_engine(queue_offline=True)
    resets = record(engine, NumbersReset)
    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].send(news("unreadable"))
        store.damaged = True
        assert (await peer.logon("141=Y")).seq_num == 1
        await eventually(lambda: resets)
    assert "cannot read the unsent messages" in [entry["event"] for entry in logs]


async def test_a_connection_lost_during_a_commit_leaves_its_messages_unsent(store):
    engine = make_engine()
    resets = record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        store.gate.clear()
        await engine.sessions["peer"].send(news("in flight"))
        await eventually(lambda: store.waiting)
        await hang_up(engine, peer)
        store.gate.set()
        peer.next_out = 1
        await peer.logon("141=Y")
        await eventually(lambda: resets)
    assert [message[148] for message in resets[0].unsent] == ["in flight"]


async def test_with_fsync_sends_share_commits_off_the_loop(tmp_path, monkeypatch):
    threads, commit = [], Tail.append
    monkeypatch.setattr(
        Tail, "append", lambda *args: threads.append(threading.current_thread()) or commit(*args)
    )
    engine = make_engine({"url": f"sqlite:{tmp_path}/a.db", "fsync": True})
    acknowledge(engine)
    async with logged_on(engine) as peer:
        await peer.send(*(order_text(f"A{n}") for n in range(100)))
        for n in range(100):
            await peer.expect(f"35=8|34={n + 2}|11=A{n}")
    assert 0 < len(threads) < 50
    assert threading.current_thread() not in threads


async def test_a_second_engine_on_the_store_is_refused_and_leaves_nothing(tmp_path):
    url = f"sqlite:{tmp_path}/a.db"
    async with logged_on(make_engine(url)) as peer:
        async with nothing_left():
            with pytest.raises(StoreError, match=r"a\.db"):
                await make_engine(url).start()
        await alive(peer)
