"""Which handler a message reaches, and what the peer gets for each way that a handler can end."""

import asyncio
import re
import time

import pytest

from fixengine import BusinessReject, InvalidMessage, Message, NotLoggedOn
from fixengine.events import Disconnected, Event, LoggedOn, RejectReceived, RejectSent
from fixengine.models import fix42, fix44, fix50sp2
from fixengine.testing import Counterparty, expect_failure
from tests.support import acknowledge, eventually, make_engine, order_text, record, report, stamp


async def still_in_session(peer):
    await peer.send("35=1|112=ALIVE")
    await peer.expect("35=0|112=ALIVE")


@pytest.mark.parametrize(
    ("key", "error", "text"),
    [
        ("NewOrderSingel", ValueError, "no bundled or configured dictionary"),
        ("Heartbeat", ValueError, "session message"),
        (7, TypeError, "expected a MsgType"),
        (int, TypeError, "expected a MsgType"),
    ],
)
def test_a_wrong_key_is_refused_at_once(key, error, text):
    with pytest.raises(error, match=text):
        make_engine().on(key)


def test_a_key_is_registered_once_under_either_name():
    engine = make_engine()
    record(engine, "D")
    with pytest.raises(ValueError, match="already has a handler"):
        record(engine, "NewOrderSingle")


def test_handlers_and_hooks_must_be_async():
    engine = make_engine()
    for register in (engine.on("D"), engine.authenticate, engine.prepare_logon, engine.before_resend):
        with pytest.raises(TypeError, match="async def"):
            register(lambda session, message: None)


@pytest.mark.fix(version="FIX.5.0SP2")
async def test_precedence_of_handlers(fix_engine, fix_peer):
    ladder = [
        ("*", None),
        ("D", None),
        (fix50sp2.NewOrderSingle, None),
        ("*", "peer"),
        ("NewOrderSingle", "peer"),
        (fix50sp2.NewOrderSingle, "peer"),
    ]
    for rank, (key, scope) in enumerate(ladder):

        @fix_engine.on(key, session=scope)
        async def handler(session, message, rank=rank):
            return report(str(rank))

        await fix_peer.send(order_text())
        await fix_peer.expect(f"35=8|11={rank}")


@pytest.mark.fix(version="FIX.5.0SP2")
async def test_a_model_class_matches_its_own_version_only(fix_engine, fix_peer):
    old, new = record(fix_engine, fix42.NewOrderSingle), record(fix_engine, fix44.NewOrderSingle)
    await fix_peer.send(order_text("A", "1128=4"), order_text("B", "1128=6"), order_text("C"))
    await fix_peer.expect("35=j|45=4|380=3")
    assert [(type(m), m.cl_ord_id) for m in old + new] == [
        (fix42.NewOrderSingle, "A"),
        (fix44.NewOrderSingle, "B"),
    ]


async def refuses(session, message):
    raise BusinessReject(2, "No such\x0158=symbol")


async def reads_an_absent_field(session, message):
    message["Price"]


async def fails(session, message):
    raise RuntimeError("internal detail")


async def meets_a_cancelled_task(session, message):
    future = asyncio.get_running_loop().create_future()
    future.cancel()
    await future


async def returns_one_invalid_reply(session, message):
    return [report(), Message("8", {37: "O1"})]


async def refuses_with_an_exception(session, message):
    raise BusinessReject(-1, ValueError("no price"))


async def returns_nonsense(session, message):
    return "ok"


@pytest.mark.parametrize(
    ("handler", "expected"),
    [
        (None, "380=3"),
        (refuses, "380=2|58=No such 58=symbol"),
        (refuses_with_an_exception, "380=0|58=no price"),
        (reads_an_absent_field, "380=5"),
        (fails, "380=4|58=Application not available"),
        (meets_a_cancelled_task, "380=4"),
        (returns_one_invalid_reply, "380=4"),
        (returns_nonsense, "380=4"),
    ],
)
async def test_a_failed_handler_gives_a_business_reject(fix_engine, fix_peer, handler, expected):
    if handler:
        fix_engine.on("D")(handler)
    rejects = record(fix_engine, RejectSent)
    await fix_peer.send(order_text("K1"))
    await fix_peer.expect(f"35=j|34=2|45=2|372=D|379=K1|{expected}")
    await still_in_session(fix_peer)
    assert [(event.message[11], event.reject.msg_type) for event in rejects] == [("K1", "j")]


async def test_the_traceback_is_logged(fix_engine, fix_peer, logs):
    fix_engine.on("D")(fails)
    await fix_peer.send(order_text())
    await fix_peer.expect("35=j")
    (entry,) = [entry for entry in logs if entry["event"] == "handler failed"]
    assert entry["session"] == "peer"
    assert re.search(r"in fails\n.*RuntimeError: internal detail", entry["exception"], re.DOTALL)


async def test_nothing_is_logged_per_message(fix_engine, fix_peer, logs):
    acknowledge(fix_engine)
    logs.clear()
    await fix_peer.send(order_text(), "35=0")
    await fix_peer.expect("35=8")
    assert logs == []


@pytest.mark.fix(version="FIX.4.1")
async def test_before_fix_42_a_session_reject_stands_in(fix_peer):
    await fix_peer.send("35=D|11=K1|21=1|55=ZED|54=1|38=100|40=1")
    await fix_peer.expect("35=3|45=2|58=Unsupported Message Type|372=!|373=!")


async def test_no_reject_after_a_successful_send(fix_engine, fix_peer):
    @fix_engine.on("D")
    async def handler(session, message):
        await asyncio.gather(session.send(report()))
        raise RuntimeError

    await fix_peer.send(order_text())
    await fix_peer.expect("35=8")
    await expect_failure(fix_engine, RuntimeError)
    await still_in_session(fix_peer)


async def test_a_send_from_elsewhere_does_not_excuse_a_failure(fix_engine, fix_peer):
    started, go = asyncio.Event(), asyncio.Event()

    @fix_engine.on("D")
    async def handler(session, message):
        started.set()
        await go.wait()
        raise RuntimeError

    await fix_peer.send(order_text())
    await started.wait()
    await fix_engine.sessions["peer"].send(report())
    go.set()
    await fix_peer.expect("35=8")
    await fix_peer.expect("35=j|380=4")


@pytest.mark.parametrize("reject", ["35=j|45=1|372=8|380=0", "35=3|45=1", "35=j|45=1", "35=3|45=1|999=x"])
async def test_a_reject_is_never_answered_with_a_reject(fix_engine, fix_peer, reject):
    fix_engine.on("*")(fails)
    received = record(fix_engine, RejectReceived)
    await fix_peer.send(reject)
    await still_in_session(fix_peer)
    assert [event.reject[45] for event in received] == ["1"]
    if "372=8" in reject:
        await expect_failure(fix_engine, RuntimeError)


async def test_nor_with_one_that_a_handler_returns(fix_engine, fix_peer):
    @fix_engine.on("*")
    async def unsupported(session, message):
        return [Message("j", {45: message.seq_num, 372: message.msg_type, 380: 3}), report()]

    await fix_peer.send("35=j|45=1|372=8|380=0")
    await fix_peer.expect("35=8")
    await still_in_session(fix_peer)


async def test_rejects_keep_their_place_among_replies_and_heartbeats_overtake(fix_engine, fix_peer):
    go = asyncio.Event()

    @fix_engine.on("D")
    async def handler(session, message):
        await go.wait()
        return [report(message[11]), report(message[11] + "b")]

    await fix_peer.send(order_text("K1"), order_text("K2") + "|44=cheap", order_text("K3"))
    await still_in_session(fix_peer)
    go.set()
    for expected in ("11=K1", "11=K1b", "35=3|45=3|371=44|373=6", "11=K3", "11=K3b"):
        await fix_peer.expect(expected)


@pytest.mark.parametrize("same_read", [True, False])
async def test_handlers_that_do_not_suspend_keep_their_place_however_slow(fix_engine, fix_peer, same_read):
    begun = asyncio.Event()

    @fix_engine.on("D")
    async def handler(session, message):
        begun.set()
        time.sleep(0.006)
        return report(message[11])

    orders = [order_text(number) for number in range(12)]
    if same_read:
        await fix_peer.send(*orders, "35=1|112=END")
    else:
        await fix_peer.send(*orders)
        await begun.wait()
        await fix_peer.send("35=1|112=END")
    for number in range(12):
        await fix_peer.expect(f"35=8|11={number}")
    await fix_peer.expect("35=0|112=END")


async def test_events_travel_in_order_with_messages_and_may_be_answered(logs):
    engine, seen = make_engine(), []

    @engine.on(Event)
    @engine.on("D")
    async def note(session, item):
        await asyncio.sleep(0)
        seen.append(type(item))
        if isinstance(item, LoggedOn):
            return report("WELCOME")
        if isinstance(item, Disconnected):
            raise RuntimeError("an event's handler may fail too")

    async with engine, Counterparty.facing(engine.sessions["peer"]) as peer:
        await peer.logon()
        await peer.expect("11=WELCOME")
        await peer.send(order_text(), "35=D|11=bad", "35=5")
        await eventually(lambda: Disconnected in seen)
    assert seen == [LoggedOn, Message, RejectSent, Disconnected]
    assert [entry["handles"] for entry in logs if entry["event"] == "handler failed"] == ["Disconnected"]


async def test_send_that_raises_takes_no_number(fix_engine, fix_peer):
    session = fix_engine.sessions["peer"]
    for wrong in (Message("8", {37: "O1"}), Message("0"), report(version="FIX.4.3")):
        with pytest.raises(InvalidMessage):
            await session.send(wrong)
    assert await session.send(report()) == 2
    await fix_peer.expect("35=8|34=2")


@pytest.mark.parametrize("settings", [{}, {"queue_offline": True, "reset_on_logon": True}])
async def test_send_off_line_raises(settings):
    engine = make_engine(**settings)
    session = engine.sessions["peer"]
    with pytest.raises(NotLoggedOn, match="not running"):
        await session.send(report())
    async with engine:
        with pytest.raises(NotLoggedOn, match="not logged on"):
            await session.send(report())
        assert session.next_out == 1


@pytest.mark.fix(queue_offline=True)
async def test_queued_off_line_and_delivered_by_resend(fix_engine):
    session = fix_engine.sessions["peer"]
    assert await session.send(report("EARLY")) == 1
    await session.flush()
    async with Counterparty.facing(session) as peer:
        assert (await peer.logon()).seq_num == 2
        await peer.send("35=2|7=1|16=1")
        await peer.expect("35=8|34=1|43=Y|11=EARLY")


async def test_a_reply_is_stored_though_the_line_has_dropped(fix_engine, fix_peer):
    session, started = fix_engine.sessions["peer"], asyncio.Event()

    @fix_engine.on("D")
    async def handler(session, message):
        started.set()
        await eventually(lambda: not session.logged_on)
        return report("LATE")

    await fix_peer.send(order_text())
    await started.wait()
    fix_peer.drop()
    await eventually(lambda: session.next_out == 3)
    await fix_peer.logon()
    await fix_peer.send("35=2|7=2|16=2")
    await fix_peer.expect("35=8|34=2|43=Y|11=LATE")


async def test_a_handler_may_log_out_and_its_reply_goes_first(fix_engine, fix_peer):
    @fix_engine.on("D")
    async def handler(session, message):
        await session.logout("enough")
        return report()

    await fix_peer.send(order_text())
    await fix_peer.expect("35=8")
    await fix_peer.expect("35=5|58=enough")


async def test_a_flood_of_sends_lets_the_loop_turn_and_keeps_its_order(fix_pair):
    received = record(fix_pair.initiator, "8")
    numbers = [await fix_pair.server.send(report(str(n))) for n in range(5000)]
    assert received, "the sender never suspended"
    await eventually(lambda: len(received) == 5000)
    assert [m.seq_num for m in received] == numbers
    assert [m[11] for m in received] == [str(n) for n in range(5000)]


@pytest.mark.fix(check_rules=True)
async def test_conditional_rules_in_both_directions(fix_engine, fix_peer):
    acknowledge(fix_engine)
    await fix_peer.send(order_text() + "|48=DE0001")
    assert "SecurityIDSource(22)" in (await fix_peer.expect("35=j|380=5"))[58]
    broken = report()
    broken[48] = "DE0001"
    with pytest.raises(InvalidMessage) as refusal:
        await fix_engine.sessions["peer"].send(broken)
    assert refusal.value.tag == 22
    await fix_peer.send(order_text() + "|48=DE0001|22=4")
    await fix_peer.expect("35=8|34=3")


@pytest.mark.fix(version="FIX.5.0SP2")
async def test_a_group_in_the_standards_order_is_accepted(fix_engine, fix_peer):
    """The published FIX 5.0 SP2 dictionaries disagree on the order of some groups' members."""
    snapshots = record(fix_engine, "W")
    entry = f"269=0|278=B1|270=10|423=2|15=EUR|271=5|272={stamp()[:8]}|290=1|1023=1"
    await fix_peer.send(f"35=W|55=ZED|268=2|{entry}|{entry}")
    await still_in_session(fix_peer)
    assert [e[1023] for e in snapshots[0].group(268)] == ["1", "1"]


async def test_a_hook_that_sends_on_its_own_session_fails_instead_of_waiting_for_ever(
    fix_engine, fix_peer, logs
):
    @fix_engine.before_resend
    async def hook(session, message):
        await session.send(report("NEW"))

    await fix_engine.sessions["peer"].send(report("OLD"))
    await fix_peer.expect("11=OLD")
    await fix_peer.send("35=2|7=2|16=0")
    await fix_peer.expect("11=OLD|43=Y")
    assert any("a hook cannot send" in entry.get("exception", "") for entry in logs)
