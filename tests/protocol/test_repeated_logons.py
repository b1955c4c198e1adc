"""Logons that come twice, and resets that the peer does not follow."""

import pytest
from structlog.testing import capture_logs

from fixengine.events import GapDetected, NumbersReset
from tests.protocol.rig import as_initiator, gap_fill
from tests.session.support import fill_text
from tests.support import resent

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


async def test_resets_that_are_announced_by_a_test_request_have_no_limit(meet):
    rig = await meet()
    for count in range(6):
        await rig.in_step()
        await rig.peer.send(f"{RESET}|553={count}")
        await rig.peer.expect("35=A|34=1|141=Y")
        rig.peer.next_out = 2


@as_initiator
@pytest.mark.parametrize("in_session", [False, True])
async def test_an_ignored_reset_is_named_and_the_old_period_is_not_fetched(start, in_session):
    rig = await start(reset_on_logon=not in_session)
    with capture_logs() as logs:
        if in_session:
            await rig.logon()
            rig.engine.on("B")(reset_now)
            await rig.peer.send("35=B|148=reset|33=1|58=now")
            await rig.peer.send(f"35=0|112={(await rig.peer.expect('35=1'))[112]}")
        else:
            await rig.connect()
        await rig.peer.expect("35=A|34=1|141=Y")
        rig.peer.next_out = 600
        await rig.peer.send("35=A|98=0|108=30", resent(fill_text("old"), 599), fill_text("new"))
        await rig.in_step()
    assert await rig.orders(1) == ["new"]
    assert rig.events(GapDetected) == [GapDetected(1, 600)]
    (reason,) = [line["reason"] for line in logs if line["event"] == "the peer ignored our reset"]
    assert "number 600, not 1" in reason


async def reset_now(session, message):
    await session.set_sequence(1, 1)


@as_initiator
async def test_a_gap_after_a_confirmed_reset_is_recovered(start):
    rig = await start(reset_on_logon=True)
    rig.peer.next_out = 3
    await rig.logon("141=Y")
    await rig.peer.expect("35=2|7=1")
    await rig.peer.send(gap_fill(1, 2), resent(fill_text("queued"), 2))
    assert await rig.orders(1) == ["queued"]
