"""fixengine.blocking, from threads and from inside a running loop, as in a notebook."""

import asyncio
import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from fixengine import InvalidMessage, NotLoggedOn, RequestRejected, Settings, SettingsError
from fixengine.blocking import connect
from fixengine.errors import BusinessReject
from fixengine.events import Disconnected, RejectReceived
from fixengine.models.fix44 import ExecutionReport
from tests.faults.helpers import silent_endpoint
from tests.support import eventually, free_port, order, record, report

IDS = {"sender_comp_id": "PEER", "target_comp_id": "ENGINE", "version": "FIX.4.4"}


def settings_for(address, store="memory:", **others):
    return Settings(store=store, sessions={"venue": IDS | {"connect": str(address)}, **others})


@pytest.fixture
def venue(fix_engine):
    """It acknowledges and then fills, refuses "NO" and ignores "MUTE"."""

    @fix_engine.on("D")
    async def handler(session, message):
        fix_engine.orders.append(message[11])
        if message[11] == "NO":
            raise BusinessReject(2, "Unknown symbol")
        fill = report(message[11])
        fill[39] = "2"
        return None if message[11] == "MUTE" else [report(message[11]), fill]

    fix_engine.orders, fix_engine.address = [], fix_engine.sessions["peer"].address
    return fix_engine


async def test_each_call_works_and_no_report_is_rejected(venue, tmp_path, logs):
    rejects, endings = record(venue, RejectReceived), record(venue, Disconnected)
    path = tmp_path / "fund.toml"
    keys = "".join(f'{key} = "{value}"\n' for key, value in (IDS | {"connect": venue.address}).items())
    path.write_text(f"[sessions.venue]\n{keys}")

    def script(again):
        with connect(str(path)) as client:
            assert client.post(order("POSTED"), key="row-1") != again
            client.flush()
            if again:
                return
            assert client.send(order("SENT")) == 3
            assert client.request(order("ASKED"), reply="8", match="ClOrdID", timeout=30)[39] == "0"
            with client.stream(order("FOLLOWED"), reply=ExecutionReport, match="ClOrdID") as reports:
                assert [next(reports).ord_status, next(reports).ord_status] == ["0", "2"]
            assert list(reports) == []

    for again in (False, True):
        await asyncio.to_thread(script, again)
        await eventually(lambda again=again: len(endings) == 1 + again)
    assert venue.orders == ["POSTED", "SENT", "ASKED", "FOLLOWED"]
    assert rejects == []
    assert [event.logout is not None for event in endings] == [True, True]
    events = [entry["event"] for entry in logs]
    assert (events.count("report was not awaited"), events.count("later answer has no handler")) == (4, 1)
    assert "fixengine" not in [thread.name for thread in threading.enumerate()]


async def test_errors_reach_the_caller_and_leave_it_usable(venue):
    def script():
        with connect(settings_for(venue.address)) as client:
            with pytest.raises(InvalidMessage):
                client.send(report(version="FIX.4.2"))
            with pytest.raises(RequestRejected, match="Unknown symbol"):
                client.request(order("NO"), reply="8", match=11, timeout=30)
            with client.stream(order("MUTE"), reply="8", match=11, timeout=0.01) as reports:
                for _ in range(2):
                    with pytest.raises(TimeoutError):
                        next(reports)
            client.request(order(), reply="8", match=11, timeout=30)
        with pytest.raises(NotLoggedOn, match="block has ended"):
            client.send(order())

    await asyncio.to_thread(script)


async def test_threads_share_it_and_its_end_releases_them(venue):
    def ask(client, name):
        return client.request(order(name), reply="8", match=11, timeout=60)[11]

    def script():
        with ThreadPoolExecutor(8) as pool:
            with connect(settings_for(venue.address)) as client:
                waiting, names = pool.submit(ask, client, "MUTE"), list(map(str, range(100)))
                assert list(pool.map(lambda name: ask(client, name), names)) == names
            with pytest.raises(NotLoggedOn):
                waiting.result()

    await asyncio.to_thread(script)


async def test_only_the_chosen_session_runs(venue):
    with silent_endpoint() as other:
        settings = settings_for(venue.address, other=IDS | {"target_comp_id": "OTHER", "listen": other})

        def script():
            # The other session could not listen: its port is taken.
            with connect(settings, "venue") as client:
                return client.send(order())

        assert await asyncio.to_thread(script) == 2
    for name, text in ((None, "choose one of venue, other"), ("veune", "did you mean venue")):
        with pytest.raises(SettingsError, match=text), connect(settings, name):
            pass


async def test_inside_a_running_loop_a_failed_logon_says_why_and_frees_the_store(tmp_path):
    settings = settings_for(f"127.0.0.1:{free_port()}", f"sqlite:{tmp_path}/a.db")
    for _ in range(2):
        with pytest.raises(TimeoutError, match="did not log on"), connect(settings, timeout=0.05):
            pass
    assert "fixengine" not in [thread.name for thread in threading.enumerate()]


async def test_ctrl_c_ends_a_wait_and_logs_out(venue, programs):
    endings = record(venue, Disconnected)
    script = programs.python(
        "-c",
        "import signal, fixengine\n"
        "from tests.application.test_blocking import order, settings_for\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"with fixengine.blocking.connect(settings_for('{venue.address}')) as client:\n"
        "    client.request(order('MUTE'), reply='8', match=11, timeout=100)",
    )
    await eventually(lambda: venue.orders, 60)
    script.signal(signal.SIGINT)
    await script.ends()
    assert script.output.rstrip().endswith("KeyboardInterrupt")
    assert (await eventually(lambda: endings))[0].logout is not None
