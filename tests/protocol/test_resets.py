"""Ending one sequence period and beginning the next."""

import asyncio

import pytest

from fixengine import NotLoggedOn
from fixengine.events import GapDetected, NumbersReset, RejectReceived, RejectSent
from tests.protocol.rig import as_acceptor, as_initiator, gap_fill
from tests.support import acknowledge, eventually, order, order_text, record, resent

RESET = "35=A|34=1|98=0|108=30|141=Y"


async def send_reset(rig):
    await rig.peer.send(RESET)
    rig.peer.next_out = 2


def flag_by_hook(rig):
    @rig.engine.prepare_logon
    async def flag(session, logon):
        logon[141] = "Y"


@pytest.mark.parametrize("by_hook", [False, True], ids=["by setting", "by hook"])
async def test_an_echoed_flag_does_not_reset_twice(start, by_hook):
    rig = await start(reset_on_logon=not by_hook)
    if by_hook:
        flag_by_hook(rig)
    await rig.session.set_sequence(30, 77)
    for count in (1, 2):
        rig.peer.next_out = 1
        logon = await rig.logon("141=Y")
        assert (logon.seq_num, logon[141]) == (1, "Y")
        assert (await rig.in_step()).seq_num == 2
        await rig.drop()
        assert len(rig.events(NumbersReset)) == count


@as_acceptor
@pytest.mark.parametrize("confirms", [False, True], ids=["carries on at 2", "confirms by a second Logon"])
async def test_an_acceptors_hook_imposes_a_reset(start, confirms):
    rig = await start()
    flag_by_hook(rig)
    await rig.session.set_sequence(5, 77)
    rig.peer.next_out = 5
    logon = await rig.logon()
    assert (logon.seq_num, logon[141]) == (1, "Y")
    if confirms:
        await rig.peer.send(RESET)
    rig.peer.next_out = 2
    await rig.receive_orders(*"ABCDE")
    assert (await rig.in_step()).seq_num == 2
    assert await rig.orders(5) == list("ABCDE")


@as_initiator
async def test_an_initiator_follows_a_reset_that_it_did_not_ask_for(start):
    rig = await start()
    await rig.session.set_sequence(5, 77)
    assert (await rig.logon("141=Y")).seq_num == 77
    assert (await rig.in_step()).seq_num == 2


@pytest.mark.parametrize(
    ("setting", "after_drop"), [("reset_on_logout", False), ("reset_on_disconnect", True)]
)
async def test_reset_when_the_connection_ends(meet, setting, after_drop):
    rig = await meet(**{setting: True})
    await rig.drop()
    rig.peer.next_out = 1 if after_drop else 2
    assert (await rig.logon()).seq_num == rig.peer.next_out - 1
    await rig.peer.send("35=5")
    await rig.peer.expect("35=5")
    await rig.ended()
    await rig.event(NumbersReset, after_drop + 1)
    assert rig.numbers == (1, 1)


async def test_a_reset_reports_what_never_reached_a_socket(meet):
    rig = await meet(queue_offline=True)
    await rig.send_orders("written")
    await rig.drop()
    for name in ("queued 1", "queued 2"):
        await rig.session.send(order(name))
    rig.peer.next_out = 1
    await rig.logon("141=Y")
    assert [message[11] for message in (await rig.event(NumbersReset)).unsent] == ["queued 1", "queued 2"]


async def test_a_replayed_message_is_no_longer_unsent(start):
    rig = await start(queue_offline=True)
    await rig.session.send(order("queued"))
    await rig.logon()
    await rig.peer.send("35=2|7=1|16=1")
    await rig.peer.expect("11=queued")
    await send_reset(rig)
    assert (await rig.event(NumbersReset)).unsent == ()


async def test_the_peers_reset_waits_for_earlier_handlers(meet):
    rig = await meet()
    release = asyncio.Event()

    @rig.engine.on("D")
    async def slow(session, message):
        await release.wait()
        return order(f"re {message[11]}")

    await rig.peer.send(order_text("old"), RESET, order_text("new", "34=2"))
    await eventually(lambda: rig.session.next_in == 3)
    release.set()
    for expected in ("34=2|11=re old", "35=A|34=1|141=Y", "34=2|11=re new"):
        await rig.peer.expect(expected)
    assert rig.session.logged_on
    assert rig.numbers == (3, 3)


async def test_the_peers_reset_releases_what_waited_behind_a_gap(meet):
    rig = await meet()
    await rig.peer.send(order_text("held 1", "34=3"), order_text("held 2", "34=5"))
    await rig.peer.expect("35=2|7=2")
    await send_reset(rig)
    await rig.peer.expect("35=A|34=1|141=Y")
    await rig.receive_orders("new")
    await rig.in_step()
    assert await rig.orders(3) == ["held 1", "held 2", "new"]


async def answer_test_request(rig):
    await rig.peer.send(f"35=0|112={(await rig.peer.expect('35=1'))[112]}")


async def test_our_reset_first_lets_the_peer_ask_for_what_it_missed(meet):
    rig = await meet()
    await rig.send_orders("lost on the way")
    resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
    await rig.peer.expect("35=1|34=3")
    await rig.peer.send("35=0", "35=2|7=2|16=0")
    await rig.peer.expect("35=D|34=2|43=Y")
    await rig.peer.expect("35=4|34=3|36=4")
    await answer_test_request(rig)
    await rig.peer.expect("35=A|34=1|141=Y")
    await send_reset(rig)
    await resetting


async def test_our_reset_first_asks_for_what_we_missed(meet):
    rig = await meet()
    resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
    rig.peer.skip()
    await answer_test_request(rig)
    await rig.peer.expect("35=2|7=2")
    await rig.peer.send(resent(order_text("lost on the way"), 2), gap_fill(3, 4))
    await answer_test_request(rig)
    await rig.peer.expect("35=A|34=1|141=Y")
    await send_reset(rig)
    await resetting
    assert await rig.orders(1) == ["lost on the way"]


async def test_our_reset_handles_the_messages_in_flight(meet):
    rig = await meet()
    await rig.receive_orders("handled")
    await rig.orders(1)
    resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
    await answer_test_request(rig)
    await rig.peer.expect("35=A|34=1|141=Y")
    await rig.peer.send(
        resent(order_text("handled"), 2),
        order_text("in flight"),
        "35=0",
        "35=3|45=1",
        "35=D|11=invalid",
        resent(order_text("after a loss"), 9),
    )
    await send_reset(rig)
    await resetting
    await rig.peer.expect("35=3|45=7")
    await rig.receive_orders("new")
    assert await rig.orders(4) == ["handled", "in flight", "after a loss", "new"]
    assert rig.events(GapDetected) == [GapDetected(8, 9)]
    assert (len(rig.events(RejectReceived)), rig.events(RejectSent)[0].message[11]) == (1, "invalid")
    assert rig.session.next_in == 3


async def test_our_reset_waits_for_a_gap_to_be_filled(meet):
    rig = await meet()
    await rig.peer.send(order_text("B", "34=3"))
    await rig.peer.expect("35=2|7=2")
    resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
    await asyncio.sleep(0)
    assert (await rig.send_orders("still the old period"))[0].seq_num == 3
    await rig.peer.send(resent(order_text("A"), 2), gap_fill(3, 4))
    rig.peer.next_out = 4
    await answer_test_request(rig)
    await rig.peer.expect("35=A|34=1|141=Y")
    await send_reset(rig)
    await resetting
    assert (await rig.orders(2), rig.numbers) == (["A", "B"], (2, 2))


@pytest.mark.parametrize("followed", [True, False])
async def test_a_reset_cut_off_by_a_disconnect_is_repeated_only_if_the_peer_objects(meet, followed):
    rig = await meet()
    await rig.send_orders("A", "B", "C")
    resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
    await answer_test_request(rig)
    await rig.peer.expect("35=A|34=1|141=Y")
    await rig.drop()
    with pytest.raises(NotLoggedOn):
        await resetting
    if followed:
        rig.peer.next_out = 3
        assert 141 not in await rig.logon()
        await rig.peer.expect("35=2|7=1")
        await rig.peer.send(gap_fill(1, 2), resent(order_text("not lost"), 2))
        assert await rig.orders(1) == ["not lost"]
        return
    if rig.initiates:
        await rig.refused("35=5|58=MsgSeqNum too low")
    else:
        await rig.logon()
        await rig.peer.send("35=5|58=MsgSeqNum too low")
    await rig.ended()
    rig.peer.next_out = 1 if rig.initiates else 4
    logon = await rig.logon("141=Y" if rig.initiates else "")
    assert (logon.seq_num, logon[141]) == (1, "Y")
    rig.peer.next_out = 2
    assert (await rig.in_step()).seq_num == 2


@pytest.mark.parametrize("resetters", [["client"], ["server"], ["client", "server"]], ids="+".join)
async def test_resets_under_traffic_between_two_engines_lose_and_double_nothing(fix_pair, resetters):
    orders, reports = acknowledge(fix_pair.acceptor), record(fix_pair.initiator, "8")
    names = [str(n) for n in range(200)]
    async with asyncio.TaskGroup() as group:
        for count, name in enumerate(names):
            await fix_pair.client.send(order(name))
            if count % 50 == 25:
                for side in resetters:
                    group.create_task(getattr(fix_pair, side).set_sequence(1, 1))
            if count % 5 == 0:
                await asyncio.sleep(0)
    await eventually(lambda: len(reports) >= len(names))
    assert [m[11] for m in orders] == [m[11] for m in reports] == names
    assert fix_pair.client.next_out < len(names)
