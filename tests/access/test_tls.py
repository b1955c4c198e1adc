import asyncio
import ssl
from contextlib import AsyncExitStack, asynccontextmanager

import pytest
import trustme

from fixengine import Engine
from fixengine.events import Disconnected, LogonRefused
from tests.faults.helpers import alive, endpoint_of, facing, fill, line_of, nothing_left, silent_endpoint
from tests.support import acknowledge, eventually, make_engine, order, record


class Authority:
    def __init__(self, folder):
        self._ca, self._folder = trustme.CA(), folder
        self.file = folder / "ca.pem"
        self._ca.cert_pem.write_to_path(self.file)

    def issue(self, name):
        path = self._folder / f"{name}.pem"
        self._ca.issue_cert(name).private_key_and_cert_chain_pem.write_to_path(path)
        return path

    def client(self, name=None):
        context = ssl.create_default_context(cafile=self.file)
        if name:
            context.load_cert_chain(self.issue(name))
        return context

    def server(self, name="127.0.0.1"):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(self.issue(name))
        return context


@pytest.fixture(scope="module")
def ca(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("ca"))


@pytest.fixture(scope="module")
def rogue(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("rogue"))


@asynccontextmanager
async def dialling(server_tls, client_tls):
    server = make_engine(tls=server_tls)
    acknowledge(server)
    async with nothing_left(), server:
        ids = {"sender_comp_id": "PEER", "target_comp_id": "ENGINE"}
        async with make_engine(connect=str(server.sessions["peer"].address), tls=client_tls, **ids) as client:
            yield client.sessions["peer"]


async def trades(server_tls, client_tls):
    async with dialling(server_tls, client_tls) as session, asyncio.timeout(20):
        await session.wait_logged_on()
        assert session._endpoint.latest.line.connection.transport.get_extra_info("ssl_object")
        return (await session.request(order("A1"), reply="8", match=11, timeout=20))[11] == "A1"


async def failure(server_tls, client_tls):
    async with dialling(server_tls, client_tls) as session:
        _, reason = await eventually(lambda: session._endpoint.stats.last_disconnect)
        assert session.next_in == 1
        return reason


async def test_two_engines_trade_over_tls(ca):
    assert await trades({"certificate": ca.issue("127.0.0.1")}, {"ca": ca.file})


async def test_own_contexts_are_used_as_they_are(ca):
    assert await trades({"context": ca.server()}, {"context": ca.client()})


async def test_the_certificate_is_verified_by_default(ca, rogue):
    assert "verify failed" in await failure({"certificate": rogue.issue("127.0.0.1")}, {"ca": ca.file})
    assert "verify failed" in await failure({"certificate": ca.issue("127.0.0.1")}, True)
    assert await trades({"certificate": rogue.issue("127.0.0.1")}, {"verify": False})


async def test_the_server_name_is_verified_and_can_differ_from_the_address(ca):
    server = {"certificate": ca.issue("gw.venue.test")}
    assert "mismatch" in await failure(server, {"ca": ca.file})
    assert "mismatch" in await failure(server, {"ca": ca.file, "server_name": "other.venue.test"})
    assert await trades(server, {"ca": ca.file, "server_name": "gw.venue.test"})


async def test_mutual_tls_ties_a_certificate_to_a_session(ca, rogue, logs):
    server = {"certificate": ca.issue("127.0.0.1"), "ca": ca.file, "client_name": "fund.test"}
    assert await trades(server, {"ca": ca.file, "certificate": ca.issue("fund.test")})
    assert await failure(server, {"ca": ca.file})
    assert await failure(server, {"ca": ca.file, "certificate": rogue.issue("fund.test")})
    assert await failure(server, {"ca": ca.file, "certificate": ca.issue("rival.test")})
    assert "the client certificate is not this session's" in [entry.get("reason") for entry in logs]


async def test_an_optional_client_certificate_is_still_needed_for_a_named_session(ca):
    tls = {"ca": ca.file, "client_name": "fund.test", "require_client_certificate": False}
    assert await failure({"certificate": ca.issue("127.0.0.1"), **tls}, {"ca": ca.file})


async def test_plain_text_is_not_served_on_a_tls_port(ca):
    engine = make_engine(tls={"context": ca.server()})
    async with engine, facing(engine) as peer:
        with pytest.raises(AssertionError, match=r"closed|garbled"):
            await peer.logon()
        assert engine.sessions["peer"].next_in == 1


async def test_stalled_handshakes_hold_up_neither_a_peer_nor_the_stop(ca):
    engine = make_engine(tls={"context": ca.server()}, logon_timeout=600)
    async with nothing_left(), engine, facing(engine) as stalled, facing(engine) as peer:
        await stalled.connect()
        await stalled.send_raw(b"\x16\x03\x01")
        await peer.connect(ssl=ca.client())
        await peer.logon()
        stopping = asyncio.create_task(engine.stop())
        await peer.expect("35=5")
        await peer.send("35=5")
        await stopping
        await stalled.expect_disconnect()


async def test_a_stalled_handshake_has_a_deadline(ca):
    engine = make_engine(tls={"context": ca.server()}, logon_timeout=0.05)
    async with engine, facing(engine) as stalled:
        await stalled.connect()
        await stalled.expect_disconnect()


async def test_handshakes_count_eightfold_against_the_pending_limit(ca):
    engine = make_engine(engine={"max_pending_connections": 16}, tls={"context": ca.server()})
    async with engine, AsyncExitStack() as stack:
        first, second, peer = [await stack.enter_async_context(facing(engine)) for _ in range(3)]
        await first.connect()
        await second.connect()
        await peer.connect(ssl=ca.client())
        await peer.logon()
        await first.expect_disconnect()


@pytest.mark.parametrize("logon_timeout", [0.05, 600])
async def test_an_initiator_gives_up_a_stalled_handshake_or_stops_in_it(ca, logon_timeout):
    settings = {"tls": {"ca": ca.file}, "logon_timeout": logon_timeout, "reconnect_interval": 0.01}
    with silent_endpoint() as address:
        async with nothing_left(), make_engine(connect=address, **settings) as engine:
            if logon_timeout < 1:
                _, reason = await eventually(lambda: endpoint_of(engine).stats.last_disconnect)
                assert "Timeout" in reason
            else:
                await asyncio.sleep(0.05)


async def test_a_peer_that_never_reads_is_dropped_over_tls_too(ca):
    engine = make_engine(tls={"context": ca.server()}, max_write_buffer_size=100_000, write_timeout=0.1)
    ends = record(engine, Disconnected)
    async with nothing_left(), engine, facing(engine) as peer:
        await peer.connect(ssl=ca.client())
        await peer.logon()
        await fill(engine, peer)
        await eventually(lambda: ends)
    assert "unread" in ends[0].reason


async def test_a_slow_peer_gets_everything_over_tls(ca):
    engine = make_engine(tls={"context": ca.server()}, max_write_buffer_size=500_000)
    async with engine, facing(engine) as peer:
        await peer.connect(ssl=ca.client())
        await peer.logon()
        await fill(engine, peer)
        for seq_num in range(2, engine.sessions["peer"].next_out):
            await peer.expect(f"34={seq_num}")
        await alive(peer)


async def test_stopping_does_not_wait_for_a_peer_to_end_tls(ca):
    engine = make_engine(tls={"context": ca.server()}, logout_timeout=600)
    async with nothing_left(), engine, facing(engine) as peer:
        await peer.connect(ssl=ca.client())
        await peer.logon()
        peer._line[1].transport.pause_reading()
        await peer.send("35=5")
        await eventually(lambda: line_of(engine) is None)
        connections = engine._service.connections
        await engine.stop()
        assert not connections


async def test_a_peer_that_leaves_while_it_is_authenticated_changes_nothing(ca):
    engine = make_engine(tls={"context": ca.server()})
    refusals = record(engine, LogonRefused)

    @engine.authenticate
    async def slow(session, logon):
        [connection] = engine._service.connections
        connection.transport.abort()
        await connection.closed()
        return True

    async with engine, facing(engine) as peer:
        await peer.connect(ssl=ca.client())
        await peer.send("35=A|98=0|108=30")
        await eventually(lambda: refusals)
        assert engine.sessions["peer"].next_in == 1


async def test_a_quickfix_n_file_logs_on_over_tls(ca, tmp_path):
    authority = tmp_path / "ca.cer"
    authority.write_bytes(ssl.PEM_cert_to_DER_cert(ca.file.read_text()))
    async with make_engine(tls={"certificate": ca.issue("gw.test"), "ca": ca.file}) as server:
        (tmp_path / "a.cfg").write_text(
            "[SESSION]\nConnectionType=initiator\nBeginString=FIX.4.4\nSenderCompID=PEER\nTargetCompID=ENGINE\n"
            f"SocketConnectHost=127.0.0.1\nSocketConnectPort={server.sessions['peer'].address.port}\n"
            f"SSLEnable=Y\nSSLServerName=gw.test\nSSLProtocols=Tls12\nSSLCACertificate={authority}\n"
            f"SSLCertificate={ca.issue('fund.test')}\n"
        )
        async with Engine.from_file(tmp_path / "a.cfg"):
            await eventually(lambda: server.sessions["peer"].logged_on)
