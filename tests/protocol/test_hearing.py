"""Whatever a peer says reaches the application and the log."""

import asyncio

import pytest
from structlog.testing import capture_logs

from fixengine import RequestRejected
from fixengine.events import Disconnected, LogonRefused, RejectReceived
from tests.protocol.rig import as_acceptor, as_initiator, gap_fill
from tests.support import eventually, order, resent

LOGON = "35=A|98=0|108=30"


@pytest.fixture
def logs():
    with capture_logs() as lines:
        yield lines


@as_initiator
@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (
            ["35=3|45=1|373=5|58=bad signature"],
            "Reject(3): bad signature (RefSeqNum 1, SessionRejectReason 5)",
        ),
        (
            ["35=j|372=A|380=6|58=not enabled"],
            "BusinessMessageReject(j): not enabled (BusinessRejectReason 6)",
        ),
        (["35=3|58=no RefSeqNum|25016=-1022"], "Reject(3): no RefSeqNum"),
        (["35=3|45=1", "35=5|58=key revoked"], "Reject(3) (RefSeqNum 1); the peer logged out: key revoked"),
        (["35=3|45=1|58=no", LOGON], "Reject(3): no"),
        (["35=5|354=6|355=closed"], "the peer logged out: closed"),
        (["35=5|789=88|1409=9"], "the peer logged out (NextExpectedMsgSeqNum 88, SessionStatus 9)"),
        (["35=5|49=Peer|58=who?"], "who?; SenderCompID(49) is 'Peer', expecting 'PEER'"),
        (["35=XLR|58=too many"], "not a Logon but MsgType 'XLR': too many"),
        (["35=2|7=1|16=0"], "not a Logon but ResendRequest(2)"),
        ([f"{LOGON}|56=engine"], "TargetCompID(56) is 'engine', expecting 'ENGINE'"),
        ([f"{LOGON}|8=FIX.4.2"], "BeginString(8) is 'FIX.4.2', expecting 'FIX.4.4'"),
        ([f"{LOGON}|52=20010101-00:00:00"], "from our clock: 20010101-00:00:00 against 20"),
        (["35=A|98=0|108=-1"], "not '-1'"),
        (["35=A|98=0|108=30|58=password expired"], "in Logon; the peer sent Logon(A): password expired"),
        (["35=0", "35=5|58=account locked"], "Heartbeat(0); the peer logged out: account locked"),
        (["35=5", "35=3|45=1|58=account locked"], "the peer sent Reject(3): account locked"),
        (["35=B|148=Closed today|33=1|58="], "News(B): Closed today"),
    ],
)
async def test_a_refused_logon_says_what_arrived_and_moves_no_inbound_number(start, logs, answer, said):
    rig = await start()
    await rig.connect()
    await rig.peer.expect("35=A")
    await rig.peer.send(*answer)
    event = await rig.ended()
    assert isinstance(event, LogonRefused) and said in event.reason
    assert {"logon failed"} == {line["event"] for line in logs if line.get("reason") == event.reason}
    assert len(rig.events(RejectReceived)) == any(each.startswith(("35=3", "35=j")) for each in answer)
    assert rig.session.next_in == 1


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"HTTP/1.1 400 Bad Request\r\nServer: x\r\n\r\n", "not FIX: 'HTTP/1.1 400 Bad Request'"),
        (b"35=A|554=plum-42|\n", "not FIX: '35=A|554=***|'"),
        (b"\x15\x03\x01\x00\x02\x02\x46", "the peer speaks TLS"),
        (b"8=FIX.4.4\x019=5\x0134=1\x0110=000\x01", "garbled"),
    ],
)
async def test_what_is_not_a_message_is_named(start, logs, data, said):
    rig = await start()
    await rig.connect()
    if rig.initiates:
        await rig.peer.expect("35=A")
    await rig.peer.send_raw(data)
    if rig.initiates:
        assert said in (await rig.drop()).reason
    await eventually(lambda: [line for line in logs if said in line.get("reason", "")])


@as_acceptor
async def test_a_logon_for_no_session_is_logged_beside_those_that_there_are(start, logs):
    rig = await start(target_sub_id="DESK")
    await rig.refused(f"{LOGON}|50=desk")
    await rig.peer.expect_disconnect()
    expected = "no session 'FIX.4.4:ENGINE->PEER/desk' here, only 'FIX.4.4:ENGINE->PEER/DESK'"
    assert [line["reason"] for line in logs if line["event"] == "logon refused"] == [expected]


@as_initiator
async def test_a_masked_text_stays_masked(start, logs):
    rig = await start(mask_tags=[58])
    await rig.refused("35=3|45=1|58=signature-9")
    assert "signature-9" not in (await rig.ended()).reason + repr(logs)


@as_initiator
@pytest.mark.parametrize("answer", ["35=5", "35=3|45=1"])
@pytest.mark.parametrize("quote", ["554=plum-42", "password plum-42 is wrong", "96=signature-9 and more"])
async def test_a_secret_that_the_peer_quotes_is_masked(start, logs, answer, quote):
    rig = await start(password="plum-42")
    await rig.refused(f"{answer}|58=refused: {quote}")
    told = (await rig.ended()).reason + repr(logs)
    assert "refused: " in told and "plum-42" not in told and "signature-9" not in told


@as_initiator
@pytest.mark.parametrize("counts_its_logout", [False, True])
async def test_after_a_refusal_the_peer_may_or_may_not_use_that_number_again(start, counts_its_logout):
    rig = await start()
    await rig.refused("35=5|58=not open yet")
    await rig.drop()
    rig.peer.next_out = 1 + counts_its_logout
    await rig.logon()
    if counts_its_logout:
        await rig.peer.expect("35=2|7=1")
        await rig.peer.send(gap_fill(1, 3))
    await rig.in_step()


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ("49=OTHER", "SenderCompID(49) is 'OTHER', expecting 'PEER'"),
        ("8=FIX.4.2", "BeginString(8) is 'FIX.4.2', expecting 'FIX.4.4'"),
        ("52=20010101-00:00:00", "20010101-00:00:00 against 20"),
        ("34=!", "MsgSeqNum(34) is missing"),
    ],
)
@pytest.mark.parametrize("message", ["35=5", "35=3|45=1"])
async def test_a_logout_or_reject_with_a_wrong_header_is_heard(meet, message, header, said):
    rig = await meet(logout_timeout=0.05)
    await rig.peer.send(f"{message}|{header}|58=their words")
    event = await rig.ended()
    assert said in event.reason
    if message == "35=5":
        assert event.logout[58] == "their words" and "their words" in event.reason
    else:
        assert [each.reject[58] for each in rig.events(RejectReceived)] == ["their words"]


async def test_a_reject_with_a_number_that_is_too_low_is_heard(meet):
    rig = await meet()
    await rig.peer.send("35=3|34=1|45=1|58=always number 1")
    assert "too low" in (await rig.ended()).reason
    assert [each.reject[58] for each in rig.events(RejectReceived)] == ["always number 1"]


async def test_the_text_of_a_confirming_logout_is_logged(meet, logs):
    rig = await meet()
    leaving = asyncio.create_task(rig.session.logout())
    await rig.peer.expect("35=5")
    await rig.peer.send("35=5|58=2 orders were cancelled")
    await leaving
    assert [line["text"] for line in logs if line["event"] == "disconnected"] == ["2 orders were cancelled"]


async def test_a_rejected_resend_request_is_reported_at_once_and_when_we_give_up(meet):
    rig = await meet(resend_timeout=1.5)
    await rig.peer.send("35=0|34=9")
    request = await rig.peer.expect("35=2|7=2")
    await rig.peer.send(f"35=3|34=10|45={request.seq_num}|58=history starts at 7")
    assert (await rig.event(RejectReceived)).reject[58] == "history starts at 7"
    assert "Reject(3): history starts at 7" in (await rig.event(Disconnected)).reason


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        (gap_fill(1, 5), "a gap fill from 1 to 5"),
        ("35=B|34=10|148=No resends today", "News(B): No resends today"),
    ],
)
async def test_a_recovery_that_stalls_says_what_came_instead(meet, answer, said):
    rig = await meet(resend_timeout=1)
    await rig.peer.send("35=0|34=9", answer)
    assert said in (await rig.event(Disconnected)).reason


@pytest.mark.parametrize("reject", ["35=3|45=2|58=closed", "35=j|45=2|372=D|380=4|58=closed"])
@pytest.mark.parametrize("then", ["filled", "passed over", "replayed on the next connection"])
async def test_a_reject_behind_a_gap_fails_its_request_and_is_reported_once(meet, reject, then):
    rig = await meet()
    asking = asyncio.create_task(rig.session.request(order(), reply="8", match=11, timeout=20))
    await rig.peer.expect("35=D|34=2")
    rig.peer.next_out = 3
    await rig.peer.send(reject)
    with pytest.raises(RequestRejected, match="closed"):
        await asking
    await rig.peer.expect("35=2|7=2")
    if then == "replayed on the next connection":
        await rig.drop()
        await rig.logon()
        await rig.peer.expect("35=2|7=2")
        await rig.peer.send(gap_fill(2, 3), resent(reject, 3))
    else:
        await rig.peer.send(gap_fill(2, 3 if then == "filled" else 4))
    await rig.in_step()
    await rig.drop()
    assert len(rig.events(RejectReceived)) == 1
    assert [message.msg_type for message in rig.received].count("j") == reject.startswith("35=j")


@pytest.mark.parametrize(
    "reject",
    [
        "35=j|45=2|372=D|380=4|1137=9|58=closed",
        "35=j|45=2|58=closed",
        "35=j|379=A1|372=D|380=77|58=closed",
        "35=3|45=2|373=5|25016=-2010|58=closed",
        "35=3|43=Y|45=2|58=closed",
    ],
)
async def test_an_invalid_reject_fails_its_request_and_reaches_no_handler(meet, logs, reject):
    rig = await meet()
    asking = asyncio.create_task(rig.session.request(order(), reply="8", match=11, timeout=20))
    await rig.peer.expect("35=D|34=2")
    await rig.peer.send(reject)
    with pytest.raises(RequestRejected, match="closed"):
        await asking
    await rig.in_step()
    assert (await rig.event(RejectReceived)).reject[58] == "closed"
    assert [line["text"] for line in logs if line["event"] == "reject received"] == ["closed"]
    assert not rig.received
