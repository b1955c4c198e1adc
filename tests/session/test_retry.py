"""Handlers that are run again, and those that must not be."""

import asyncio

import pytest

from fixengine import BusinessReject, StoreError
from fixengine.events import LoggedOn
from fixengine.models import fix44
from tests.faults.conftest import store  # noqa: F401
from tests.faults.helpers import alive, logged_on, news
from tests.session.support import cl_ord_ids, durable, entries, fill_text
from tests.support import eventually, make_engine, order_text, record, report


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


async def test_a_store_error_in_a_handler_waits_for_the_store(store):  # noqa: F811
    engine, calls = make_engine(), []

    @engine.on("D")
    async def handler(session, order):
        calls.append(order.poss_dup)
        await asyncio.sleep(0.01)
        await session.send(report(order[11]))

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
