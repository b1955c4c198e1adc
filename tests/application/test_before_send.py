"""The before_send hook."""

import asyncio

import pytest

from fixengine import BusinessReject, FieldMissing, InvalidMessage, Message
from fixengine.events import RejectSent
from fixengine.models import fix44
from fixengine.testing import expect_failure
from tests.faults.helpers import alive, facing, hang_up, logged_on, news
from tests.gateway.hubs import quiet
from tests.session.support import fill_text
from tests.support import acknowledge, eventually, make_engine, order, order_text, record


def stamping(engine):
    """Numbers each message in its SenderSubID. Returns the list of their MsgTypes."""
    seen = []

    @engine.before_send
    def stamp(session, message):
        seen.append(message.msg_type)
        message.header["SenderSubID"] = f"{session.name}-{len(seen)}"

    return seen


async def test_each_new_message_passes_it_once():
    engine = make_engine(heartbeat=1)
    session, seen, rejects = engine.sessions["peer"], stamping(engine), record(engine, RejectSent)
    acknowledge(engine)

    async def expect(msg_type):
        await peer.expect(f"35={msg_type}|50=peer-{len(expected) + 1}")
        expected.append(msg_type)

    async with engine, facing(engine) as peer:
        assert (await peer.logon("108=30")).header[50] == "peer-1"
        expected = ["A"]
        await session.send(fix44.News.from_message(news("model")))
        await expect("B")
        await session.post(order())
        await expect("D")
        for text, answer in [
            (order_text(), "8"),
            (fill_text("E1"), "j"),
            ("35=D|11=X", "3"),
            ("35=1|112=T", "0"),
            ("35=2|7=1|16=1", "4"),
        ]:
            await peer.send(text)
            await expect(answer)
        await peer.send("35=2|7=2|16=2")
        await peer.expect("35=B|43=Y|50=peer-2")
        ping = asyncio.create_task(session.ping())
        await expect("1")
        ping.cancel()
        peer.skip()
        await peer.send("35=0")
        await expect("2")
        await peer.send("35=5")
        await expect("5")
    assert seen == expected
    assert [event.reject.header[50] for event in rejects] == ["peer-5", "peer-6"]


async def test_a_post_that_waited_does_not_pass_it_again(fix_engine, fix_peer):
    await hang_up(fix_engine, fix_peer)
    seen = stamping(fix_engine)
    await fix_engine.sessions["peer"].post(order())
    await fix_peer.logon()
    await fix_peer.expect("35=D|50=peer-1")
    assert seen == ["D", "A"]


async def test_hooks_stack_in_order_before_validation_and_leave_the_callers_message(fix_engine, fix_peer):
    @fix_engine.before_send
    def complete(session, message):
        message["ClOrdID"] = "first"

    @fix_engine.before_send
    def extend(session, message):
        message["ClOrdID"] += "-second"

    incomplete = order()
    del incomplete[11]
    request = fix_engine.sessions["peer"].request(incomplete, reply="8", match="ClOrdID", timeout=30)
    task = asyncio.create_task(request)
    await fix_peer.expect("35=D|11=first-second")
    await fix_peer.send(fill_text("first-second"))
    await task
    assert 11 not in incomplete


async def test_prepare_logon_comes_last_so_that_it_can_sign_the_stamp():
    engine = make_engine()
    stamping(engine)

    @engine.prepare_logon
    async def sign(session, logon):
        logon["RawData"] = f"{logon.header[50]}/{logon.header[34]}"

    async with engine, facing(engine) as peer:
        assert (await peer.logon())[96] == "peer-1/1"


def raises(session, message):
    raise ValueError("no")


def spoils(session, message):
    message["Txet"] = "x"


def reads_what_is_absent(session, message):
    message["QuoteID"]


def returns_another(session, message):
    return Message("0")


FAULTY = [
    (raises, ValueError),
    (spoils, InvalidMessage),
    (reads_what_is_absent, FieldMissing),
    (returns_another, TypeError),
    (lambda session, message: False, TypeError),
]


@pytest.mark.parametrize(("hook", "error"), FAULTY)
async def test_a_failure_stops_an_application_message_and_no_other(hook, error, logs):
    engine = make_engine()
    session = engine.sessions["peer"]
    stamping(engine)
    engine.before_send(hook)
    acknowledge(engine)
    async with logged_on(engine) as peer:
        for call in (session.send, session.post):
            with pytest.raises(error):
                await call(order())
        await peer.send(order_text())
        await peer.expect("35=j|34=2|380=4|50=!")
        await alive(peer)
        for _ in range(3):
            await expect_failure(engine, error)
    assert [entry["msg_type"] for entry in logs if entry["event"] == "before_send failed"] == ["A", "j", "0"]


async def test_routed_messages_and_the_hubs_rejects_pass_it_on_the_session_that_sends(network):
    hub, client, venue = await network.star()
    stamping(hub)
    await client.send(order_text("K1", "128=VENUE"), order_text("K2", "128=NOBODY"))
    await venue.expect("35=D|115=CLIENT|50=venue-1")
    await client.expect("35=j|379=K2|50=client-2")
    await venue.send("35=3|45=2")
    await client.expect("35=j|379=K1|50=client-3")
    await quiet(client, venue)


async def test_the_origin_of_a_routed_message_hears_nothing_of_the_hooks_ids_or_mistakes(network, logs):
    hub, client, venue = await network.star()

    @hub.before_send
    def rename(session, message):
        if message.msg_type == "D":
            message[11] = f"HUB-{message[message[11]]}"

    await client.send(*(order_text(name, "128=VENUE") for name in ("Acount", "Account", "Symbol")))
    for name in ("Acount", "Account"):
        await client.expect(f"35=j|379={name}|380=4|58=Application not available")
    await venue.expect("35=D|11=HUB-ZED")
    await venue.send("35=3|45=2")
    await client.expect("35=j|379=Symbol")
    assert "did you mean Account?" in next(entry["exception"] for entry in logs if "exception" in entry)


@pytest.mark.parametrize("refuser", ["middleware", "before_send"])
async def test_the_refusal_of_a_routed_order_outlasts_its_origins_reset(network, refuser):
    hub, client, _ = await network.star(client={"reset_on_logon": True})
    arrived, gone = asyncio.Event(), asyncio.Event()

    @hub.middleware
    async def slow(session, message, call_next):
        arrived.set()
        await gone.wait()
        if refuser == "middleware":
            raise BusinessReject(0, "No")
        return await call_next(session, message)

    @hub.before_send
    def refuse(session, message):
        if message.msg_type == "D":
            raise BusinessReject(0, "No")

    await client.send(order_text("K1", "128=VENUE"))
    await arrived.wait()
    client.drop()
    await eventually(lambda: not hub.sessions["client"].logged_on)
    gone.set()
    client.next_out = 1
    await client.logon()
    await client.expect("35=j|379=K1|58=No|45=!")


@pytest.mark.fix(mask_tags=[1])
async def test_it_gets_a_message_that_masks_the_sessions_tags(fix_engine, fix_peer):
    shown = []
    fix_engine.before_send(lambda session, message: shown.append((repr(message), message[1])))
    message = order()
    message["Account"] = "hidden"
    await fix_engine.sessions["peer"].send(message)
    ((text, account),) = await eventually(lambda: shown)
    assert "hidden" not in text and account == "hidden"


def test_a_function_that_cannot_be_the_hook_is_refused():
    async def hook(session, message):
        pass

    with pytest.raises(TypeError, match="plain `def`"):
        make_engine().before_send(hook)
    with pytest.raises(TypeError, match=r"function of \(session, message\)"):
        make_engine().before_send(lambda message: None)
