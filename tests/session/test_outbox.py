"""`post`: accepted is delivered, or its sender is told."""

import asyncio

import pytest

from fixengine import InvalidMessage, Message, NotLoggedOn, OutboxFull
from fixengine.events import Expired, NumbersReset
from fixengine.testing import Counterparty
from tests.faults.conftest import store  # noqa: F401
from tests.faults.helpers import alive, facing, hang_up, logged_on, news, pipeline_of
from tests.session.support import durable, hang
from tests.support import eventually, make_engine, order, order_text, record, report, stamp


def expired_as(events):
    return [(event.message[11], event.key) for event in events]


async def test_posts_wait_in_the_store_in_order_and_nothing_overtakes_them(tmp_path):
    async with durable(tmp_path) as engine:
        session = engine.sessions["peer"]
        for n in range(3000):
            assert await session.post(news(n, 300))
        await session.flush()
        assert session.next_out == 1
        assert pipeline_of(engine).ledger.outbox.waiting.unread < 1000
    engine = durable(tmp_path)
    async with logged_on(engine) as peer:
        session = engine.sessions["peer"]
        sending = asyncio.create_task(session.send(news("sent")))
        await asyncio.sleep(0)
        await session.post(news("posted last"))
        for seq_num, headline in enumerate([*range(3000), "sent", "posted last"], 2):
            await peer.expect(f"35=B|34={seq_num}|43=!|148={headline}")
        assert await sending == 3002
    async with logged_on(durable(tmp_path), "34=2") as peer:
        await peer.expect_nothing(0.05)


async def test_a_post_leaves_as_a_send_would(fix_engine, fix_peer):
    session, message = fix_engine.sessions["peer"], report(header={"OnBehalfOfCompID": "DESK"})
    await session.send(message)
    sent = await fix_peer.expect("35=8")
    await hang_up(fix_engine, fix_peer)
    await session.post(message)
    await fix_peer.logon()
    posted = await fix_peer.expect("35=8|34=4|115=DESK")
    assert (list(posted.header), list(posted.items())) == (list(sent.header), list(sent.items()))


@pytest.mark.fix(rate_limit=0.001)
async def test_without_a_key_it_never_suspends(fix_engine, fix_peer):
    for _ in range(3):
        with pytest.raises(StopIteration):
            fix_engine.sessions["peer"].post(report()).send(None)


async def test_what_raises_posts_nothing_and_keeps_its_key_free():
    engine = make_engine(max_outbox_size=400)
    session = engine.sessions["peer"]
    with pytest.raises(NotLoggedOn):
        await session.post(report())
    async with engine, facing(engine) as peer:
        with pytest.raises(InvalidMessage):
            await session.post(Message("8", {37: "O1"}), key="b")
        for key, error in (("", ValueError), ("k" * 257, ValueError), (7, TypeError)):
            with pytest.raises(error, match="a key"):
                await session.post(report(), key=key)
        assert await session.post(news("a", 200), key="a")
        with pytest.raises(OutboxFull, match="400 bytes"):
            await session.post(news("b", 200), key="b")
        await peer.logon()
        await peer.expect("148=a")
        await hang_up(engine, peer)
        assert await session.post(news("b", 200), key="b")


async def test_a_key_admits_one_message_across_tasks_resets_and_restarts(tmp_path):
    engine, key = durable(tmp_path), "row\0'é"
    async with logged_on(engine) as peer:
        posts = [engine.sessions["peer"].post(order(name), key=key) for name in "AB"]
        assert await asyncio.gather(*posts) == [True, False]
        await peer.expect("11=A")
    engine = durable(tmp_path)
    async with logged_on(engine, "141=Y") as peer:
        assert not await engine.sessions["peer"].post(order("C"), key=key)
        await alive(peer)


async def test_a_reset_carries_reports_and_expires_the_rest(tmp_path):
    engine = durable(tmp_path)
    session, resets = engine.sessions["peer"], record(engine, NumbersReset)
    expired = record(engine, Expired)
    async with engine, facing(engine) as peer:
        for n in range(1500):
            await session.post(order(f"D{n}"), key=f"d{n}")
            await session.post(report(f"F{n}"), key=f"f{n}")
        await session.post(Message("j", {45: 7, 372: "D", 380: 0, 379: "K7"}))
        await peer.logon("141=Y")
        for n in range(1500):
            await peer.expect(f"35=8|34={n + 2}|11=F{n}|43=!")
        await peer.expect("35=j|379=K7|45=!")
        await eventually(lambda: len(expired) == 1500)
        assert expired_as(expired) == [(f"D{n}", f"d{n}") for n in range(1500)]
        assert resets == [NumbersReset()]
        assert not await session.post(report(), key="f0")
        assert await session.post(expired[0].message, key="d0")
        await peer.expect("35=D|11=D0")


async def test_expired_is_raised_again_if_its_handler_was_stopped(tmp_path):
    engine = durable(tmp_path)
    begun = hang(engine, Expired)
    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].post(order("A"), key="a")
        await peer.logon("141=Y")
        await eventually(lambda: begun)
    for expected in ([("A", "a")], []):
        engine = durable(tmp_path)
        expired = record(engine, Expired)
        async with logged_on(engine, "141=Y") as peer:
            await alive(peer)
        assert expired_as(expired) == expected


async def test_what_waited_off_line_passes_before_resend_with_the_time_of_posting():
    engine, asked = make_engine(), []
    session, expired = engine.sessions["peer"], record(engine, Expired)

    @engine.before_resend
    async def still_wanted(session, message):
        asked.append((message[11], message.header[52][:4]))
        return message[11] != "stale"

    async with engine, facing(engine) as peer:
        clock, real = engine._roster.clock, engine._roster.clock.wall_ns
        clock.wall_ns = lambda: 10**18
        await session.post(order("stale"), key="a")
        await session.post(order("wanted"))
        clock.wall_ns = real
        await peer.logon()
        await session.post(order("live"))
        assert (await peer.expect("34=2|11=wanted")).header[52] > stamp(-60)
        await peer.expect("34=3|11=live")
    assert asked == [("stale", "2001"), ("wanted", "2001")]
    assert expired_as(expired) == [("stale", "a")]


async def drop_with_unwritten_posts(engine, peer, store):  # noqa: F811
    """Leaves the numbers 3 and 4 stored and never written."""
    session = engine.sessions["peer"]
    await session.post(order("written"))
    await peer.expect("34=2")
    store.gate.clear()
    await session.post(order("D"), key="d")
    await session.post(report("F"))
    await hang_up(engine, peer)
    store.gate.set()


async def test_numbered_and_never_written_is_carried_or_expires_ahead_of_the_outbox(store):  # noqa: F811
    engine = make_engine()
    expired, resets = record(engine, Expired), record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        await drop_with_unwritten_posts(engine, peer, store)
        await engine.sessions["peer"].post(report("later F"))
        await engine.sessions["peer"].post(order("later D"))
        peer.next_out = 1
        await peer.logon("141=Y")
        await peer.expect("34=2|11=F|43=!")
        await peer.expect("34=3|11=later F")
        await alive(peer)
    assert expired_as(expired) == [("D", "d"), ("later D", None)]
    assert resets == [NumbersReset()]


async def test_a_post_withheld_from_its_first_sending_expires_and_is_never_replayed(store):  # noqa: F811
    engine, wanted = make_engine(), False
    expired = record(engine, Expired)

    @engine.before_resend
    async def hook(session, message):
        return wanted

    async with logged_on(engine) as peer:
        await drop_with_unwritten_posts(engine, peer, store)
        await peer.logon()
        await peer.send("35=2|7=2|16=3")
        await peer.expect("35=4|34=2|36=4")
        wanted = True
        await peer.send("35=2|7=3|16=4")
        await peer.expect("35=4|34=3|36=4")
        await peer.expect("35=8|34=4|43=Y")
        await alive(peer)
    assert expired_as(expired) == [("D", "d")]


async def test_resend_limit_does_not_swallow_a_post(store):  # noqa: F811
    engine = make_engine(resend_limit=1)
    async with logged_on(engine) as peer:
        await drop_with_unwritten_posts(engine, peer, store)
        await peer.logon()
        await peer.send("35=2|7=2|16=0")
        for expected in ("35=4|34=2|36=3", "34=3|11=D", "34=4|11=F", "35=4|34=5"):
            await peer.expect(expected)


async def test_nor_does_a_session_that_stores_no_messages(store):  # noqa: F811
    engine = make_engine(store_messages=False)
    async with logged_on(engine) as peer:
        await drop_with_unwritten_posts(engine, peer, store)
        await peer.logon()
        await peer.expect("34=6|11=D")
        await peer.expect("34=7|11=F")
        await alive(peer)


async def test_a_post_that_the_peer_turns_out_not_to_take_expires():
    engine = make_engine()
    expired = record(engine, Expired)
    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].post(news("long", 2000))
        await engine.sessions["peer"].post(news("short"))
        await peer.logon("383=1000")
        await peer.expect("34=2|148=short")
    assert [event.message[148] for event in expired] == ["long"]


async def test_a_logout_lets_the_outbox_go_first():
    engine = make_engine(rate_limit=200)
    session = engine.sessions["peer"]
    async with logged_on(engine) as peer:
        for n in range(50):
            await session.post(news(n))
        leaving = asyncio.create_task(session.logout())
        for n in range(50):
            await peer.expect(f"148={n}")
        await peer.expect("35=5")
        await peer.send("35=5")
        await leaving


async def test_replies_that_wait_are_numbered_when_the_line_drops_and_listed_by_a_reset():
    engine = make_engine(rate_limit=0.001)
    resets = record(engine, NumbersReset)

    @engine.on("D")
    async def handler(session, message):
        return [report("A"), report("B")]

    async with logged_on(engine, "108=600") as peer:
        await peer.send(order_text())
        await eventually(lambda: pipeline_of(engine).ledger.outbox.waiting.length == 2)
        await hang_up(engine, peer)
        peer.next_out = 1
        await peer.logon("141=Y")
        await eventually(lambda: resets)
    assert [(message.seq_num, message[11]) for message in resets[0].unsent] == [(2, "A"), (3, "B")]


async def test_a_reply_made_while_our_logon_is_unanswered_follows_the_answer():
    async with Counterparty() as peer:
        engine, release = make_engine(connect=await peer.listen(), reconnect_interval=0.01), asyncio.Event()

        @engine.on("D")
        async def handler(session, message):
            await release.wait()
            return report("late")

        async with engine:
            await peer.logon()
            await peer.send(order_text())
            await alive(peer)
            peer.drop()
            await peer.accept()
            await peer.expect("35=A|34=3")
            release.set()
            await peer.expect_nothing(0.02)
            await peer.send("35=A|98=0|108=30")
            await peer.expect("35=8|34=4|11=late")
            peer.drop()


async def test_before_resend_is_not_asked_about_a_reply_that_waited_for_the_logon():
    async with Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), reset_on_logon=True, logout_timeout=0.02)
        logon_seen, replied = asyncio.Event(), asyncio.Event()

        @engine.before_resend
        async def never(session, message):
            return False

        @engine.on(NumbersReset)
        async def start_the_day(session, event):
            await logon_seen.wait()
            replied.set()
            return order("fresh")

        async with engine:
            await peer.accept()
            await peer.expect("35=A")
            logon_seen.set()
            await replied.wait()
            await peer.send("35=A|98=0|108=30|141=Y")
            await peer.expect("35=D|11=fresh")


async def test_a_hook_that_meets_a_cancelled_task_has_merely_failed():
    engine = make_engine()

    @engine.before_resend
    async def hook(session, message):
        (lookup := asyncio.get_running_loop().create_future()).cancel()
        await lookup

    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].post(report("F"))
        await peer.logon()
        await peer.expect("11=F")


async def test_a_report_that_a_reset_inside_the_session_carries_leaves_at_once(store):  # noqa: F811
    engine = make_engine()
    async with logged_on(engine) as peer:
        await drop_with_unwritten_posts(engine, peer, store)
        await peer.connect(engine.sessions["peer"].address)
        await peer.send("35=A|98=0|108=30")
        await peer.expect("35=A|34=5")
        await peer.send("35=A|34=1|98=0|108=30|141=Y")
        await peer.expect("35=A|34=1")
        await peer.expect("34=2|11=F")


async def test_a_reset_never_goes_ahead_of_what_is_still_to_be_written(store):  # noqa: F811
    engine = make_engine(handler_timeout=0.02, write_timeout=0.1)
    expired, resets = record(engine, Expired), record(engine, NumbersReset)
    async with logged_on(engine) as peer:
        session = engine.sessions["peer"]
        store.gate.clear()
        await session.post(order("D"))
        await session.post(report("F"))
        await session.send(order("sent"))
        await peer.send("35=A|34=1|98=0|108=30|141=Y")
        await eventually(lambda: not session.logged_on)
        await hang_up(engine, peer)
        store.gate.set()
        peer.next_out = 1
        await peer.logon("141=Y")
        await peer.expect("34=2|11=F|43=!")
        await alive(peer)
    assert expired_as(expired) == [("D", None)]
    assert [message[11] for reset in resets for message in reset.unsent] == ["sent"]


@pytest.mark.parametrize("ending", ["35=5", "35=A|34=1|98=0|108=30|141=Y"], ids=["logout", "reset"])
async def test_a_send_behind_posts_does_not_hold_up_the_peer(ending):
    engine, headlines = make_engine(rate_limit=20, handler_timeout=3600), []

    @engine.on("D")
    async def handler(session, message):
        for n in range(30):
            await session.post(news(n))
        await session.send(news("sent"))

    async with logged_on(engine) as peer:
        await peer.send(order_text())
        await peer.expect("148=0")
        await peer.send(ending)
        while (message := await peer.expect()).msg_type == "B":
            headlines.append(message[148])
        if message.msg_type == "5":
            assert headlines.pop() == "sent"
            await hang_up(engine, peer)
            await peer.logon()
        for n in range(len(headlines) + 1, 30):
            await peer.expect(f"148={n}")
        if message.msg_type == "A":
            await peer.expect("148=sent")
