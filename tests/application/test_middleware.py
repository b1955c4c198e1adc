"""Middleware around handlers and around the hub."""

import asyncio
from copy import copy

import pytest

from fixengine import BusinessReject, Message
from fixengine.events import LoggedOn, SetAside
from fixengine.models import fix44
from fixengine.testing import expect_failure
from tests.faults.helpers import facing, logged_on, news
from tests.gateway.hubs import fill, hang_up, quiet
from tests.session.support import cl_ord_ids, durable, entries, fill_text
from tests.support import acknowledge, eventually, make_engine, order_text, record, report, resent


def watch(engine):
    """Returns a list of each message's MsgType, with its replies' or with the reason of its reject."""
    seen = []

    @engine.middleware
    async def audit(session, message, call_next):
        try:
            replies = await call_next(session, message)
        except BusinessReject as reject:
            seen.append((message.msg_type, reject.reason))
            raise
        await asyncio.sleep(0)
        seen.append((message.msg_type, replies and [reply.msg_type for reply in replies]))
        return replies

    return seen


async def test_the_first_is_outermost_and_each_may_change_the_message_and_the_replies(fix_engine, fix_peer):
    @fix_engine.on(fix44.NewOrderSingle)
    async def handler(session, order):
        return fix44.ExecutionReport.from_message(report(order.cl_ord_id))

    await fix_peer.send(order_text("K"))
    await fix_peer.expect("35=8|11=K")
    for name in "ab":

        @fix_engine.middleware
        async def layer(session, message, call_next, name=name):
            message[11] += name
            (reply,) = await call_next(session, message)
            reply[11] += name.upper()
            return reply

    await fix_peer.send(order_text("K"))
    await fix_peer.expect("35=8|11=KabBA")


async def test_it_sees_application_messages_with_or_without_a_handler_and_nothing_else():
    engine = make_engine()
    seen, _, events = watch(engine), acknowledge(engine), record(engine, LoggedOn)
    async with logged_on(engine) as peer:
        await peer.send(order_text(), fill_text("E1"), "35=3|45=1", "35=j|45=1|372=8|380=0", "35=D|11=X")
        for expected in ("35=8", "35=j|380=3", "35=3"):
            await peer.expect(expected)
    assert seen == [("D", ["8"]), ("8", 3), ("j", None)]
    assert len(events) == 1


async def test_it_may_answer_or_refuse_without_the_handler_and_a_reject_quotes_the_peer(fix_engine, fix_peer):
    handled = acknowledge(fix_engine)

    @fix_engine.middleware
    async def gate(session, message, call_next):
        if message[11] == "SELF":
            return [news("one"), news("two")]
        message[11] = "changed"
        raise BusinessReject(6, "Not today")

    await fix_peer.send(order_text("SELF"), order_text("K2"))
    for expected in ("148=one", "148=two", "35=j|379=K2|380=6|58=Not today"):
        await fix_peer.expect(expected)
    assert handled == []


async def test_a_message_of_another_type_goes_to_that_types_handler(fix_engine, fix_peer):
    headlines = record(fix_engine, "B")

    @fix_engine.middleware
    async def convert(session, message, call_next):
        return await call_next(session, news(message[11]))

    await fix_peer.send(order_text("K1"))
    assert (await eventually(lambda: headlines))[0][148] == "K1"


async def test_a_failure_after_the_handler_sends_a_reject_and_no_reply(fix_engine, fix_peer):
    acknowledge(fix_engine)

    @fix_engine.middleware
    async def fails(session, message, call_next):
        await call_next(session, message)
        raise ConnectionError

    await fix_peer.send(order_text("K1"))
    await fix_peer.expect("35=j|380=4")
    await quiet(fix_peer)
    assert await cl_ord_ids(fix_engine, failed=True) == ["K1"]


@pytest.mark.parametrize("when", ["before", "after"])
async def test_a_handlers_retry_covers_its_middleware(fix_engine, fix_peer, when):
    failures = [when, when]

    @fix_engine.on("D", retry=True)
    async def handler(session, order):
        return report(f"{order[11]}-{order.poss_dup}")

    @fix_engine.middleware
    async def flaky(session, message, call_next):
        replies = None if failures[:1] == ["before"] else await call_next(session, message)
        if failures:
            raise ConnectionError(failures.pop())
        return replies

    await fix_peer.send(order_text("K1"))
    await fix_peer.expect("35=8|11=K1-True")
    await quiet(fix_peer)


def try_twice(engine):
    @engine.middleware
    async def twice(session, message, call_next):
        try:
            return await call_next(session, message)
        except ConnectionError:
            return await call_next(session, message)


def fail_after_call_next(engine, *errors):
    errors = list(errors)

    @engine.middleware
    async def flaky(session, message, call_next):
        replies = await call_next(session, message)
        if errors:
            raise errors.pop(0)
        return replies


@pytest.mark.parametrize("culprit", ["handler", "inner layer"])
async def test_middleware_cannot_repeat_a_handler_that_has_sent(fix_engine, fix_peer, culprit):
    @fix_engine.on("D")
    async def handler(session, order):
        await session.send(report())
        if culprit == "handler":
            raise ConnectionError

    try_twice(fix_engine)
    fail_after_call_next(fix_engine, ConnectionError())
    await fix_peer.send(order_text())
    await fix_peer.expect("35=8")
    await expect_failure(fix_engine, RuntimeError, match="cannot be run again")
    await quiet(fix_peer)


@pytest.mark.fix(mask_tags=[37])
async def test_the_replies_that_it_gets_mask_the_sessions_tags(fix_engine, fix_peer):
    acknowledge(fix_engine)

    @fix_engine.middleware
    async def quote(session, message, call_next):
        return Message("B", {148: repr(await call_next(session, message)), 33: [{58: "x"}]})

    await fix_peer.send(order_text())
    assert "37: '***'" in (await fix_peer.expect("35=B"))[148]


@pytest.mark.parametrize(("returned", "warnings"), [(None, ["forgetful"]), ([], [])])
async def test_replies_that_are_not_returned_are_warned_of(fix_engine, fix_peer, logs, returned, warnings):
    acknowledge(fix_engine)
    seen = watch(fix_engine)

    @fix_engine.middleware
    async def forgetful(session, message, call_next):
        await call_next(session, message)
        return returned

    await fix_peer.send(order_text())
    await eventually(lambda: seen)
    await quiet(fix_peer)
    assert [entry["middleware"] for entry in logs if entry["event"] == "replies dropped"] == warnings


def test_a_function_that_cannot_be_middleware_is_refused():
    async def short(session, message):
        pass

    with pytest.raises(TypeError, match=r"'short' must be a function of \(session, message, call_next\)"):
        make_engine().middleware(short)
    with pytest.raises(TypeError, match="async def"):
        make_engine().middleware(lambda session, message, call_next: None)


@pytest.mark.parametrize("also", [None, "middleware sends", "redelivery"])
async def test_a_stop_in_middleware_does_not_repeat_what_its_handler_sent(tmp_path, also):
    def start(*, hangs):
        engine = durable(tmp_path)

        @engine.on("D")
        async def handler(session, order):
            await session.post(report(order[11]))

        @engine.middleware
        async def slow(session, message, call_next):
            if also == "middleware sends" and hangs:
                await session.send(news("copy"))
            await call_next(session, message)
            await (asyncio.Event().wait() if hangs and message[11] == "K2" else session.flush())

        return engine

    async with logged_on(start(hangs=True)) as peer:
        await peer.send(order_text("K1"), order_text("K2"))
        while (await peer.expect()).get(11) != "K2":
            pass
    engine = start(hangs=False)
    aside = record(engine, SetAside)
    async with engine, facing(engine) as peer:
        if also == "redelivery":
            await engine.journal.redeliver(*await entries(engine, direction="in", where={11: "K1"}))
        peer.next_out = 4
        await peer.logon()
        await peer.expect("35=2|7=3")
        if also == "redelivery":
            await peer.expect("35=8|11=K1")
        await peer.send(resent(order_text("K2"), 3), order_text("K3"))
        await peer.expect("35=8|11=K3")
        assert await cl_ord_ids(engine, failed=True) == ["K2"]
    assert [(event.message[11], "middleware" in event.reason) for event in aside] == [("K2", True)]


async def test_an_inner_failure_takes_the_routing_back_whatever_an_outer_layer_makes_of_it(network):
    hub, client, venue = await network.star()

    @hub.middleware
    async def as_report(session, message, call_next):
        try:
            return await call_next(session, message)
        except BusinessReject:
            return report(message[11])

    try_twice(hub)
    fail_after_call_next(hub, BusinessReject(0), ConnectionError())
    await client.send(order_text("REFUSED", "128=VENUE"), order_text("AGAIN", "128=VENUE"))
    await client.expect("35=8|11=REFUSED")
    await venue.expect("35=D|11=AGAIN")
    await quiet(client, venue)


@pytest.mark.parametrize("error", [BusinessReject(6), ConnectionError()])
async def test_a_venues_reject_that_middleware_holds_back_is_set_aside_and_can_be_redelivered(network, error):
    hub, client, venue = await network.star()
    aside = record(hub, SetAside)
    await client.send(order_text("K1", "128=VENUE"))
    await venue.expect("35=D")
    fail_after_call_next(hub, error)
    await venue.send("35=j|45=2|372=D|380=2")
    assert (await eventually(lambda: aside))[0].message.msg_type == "j"
    if not isinstance(error, BusinessReject):
        await expect_failure(hub, ConnectionError)
    await quiet(client)
    await hub.journal.redeliver(*await entries(hub, failed=True))
    await client.expect("35=j|379=K1|380=2")


async def test_it_sees_routed_messages_their_refusals_and_the_far_sides_rejects(network):
    hub, client, venue = await network.star()
    seen = watch(hub)
    await client.send(order_text("K1", "128=VENUE"))
    await venue.expect("35=D|11=K1|34=2")
    await venue.send(fill(), "35=j|45=2|372=D|380=2")
    await client.expect("35=8")
    await client.expect("35=j|45=2|380=2")
    await client.send(order_text("K2", "128=NOBODY"))
    await client.expect("35=j|380=6")
    await hang_up(hub, venue=venue)
    await client.send(order_text("K3", "128=VENUE"))
    await client.expect("35=j|380=7")
    assert seen == [("D", None), ("8", None), ("j", None), ("D", 6), ("D", 7)]


@pytest.mark.parametrize("change", [lambda message: message, copy], ids=["in place", "a copy"])
async def test_what_it_passes_on_is_routed_and_the_origin_hears_under_its_own_id(network, change):
    hub, client, venue = await network.star()

    @hub.middleware
    async def address(session, message, call_next):
        if message.msg_type == "D":
            message = change(message)
            message[11], message.header[128] = "OURS", "VENUE"
        replies = await call_next(session, message)
        message[58] = "too late"
        return replies

    await client.send(order_text("THEIRS"))
    await venue.expect("35=D|11=OURS|115=CLIENT|58=!")
    await venue.send("35=3|45=2")
    await client.expect("35=j|45=2|379=THEIRS")


async def test_a_routed_message_leaves_only_when_its_middleware_has_returned(network):
    hub, client, venue = await network.star()
    verdicts = asyncio.Queue()
    hub.on("*", retry=True)(_never_called)

    @hub.middleware
    async def decide_late(session, message, call_next):
        await call_next(session, message)
        if error := await verdicts.get():
            raise error

    await client.send(*(order_text(name, "128=VENUE") for name in ("K1", "K2", "K3", "K4")))
    await quiet(client, venue)
    for verdict in (BusinessReject(0, "No"), ConnectionError(), None):
        verdicts.put_nowait(verdict)
    await client.expect("35=j|379=K1|58=No")
    await client.expect("35=j|379=K2|380=4")
    await venue.expect("35=D|11=K3")
    await hang_up(hub, venue=venue)
    verdicts.put_nowait(None)
    await client.expect("35=j|379=K4|380=7")


async def _never_called(session, message):
    raise AssertionError(message)


async def test_a_message_is_routed_once_and_not_after_its_middleware_has_returned(network):
    hub, client, venue = await network.star()
    late = []

    @hub.middleware
    async def misuse(session, message, call_next):
        if message[11] == "LATE":
            late.append(call_next(session, message))
        else:
            await call_next(session, message)
            await call_next(session, message)

    await client.send(order_text("LATE", "128=VENUE"), order_text("TWICE", "128=VENUE"))
    await client.expect("35=j|379=TWICE|380=4")
    with pytest.raises(RuntimeError, match="before its middleware returns"):
        await late[0]
    await quiet(venue)


async def test_a_message_built_anew_can_be_routed(network):
    hub, client, venue = await network.star()

    @hub.middleware
    async def rebuild(session, message, call_next):
        return await call_next(session, Message("D", dict(message.items()), header={128: "VENUE"}))

    await client.send(order_text("K1"))
    await venue.expect("35=D|11=K1|115=CLIENT")
