"""Answering a ResendRequest."""

import asyncio
import re

import pytest

from tests.protocol.rig import Rig, wire
from tests.support import order

PARTIES = [{448: "DESKA", 447: "D", 452: 1}, {448: "DESKB", 447: "D", 452: 3}]


@pytest.mark.parametrize("end", [9, 0, 500])
async def test_each_number_is_covered_exactly_once(meet, end):
    rig = await meet()
    await rig.session.set_sequence(next_out=4)
    await rig.send_orders("A", "B")
    await rig.session.set_sequence(next_out=10)
    await rig.peer.send(f"35=2|7=4|16={end}")
    await rig.peer.expect("35=D|34=4|43=Y|122=*|11=A")
    await rig.peer.expect("35=D|34=5|43=Y|122=*|11=B")
    await rig.peer.expect("35=4|34=6|43=Y|123=Y|36=10")
    assert (await rig.in_step()).seq_num == 10


async def test_session_messages_become_one_gap_fill_but_a_reject_is_resent(meet):
    rig = await meet()
    await rig.in_step()
    await rig.in_step()
    await rig.peer.send("35=1")
    await rig.peer.expect("35=3|34=4")
    await rig.peer.send("35=2|7=1|16=0")
    await rig.peer.expect("35=4|34=1|36=4")
    await rig.peer.expect("35=3|34=4|43=Y")


@pytest.mark.parametrize(("fields", "tag"), [("7=5|16=0", 7), ("7=2|16=1", 16)])
async def test_an_impossible_range_is_rejected(meet, fields, tag):
    rig = await meet()
    await rig.in_step()
    await rig.peer.send(f"35=2|{fields}")
    await rig.peer.expect(f"35=3|371={tag}|373=5")
    await rig.in_step()


async def test_live_traffic_waits_for_the_replay(meet):
    rig = await meet(max_write_buffer_size=4096)
    await rig.send_orders(*map(str, range(2, 302)))
    replaying = asyncio.Event()

    @rig.engine.before_resend
    async def slowly(session, message):
        replaying.set()
        await asyncio.sleep(0)

    async def keep_sending():
        await replaying.wait()
        for _ in range(10):
            await rig.session.send(order("live"))

    async with asyncio.TaskGroup() as group:
        for _ in range(3):
            group.create_task(keep_sending())
        await rig.peer.send("35=2|7=2|16=0")
        sent = [await rig.peer.expect("35=D") for _ in range(330)]
    assert [(m.seq_num, m.poss_dup) for m in sent] == [(n, n < 302) for n in range(2, 332)]


async def test_a_replay_after_a_restart_is_the_same_bytes(role, tmp_path):
    message, store = order("K7"), f"sqlite:{tmp_path}/replay.db"
    message[453] = PARTIES
    async with Rig(role, store=store) as rig:
        await rig.logon()
        await rig.session.send(message)
        original = await rig.peer.expect("35=D")
        await rig.drop()
    async with Rig(role, store=store) as rig:
        rig.peer.next_out = 2
        await rig.logon()
        await rig.peer.send("35=2|7=2|16=2")
        replayed = await rig.peer.expect(f"35=D|43=Y|122={original.header[52]}")
    unchanged = [re.sub(r"(?<=\|)(9|43|52|122|10)=[^|]*\|", "", wire(m)) for m in (original, replayed)]
    assert unchanged[0] == unchanged[1]
    assert "|453=2|448=DESKA|447=D|452=1|448=DESKB|447=D|452=3|" in unchanged[1]


async def test_before_resend_withholds_only_on_false(meet):
    rig = await meet()

    @rig.engine.before_resend
    async def judge(session, message):
        return {"stale": False, "fresh": True, "unjudged": None}[message[11]]

    await rig.send_orders("stale", "stale", "fresh", "unjudged", "the hook fails", "stale")
    await rig.peer.send("35=2|7=2|16=0")
    for expected in ("35=4|34=2|36=4", "34=4|11=fresh", "34=5", "34=6|35=D", "35=4|34=7|36=8"):
        await rig.peer.expect(expected)


async def test_resend_limit_replays_only_the_newest(meet):
    rig = await meet(resend_limit=2)
    await rig.send_orders("A", "B", "C", "D")
    await rig.peer.send("35=2|7=1|16=0")
    for expected in ("35=4|34=1|36=4", "34=4|11=C", "34=5|11=D"):
        await rig.peer.expect(expected)


async def test_without_stored_messages_all_is_gap_filled(meet):
    rig = await meet(store_messages=False)
    await rig.send_orders("A", "B")
    await rig.peer.send("35=2|7=2|16=0")
    await rig.peer.expect("35=4|34=2|36=4")


async def test_a_flood_of_requests_is_answered_and_bounded(meet):
    rig = await meet()
    await rig.send_orders("A")
    await rig.peer.send(*["35=2|7=2|16=2"] * 200, "35=1|112=END")
    replays = 0
    while (await rig.peer.expect()).msg_type == "D":
        replays += 1
    assert 0 < replays < 200


async def test_messages_queued_off_line_are_delivered_by_resend(start):
    rig = await start(queue_offline=True)
    await rig.session.send(order("queued"))
    assert (await rig.logon()).seq_num == 2
    await rig.peer.send("35=2|7=1|16=0")
    await rig.peer.expect("35=D|34=1|43=Y|11=queued")
