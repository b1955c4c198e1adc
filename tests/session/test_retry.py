"""Handlers that are run again, and those that must not be."""

import asyncio
import sys

import pytest

from fixengine import BusinessReject, StoreError
from fixengine.events import LoggedOn, NumbersReset, SetAside
from fixengine.models import fix44
from fixengine.testing import Counterparty, expect_failure
from tests.faults.conftest import store  # noqa: F401
from tests.faults.helpers import alive, facing, hang_up, logged_on, news, pipeline_of
from tests.session.support import cl_ord_ids, durable, entries, fill_text
from tests.support import eventually, make_engine, order, order_text, record, report


@pytest.fixture(autouse=True)
def short_pauses(monkeypatch):
    monkeypatch.setattr("fixengine.system.waiting._FIRST_PAUSE", 0.001)


async def test_it_is_tried_again_as_a_fresh_duplicate_while_later_messages_wait(fix_engine, fix_peer):
    calls = []

    @fix_engine.on("8", retry=True)
    async def book(session, fill):
        calls.append((fill[17], fill.poss_dup))
        fill[17] = "changed"
        if len(calls) < 3:
            raise ConnectionError("the database is away")
        return news(fill[11])

    await fix_peer.send(fill_text("A"), fill_text("B"))
    await fix_peer.expect("35=B|148=A")
    await fix_peer.expect("35=B|148=B")
    assert calls == [("A", False), ("A", True), ("A", True), ("B", False)]
    assert await entries(fix_engine, failed=True) == []


async def test_models_and_events_are_tried_again_too():
    engine, calls = make_engine(), []

    @engine.on(LoggedOn, retry=True)
    @engine.on(fix44.NewOrderSingle, retry=True)
    async def every_other_time(session, item):
        calls.append(type(item))
        if len(calls) % 2:
            raise ConnectionError
        return news(type(item).__name__)

    async with logged_on(engine) as peer:
        await peer.expect("148=LoggedOn")
        await peer.send(order_text())
        await peer.expect("148=NewOrderSingle")
    assert calls == [LoggedOn] * 2 + [fix44.NewOrderSingle] * 2


async def test_a_business_reject_is_an_answer_and_no_failure(fix_engine, fix_peer):
    @fix_engine.on("D", retry=True)
    async def refuse(session, order):
        raise BusinessReject(2, "unknown")

    await fix_peer.send(order_text())
    await fix_peer.expect("35=j|380=2")
    assert await entries(fix_engine, failed=True) == []


@pytest.mark.parametrize("how", ["send", "post"])
async def test_an_attempt_that_has_sent_is_neither_repeated_nor_rejected(fix_engine, fix_peer, how):
    @fix_engine.on("D", retry=True)
    async def handler(session, order):
        await getattr(session, how)(report())
        raise StoreError("afterwards")

    await fix_peer.send(order_text("K1"))
    await fix_peer.expect("35=8")
    await alive(fix_peer)
    assert await cl_ord_ids(fix_engine, failed=True) == ["K1"]
    await expect_failure(fix_engine, StoreError)


async def test_an_attempt_that_posted_with_a_key_is_repeated_and_posts_once(fix_engine, fix_peer):
    accepted = []

    @fix_engine.on("D", retry=True)
    async def handler(session, order):
        accepted.append(await session.post(report(), key=order[11]))
        if len(accepted) < 3:
            raise ConnectionError
        return news("done")

    await fix_peer.send(order_text())
    await fix_peer.expect("35=8")
    await fix_peer.expect("148=done")
    assert accepted == [True, False, False]


async def test_without_retry_a_failure_is_rejected_kept_and_can_be_redelivered(fix_engine, fix_peer):
    calls = []

    @fix_engine.on("D")
    async def handler(session, order):
        calls.append(order.poss_dup)
        if len(calls) < 3:
            raise ConnectionError
        return report(order[11])

    await fix_peer.send(order_text("K1"))
    await fix_peer.expect("35=j|380=4")
    for still_failed in (["K1"], []):
        await fix_engine.journal.redeliver(*await entries(fix_engine, failed=True))
        assert await cl_ord_ids(fix_engine, failed=True) == still_failed
    await fix_peer.expect("35=8|11=K1")
    assert calls == [False, True, True]
    await expect_failure(fix_engine, ConnectionError)


async def in_a_group(work):
    async with asyncio.TaskGroup() as group:
        group.create_task(work)


@pytest.mark.parametrize("run", [lambda work: work, in_a_group], ids=["plain", "in a group"])
async def test_a_store_error_in_a_handler_waits_for_the_store(store, run):  # noqa: F811
    engine, calls = make_engine(), []

    @engine.on("D")
    async def handler(session, order):
        calls.append(order.poss_dup)
        await asyncio.sleep(0.01)
        await run(session.send(report(order[11])))

    async with logged_on(engine) as peer:
        store.full = True
        await peer.send(order_text("K1"))
        await eventually(lambda: calls)
        await peer.expect_nothing(0.1)
        store.full = False
        await peer.expect("35=8|11=K1")
    assert calls == [False, True]


async def test_a_message_that_is_still_failing_at_a_stop_is_not_lost(tmp_path):
    engine, calls = durable(tmp_path), []

    @engine.on("8", retry=True)
    async def book(session, fill):
        calls.append(fill)
        raise ConnectionError

    async with logged_on(engine) as peer:
        await peer.send(fill_text("A"))
        await eventually(lambda: len(calls) > 1)
    engine = durable(tmp_path)
    booked = record(engine, "8")
    async with logged_on(engine, "141=Y"):
        assert (await eventually(lambda: booked))[0][17] == "A"


async def test_a_business_reject_in_a_task_group_is_an_answer_too(fix_engine, fix_peer):
    async def check():
        raise BusinessReject(6, "no credit")

    @fix_engine.on("D", retry=True)
    async def handler(session, message):
        await in_a_group(check())

    await fix_peer.send(order_text())
    await fix_peer.expect("35=j|380=6|58=no credit")


async def test_the_flush_of_a_removed_session_is_no_outage(fix_engine, fix_peer):
    ids = {"sender_comp_id": "ENGINE", "target_comp_id": "GONE", "version": "FIX.4.4"}
    gone = await fix_engine.add_session("gone", ids | {"listen": "127.0.0.1:0"})
    await fix_engine.remove_session("gone")

    @fix_engine.on("D")
    async def handler(session, message):
        await gone.flush()

    await fix_peer.send(order_text())
    await fix_peer.expect("35=j|380=4")


@pytest.mark.parametrize("how", ["send", "post"])
async def test_a_task_left_by_a_failed_attempt_cannot_double_an_order(fix_engine, fix_peer, how):
    hedges, go = [], asyncio.Event()

    async def hedge(session):
        await go.wait()
        await getattr(session, how)(order("hedge"))

    @fix_engine.on("8", retry=True)
    async def handler(session, fill):
        hedges.append(asyncio.create_task(hedge(session)))
        if not fill.poss_dup:
            raise ConnectionError
        go.set()
        await hedges[-1]

    await fix_peer.send(fill_text("A"))
    await fix_peer.expect("35=D|11=hedge")
    await alive(fix_peer)
    with pytest.raises(RuntimeError, match="would be doubled"):
        await hedges[0]


def answer_when_up(engine):
    """A handler that fails until the event that this returns is set, and then sends."""
    up = asyncio.Event()

    @engine.on("D", retry=True)
    async def handler(session, message):
        if not up.is_set():
            raise ConnectionError
        await session.send(report(message[11]))

    return up


@pytest.mark.parametrize("role", ["acceptor", "initiator"])
async def test_a_full_inbox_does_not_keep_out_the_logon_that_its_handler_needs(role):
    async with Counterparty() as peer:
        dials = {"connect": await peer.listen(), "reconnect_interval": 0.01} if role == "initiator" else {}
        engine = make_engine(max_queue_size=4096, logout_timeout=0.02, **dials)
        up = answer_when_up(engine)

        async def log_on():
            await (peer.accept() if dials else peer.connect(engine.sessions["peer"].address))
            await peer.logon()

        async with engine:
            await log_on()
            await peer.send(*map(order_text, range(30)))
            await eventually(lambda: pipeline_of(engine).ledger.next_in == 32)
            # It has stopped reading, and so would learn of the peer's hanging up only by its next Heartbeat.
            pipeline_of(engine).line.connection.abort("cut")
            await hang_up(engine, peer)
            up.set()
            await log_on()
            for n in range(30):
                await peer.expect(f"35=8|11={n}")


async def test_a_reset_does_not_wait_for_a_handler_that_waits_for_its_logon():
    engine = make_engine(handler_timeout=3600)
    up = answer_when_up(engine)
    async with logged_on(engine) as peer:
        await peer.send(order_text("A"))
        await alive(peer)
        await hang_up(engine, peer)
        up.set()
        peer.next_out = 1
        await peer.logon("141=Y")
        await peer.expect("35=8|11=A")


async def test_the_reject_of_an_order_that_outlasts_a_reset_names_no_number():
    engine, reset = make_engine(handler_timeout=0.01), asyncio.Event()

    @engine.on("D", retry=True)
    async def handler(session, message):
        raise BusinessReject(0, "no credit") if reset.is_set() else ConnectionError

    async with logged_on(engine) as peer:
        await peer.send(order_text("old"))
        await alive(peer)
        await hang_up(engine, peer)
        peer.next_out = 1
        await peer.logon("141=Y")
        reset.set()
        await peer.send(order_text("new"))
        await peer.expect("35=j|379=old|45=!")
        await peer.expect("35=j|379=new|45=2")


async def stop_before_a_reset_is_announced(tmp_path, count):
    engine = durable(tmp_path, queue_offline=True, handler_timeout=0.01)
    answer_when_up(engine)
    resets = record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        await peer.send(order_text())
        await alive(peer)
        await hang_up(engine, peer)
        for n in range(count):
            await engine.sessions["peer"].send(news(n, 3000))
        peer.next_out = 1
        await peer.logon("141=Y")
    assert not resets


async def test_a_stop_does_not_lose_what_a_reset_left_unsent(tmp_path):
    await stop_before_a_reset_is_announced(tmp_path, 200)
    for expected in (list(map(str, range(200))), []):
        engine = durable(tmp_path)
        resets = record(engine, NumbersReset)
        async with engine, facing(engine):
            await eventually(lambda engine=engine: not pipeline_of(engine).ledger.inbox.items)
        assert [message[148] for reset in resets for message in reset.unsent] == expected


async def test_nor_does_a_restore_list_it_a_second_time(tmp_path):
    await stop_before_a_reset_is_announced(tmp_path, 1)
    for command in (["backup", "a.db", "a.bak"], ["restore", "a.bak", "a.db"]):
        process = await asyncio.create_subprocess_exec(
            sys.executable, "-m", "fixengine", "store", *command, cwd=tmp_path
        )
        assert await process.wait() == 0
    engine = durable(tmp_path)
    resets, set_aside = record(engine, NumbersReset), record(engine, SetAside)
    async with engine:
        await eventually(lambda: len(set_aside) == 2)
    assert ([event.message.msg_type for event in set_aside], resets) == (["B", "D"], [])
