"""Logons that come twice, and resets that the peer does not follow."""

import asyncio

import pytest
from structlog.testing import capture_logs

from fixengine import NotLoggedOn
from fixengine.events import GapDetected, NumbersReset, RejectReceived
from tests.protocol.rig import as_initiator, gap_fill
from tests.session.support import fill_text
from tests.support import resent, stamp

LOGON = "35=A|34=1|98=0|108=30"
RESET = f"{LOGON}|141=Y"


async def exchange(rig, *frames):
    await rig.connect()
    if rig.initiates:
        await rig.peer.expect("35=A")
    await rig.peer.send_raw(b"".join(frames))
    if not rig.initiates:
        await rig.peer.expect("35=A")


@pytest.mark.parametrize("logon", [LOGON, RESET])
async def test_a_doubled_logon_is_ignored(start, logon):
    rig = await start(reset_on_logon=logon == RESET)
    await exchange(rig, rig.peer.frame(logon), rig.peer.frame(f"{logon}|553=differs"))
    rig.peer.next_out = 2
    assert (await rig.in_step()).seq_num == 2
    assert len(rig.events(NumbersReset)) == (logon == RESET)


async def test_an_exact_copy_is_ignored_after_other_messages_too(start):
    rig = await start(reset_on_logon=True)
    logon = rig.peer.frame(RESET)
    rig.peer.next_out = 2
    await exchange(rig, logon, rig.peer.frame(fill_text("F")), logon)
    assert (await rig.in_step()).seq_num == 2
    assert await rig.orders(1) == ["F"]


async def test_resets_that_go_round_end_in_a_logout(meet):
    rig = await meet()
    for answer in ("35=A|141=Y",) * 3 + ("35=5",):
        await rig.peer.send(f"{RESET}|553={rig.session.next_in}{len(rig.events(NumbersReset))}", "35=0|34=2")
        message = await rig.peer.expect(answer)
    assert "answered with another" in message[58]


@pytest.mark.parametrize(("test_req_id", "confirmed"), [("PING", 20), ("RESET-2", 30)])
async def test_test_requests_between_resets_allow_more_of_them(meet, test_req_id, confirmed):
    rig = await meet()
    for count in range(30):
        await rig.peer.send(f"35=1|34=2|112={test_req_id}", f"{RESET}|553={count}")
        await rig.peer.expect("35=0")
        if (await rig.peer.expect()).msg_type == "5":
            break
    await rig.drop()
    assert len(rig.events(NumbersReset)) == confirmed


@as_initiator
async def test_a_doubled_block_with_whole_seconds_doubles_no_fill(start):
    rig = await start(reset_on_logon=True)
    block = rig.peer.frame(f"{RESET}|52={stamp()}") + rig.peer.frame(fill_text("F") + "|34=2")
    await exchange(rig, block, block)
    await rig.ended()
    assert await rig.orders(1) == ["F"]


@as_initiator
@pytest.mark.parametrize("flag", ["", "|141=Y"])
async def test_an_ignored_reset_is_named_and_a_history_that_we_never_knew_is_not_fetched(start, flag):
    rig = await start(reset_on_logon=True)
    with capture_logs() as logs:
        rig.peer.next_out = 600
        await rig.logon(flag[1:])
        await rig.peer.send(resent(fill_text("old"), 599), fill_text("new"))
        await rig.in_step()
    assert await rig.orders(1) == ["new"]
    assert rig.events(GapDetected) == [GapDetected(1, 600)]
    (reason,) = [line["reason"] for line in logs if line["event"] == "the peer ignored our reset"]
    assert "number 600, not 1" in reason


@as_initiator
@pytest.mark.parametrize("flag", ["", "141=Y"])
@pytest.mark.parametrize("in_session", [False, True])
async def test_after_an_ignored_reset_only_what_was_missed_is_asked_for(meet, in_session, flag):
    rig = await meet(reset_on_logon=not in_session)
    await rig.deliver(fill_text("handled"))
    if in_session:
        resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
        await rig.peer.send(f"35=0|112={(await rig.peer.expect('35=1'))[112]}")
    else:
        await rig.drop()
    missed = rig.peer.next_out
    rig.peer.skip()
    await (rig.peer if in_session else rig).logon(flag)
    await rig.peer.expect(f"35=2|7={missed}")
    await rig.peer.send(resent(fill_text("missed"), missed))
    assert await rig.orders(2) == ["handled", "missed"]
    if in_session:
        await resetting


@as_initiator
async def test_a_peer_whose_numbers_went_back_has_reset_and_its_gap_is_recovered(meet):
    rig = await meet(reset_on_logon=True)
    await rig.peer.send("35=4|36=50")
    rig.peer.next_out = 50
    await rig.in_step()
    await rig.drop()
    rig.peer.next_out = 3
    await rig.logon()
    await rig.peer.expect("35=2|7=1")
    await rig.peer.send(gap_fill(1, 2), resent(fill_text("queued"), 2))
    assert await rig.orders(1) == ["queued"]


@as_initiator
@pytest.mark.parametrize("header", ["34=1", "34=3"])
async def test_a_reject_of_our_reset_is_heard(meet, header):
    rig = await meet()
    resetting = asyncio.create_task(rig.session.set_sequence(1, 1))
    await rig.peer.send(f"35=0|112={(await rig.peer.expect('35=1'))[112]}")
    await rig.peer.expect("35=A|141=Y")
    await rig.peer.send(f"35=3|{header}|45=1|58=not during the day")
    assert (await rig.event(RejectReceived)).reject[58] == "not during the day"
    await rig.drop()
    with pytest.raises(NotLoggedOn, match="not during the day"):
        await resetting
