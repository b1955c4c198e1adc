"""Peers that pass over messages, never replay, or answer a ResendRequest only in part."""

import asyncio

import pytest

from fixengine import SettingsError
from fixengine.events import GapDetected, RejectSent, SetAside
from tests.protocol.rig import gap_fill
from tests.session.support import fill_text
from tests.support import eventually, make_engine, order, order_text, resent


@pytest.mark.parametrize("jump", [gap_fill(2, 8), "35=4|34=2|36=8", "an operator"])
async def test_of_held_messages_that_are_jumped_over_reports_are_delivered_and_orders_set_aside(meet, jump):
    rig = await meet()
    rig.peer.next_out = 3
    invalid = fill_text("invalid") + "|59=z"
    await rig.peer.send(fill_text("F3"), order_text("D4"), "35=0", invalid, fill_text("F7"), order_text("D8"))
    await rig.peer.expect("35=2|7=2")
    if jump == "an operator":
        await eventually(lambda: rig.session._endpoint.latest.line.link.sequencer.gap.highest == 8)
        await rig.session.set_sequence(next_in=8)
    else:
        await rig.peer.send(jump)
    await rig.peer.expect("35=3|45=6|371=59")
    await rig.in_step()
    assert await rig.orders(3) == ["F3", "F7", "D8"]
    assert [event.message[11] for event in rig.events(SetAside, RejectSent)] == ["D4", "invalid"]
    await rig.session.flush()
    assert [entry.message[11] async for entry in rig.engine.journal.read(failed=True)] == ["D4"]


async def test_a_report_that_is_jumped_over_answers_its_request_and_its_copy_is_dropped(meet):
    rig = await meet()
    asking = asyncio.create_task(rig.session.request(order("K1"), reply="8", match=11, timeout=20))
    await rig.peer.expect("35=D")
    rig.peer.next_out = 3
    await rig.peer.send(fill_text("K1"))
    await rig.peer.expect("35=2")
    await rig.peer.send(gap_fill(2, 4), resent(fill_text("K1"), 3), order_text("next"))
    assert (await asking)[11] == "K1"
    assert await rig.orders(2) == ["K1", "next"]


@pytest.mark.parametrize("then", ["replays", "gap-fills", "resets", "resets in the session", "is skipped"])
async def test_a_report_behind_a_gap_outlasts_its_connection_and_is_handled_once(meet, then):
    rig = await meet()
    rig.peer.next_out = 3
    await rig.peer.send(fill_text("F3"), order_text("D4"))
    await rig.peer.expect("35=2|7=2")
    await rig.drop()
    if then == "resets":
        rig.peer.next_out = 1
    elif then == "is skipped":
        await rig.session.set_sequence(next_in=5)
    await rig.logon("141=Y" if then == "resets" else "")
    if then not in ("resets", "is skipped"):
        await rig.peer.expect("35=2|7=2")
    if then == "replays":
        await rig.peer.send(gap_fill(2, 3), resent(fill_text("F3"), 3), gap_fill(4, 6))
    elif then == "gap-fills":
        await rig.peer.send(gap_fill(2, 6))
    if then != "resets":
        # Also to show that a later reset does not bring it up again.
        rig.peer.next_out = 1
        await rig.peer.send("35=A|98=0|108=30|141=Y")
        await rig.peer.expect("35=A|141=Y")
    await rig.receive_orders("next")
    assert await rig.orders(2) == ["F3", "next"]


async def test_a_test_request_that_is_jumped_over_is_answered(meet):
    rig = await meet()
    await rig.peer.send("35=1|34=3|112=ALIVE")
    await rig.peer.expect("35=2")
    await rig.peer.send(gap_fill(2, 4))
    await rig.peer.expect("35=0|112=ALIVE")


async def test_a_peer_that_replays_two_messages_a_request_is_asked_until_all_have_come(meet):
    rig = await meet(resend_timeout=1.5)
    await rig.peer.send(order_text("N7", "34=7"))
    for first in (2, 4, 6):
        while (request := await rig.peer.expect("35=2"))[7] != str(first):
            assert int(request[7]) < first
        await rig.peer.send(*(resent(order_text(f"N{n}"), n) for n in (first, first + 1)))
    assert await rig.orders(6) == [f"N{n}" for n in range(2, 8)]


async def test_a_skipped_gap_is_reported_and_nothing_is_asked_for(start):
    rig = await start(on_gap="skip")
    rig.peer.next_out = 5
    await rig.logon()
    await rig.receive_orders("A")
    await rig.peer.send_raw(rig.peer.frame(order_text("lost")).replace(b"ZED", b"ZEE"))
    await rig.receive_orders("B")
    rig.peer.next_out = 20
    await rig.in_step()
    await rig.peer.send("35=2|34=30|7=1|16=1")
    await rig.peer.expect("35=4|34=1")
    await rig.peer.send("35=4|34=90|36=40", "35=5|34=50")
    await rig.peer.expect("35=5")
    await rig.ended()
    assert await rig.orders(2) == ["A", "B"]
    gaps = [(1, 5), (7, 8), (9, 20), (21, 30), (40, 50)]
    assert (rig.events(GapDetected), rig.session.next_in) == ([GapDetected(*gap) for gap in gaps], 51)


async def test_skipping_does_not_excuse_a_number_that_is_too_low(meet):
    rig = await meet(on_gap="skip")
    await rig.peer.send(order_text(header="34=1"))
    assert "too low" in (await rig.peer.expect("35=5"))[58]


def test_skipping_cannot_be_had_with_a_logon_that_asks_for_a_replay():
    with pytest.raises(SettingsError, match="next_expected_msg_seq_num: asks for a replay"):
        make_engine(on_gap="skip", next_expected_msg_seq_num=True)
