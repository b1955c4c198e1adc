"""Logon and Logout."""

import hashlib
import hmac

import pytest

from fixengine.events import Disconnected, LoggedOn, LogonRefused
from tests.protocol.rig import as_acceptor, as_initiator, gap_fill
from tests.support import order, order_text, resent, stamp

LOGON = "35=A|98=0|108=30"


@pytest.mark.parametrize("version", ["FIX.4.0", "FIX.4.2", "FIX.4.4", "FIX.5.0SP2"])
async def test_logon_and_the_peers_logout(start, version):
    rig = await start(version=version)
    logon = await rig.logon()
    assert (logon.seq_num, logon[108], logon.get(1137)) == (1, "30", "9" if "SP2" in version else None)
    assert (await rig.event(LoggedOn)).logon.header[49] == "PEER"
    await rig.peer.send("35=5|58=bye")
    await rig.peer.expect("35=5|34=2")
    await rig.peer.expect_disconnect()
    assert (await rig.ended()).logout[58] == "bye"
    assert rig.numbers == (3, 3)


@pytest.mark.parametrize(
    ("logon", "why"),
    [
        ("35=A|98=0|108=-10", "HeartBtInt"),
        ("35=A|98=0|108=soon", "HeartBtInt"),
        (f"35=A|98=0|108={10**30}", "HeartBtInt"),
        ("35=A|98=0", "HeartBtInt"),
        ("35=A|98=1|108=30", "EncryptMethod"),
        (f"{LOGON}|34=!", "MsgSeqNum"),
        (f"{LOGON}|34={2**63}", "MsgSeqNum"),
        (f"{LOGON}|34=0", "MsgSeqNum"),
    ],
)
async def test_an_impossible_logon_gets_a_logout_that_says_why(start, logon, why):
    rig = await start()
    await rig.refused(logon)
    assert why in (await rig.peer.expect("35=5"))[58]
    await rig.peer.expect_disconnect()
    assert isinstance(await rig.ended(), LogonRefused)
    assert rig.numbers == (1, 2 + rig.initiates)


async def test_a_refused_logon_resets_nothing(start):
    rig = await start()
    await rig.session.set_sequence(7, 9)
    await rig.refused("35=A|98=0|108=-1|141=Y")
    await rig.peer.expect(f"35=5|34={9 + rig.initiates}")
    await rig.ended()
    assert rig.session.next_in == 7


@pytest.mark.parametrize(
    "first",
    [order_text(), f"{LOGON}|1137=9|52=20010101-00:00:00", LOGON, "35=0"],
    ids=["an order", "stale", "no DefaultApplVerID", "a Heartbeat"],
)
async def test_nothing_happens_before_logon(start, first):
    rig = await start(version="FIX.5.0SP2")
    await rig.refused(first)
    await rig.peer.expect_disconnect()
    await rig.ended()
    assert (rig.received, rig.numbers) == ([], (1, 1 + rig.initiates))


async def test_a_low_logon_is_told_the_expected_number(start):
    rig = await start(version="FIX.5.0SP2", next_expected_msg_seq_num=True)
    await rig.session.set_sequence(next_in=88)
    await rig.refused(f"{LOGON}|1137=9")
    await rig.peer.expect("35=5|58=MsgSeqNum too low, expecting 88 but received 1|789=88|1409=9")


@as_initiator
@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0SP2"])
@pytest.mark.parametrize("fields", [{}, {58: "key revoked", 789: "88"}])
async def test_the_logout_that_answers_our_logon_reaches_the_application(start, version, fields):
    rig = await start(version=version)
    await rig.refused("35=5" + "".join(f"|{tag}={value}" for tag, value in fields.items()))
    event = await rig.drop()
    assert isinstance(event, LogonRefused)
    assert dict(event.logout.items()) == fields
    assert fields.get(58, "") in event.reason


async def test_a_logout_above_a_gap_loses_nothing(meet):
    rig = await meet()
    await rig.peer.send("35=5|34=4")
    await rig.peer.expect("35=5")
    await rig.ended()
    assert rig.session.next_in == 2
    rig.peer.next_out = 5
    await rig.logon()
    await rig.peer.expect("35=2|7=2|16=0")
    await rig.peer.send(resent(order_text("A"), 2), resent(order_text("B"), 3), gap_fill(4, 6))
    await rig.in_step()
    assert await rig.orders(2) == ["A", "B"]


async def test_a_resend_request_is_served_after_our_logout(meet):
    rig = await meet()
    await rig.send_orders("A")

    @rig.engine.on("D")
    async def leave(session, message):
        await session.logout("done")

    await rig.receive_orders("stop")
    await rig.peer.expect("35=5|58=done")
    await rig.peer.send("35=2|7=2|16=2")
    await rig.peer.expect("35=D|11=A|43=Y")
    await rig.peer.send("35=5")
    await rig.peer.expect_disconnect()
    assert isinstance(await rig.ended(), Disconnected)


async def test_replies_come_before_the_confirming_logout(meet):
    rig = await meet()

    @rig.engine.on("D")
    async def answer(session, message):
        await session.flush()
        return order("reply")

    await rig.peer.send(order_text(), "35=5")
    await rig.peer.expect("35=D|11=reply")
    await rig.peer.expect("35=5")


async def test_a_second_logon_ends_the_session(meet):
    rig = await meet()
    await rig.peer.send(LOGON)
    await rig.peer.expect("35=5|58=Logon received while logged on")


@as_initiator
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"username": "desk", "password": "plum"}, "553=desk|554=plum"),
        ({"version": "FIX.4.2", "password": "plum"}, "95=4|96=plum|554=!"),
    ],
)
async def test_an_initiator_sends_its_credentials(start, settings, expected):
    rig = await start(**settings)
    await rig.connect()
    await rig.peer.expect(f"35=A|{expected}")


@as_acceptor
async def test_an_acceptor_demands_credentials_and_reports_its_session_status(start):
    rig = await start(version="FIX.5.0SP2", username="desk", password="plum")
    await rig.refused(f"{LOGON}|1137=9|553=desk|554=pear")
    await rig.peer.expect_disconnect()
    assert rig.numbers == (1, 1)
    rig.peer.next_out = 1
    logon = await rig.logon("553=desk|554=plum")
    assert (logon[1409], logon.get(553), logon.get(554)) == ("0", None, None)


@as_acceptor
async def test_an_acceptor_takes_the_peers_interval(start):
    rig = await start(heartbeat=30)
    assert (await rig.logon("108=0"))[108] == "0"


@pytest.mark.parametrize("tag", [96, 554])
async def test_the_hook_signs_each_logons_own_number_and_time(start, tag):
    def signature(logon):
        return hmac.digest(b"key", logon.header.data(34) + logon.header.data(52), hashlib.sha256).hex()

    rig = await start(timestamp_precision=9, queue_offline=True)

    @rig.engine.prepare_logon
    async def sign(session, logon):
        await session.flush()
        logon[tag] = signature(logon)

    for seq_num in (1, 3):
        logon = await rig.logon()
        assert (logon.seq_num, logon[tag]) == (seq_num, signature(logon))
        await rig.drop()
        await rig.session.send(order())


async def test_ids_and_fixed_fields_go_on_every_message(start):
    rig = await start(
        allow={"header_after_body": True},
        sender_sub_id="DESK",
        sender_location_id="NY",
        target_sub_id="GW",
        target_location_id="LDN",
        header_fields={"OnBehalfOfCompID": "FUND"},
        logon_fields={"TestMessageIndicator": True},
    )
    logon = await rig.logon("50=GW|142=LDN|57=DESK|143=NY")
    assert logon[464] == "Y"
    sent = [logon, await rig.in_step(), *await rig.send_orders("A")]
    await rig.peer.send("35=2|7=1|16=3")
    sent += [await rig.peer.expect("35=4"), await rig.peer.expect("35=D")]
    for message in sent:
        assert [message.header[tag] for tag in (50, 142, 57, 143, 115)] == ["DESK", "NY", "GW", "LDN", "FUND"]


@as_acceptor
async def test_a_logon_for_another_sub_id_is_a_strangers(start):
    rig = await start(target_sub_id="GW")
    await rig.refused(f"{LOGON}|50=OTHER")
    await rig.peer.expect_disconnect()
    assert rig.numbers == (1, 1)


async def test_max_message_size_is_announced_and_enforced(start):
    rig = await start(max_message_size=2000, announce_max_message_size=True)
    assert (await rig.logon())[383] == "2000"
    await rig.peer.send(f"{order_text()}|58={'x' * 2000}")
    assert "2000 bytes" in (await rig.peer.expect("35=5"))[58]
    await rig.ended()
    assert rig.session.next_in == 2


async def test_the_peers_max_message_size_is_honoured(start):
    rig = await start()
    await rig.logon("383=400")
    large = order()
    large[58] = "x" * 400
    with pytest.raises(ValueError, match=r"MaxMessageSize\(383\) of 400"):
        await rig.session.send(large)
    assert (await rig.send_orders("small"))[0].seq_num == 2


@pytest.mark.parametrize(
    ("header", "reject", "why"),
    [
        ("34=!", None, "MsgSeqNum(34) is missing"),
        ("34=1", None, "MsgSeqNum too low, expecting 2 but received 1"),
        ("8=FIX.4.2", None, "Incorrect BeginString"),
        ("49=OTHER", "373=9", "CompID"),
        ("52=20010101-00:00:00", "373=10", "SendingTime"),
        ("43=Y|122=20990101-00:00:00", "373=10|371=122", "OrigSendingTime"),
    ],
)
async def test_an_impossible_header_gets_a_logout_that_says_why(meet, header, reject, why):
    rig = await meet(logout_timeout=0.05)
    await rig.peer.send(order_text(header=header))
    if reject:
        await rig.peer.expect(f"35=3|45=2|{reject}")
    assert why in (await rig.peer.expect("35=5"))[58]
    await rig.peer.expect_disconnect()
    assert not rig.received


async def test_max_latency_zero_accepts_any_time(meet):
    rig = await meet(max_latency=0)
    assert (await rig.deliver(order_text(header=f"52={stamp(-86400)}")))[11] == "A1"
