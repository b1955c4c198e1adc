"""Getting back what we missed."""

import pytest

from fixengine.events import GapDetected
from tests.protocol.rig import gap_fill
from tests.support import order_text, resent


def numbered(seq_num):
    return order_text(f"N{seq_num}", f"34={seq_num}")


def again(*seq_nums):
    return [resent(order_text(f"N{seq_num}"), seq_num) for seq_num in seq_nums]


async def test_a_gap_is_asked_for_once_and_delivered_in_order(meet):
    rig = await meet()
    await rig.peer.send(numbered(4))
    await rig.peer.expect("35=2|7=2|16=0")
    await rig.peer.send(numbered(5), *again(2, 3, 4, 5))
    rig.peer.next_out = 6
    await rig.in_step()
    assert await rig.orders(4) == ["N2", "N3", "N4", "N5"]
    assert [message.poss_dup for message in rig.received] == [True, True, False, False]
    assert rig.events(GapDetected) == [GapDetected(2, 4)]


async def test_before_fix_42_everything_is_999999(meet):
    rig = await meet(version="FIX.4.1")
    await rig.peer.send("35=0|34=4")
    await rig.peer.expect("35=2|7=2|16=999999")


async def test_a_gap_fill_jumps_past_a_queued_logon(start):
    rig = await start()
    await rig.session.set_sequence(next_in=6)
    rig.peer.next_out = 40
    await rig.logon()
    await rig.receive_orders("fill")
    await rig.peer.expect("35=2|7=6|16=0")
    await rig.peer.send(gap_fill(6, 41))
    assert (await rig.orders(1), rig.session.next_in) == (["fill"], 42)
    await rig.in_step()


async def test_chunks_are_asked_for_one_at_a_time(meet):
    rig = await meet(resend_chunk_size=50)
    await rig.session.set_sequence(next_in=11)
    await rig.peer.send(numbered(211))
    await rig.peer.expect("35=2|7=11|16=60")
    await rig.peer.send(*again(*range(11, 60)), numbered(212))
    await rig.orders(49)
    await rig.send_orders("no request came before this")
    await rig.peer.send(*again(60))
    await rig.peer.expect("35=2|7=61|16=110")
    await rig.peer.send(gap_fill(61, 150))
    await rig.peer.expect("35=2|7=150|16=199")
    await rig.peer.send(gap_fill(150, 200))
    await rig.peer.expect("35=2|7=200|16=210")
    await rig.peer.send(gap_fill(200, 211))
    rig.peer.next_out = 213
    await rig.in_step()
    assert await rig.orders(52) == [f"N{n}" for n in (*range(11, 61), 211, 212)]


async def test_each_connection_asks_afresh(start):
    rig = await start()
    await rig.session.set_sequence(next_in=20)
    rig.peer.next_out = 30
    for _ in range(2):
        await rig.logon()
        await rig.peer.expect("35=2|7=20|16=0")
        await rig.drop()


async def test_what_the_gap_queue_dropped_is_asked_for_again(meet):
    rig = await meet(max_gap_queue_size=1000)
    await rig.peer.send(*map(numbered, range(3, 40)), *again(2))
    rig.peer.next_out = 40
    while (first := int((await rig.peer.expect("35=2"))[7])) == 2:
        pass
    assert 3 < first < 10
    await rig.peer.send(*again(*range(first, 40)))
    await rig.in_step()
    assert await rig.orders(38) == [f"N{n}" for n in range(2, 40)]


async def test_a_message_garbled_in_the_replay_is_asked_for_once_more(meet):
    rig = await meet()
    await rig.peer.send(numbered(4))
    await rig.peer.expect("35=2|7=2")
    damaged = rig.peer.frame(*again(2)).replace(b"ZED", b"ZEE") + b"".join(map(rig.peer.frame, again(3, 4)))
    await rig.peer.send_raw(damaged)
    await rig.peer.expect("35=2|7=2")
    await rig.peer.send_raw(damaged)
    await rig.peer.send("35=2|34=5|7=1|16=1")
    await rig.peer.expect("35=4|34=1")
    await rig.peer.send(*again(2))
    rig.peer.next_out = 6
    await rig.in_step()
    assert await rig.orders(3) == ["N2", "N3", "N4"]


async def test_a_garbled_frame_takes_no_number(meet):
    rig = await meet()
    await rig.peer.send_raw(rig.peer.frame(numbered(2)).replace(b"ZED", b"ZEE") + b"noise")
    assert (await rig.deliver(order_text("good"))).seq_num == 2


async def test_simultaneous_gaps_do_not_wait_for_each_other(meet):
    rig = await meet()
    await rig.send_orders("ours")
    await rig.peer.send("35=2|34=3|7=2|16=0")
    await rig.peer.expect("35=D|34=2|43=Y")
    await rig.peer.expect("35=2|7=2|16=0")
    await rig.peer.send(*again(2), gap_fill(3, 4))
    rig.peer.next_out = 4
    await rig.in_step()
    assert await rig.orders(1) == ["N2"]


@pytest.mark.parametrize("header", ["34=2", "34=9", "34=1", "34=1|43=Y"])
async def test_a_sequence_reset_counts_whatever_its_own_number(meet, header):
    rig = await meet()
    await rig.peer.send(f"35=4|{header}|36=20")
    rig.peer.next_out = 20
    await rig.in_step()


async def test_a_sequence_reset_cannot_go_back(meet):
    rig = await meet()
    await rig.in_step()
    await rig.peer.send("35=4|34=3|36=2")
    await rig.peer.expect("35=3|373=5")
    await rig.peer.send("35=4|34=1|43=Y|36=2", gap_fill(1, 2))
    await rig.in_step()


async def test_numbers_have_64_bits(start, tmp_path):
    big = 2**62
    rig = await start(store=f"sqlite:{tmp_path}/big.db", next_expected_msg_seq_num=True)
    await rig.session.set_sequence(big, big + 100)
    rig.peer.next_out = big
    assert (await rig.logon(f"789={big + 100}"))[789] == str(big + (not rig.initiates))
    await rig.send_orders("A")
    await rig.peer.send(f"35=2|7={big + 100}|16=0", numbered(big + 5))
    await rig.peer.expect(f"35=4|34={big + 100}|36={big + 101}")
    await rig.peer.expect(f"35=D|34={big + 101}|43=Y")
    await rig.peer.expect(f"35=2|7={big + 2}")
    await rig.peer.send(gap_fill(big + 2, big + 5))
    assert await rig.orders(1) == [f"N{big + 5}"]


async def test_the_last_number_ends_the_session_and_not_the_store(meet, tmp_path):
    last = 2**63 - 1
    rig = await meet(store=f"sqlite:{tmp_path}/last.db")
    await rig.peer.send(f"35=4|36={last}", numbered(last), numbered(last + 1))
    assert "MsgSeqNum" in (await rig.peer.expect("35=5"))[58]
    await rig.session.flush()


async def test_789_on_an_empty_store(start):
    rig = await start(next_expected_msg_seq_num=True)
    logon = await rig.logon("789=2" if rig.initiates else "789=1")
    assert logon[789] == ("1" if rig.initiates else "2")
    await rig.in_step()


async def test_a_low_789_brings_a_replay_that_covers_our_logon(meet):
    rig = await meet(next_expected_msg_seq_num=True)
    await rig.send_orders("A", "B", "C", "D")
    await rig.drop()
    assert (await rig.logon("789=3")).seq_num == 6
    for seq_num, name in enumerate("BCD", 3):
        await rig.peer.expect(f"35=D|34={seq_num}|43=Y|11={name}")
    await rig.peer.expect("35=4|34=6|123=Y|36=7")
    assert (await rig.in_step()).seq_num == 7


async def test_a_high_789_brings_a_logout(start):
    rig = await start(next_expected_msg_seq_num=True)
    await rig.refused("35=A|98=0|108=30|789=4")
    assert "NextExpectedMsgSeqNum too high" in (await rig.peer.expect("35=5"))[58]
    await rig.peer.expect_disconnect()


async def test_with_789_a_gap_at_logon_needs_no_resend_request(start):
    rig = await start(next_expected_msg_seq_num=True)
    rig.peer.next_out = 3
    assert (await rig.logon(f"789={1 + rig.initiates}"))[789] == "1"
    await rig.peer.send(*again(1, 2), gap_fill(3, 4))
    await rig.in_step()
    assert await rig.orders(2) == ["N1", "N2"]


async def test_a_peer_without_789_is_sent_a_resend_request(start):
    rig = await start(next_expected_msg_seq_num=True)
    rig.peer.next_out = 3
    await rig.logon()
    await rig.peer.expect("35=2|7=1|16=0")


async def test_369_counts_the_message_being_answered(meet):
    rig = await meet(last_msg_seq_num_processed=True)

    @rig.engine.on("D")
    async def echo(session, message):
        return message

    await rig.receive_orders("A", "B")
    await rig.peer.expect("35=D|11=A|369=2")
    await rig.peer.expect("35=D|11=B|369=3")
    assert (await rig.in_step()).header[369] == "4"
