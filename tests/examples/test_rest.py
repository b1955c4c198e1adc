import asyncio
import signal

import pytest

from fixengine.testing import Counterparty
from tests.examples.copies import edit
from tests.examples.rest_rig import Gateway, Venue, faults, order, soak
from tests.faults.helpers import alive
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
    """The caller has had no answer, and tries again each time."""
    for point in ("before the post", "before the post's commit"):
        await gateway.start(dies=point)
        await gateway.die_of(order("A"))
    assert not venue.received
    await gateway.start(dies="after the post's commit")
    await gateway.die_of(order("A"))
    for point in ("in booking orders", "in booking reports"):
        gateway.launch(dies=point)
        assert await gateway.program.ends() == -signal.SIGKILL
    await gateway.start()
    assert not await gateway.post_until_accepted(order("A"))
    assert await statuses(gateway, "A") == ["NEW", "PARTIALLY_FILLED", "FILLED"]
    assert await faults(gateway, venue, ["A"]) == []


async def test_the_judge_notices_a_position_saved_apart(gateway, venue):
    saving = 'db.execute("REPLACE INTO progress'
    edit(gateway.folder / "app.py", saving, f"db.commit(); {saving}")
    await gateway.start(dies="in booking reports")
    await gateway.die_of(order("A"))
    await gateway.start()
    await gateway.reports("A")
    assert await faults(gateway, venue, ["A"]) == [
        "A: booked ['E0', 'E0', 'E1', 'E2'], but the venue sent ['E0', 'E1', 'E2']"
    ]


@pytest.mark.parametrize(("key", "found"), [("order.id", []), ("None", ["A: the venue received it 2 times"])])
async def test_until_an_order_is_booked_only_its_key_stops_a_second(gateway, venue, key, found):
    edit(gateway.folder / "app.py", "key=order.id", f"key={key}")
    edit(gateway.folder / "app.py", "tasks.create_task(book())", "pass")
    for _ in range(2):
        await gateway.start()
        await gateway.post_until_accepted(order("A"))
        gateway.program.kill()
    edit(gateway.folder / "app.py", "        pass\n", "        tasks.create_task(book())\n")
    await gateway.start()
    assert await faults(gateway, venue, ["A"]) == found


async def test_answers_to_callers_and_the_end_of_each_stream(scripted):
    gateway, peer = scripted
    await gateway.start()
    assert (await gateway.post(order("A"))).status_code == 503
    await peer.logon()
    await alive(peer)
    symbols = [{"symbol": text} for text in ("SAP\x0138=9", "")]
    for bad in (*symbols, {"quantity": "1e9999"}, {"price": "NaN"}, {"id": "a/b"}):
        assert (await gateway.post(order("A") | bad)).status_code == 422, bad

    symbol = "é'); DROP TABLE orders; --|38=9"
    answers = await asyncio.gather(*(gateway.post(order("A", symbol=symbol)) for _ in range(3)))
    assert sorted(answer.json()["new"] for answer in answers) == [False, False, True]
    assert (await peer.expect("35=D|11=A|38=100|44=9.50"))["Symbol"] == symbol

    for order_id, reject in [
        ("B", "35=3|45={}"),
        ("C", "35=j|45={}|372=D|380=0"),
        ("D", "35=j|372=D|379=D|380=0"),
    ]:
        await gateway.post(order(order_id))
        sent = await peer.expect(f"35=D|11={order_id}")
        await peer.send(reject.format(sent.seq_num) + "|58=No")
        reports = await gateway.reports(order_id)
        assert [(each["status"], each["Text"]) for each in reports] == [("REJECTED", "No")]

    ack, nobodys, cancel = report("A"), report(), report("A")
    del nobodys["ClOrdID"]
    cancel["OrdStatus"], cancel["Text"] = "4", "one\n\ndata: two"
    await peer.send(ack, nobodys, "35=3|45=1", "35=3|45=999", cancel)
    (ack_id, new), (cancel_id, canceled) = [event async for event in gateway.events("A")]
    assert (new["status"], canceled["status"], canceled["Text"]) == ("NEW", "CANCELED", "one\n\ndata: two")
    assert [event async for event in gateway.events("A", ack_id)] == [(cancel_id, canceled)]
    assert [event async for event in gateway.events("A", cancel_id)] == []

    # If booking fails, it logs out, says why, and takes no more orders.
    gateway.sql("DROP TABLE progress")
    await peer.send("35=0")
    await peer.expect("35=5")
    await peer.send("35=5")
    await gateway.program.says("no such table: progress")
    assert (await gateway.post(order("E"))).status_code == 503


async def test_an_order_that_expires_is_ended_and_never_sent(scripted):
    gateway, peer = scripted
    edit(
        gateway.folder / "fix.toml",
        "[sessions.venue]",
        "[sessions.venue]\nreset_on_logon = true\nrate_limit = 0.01",
    )
    await gateway.start()
    await peer.logon()
    await gateway.post_until_accepted(order("A"))
    gateway.program.kill()
    await gateway.start()
    assert await statuses(gateway, "A") == ["EXPIRED"]
    assert not await gateway.post_until_accepted(order("A"))
    await peer.expect_disconnect()
    await peer.accept()
    await peer.expect("35=A|34=1|141=Y")
