import asyncio
import socket

from fixengine.events import LogonRefused
from fixengine.system.waiting import Signal
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, endpoint_of, silent_endpoint
from tests.support import eventually, free_port, make_engine, record


def note_pauses(monkeypatch, engine):
    """The dialer's pauses, which are noted instead of waited out."""
    pauses, changed = [], endpoint_of(engine).changed

    async def within(seconds, condition):
        if endpoint_of(engine).retired:
            return await Signal.within(changed, seconds, condition)
        pauses.append(seconds)
        return await Signal.within(changed, 0.001, condition)

    monkeypatch.setattr(changed, "within", within)
    return pauses


async def test_the_pause_grows_with_jitter_until_a_logon_is_completed(monkeypatch):
    async with Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), reconnect_interval=1, reconnect_max_interval=8)
        pauses = note_pauses(monkeypatch, engine)
        async with engine:
            for _ in range(6):
                await peer.accept()
                peer.drop()
            await peer.logon()
            await alive(peer)
            peer.drop()
            await peer.accept()
    for pause, nominal in zip(pauses, [1, 2, 4, 8, 8, 8, 1], strict=False):
        assert 0.8 * nominal <= pause <= nominal
    assert len(set(pauses[:7])) == 7


async def test_each_address_gets_its_turn_and_the_one_that_worked_is_kept():
    with socket.socket() as refusing:
        refusing.bind(("127.0.0.1", 0))
        async with Counterparty() as unwilling, Counterparty() as backup:
            addresses = [f"127.0.0.1:{refusing.getsockname()[1]}", await unwilling.listen()]
            engine = make_engine(connect=[*addresses, await backup.listen()], reconnect_interval=0.01)
            refusals = record(engine, LogonRefused)
            async with engine:
                await unwilling.accept()
                await unwilling.expect("35=A")
                await unwilling.send("35=5|58=not the primary")
                for _ in range(2):
                    await backup.logon()
                    await alive(backup)
                    backup.drop()
    assert refusals[0].logout[58] == "not the primary"


async def test_the_name_is_resolved_for_every_attempt(monkeypatch):
    async with Counterparty() as peer:
        port = int((await peer.listen()).rpartition(":")[2])
        # Nothing listens on the second loopback address.
        answers = [socket.gaierror("no such name"), ["127.0.0.2"], ["127.0.0.2", "127.0.0.1"]]

        async def resolve(host, port, **_):
            assert host == "gw.venue.test"
            if isinstance(answer := answers.pop(0), Exception):
                raise answer
            return [(socket.AF_INET, socket.SOCK_STREAM, 6, "", (ip, port)) for ip in answer]

        monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", resolve)
        async with make_engine(connect=f"gw.venue.test:{port}", reconnect_interval=0.01):
            await peer.logon()
            assert not answers
            await alive(peer)
            answers += [["127.0.0.1"]] * 100
            peer.drop()


async def test_a_silent_endpoint_is_given_up():
    with silent_endpoint() as address:
        engine = make_engine(connect=address, logon_timeout=0.05, reconnect_interval=0.01)
        refusals = record(engine, LogonRefused)
        async with engine:
            await eventually(lambda: len(refusals) > 1)
    assert refusals[0].reason == "no Logon within 0.05 s"


async def test_the_source_address_is_used():
    async with Counterparty() as peer:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        async with make_engine(connect=await peer.listen(), source_address=f":{port}"):
            await peer.accept()
            assert peer._line[1].get_extra_info("peername")[1] == port


async def test_the_source_port_is_used_again_after_we_closed_first():
    port = free_port()
    async with Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), source_address=f"127.0.0.1:{port}")
        session = engine.sessions["peer"]
        async with engine:
            await peer.logon()
            await session.wait_logged_on()
            leaving = asyncio.create_task(session.logout())
            await peer.expect("35=5")
            await peer.send("35=5")
            await peer.expect_disconnect()
            await leaving
            await session.logon()
            await peer.logon()
            assert peer._line[1].get_extra_info("peername")[1] == port


async def test_a_source_port_that_is_taken_is_named():
    with silent_endpoint() as address, silent_endpoint() as taken:
        async with make_engine(connect=address, source_address=taken) as engine:
            _, reason = await eventually(lambda: endpoint_of(engine).stats.last_disconnect)
    assert f"cannot bind {taken}" in reason


async def test_logout_stays_off_line_and_logon_connects_at_once():
    async with Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), reconnect_interval=600)
        session = engine.sessions["peer"]
        async with engine:
            await peer.logon()
            await session.wait_logged_on()

            async def bounce():
                await session.logout()
                await session.logon()

            bouncing = asyncio.create_task(bounce())
            await peer.expect("35=5")
            await peer.send("35=5")
            await peer.expect_disconnect()
            await bouncing
            await peer.logon()
            peer.drop()


async def test_logout_and_logon_while_off_line_dial_at_once():
    async with Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), reconnect_interval=600)
        refusals = record(engine, LogonRefused)
        async with engine:
            await peer.accept()
            peer.drop()
            await eventually(lambda: refusals)
            await engine.sessions["peer"].logout()
            await engine.sessions["peer"].logon()
            await peer.accept()
            peer.drop()
