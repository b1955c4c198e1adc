"""Session.stream, and what becomes of answers that nobody awaits any more."""

import asyncio

import pytest

from fixengine import FixError, NotLoggedOn, RequestRejected
from fixengine.events import Event, RejectSent
from fixengine.models.fix44 import ExecutionReport
from tests.faults.helpers import alive, facing, line_of
from tests.gateway.hubs import quiet
from tests.support import eventually, make_engine, order, order_text, record, report

SMALL = {"max_queue_size": 5000}


def answer(exec_id, cl_ord_id="A1"):
    message = report(cl_ord_id)
    message[17] = str(exec_id)
    return message


def follow(session, cl_ord_id="A1", **options):
    return session.stream(order(cl_ord_id), **{"reply": "8", "match": "ClOrdID"} | options)


async def ids(stream, how_many):
    return [(await anext(stream))[17] for _ in range(how_many)]


@pytest.fixture
def session(fix_engine, fix_peer):
    return fix_engine.sessions["peer"]


async def test_it_gives_every_answer_in_order_and_none_is_rejected(session, fix_peer):
    async with follow(session) as first, follow(session, "A2", reply=ExecutionReport) as second:
        await fix_peer.expect("35=D|11=A1")
        await fix_peer.expect("35=D|11=A2")
        await fix_peer.send(answer(1), answer(2, "A2"), answer(3), answer(4))
        assert await ids(first, 3) == ["1", "3", "4"]
        assert (await anext(second)).exec_id == "2"
    assert [each async for each in first] == []
    await quiet(fix_peer)


async def test_answers_also_reach_their_handler_another_stream_and_a_request(fix_engine, session, fix_peer):
    handled = record(fix_engine, "8")
    async with follow(session) as first, follow(session) as second:
        request = asyncio.create_task(session.request(order(), reply="8", match=11, timeout=30))
        for _ in range(3):
            await fix_peer.expect("35=D")
        await fix_peer.send(answer(1), answer(2))
        assert await ids(first, 2) == await ids(second, 2) == ["1", "2"]
    assert (await request)[17] == "1"
    await eventually(lambda: len(handled) == 2)


@pytest.mark.parametrize(
    ("ending", "error"), [("35=j|45=2|372=D|380=0", RequestRejected), ("35=5", NotLoggedOn)]
)
async def test_an_error_comes_after_the_answers_before_it(session, fix_peer, ending, error):
    async with follow(session) as stream:
        await fix_peer.send(answer(1), answer(2), ending)
        await eventually(lambda: session.next_in == 5)
        assert await ids(stream, 2) == ["1", "2"]
        with pytest.raises(error):
            await anext(stream)


async def test_off_line_nothing_is_sent(fix_engine):
    with pytest.raises(NotLoggedOn):
        async with follow(fix_engine.sessions["peer"]):
            pass
    assert fix_engine.sessions["peer"].next_out == 1


async def test_it_outlasts_a_timeout_and_a_cancelled_wait(session, fix_peer):
    async with follow(session, timeout=0.02) as stream:
        with pytest.raises(TimeoutError):
            await anext(stream)
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(anext(stream), 0.001)
        await fix_peer.send(answer(1))
        await eventually(lambda: session.next_in == 3)
        assert await ids(stream, 1) == ["1"]


async def test_after_a_reset_its_number_is_another_messages(session, fix_peer):
    async with follow(session) as stream:
        await fix_peer.expect("35=D|34=2")
        await fix_peer.send(answer(1), "35=A|34=1|98=0|108=30|141=Y")
        await fix_peer.expect("35=A|34=1")
        fix_peer.next_out = 2
        assert await session.send(order("OTHER")) == 2
        await fix_peer.send("35=3|45=2", answer(2))
        assert await ids(stream, 2) == ["1", "2"]


@pytest.mark.fix(**SMALL)
async def test_a_slow_reader_holds_the_peer_back_and_misses_nothing(fix_engine, session, fix_peer):
    async with follow(session) as stream:
        await fix_peer.send(*map(answer, range(30)))
        await eventually(lambda: line_of(fix_engine).paused and not line_of(fix_engine).link.unread)
        await session.flush()
        read_so_far = session.next_in
        await fix_peer.send(*map(answer, range(30, 500)))
        await asyncio.sleep(0.05)
        assert session.next_in == read_so_far
        assert await ids(stream, 500) == list(map(str, range(500)))


@pytest.mark.fix(**SMALL)
async def test_a_reader_that_has_stopped_is_told_and_the_session_goes_on(session, fix_peer, monkeypatch):
    monkeypatch.setattr("fixengine.dispatch.requests._PATIENCE", 0.02)
    async with follow(session) as stream:
        await fix_peer.expect("35=D")
        for start in (0, 100):
            await fix_peer.send(*map(answer, range(start, start + 100)))
            await alive(fix_peer)
        kept = []
        with pytest.raises(FixError, match=r"not read for .* max_queue_size"):
            async for each in stream:
                kept.append(int(each[17]))
    assert 10 < len(kept) < 200
    assert kept == list(range(len(kept)))


@pytest.mark.fix(**SMALL)
async def test_a_handler_that_streams_for_too_long_is_told_why_nothing_more_comes(fix_engine, fix_peer):
    errors = []

    @fix_engine.on("D")
    async def handler(session, message):
        try:
            async with follow(session) as stream:
                async for _ in stream:
                    pass
        except FixError as error:
            errors.append(str(error))

    await fix_peer.send(order_text())
    await fix_peer.expect("35=D")
    await fix_peer.send(*map(answer, range(30)))
    await alive(fix_peer)
    await eventually(lambda: errors)
    assert errors[0].endswith("read it in a task")


@pytest.mark.parametrize("how", ["request", "stream", "timed out"])
async def test_the_fill_after_the_acknowledgement_is_logged_and_not_rejected(session, fix_peer, logs, how):
    if how == "stream":
        async with follow(session):
            await fix_peer.expect("35=D")
    else:
        timeout = 30 if how == "request" else 0.01
        task = asyncio.create_task(session.request(order(), reply="8", match="ClOrdID", timeout=timeout))
        await fix_peer.expect("35=D")
        if how == "request":
            await fix_peer.send(answer("ack"))
        await asyncio.gather(task, return_exceptions=True)
    fix_peer.drop()
    await eventually(lambda: not session.logged_on)
    await fix_peer.logon()
    await fix_peer.send(answer("fill"), answer("stranger", "B7"))
    await fix_peer.expect(f"35=j|45={fix_peer.next_out - 1}|380=3")
    late = [entry for entry in logs if entry["event"] == "later answer has no handler"]
    assert [(entry["seq_num"], entry["request"]) for entry in late] == [(fix_peer.next_out - 2, "11=A1")]


@pytest.mark.parametrize("handled", [False, True])
async def test_a_fill_that_is_left_unread_is_logged_unless_it_has_a_handler(
    fix_engine, session, fix_peer, logs, handled
):
    if handled:
        record(fix_engine, "8")
    async with follow(session) as stream:
        await fix_peer.expect("35=D")
        await fix_peer.send(answer("ack"), answer("fill"))
        await alive(fix_peer)
        await anext(stream)
    late = [entry["seq_num"] for entry in logs if entry["event"] == "later answer has no handler"]
    assert late == ([] if handled else [3])


@pytest.mark.parametrize("key", [RejectSent, Event])
async def test_an_application_that_handles_reject_sent_still_gets_it_that_way(
    fix_engine, session, fix_peer, key
):
    events = record(fix_engine, key)
    async with follow(session):
        await fix_peer.expect("35=D")
    await fix_peer.send(answer("fill"))
    await fix_peer.expect("35=j|380=3")
    await eventually(lambda: [each for each in events if isinstance(each, RejectSent)])


@pytest.mark.fix(mask_tags=[11])
async def test_only_so_many_requests_are_remembered(session, fix_peer, monkeypatch, logs):
    monkeypatch.setattr("fixengine.dispatch.recent._REMEMBERED", 2)
    for name in ("K1", "K2", "K3"):
        async with follow(session, name):
            await fix_peer.expect("35=D")
    await fix_peer.send(answer(1, "K3"), answer(2, "K2"), answer(3, "K1"))
    await fix_peer.expect("35=j|45=4")
    assert [entry["request"] for entry in logs if "request" in entry] == ["11=***"] * 2


async def test_a_stop_ends_it():
    engine = make_engine(logout_timeout=0.01)
    await engine.start()
    async with facing(engine) as peer:
        await peer.logon()
        async with follow(engine.sessions["peer"]) as stream:
            await engine.stop()
            with pytest.raises(NotLoggedOn):
                await anext(stream)
