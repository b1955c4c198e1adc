import asyncio
import json
import signal

import pytest

from fixengine.testing import Counterparty
from tests.examples.copies import edit
from tests.examples.rest_rig import Gateway, Venue, faults, order, soak
from tests.support import report


@pytest.fixture
async def venue():
    async with Venue() as venue:
        yield venue


@pytest.fixture
async def gateway(programs, venue):
    async with Gateway(programs, venue.session.address) as gateway:
        yield gateway


@pytest.fixture
async def scripted(programs):
    """A gateway whose venue does only what the test says."""
    async with (
        Counterparty(sender_comp_id="BROKER", target_comp_id="REST", timeout=30) as peer,
        Gateway(programs, await peer.listen()) as gateway,
    ):
        yield gateway, peer


async def statuses(gateway, order_id):
    return [each["status"] for each in await gateway.reports(order_id)]


async def test_random_kills_lose_and_double_nothing(gateway, venue):
    orders, found = await soak(gateway, venue, kills=4, seed=1)
    assert found == [] and orders >= 15


async def test_kills_at_the_worst_points_lose_and_double_nothing(gateway, venue):
    """The caller never retries. The first death comes in its request, and the others after a restart."""
    await gateway.start(dies="before the post")
    await gateway.die_of(order("A"))
    for point in ("before the post's commit", "after the post's commit", "in booking"):
        gateway.launch(dies=point)
        assert await gateway.program.ends() == -signal.SIGKILL
    await gateway.start()
    assert await statuses(gateway, "A") == ["NEW", "PARTIALLY_FILLED", "FILLED"]
    assert await faults(gateway, venue, ["A"]) == []


async def test_the_judge_notices_a_post_without_a_key_and_a_position_saved_apart(gateway, venue):
    edit(gateway.folder / "app.py", ", key=order.id", "")
    saving = 'self._db.execute("REPLACE INTO progress'
    edit(gateway.folder / "books.py", saving, f"self._db.commit(); {saving}")
    await gateway.start(dies="in booking")
    await gateway.die_of(order("A"))
    await venue.session.logout()  # So that B is not answered before it is posted again.
    await gateway.start(dies="after the post's commit")
    await gateway.die_of(order("B"))
    await venue.session.logon()
    await gateway.start()
    await gateway.reports("B")
    assert await faults(gateway, venue, ["A", "B"]) == [
        "A: booked ['E0', 'E0', 'E1', 'E2'], but the venue sent ['E0', 'E1', 'E2']",
        "B: the venue received it 2 times",
    ]


async def test_answers_to_callers_and_the_end_of_each_stream(scripted):
    gateway, peer = scripted
    await gateway.start()
    await peer.logon()
    symbols = [{"symbol": text} for text in ("SAP\x0138=9", "", "\ud800")]
    for bad in (*symbols, {"quantity": "1e9999"}, {"price": float("nan")}, {"id": "a/b"}):
        assert (await gateway.post(order("A") | bad)).status_code == 422, bad
    assert (await gateway.http.get("/orders/A/reports")).status_code == 404

    symbol = "é'); DROP TABLE orders; --|38=9"
    answers = await asyncio.gather(*(gateway.post(order("A", symbol=symbol)) for _ in range(3)))
    assert [answer.status_code for answer in answers] == [202] * 3
    assert (await gateway.post(order("A"))).status_code == 409
    first = await peer.expect("35=D|11=A|38=100|44=9.50")
    assert first["Symbol"] == symbol

    for order_id, reject in [
        ("B", "35=3|45={}"),
        ("C", "35=j|45={}|372=D|380=0"),
        ("D", "35=j|372=D|379=D|380=0"),
    ]:
        await gateway.post(order(order_id))
        sent = await peer.expect(f"35=D|11={order_id}")
        await peer.send(reject.format(sent.seq_num) + "|58=No")
        assert [(each["status"], each["text"]) for each in await gateway.reports(order_id)] == [
            ("REJECTED", "No")
        ]

    ack, nobodys, cancel = report("A"), report(), report("A")
    del nobodys["ClOrdID"]
    cancel["OrdStatus"], cancel["Text"] = "4", "one\n\ndata: two"
    await peer.send(ack, nobodys, f"35=3|45={first.seq_num}", "35=3|45=999", cancel)
    (ack_id, new), (cancel_id, canceled) = [event async for event in gateway.events("A")]
    assert (new["status"], canceled["status"], canceled["text"]) == ("NEW", "CANCELED", "one\n\ndata: two")
    assert [event async for event in gateway.events("A", ack_id)] == [(cancel_id, canceled)]
    assert [event async for event in gateway.events("A", cancel_id)] == []

    # A follower that dies stops the server, and says why.
    gateway.sql("DROP TABLE progress")
    await peer.send("35=0")
    await peer.expect("35=5")
    await peer.send("35=5")
    peer.drop()
    assert await gateway.program.ends() != 0
    assert "no such table: progress" in gateway.program.output


async def test_an_expired_an_invalid_and_an_old_row_are_ended_and_never_sent(gateway, venue):
    await venue.session.logout()
    await gateway.start(dies="after the post's commit")
    await gateway.die_of(order("expired"))
    await gateway.start(dies="before the post")
    await gateway.die_of(order("invalid", symbol="SAP\x01"))
    gateway.sql("INSERT INTO orders VALUES ('old', ?, '2020-01-01T00:00:00+00:00')", json.dumps(order("old")))
    # This ends the period, and so frees the key of the post that waits, just as the gateway starts.
    edit(gateway.folder / "fix.toml", "[sessions.venue]", "[sessions.venue]\nreset_on_logon = true")
    await venue.session.logon()
    await gateway.start()
    assert await statuses(gateway, "expired") == ["EXPIRED"]
    assert await statuses(gateway, "invalid") == ["REJECTED"]
    assert await statuses(gateway, "old") == ["UNKNOWN"]
    for order_id in ("expired", "old", "new"):
        await gateway.post_until_accepted(order(order_id))
    await gateway.reports("new")
    assert venue.received == {"new": 1}
