import asyncio
import errno
import socket
from contextlib import asynccontextmanager

import pytest

from fixengine import Engine, FixError, NotLoggedOn, Settings
from fixengine.events import Disconnected
from fixengine.testing import Counterparty, Pair
from tests.faults.helpers import alive, facing, fill, logged_on, news, nothing_left
from tests.session.support import fill_text
from tests.support import acknowledge, eventually, make_engine, order, order_text, record, report

OTHER = {"sender_comp_id": "ENGINE", "target_comp_id": "OTHER", "version": "FIX.4.4", "listen": "127.0.0.1:0"}


async def confirm_logout(peer):
    await peer.expect("35=5")
    await peer.send("35=5")
    await peer.expect_disconnect()


async def test_stopping_twice_logs_out_once_and_leaves_nothing(tmp_path):
    engine = make_engine(
        f"sqlite:{tmp_path}/a.db", {"message_log": tmp_path}, reset_at="00:00", rate_limit=99
    )
    ends = record(engine, Disconnected)
    async with nothing_left():
        await engine.stop()
        async with logged_on(engine) as peer:
            await asyncio.gather(engine.stop(), engine.stop(), confirm_logout(peer))
    assert len(ends) == 1
    with pytest.raises(NotLoggedOn):
        await engine.sessions["peer"].send(news("too late"))


async def test_a_handler_finishes_before_the_logout():
    engine = make_engine()
    began = asyncio.Event()

    @engine.on("D")
    async def handler(session, message):
        began.set()
        await asyncio.sleep(0.05)
        return report(message[11])

    async with logged_on(engine) as peer:
        await peer.send(order_text("A1"), order_text("A2"))
        await began.wait()
        stopping = asyncio.create_task(engine.stop())
        await peer.expect("35=8|11=A1")
        await peer.expect("35=8|11=A2")
        await confirm_logout(peer)
        await stopping


async def test_a_handler_that_overruns_is_cancelled_and_its_message_asked_for_again(tmp_path):
    engine = make_engine(f"sqlite:{tmp_path}/a.db", {"stop_timeout": 0.05})
    began = asyncio.Event()

    @engine.on("D")
    async def handler(session, message):
        began.set()
        await asyncio.Event().wait()

    async with nothing_left(), logged_on(engine) as peer:
        await peer.send(order_text())
        await began.wait()
        await asyncio.gather(engine.stop(), confirm_logout(peer))
    async with logged_on(engine, "34=4") as peer:
        await peer.expect("35=2|7=2")


async def test_a_handler_can_stop_the_engine_and_still_reply():
    engine = make_engine()

    @engine.on("D")
    async def handler(session, message):
        await engine.stop()
        return report(message[11])

    async with nothing_left(), logged_on(engine) as peer:
        await peer.send(order_text("A1"))
        await peer.expect("35=8|11=A1")
        await confirm_logout(peer)


@pytest.mark.parametrize("hook", ["authenticate", "prepare_logon"])
@pytest.mark.parametrize("stopper", ["hook", "caller"])
async def test_stopping_during_a_logon(hook, stopper):
    engine = make_engine(logon_timeout=600)
    began = asyncio.Event()

    @getattr(engine, hook)
    async def stall(session, logon):
        began.set()
        await (engine.stop() if stopper == "hook" else asyncio.Event().wait())

    async with nothing_left(), engine, facing(engine) as peer:
        await peer.connect()
        await peer.send("35=A|98=0|108=30")
        await began.wait()
        await engine.stop()
        await peer.expect_disconnect()
    assert engine.sessions["peer"].next_out == 1


async def test_an_initiator_stops_while_its_logon_is_unanswered():
    async with nothing_left(), Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), logon_timeout=600)
        async with engine:
            waiting = asyncio.create_task(engine.sessions["peer"].wait_logged_on())
            await peer.accept()
            await peer.expect("35=A")
        await peer.expect_disconnect()
        with pytest.raises(NotLoggedOn):
            await waiting


@pytest.mark.parametrize("turns", range(0, 12, 2))
async def test_stopping_at_any_turn_of_a_new_connection(turns):
    engine = make_engine()
    async with nothing_left():
        await engine.start()
        with socket.create_connection(engine.sessions["peer"].address):
            for _ in range(turns):
                await asyncio.sleep(0)
            await engine.stop()


async def test_a_peer_that_neither_reads_nor_answers_does_not_hold_up_the_stop():
    engine = make_engine(max_write_buffer_size=100_000, logout_timeout=0.05)
    async with nothing_left(), logged_on(engine) as peer:
        await fill(engine, peer)
        waiting = asyncio.create_task(engine.sessions["peer"].send(news("blocked")))
        await engine.stop()
        with pytest.raises(NotLoggedOn):
            await waiting


async def test_a_cancelled_stop_goes_on():
    engine = make_engine()
    async with nothing_left(), logged_on(engine) as peer:
        stopping = asyncio.create_task(engine.stop())
        await peer.expect("35=5")
        stopping.cancel()
        await peer.send("35=5")
        await peer.expect_disconnect()


@pytest.mark.parametrize("turns", range(1, 4))
async def test_a_cancelled_start_leaves_nothing(tmp_path, turns):
    engine = make_engine({"url": f"sqlite:{tmp_path}/a.db", "fsync": True})
    async with nothing_left():
        starting = asyncio.create_task(engine.start())
        for _ in range(turns):
            await asyncio.sleep(0)
        starting.cancel()
        await asyncio.wait([starting])
    async with logged_on(engine) as peer:
        await alive(peer)


async def test_sessions_that_are_added_or_removed_during_a_stop_leave_nothing():
    engine = make_engine()
    async with nothing_left(), logged_on(engine) as peer:
        removing = asyncio.create_task(engine.remove_session("peer"))
        await peer.expect("35=5")
        adding = engine.add_session("other", OTHER | {"listen": "localhost:0"})
        await asyncio.gather(engine.stop(), adding, removing, peer.send("35=5"))


async def test_a_port_in_use_is_a_clear_error_and_leaves_nothing():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        async with nothing_left():
            with pytest.raises(FixError, match=r"cannot listen on .* in use"):
                await make_engine(listen=f"localhost:{taken.getsockname()[1]}").start()


async def test_a_name_is_served_on_the_addresses_that_the_machine_has(monkeypatch):
    async def resolve(host, port, **_):
        return [(socket.AF_INET6, 1, 6, "", ("::1", port)), (socket.AF_INET, 1, 6, "", ("127.0.0.1", port))]

    def without_ipv6(address, family, backlog, real=socket.create_server):
        if family == socket.AF_INET6:
            raise OSError(errno.EAFNOSUPPORT, "Address family not supported")
        return real(address, backlog=backlog)

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
    monkeypatch.setattr(socket, "create_server", without_ipv6)
    engine = make_engine(listen="localhost:0")
    async with engine, facing(engine) as peer:
        await peer.connect(("127.0.0.1", engine.sessions["peer"].address.port))
        await peer.logon()


async def test_engines_share_a_loop_and_nothing_else():
    async with nothing_left(), Pair() as kept:
        orders = acknowledge(kept.acceptor)
        async with Pair() as other:
            others = acknowledge(other.acceptor)
            await other.client.send(order("B1"))
            await eventually(lambda: others)
        await kept.client.request(order("A1"), reply="8", match=11, timeout=20)
    assert [[message[11] for message in seen] for seen in (orders, others)] == [["A1"], ["B1"]]


def relay(tmp_path):
    """Passes the venue's fills on to the fund, slowly."""
    defaults = {"sender_comp_id": "HUB", "version": "FIX.4.4", "listen": "127.0.0.1:0"}
    sessions = {name: {"target_comp_id": name} for name in ("fund", "venue")}
    engine = Engine(Settings(store=f"sqlite:{tmp_path}/a.db", defaults=defaults, sessions=sessions))

    @engine.on("8", session="venue")
    async def pass_on(session, fill):
        await asyncio.sleep(0.002)
        await engine.sessions["fund"].send(report(fill[11]))

    return engine


@asynccontextmanager
async def both_logged_on(engine, fields=""):
    async with logged_on(engine, fields, "fund") as fund, facing(engine, "venue") as venue:
        await venue.logon(fields)
        yield fund, venue


async def test_an_idle_session_stays_for_what_another_has_read(tmp_path):
    engine = relay(tmp_path)
    async with both_logged_on(engine) as (fund, venue):
        await venue.send(*map(fill_text, range(50)))
        await alive(venue)
        stopping = asyncio.create_task(engine.stop())
        for n in range(50):
            await fund.expect(f"35=8|11={n}")
        await confirm_logout(fund)
        await confirm_logout(venue)
        await stopping


async def test_a_fill_that_comes_too_late_to_pass_on_is_left_for_the_next_start(tmp_path):
    engine = relay(tmp_path)
    async with both_logged_on(engine) as (fund, venue):
        stopping = asyncio.create_task(engine.stop())
        await confirm_logout(fund)
        await venue.expect("35=5")
        await venue.send(fill_text("late"), "35=5")
        await stopping
    async with both_logged_on(engine, "141=Y") as (fund, _):
        await fund.expect("35=8|11=late")
