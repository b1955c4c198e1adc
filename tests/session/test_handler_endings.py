"""Handlers that end in unusual ways. None may leave a session logged on with nobody to handle its orders."""

import asyncio
from contextlib import suppress

import pytest

from fixengine.testing import Counterparty
from tests.support import eventually, make_engine, order_text, record, report, resent


async def risk_service_down():
    raise ConnectionError("risk service down")


async def fails_in_a_task_group():
    # Before Python 3.13 this leaves the task marked as being cancelled.
    async with asyncio.TaskGroup() as checks:
        checks.create_task(risk_service_down())


async def meets_a_cancelled_future():
    future = asyncio.get_running_loop().create_future()
    future.cancel()
    await future


async def raises_a_base_exception():
    raise BaseException("as some libraries do")


@pytest.mark.parametrize("work", [fails_in_a_task_group, raises_a_base_exception])
async def test_any_failure_is_rejected_and_the_session_goes_on(fix_engine, fix_peer, work):
    @fix_engine.on("D")
    async def order(session, message):
        if message[11] == "CAUGHT":
            with suppress(BaseException):
                await work()
        else:
            await (work() if message[11] == "FAILS" else meets_a_cancelled_future())
        return report(message[11])

    for first, answer in (("FAILS", "35=j|380=4"), ("CAUGHT", "35=8")):
        await fix_peer.send(order_text(first), order_text("CANCELLED"))
        await fix_peer.expect(answer)
        await fix_peer.expect("35=j|380=4|379=CANCELLED")


async def test_a_handler_that_swallows_the_stop_is_the_last_and_its_reply_is_not_doubled(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("fixengine.system.tasks._CANCEL_GRACE", 0.01)
    engine = make_engine(f"sqlite:{tmp_path}/a.db", {"stop_timeout": 0.01}, logout_timeout=0.01)
    session, calls, release = engine.sessions["peer"], [], asyncio.Event()

    @engine.on("D")
    async def order(session, message):
        calls.append((message[11], message.poss_dup))
        while not release.is_set():
            with suppress(asyncio.CancelledError):
                await release.wait()
        return report(message[11])

    async with Counterparty() as peer:
        try:
            async with engine:
                await peer.connect(session.address)
                await peer.logon()
                await peer.send(order_text("A"), order_text("B"))
                await eventually(lambda: calls)
            async with engine:
                await peer.connect(session.address)
                await peer.logon()
                await peer.expect("35=2|7=2")
                release.set()
                await peer.send(resent(order_text("A"), 2), resent(order_text("B"), 3), "35=1|112=END")
                for expected in ("35=8|11=A", "35=8|11=B", "35=0|112=END"):
                    await peer.expect(expected)
        finally:
            release.set()
    assert calls == [("A", False), ("A", True), ("B", True)]


async def test_a_session_whose_handlers_were_cancelled_logs_out_and_forgets_nothing(tmp_path, logs):
    patient = {"stop_timeout": 600}
    engine = make_engine(f"sqlite:{tmp_path}/a.db", patient, handler_timeout=600)
    tasks = []

    @engine.on("D")
    async def order(session, message):
        tasks.append(asyncio.current_task())
        await asyncio.Event().wait()

    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon()
        await peer.send(order_text())
        (await eventually(lambda: tasks))[0].cancel()
        await peer.expect("35=5")
    assert any(entry["event"] == "handlers stopped" for entry in logs)
    async with engine:
        assert engine.sessions["peer"].next_in == 2


def test_exit_in_a_handler_logs_out_and_leaves_its_message_unhandled(tmp_path):
    engine = make_engine(f"sqlite:{tmp_path}/a.db", {"stop_timeout": 600}, handler_timeout=600)

    @engine.on("D")
    async def order(session, message):
        raise SystemExit(3)

    async def host():
        async with Counterparty() as peer:
            await engine.start()
            try:
                await peer.connect(engine.sessions["peer"].address)
                await peer.logon()
                await peer.send(order_text())
                await asyncio.Event().wait()
            finally:
                await peer.expect("35=5")
                peer.drop()
                await engine.stop()
                stopped.append(True)

    async def next_in():
        async with engine:
            return engine.sessions["peer"].next_in

    stopped = []
    with pytest.raises(SystemExit):
        asyncio.run(host())
    assert stopped and asyncio.run(next_in()) == 2


def test_an_engine_runs_again_on_another_loop():
    engine = make_engine(rate_limit=200)
    session = engine.sessions["peer"]
    record(engine)

    async def day():
        async with engine, Counterparty.facing(session) as peer:
            await peer.logon()
            await asyncio.gather(*(session.send(report()) for _ in range(60)))
            return session.next_out

    assert asyncio.run(day()) == asyncio.run(day()) == 62
