import json
import random

from fixengine.admin.recent import MAX_BYTES, MAX_FRAME, MAX_MESSAGES, Recent
from fixengine.codec import Garbled
from tests.admin.support import PARTIES, settle
from tests.support import acknowledge, order_text


def field(message, tag):
    return next(each for each in message["fields"] if each["tag"] == tag)


def outline(fields):
    return [
        [outline(entry) for entry in each["entries"]] if "entries" in each else each["value"]
        for each in fields
    ]


async def latest(admin, msg_type):
    return next(message for message in await admin.messages() if message["msg_type"] == msg_type)


async def test_both_directions_newest_first_with_names_and_groups(admin):
    acknowledge(admin.engine)
    peer = await admin.peer()
    await peer.send(f"{order_text()}|{PARTIES}|18=1 G")
    await peer.expect("35=8")
    messages = await admin.messages()
    assert [(each["direction"], each["seq_num"], each["name"]) for each in messages] == [
        ("out", 2, "ExecutionReport"),
        ("in", 2, "NewOrderSingle"),
        ("out", 1, "Logon"),
        ("in", 1, "Logon"),
    ]
    order = messages[1]
    assert field(order, 54) == {"tag": 54, "name": "Side", "value": "1", "meaning": "BUY"}
    assert field(order, 18)["meaning"] == "NOT_HELD ALL_OR_NONE"
    assert outline([field(order, 453)]) == [
        [["DESKA", "D", "1", [["p", "1"], ["q", "2"]]], ["DESKB", "D", "3"]]
    ]
    assert order["raw"].startswith("8=FIX.4.4\x01")
    assert await admin.get("/api/sessions/peer/messages?limit=1") == {"messages": messages[:1]}


async def test_secrets_are_masked_in_both_directions(start):
    admin = await start(password="ours-1", mask_tags=[1])
    peer = await admin.peer("553=ann|554=ours-1|95=7|96=sig\x029-x")
    await peer.send(f"{order_text()}|1=acct-77")
    await settle(peer)
    everything = json.dumps(await admin.messages())
    assert not [secret for secret in ("ours-1", "9-x", "acct-77") if secret in everything]
    assert field(await latest(admin, "D"), 1)["value"] == "***"


async def test_what_breaks_the_rules_is_still_shown(admin):
    peer = await admin.peer()
    await peer.send("35=ZZ|58=what", order_text() + "|453=3|448=A|20001=x|452=1|55=TWICE")
    await peer.send_raw(peer.frame("35=0|34=99").replace(b"35=0", b"35=1"))
    await settle(peer)
    assert (await latest(admin, "ZZ"))["name"] is None
    order = await latest(admin, "D")
    assert outline(order["fields"])[-3:-1] == [[["A", "x", "1"]], "TWICE"]
    assert "CheckSum" in (await latest(admin, None))["note"]


async def test_names_come_from_the_version_of_each_message(start):
    admin = await start(version="FIX.5.0SP2")
    peer = await admin.peer("1137=4")
    await peer.send("35=8|20=0")
    await settle(peer)
    assert field(await latest(admin, "8"), 20)["name"] == "ExecTransType"
    await peer.send("35=8|1128=9|1057=Y")
    await settle(peer)
    assert field(await latest(admin, "8"), 1057)["name"] == "AggressorIndicator"


async def test_text_is_read_in_the_sessions_encoding(start):
    admin = await start(encoding="cp1252")
    peer = await admin.peer()
    await peer.send(b"35=0|112=caf\xe9 \x80")
    await settle(peer)
    assert "112=café €\x01" in "".join(message["raw"] for message in await admin.messages())


async def test_a_long_message_is_cut_and_a_secret_at_the_cut_stays_masked(admin):
    peer = await admin.peer()
    await peer.send(f"35=B|148=news|95={2 * MAX_FRAME}|96={'s3' * MAX_FRAME}")
    await settle(peer)
    news = await latest(admin, "B")
    assert (field(news, 96)["value"], news["note"]) == ("***", "Only the first 32 KiB were kept")
    assert "s3" not in json.dumps(news)


async def test_a_flood_one_way_leaves_the_other_way_alone(admin):
    peer = await admin.peer()
    await peer.send(*["35=0"] * 300)
    await settle(peer)
    messages = await admin.messages()
    assert [each["seq_num"] for each in messages if each["direction"] == "in"] == list(range(302, 252, -1))
    assert [each["name"] for each in messages if each["direction"] == "out"] == ["Heartbeat", "Logon"]


def test_what_is_kept_is_the_latest_and_is_bounded_whatever_the_batches():
    chance, recent, session, sent = random.Random(1), Recent(), object(), []
    for _ in range(1000):
        sizes = chance.choice([[20], [20, 3000], [20, 0], [20, 0, 3 * MAX_FRAME]])
        batch = [
            chance.randbytes(8).ljust(size) if size else Garbled("noise")
            for size in chance.choices(sizes, k=chance.choice([0, 1, 1, 1, 7, 200]))
        ]
        recent.tap(session, "in", batch, None)
        sent = [*sent, *(each[:MAX_FRAME] if isinstance(each, bytes) else each for each in batch)][-200:]
        held = [frame for each in recent._rings["in"][session].batches for frame in each[2]]
        assert len(held) < 2 * MAX_MESSAGES
        assert sum(len(frame) for frame in held if isinstance(frame, bytes)) <= MAX_BYTES
        shown = [seen.frame for seen in recent.of(session)]
        assert shown == sent[::-1][: len(shown)]
        assert bool(shown) == bool(sent)
