import asyncio
import socket

import pytest

from fixengine.admin import server
from fixengine.errors import FixError
from tests.support import eventually, make_engine


async def test_a_port_in_use_is_a_clear_error_and_leaves_nothing_running():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        engine = make_engine(engine={"admin": {"listen": address}})
        with pytest.raises(FixError, match=f"admin.listen: cannot listen on {address}: .*in use"):
            await engine.start()
    assert asyncio.all_tasks() == {asyncio.current_task()}
    assert not engine._roster.taps


async def test_stopping_closes_the_connections_and_the_engine_can_start_again(admin, logs):
    reader, writer = await asyncio.open_connection(*admin.address.split(":"))
    await admin.get("/healthz")
    await admin.engine.stop()
    assert await reader.read() == b""
    writer.close()
    assert not admin.engine._roster.taps
    await admin.engine.start()
    admin.url = logs[-1]["url"].rstrip("/")
    assert await admin.get("/readyz") == {"status": "ready"}


async def test_idle_connections_give_way_to_new_ones(admin, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    idle = []
    for _ in range(6):
        reader, writer = await asyncio.open_connection(*admin.address.split(":"))
        writer.write(b"HEAD /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        await reader.readuntil(b"\r\n\r\n")
        idle.append((reader, writer))
    assert await admin.get("/healthz") == {"status": "ok"}
    await eventually(lambda: [reader.at_eof() for reader, _ in idle] == [True] * 3 + [False] * 3)
    for _, writer in idle:
        writer.close()


async def test_a_standby_is_healthy_but_not_ready_until_it_takes_over(start, store):
    store.taken = True
    admin = await start()
    await admin.get("/healthz")
    probe = await admin.request("GET", "/readyz", {"Authorization": None, "Host": "balancer.test"})
    assert probe.status == 503
    assert await admin.get("/readyz", 503) == {"status": "not_ready"}
    assert (await admin.get("/api/status"))["status"] == "standby"
    session = await admin.get("/api/sessions/peer")
    assert (session["state"], session["next_in"], session["next_out"]) == ("standby", None, None)
    assert "standby" in (await admin.post("/api/sessions/peer/logout", 409))["error"]
    metrics = await admin.metrics()
    assert metrics["fixengine_serving",] == 0
    assert ("fixengine_next_in", "peer") not in metrics
    store.taken = False
    await admin.until("/api/status", lambda status: status["status"] == "ready")
    await admin.get("/ready")
    assert (await admin.get("/api/sessions/peer"))["state"] == "listening"


async def test_a_failing_store_is_reported_until_it_recovers(admin, store):
    peer = await admin.peer()
    store.full = True
    await peer.send("35=1|112=x")
    status = await admin.until("/api/status", lambda status: status["store_failure"])
    assert status["store_failure"] == "no space left on device"
    await admin.get("/healthz")
    assert await admin.get("/readyz", 503) == {"status": "not_ready"}
    assert status["status"] == "store_failing"
    assert (await admin.metrics())["fixengine_store_failing",] == 1
    await admin.post("/api/sessions/peer/sequence", 503, next_out=90)
    store.full = False
    await peer.expect("35=0|112=x")
    await admin.get("/readyz")
    assert admin.session.next_out == 3
