"""The test kit: a handler's failure is the test's, fields go by name, and the peer faces either role."""

import asyncio
import subprocess
import sys

import pytest

from fixengine.testing import Pair, expect_failure
from tests.faults.helpers import logged_on, silent_endpoint
from tests.gateway.processes import ROOT
from tests.support import acknowledge, eventually, free_port, make_engine, order, order_text

DESK = """
from fixengine.events import RejectReceived, RejectSent

def setup(engine):
    @engine.on(RejectSent)
    @engine.on(RejectReceived)
    async def alert(session, event):
        pass
"""
USERS_TESTS = """
import asyncio, pytest, desk
from fixengine import BusinessReject, RequestRejected
from fixengine.events import Disconnected, LoggedOn, RejectReceived
from fixengine.testing import expect_failure
from tests.support import eventually, make_engine, order, order_text, record, report

def failing(engine, error=KeyError("boom"), key="D", times=-1, sends=False, **options):
    calls = []
    @engine.on(key, **options)
    async def handler(session, message):
        calls.append(message)
        if sends:
            await session.send(report())
        if len(calls) - 1 != times:
            raise error
    return lambda count=1: eventually(lambda: len(calls) >= count)

async def test_fails_on_an_assert(fix_engine, fix_peer):
    seen = []
    @fix_engine.on("D")
    async def handler(session, message):
        seen.append(message)
        assert message[55] == "ACME"
    await fix_peer.send(order_text())
    await eventually(lambda: seen)

async def test_fails_on_pytest_fail(fix_engine, fix_peer):
    called = failing(fix_engine, pytest.fail.Exception("no"))
    await fix_peer.send(order_text())
    await called()

async def test_fails_after_a_send(fix_engine, fix_peer):
    failing(fix_engine, sends=True)
    await fix_peer.send(order_text())
    await fix_peer.expect("35=8")

async def test_fails_in_an_events_handler(fix_engine, fix_peer):
    called = failing(fix_engine, key=Disconnected)
    fix_peer.drop()
    await called()

async def test_fails_in_a_pair_whose_application_handles_rejects(fix_pair):
    called = failing(fix_pair.initiator)
    desk.setup(fix_pair.initiator)
    desk.setup(fix_pair.acceptor)
    await fix_pair.server.send(order())
    await called()

async def test_fails_on_the_second_of_two(fix_engine, fix_peer):
    called = failing(fix_engine)
    await fix_peer.send(order_text(), order_text())
    await fix_peer.expect("35=j")
    await called(2)

async def test_fails_while_it_is_retried(fix_engine, fix_peer):
    called = failing(fix_engine, retry=True, times=3)
    await fix_peer.send(order_text())
    await called()

async def test_fails_in_a_hook(fix_engine, fix_peer):
    fix_engine.before_send(lambda session, message: 1 / 0)
    await fix_peer.send("35=1|112=T")
    await fix_peer.expect("35=0")

async def test_fails_with_the_cause_of_a_mismatch(fix_engine, fix_peer):
    failing(fix_engine, KeyError("the real cause"))
    await fix_peer.send(order_text())
    await fix_peer.expect("35=8")

class TestOwnEngine:
    @pytest.fixture
    async def fix_engine(self):
        engine = make_engine()
        engine.called = failing(engine, key=LoggedOn)
        async with engine:
            yield engine

    async def test_fails_during_the_set_up(self, fix_engine, fix_peer):
        await fix_engine.called()

async def test_errs_after_its_last_line(fix_engine, fix_peer):
    failing(fix_engine, key=Disconnected)

async def test_passes_if_it_expects_the_reject(fix_engine, fix_peer):
    failing(fix_engine, AssertionError())
    await fix_peer.send(order_text())
    await fix_peer.expect("35=j|380=4")

@pytest.mark.fix(version="FIX.4.1")
async def test_passes_if_it_expects_the_older_reject(fix_engine, fix_peer):
    failing(fix_engine)
    await fix_peer.send("35=D|11=A|21=1|55=Z|54=1|38=1|40=1")
    await fix_peer.expect("35=3")

async def test_passes_if_its_request_is_rejected(fix_pair):
    failing(fix_pair.acceptor)
    with pytest.raises(RequestRejected):
        await fix_pair.client.request(order(), reply="8", match=11, timeout=30)

async def test_passes_if_its_own_handler_awaits_the_reject(fix_pair):
    failing(fix_pair.acceptor)
    rejects = record(fix_pair.initiator, RejectReceived)
    await fix_pair.client.send(order())
    await eventually(lambda: rejects)

async def test_passes_if_it_expects_the_failure(fix_engine, fix_peer):
    failing(fix_engine, sends=True)
    await fix_peer.send(order_text())
    assert (await expect_failure(fix_engine, KeyError, match="boom")).args == ("boom",)

async def test_passes_on_a_business_reject(fix_engine, fix_peer):
    called = failing(fix_engine, BusinessReject(0))
    await fix_peer.send(order_text())
    await called()

async def test_passes_once_a_retry_has_succeeded(fix_engine, fix_peer):
    called = failing(fix_engine, retry=True, times=1)
    await fix_peer.send(order_text())
    await called(2)

async def test_passes_if_only_the_end_of_the_test_took_the_line_away(fix_engine, fix_peer):
    @fix_engine.on(Disconnected)
    async def handler(session, event):
        await session.send(report())
"""


def test_a_users_tests_fail_and_pass_as_their_names_say(tmp_path):
    (tmp_path / "desk.py").write_text(DESK)
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    options = ["-rA", "-p", "no:cacheprovider", "-o", "asyncio_mode=auto", "-o", f"pythonpath={ROOT}"]
    command = [sys.executable, "-m", "pytest", *options]
    output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    lines = [line.split() for line in output.partition("short test summary")[2].splitlines()[1:-1]]
    outcomes = {line[1].split("::")[-1]: line[0] for line in lines if line and "::" in "".join(line[1:2])}
    names = {"fails": "FAILED", "passes": "PASSED", "errs": "ERROR"}
    assert outcomes == {name: names[name.split("_")[1]] for name in outcomes}, output
    assert len(outcomes) == USERS_TESTS.count("def test_")
    assert "assert 'ZED' == 'ACME'" in output
    assert "Raised in the handler for NewOrderSingle 2 on session 'peer'" in output
    assert "KeyError: 'the real cause'" in output


async def fails(session, message):
    raise KeyError("boom")


async def test_without_the_fixtures_the_end_of_the_block_raises():
    with pytest.raises(KeyError, match="boom"):
        async with Pair() as pair:
            pair.acceptor.on("D")(fails)
            await pair.client.send(order())
            await eventually(lambda: pair.client.next_in == 3)
    engine = make_engine()
    engine.on("D")(fails)
    with pytest.raises(KeyError, match="boom"):
        async with logged_on(engine) as peer:
            await peer.send(order_text())
            await eventually(lambda: engine.sessions["peer"].next_out == 3)


async def test_expect_failure_can_fail(fix_engine, fix_peer):
    fix_engine.on("D")(fails)
    with pytest.raises(AssertionError, match="no handler failed within"):
        await expect_failure(fix_engine, KeyError, timeout=0.01)
    await fix_peer.send(order_text(), order_text())
    with pytest.raises(AssertionError, match=r"expected ValueError, but the handler .* raised KeyError"):
        await expect_failure(fix_engine, ValueError)
    with pytest.raises(AssertionError, match="expected KeyError matching 'bang'"):
        await expect_failure(fix_engine, KeyError, match="bang")


async def test_a_failure_can_be_examined_after_its_reject(fix_engine, fix_peer):
    fix_engine.on("D")(fails)
    await fix_peer.send(order_text())
    await fix_peer.expect("35=j")
    await expect_failure(fix_engine, KeyError)


@pytest.mark.fix(initiator=True)
async def test_a_pair_has_both_roles_whatever_the_mark(fix_pair):
    assert fix_pair.client.logged_on


async def test_fields_go_by_name(fix_engine, fix_peer):
    acknowledge(fix_engine)
    text = order_text().replace("35=D", "MsgType=NewOrderSingle").replace("11=A1", "ClOrdID=K1")
    await fix_peer.send(text, text, text)
    await fix_peer.expect("MsgType=ExecutionReport|MsgSeqNum=2|ClOrdID=K1|OrderID=*|Text=!|39=0")
    await fix_peer.expect("35=8", ClOrdID="K1", LeavesQty=100)
    with pytest.raises(ValueError, match=r"'Pirce'; did you mean Price\?"):
        await fix_peer.expect("Pirce=!")
    with pytest.raises(AssertionError, match=r"OrdStatus\(39\): expected '2', got '0'"):
        await fix_peer.expect(OrdStatus="2")


@pytest.mark.fix(initiator=True, reconnect_interval=100, reconnect_max_interval=100, reset_on_logon=True)
async def test_the_peer_faces_an_initiator_which_need_not_wait_to_reconnect(fix_engine, fix_peer, logs):
    session = fix_engine.sessions["peer"]
    for _ in range(2):
        await session.wait_logged_on(30)
        assert await session.send(order()) == 2
        await fix_peer.expect("35=D")
        fix_peer.drop()
        await eventually(lambda: not session.logged_on)
        await fix_peer.logon()
    assert "connect failed" not in [entry["event"] for entry in logs]


class TestAnInitiatorOfTheUsersOwn:
    @pytest.fixture(params=["refuses", "is silent", "never connects"])
    async def fix_engine(self, request, monkeypatch):
        async def hang_once(*arguments, **options):
            monkeypatch.undo()
            await asyncio.Event().wait()

        if request.param == "never connects":
            monkeypatch.setattr("fixengine.engine.dialer.connect", hang_once)
        with silent_endpoint() as address:
            address = address if request.param == "is silent" else f"127.0.0.1:{free_port()}"
            async with make_engine(connect=address, logon_timeout=100, target_sub_id="DESK") as engine:
                await asyncio.sleep(0.02)
                yield engine

    async def test_it_is_brought_to_the_peer(self, fix_engine, fix_peer):
        acknowledge(fix_engine)
        await fix_peer.send(order_text())
        await fix_peer.expect("35=8|57=DESK")
