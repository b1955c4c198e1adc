"""ping, writable, a Logout's fields, and the time limit on waiting for a logon."""

import asyncio
import time

import pytest

from fixengine import InvalidMessage, NotLoggedOn
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, facing, fill, line_of, logged_on, news, silent_endpoint
from tests.support import eventually, free_port, make_engine, order, order_text


@pytest.fixture
def session(fix_engine):
    return fix_engine.sessions["peer"]


async def test_a_ping_lasts_until_its_own_heartbeat(session, fix_peer):
    first, second = asyncio.create_task(session.ping()), asyncio.create_task(session.ping())
    ids = [(await fix_peer.expect("35=1"))[112] for _ in range(2)]
    await fix_peer.send("35=0", "35=0|112=other", f"35=0|112={ids[1]}")
    await second
    assert not first.done()
    began = time.monotonic()
    await asyncio.sleep(0.03)
    waited = time.monotonic() - began
    await fix_peer.send(f"35=0|112={ids[0]}")
    assert await first >= waited


async def test_two_engines_ping_each_other_also_from_a_handler(fix_pair):
    seconds = []

    @fix_pair.acceptor.on("D")
    async def handler(session, message):
        seconds.append(await session.ping())

    await fix_pair.client.send(order())
    assert await fix_pair.client.ping() > 0
    assert (await eventually(lambda: seconds))[0] > 0


async def test_a_heartbeat_behind_a_gap_answers_a_ping(session, fix_peer):
    ping = asyncio.create_task(session.ping())
    request = await fix_peer.expect("35=1")
    fix_peer.skip()
    await fix_peer.send(f"35=0|112={request[112]}")
    assert await ping > 0


async def test_a_ping_waits_for_the_end_of_a_replay(fix_engine, session, fix_peer):
    go = asyncio.Event()

    @fix_engine.before_resend
    async def hold(session, message):
        await go.wait()

    await session.send(order())
    await fix_peer.expect("35=D")
    await fix_peer.send("35=2|7=2|16=0")
    await eventually(lambda: line_of(fix_engine).writer.replays)
    pings = [asyncio.create_task(session.ping()) for _ in range(20)]
    await asyncio.sleep(0)
    go.set()
    await fix_peer.expect("35=D|43=Y")
    for _ in pings:
        await fix_peer.send(f"35=0|112={(await fix_peer.expect('35=1'))[112]}")
    await asyncio.gather(*pings)


async def test_a_ping_that_cannot_be_answered_raises(fix_engine, session, fix_peer):
    with pytest.raises(TimeoutError, match=r"no answer to its ping in 0.01 s"):
        await session.ping(0.01)
    assert not line_of(fix_engine).link.pings.waiting
    ping = asyncio.create_task(session.ping())
    for _ in range(2):
        await fix_peer.expect("35=1")
    fix_peer.drop()
    with pytest.raises(NotLoggedOn, match="disconnected"):
        await ping
    with pytest.raises(NotLoggedOn, match="not logged on"):
        await session.ping()


def sends_at_once(session):
    sending = session.send(news("probe"))
    try:
        sending.send(None)
    except StopIteration:
        return True
    except NotLoggedOn:
        return False
    sending.close()
    return False


@pytest.mark.parametrize("queue_offline", [False, True])
async def test_writable_says_whether_send_takes_a_message_at_once(queue_offline):
    engine = make_engine(max_write_buffer_size=50_000, queue_offline=queue_offline, logout_timeout=0.01)
    session = engine.sessions["peer"]
    assert not session.writable
    async with engine, facing(engine) as peer:
        await peer.logon()
        assert session.writable and sends_at_once(session)
        await fill(engine, peer)
        assert not session.writable and not sends_at_once(session)
        while not session.writable:
            await peer.expect("35=B")
        assert sends_at_once(session)
        peer.drop()
        await eventually(lambda: not session.logged_on)
        assert session.writable == sends_at_once(session) == queue_offline
    assert not session.writable


@pytest.mark.fix(rate_limit=1)
async def test_it_is_not_writable_at_its_rate_limit_or_behind_posts(session, fix_peer):
    for number in range(3):
        await session.post(news(number))
    assert not session.writable and not sends_at_once(session)


@pytest.mark.fix(version="FIX.5.0SP2")
async def test_fields_go_on_that_logout_only(session, fix_peer):
    fields = {"SessionStatus": 4, 9003: "Y", "SenderSubID": "DESK"}
    leaving = asyncio.create_task(session.logout("bye", fields=fields))
    logout = await fix_peer.expect("35=5|58=bye|1409=4|9003=Y")
    assert logout.header[50] == "DESK"
    await fix_peer.send("35=5")
    await leaving
    await fix_peer.expect_disconnect()
    await session.logon()
    await fix_peer.logon()
    await fix_peer.send("35=5")
    await fix_peer.expect("35=5|1409=!|9003=!|50=!")


@pytest.mark.parametrize("fields", [{"Txet": "x"}, {9003: "Y\x0135=D"}, {9003: object()}, {-1: "x"}])
async def test_fields_that_cannot_be_written_leave_the_session_as_it_was(session, fix_peer, fields):
    with pytest.raises(InvalidMessage):
        await session.logout(fields=fields)
    await alive(fix_peer)
    assert session._endpoint.enabled


async def test_fields_cannot_change_what_is_the_engines(session, fix_peer):
    leaving = asyncio.create_task(session.logout(fields={34: 99, 49: "OTHER", 35: "D", 10: "000"}))
    logout = await fix_peer.expect("35=5|34=2|49=ENGINE")
    assert list(logout) == []
    await fix_peer.send("35=5")
    await leaving


async def reason_of(session):
    with pytest.raises(TimeoutError, match=r"session 'peer' did not log on within 0.01 s: ") as raised:
        await session.wait_logged_on(timeout=0.01)
    return str(raised.value).partition(" s: ")[2]


async def test_an_initiators_timeout_gives_the_latest_reason(logs):
    def logged(event):
        return eventually(lambda: event in [entry["event"] for entry in logs])

    engine = make_engine(connect=f"127.0.0.1:{free_port()}", reconnect_interval=30)
    session = engine.sessions["peer"]
    assert "has not started" in await reason_of(session)
    async with engine, facing(engine) as peer:
        await logged("connect failed")
        assert "cannot connect to 127.0.0.1" in await reason_of(session)
        await peer.accept()
        await peer.expect("35=A")
        await peer.send("35=5|58=key revoked")
        await logged("logon failed")
        assert "key revoked" in await reason_of(session)
        await session.logout()
        assert "logon()" in await reason_of(session)


async def test_a_silent_venue_is_named():
    with silent_endpoint() as address:
        async with make_engine(connect=address) as engine:
            await eventually(lambda: engine.sessions["peer"].next_out == 2)
            assert await reason_of(engine.sessions["peer"]) == "our Logon has not been answered"


@pytest.mark.fix(password="right-one")
async def test_an_acceptors_timeout_names_a_refused_logon(session):
    assert await reason_of(session) == "no Logon for it has come"
    async with Counterparty.facing(session) as peer:
        await peer.connect()
        await peer.send("35=A|98=0|108=30|554=wrong-one")
        await peer.expect_disconnect()
    assert await reason_of(session) == "wrong username or password"


async def test_a_logged_on_session_needs_no_time():
    engine = make_engine()
    async with logged_on(engine) as peer:
        await engine.sessions["peer"].wait_logged_on(0)
        await peer.send(order_text())
        await peer.expect("35=j")
    with pytest.raises(NotLoggedOn):
        await engine.sessions["peer"].wait_logged_on(30)
