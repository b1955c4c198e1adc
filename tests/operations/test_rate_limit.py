import asyncio
from time import monotonic

import pytest

from fixengine.testing import Counterparty
from fixengine.transport.pacer import Pacer
from tests.faults.helpers import facing, hang_up, line_of, logged_on, news
from tests.support import make_engine


@pytest.mark.parametrize("rate", [0.5, 1, 2.5, 19, 75, 101, 1234])
async def test_no_second_holds_more_than_the_rate_and_little_less(monkeypatch, rate):
    now, times = 0.0, []
    monkeypatch.setattr("fixengine.transport.pacer.monotonic", lambda: now)
    pacer = Pacer(rate, lambda frames: times.extend([now] * len(frames)), lambda: None)
    # One frame, and the flood just before its window ends: the worst case for fixed windows.
    pacer.push([b"x"])
    now = 0.09
    pacer.push([b"x"] * int(20 * rate))
    while now < 10:
        now += 1 / 1024
        pacer._release()
    pacer.close()
    most = max(int(rate), 1)
    assert min(late - early for early, late in zip(times, times[most:], strict=False)) >= 1
    assert 0.75 * rate <= len(times) / 10 <= 1.2 * rate


async def test_send_waits_for_the_limit_before_it_numbers():
    engine = make_engine(rate_limit=100)
    session = engine.sessions["peer"]
    async with logged_on(engine) as peer:
        began = monotonic()
        for n in range(31):
            await session.send(news(n))
            assert not line_of(engine).connection.pacer.queue
        assert monotonic() - began >= 0.2
        for n in range(31):
            await peer.expect(f"148={n}")


async def test_a_replay_is_limited_too_and_new_messages_follow_it():
    engine = make_engine(rate_limit=100, queue_offline=True)
    session = engine.sessions["peer"]
    async with engine, facing(engine) as peer:
        for n in range(31):
            await session.send(news(n))
        await peer.logon()
        began = monotonic()
        await peer.send("35=2|7=1|16=31", "35=1|112=DURING")
        await peer.expect("34=1|43=Y")
        live = asyncio.create_task(session.send(news("live")))
        for seq_num in range(2, 32):
            await peer.expect(f"34={seq_num}|43=Y")
        assert monotonic() - began >= 0.3
        await peer.expect("35=0|34=33|112=DURING")
        await peer.expect("34=34|148=live|43=!")
        assert await live == 34


@pytest.mark.parametrize("role", ["acceptor", "initiator"])
async def test_a_very_low_rate_does_not_starve_the_peer(role):
    settings = {"rate_limit": 0.001, "heartbeat": 1}
    async with Counterparty() as peer:
        if role == "initiator":
            settings["connect"] = await peer.listen()
        async with make_engine(**settings) as engine:
            if role == "acceptor":
                await peer.connect(engine.sessions["peer"].address)
            await peer.logon("108=1")
            await peer.send("35=1|112=THERE")
            await peer.expect("35=0|112=THERE")
            peer.drop()


async def test_a_very_low_rate_does_not_hold_back_the_logout():
    engine = make_engine(rate_limit=0.001, logout_timeout=0.5)
    async with logged_on(engine, "108=600") as peer:
        await peer.send("35=5")
        await peer.expect("35=5")


async def test_a_send_that_is_cancelled_at_the_limit_takes_no_number():
    engine = make_engine(rate_limit=0.001)
    session = engine.sessions["peer"]
    async with logged_on(engine, "108=600") as peer:
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(session.send(news("impatient")), 0.02)
        await hang_up(engine, peer)
        assert (await peer.logon()).seq_num == 2
