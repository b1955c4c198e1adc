"""On real sessions, `mask_tags` reach no repr and no log line."""

import pytest

from fixengine import BusinessReject, Message
from fixengine.events import Expired, LoggedOn, NumbersReset, RejectSent
from fixengine.models.fix44 import NewOrderSingle
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, facing, hang_up, logged_on
from tests.gateway.hubs import network, quiet
from tests.support import eventually, make_engine, order, order_text, record

__all__ = ["network"]

HUSH = "hush-1"


def secret_order():
    message = order()
    message["Account"] = HUSH
    return message


def assert_masked(*things):
    for thing in things:
        assert "hush" not in repr(thing) and "***" in repr(thing)


@pytest.mark.parametrize("key", ["D", NewOrderSingle])
@pytest.mark.parametrize("tags", [[1], []])
async def test_what_a_handler_gets(key, tags):
    engine = make_engine(mask_tags=tags)
    seen = record(engine, key)
    async with logged_on(engine) as peer:
        await peer.send(f"{order_text()}|1={HUSH}")
        await eventually(lambda: seen)
    assert (HUSH in repr(seen)) is not bool(tags)


async def test_a_retry_and_the_journal():
    engine, seen = make_engine(mask_tags=[1]), []

    @engine.on("D", retry=True)
    async def handler(session, message):
        seen.append(message)
        if len(seen) == 1:
            raise RuntimeError(message[1])
        return secret_order()

    async with logged_on(engine) as peer:
        await peer.send(f"{order_text()}|1={HUSH}")
        await peer.expect(f"35=D|1={HUSH}")
        entries = [entry async for entry in engine.journal.read(types="D")]
    messages = [*seen, *(entry.message for entry in entries)]
    assert [message[1] for message in messages] == [HUSH] * 4
    assert_masked(*messages, *entries)


async def test_what_is_read_back_as_sent():
    engine, resent = make_engine(mask_tags=[1], queue_offline=True), []
    expired, resets = record(engine, Expired), record(engine, NumbersReset)

    @engine.before_resend
    async def look(session, message):
        resent.append(message)
        return True

    async with logged_on(engine) as peer:
        session = engine.sessions["peer"]
        await session.send(secret_order())
        await peer.expect("35=D")
        await peer.send("35=2|7=2|16=2")
        await peer.expect(f"35=D|43=Y|1={HUSH}")
        await hang_up(engine, peer)
        await session.send(secret_order())
        await session.post(secret_order())
        peer.next_out = 1
        await peer.logon("141=Y")
        await eventually(lambda: expired and resets)
    assert_masked(resent, expired, resets)


async def test_both_logons():
    async with Counterparty() as peer:
        engine = make_engine(connect=await peer.listen(), username=HUSH, mask_tags=[553])
        ours, theirs = [], record(engine, LoggedOn)

        @engine.prepare_logon
        async def look(session, logon):
            ours.append(logon)

        async with engine:
            assert (await peer.logon(f"553={HUSH}"))[553] == HUSH
            await eventually(lambda: theirs)
            await hang_up(engine, peer)
    assert_masked(ours, theirs)


@pytest.mark.parametrize(
    "error",
    [
        lambda message: ValueError(Message("8", {"Account": "hush-2", "DeskKey": "hush-3"})),
        lambda message: ValueError(NewOrderSingle.from_message(message).model_dump()),
        lambda message: KeyError(message[1]),
        lambda message: BusinessReject(0, f"no account {message[1]}"),
    ],
)
async def test_a_handlers_exception(logs, tmp_path, error):
    (venue := tmp_path / "venue.toml").write_text('extends = "FIX.4.4"\n[fields]\n5001 = "DeskKey String"\n')
    engine = make_engine(mask_tags=[1, 5001], dictionary=venue)

    @engine.on("D")
    async def handler(session, message):
        raise error(message)

    async with logged_on(engine) as peer:
        await peer.send(f"{order_text()}|1={HUSH}")
        await peer.expect("35=j")
    assert_masked(logs)


async def test_a_hook_that_quotes_the_password(logs):
    engine = make_engine()

    @engine.authenticate
    async def check(session, logon):
        raise KeyError(logon[554])

    async with engine, facing(engine) as peer:
        await peer.connect()
        await peer.send(f"35=A|98=0|108=30|554={HUSH}")
        await peer.expect_disconnect()
    assert_masked(logs)


async def test_the_engines_own_rejects(logs, tmp_path):
    engine = make_engine(engine={"message_log": tmp_path}, mask_tags=[11, 775])
    sent = record(engine, RejectSent)
    async with logged_on(engine) as peer:
        await peer.send(order_text(HUSH) + "|775=7771", order_text(HUSH))
        await peer.expect("35=3|371=775|373=5")
        await peer.expect(f"35=j|379={HUSH}")
        await alive(peer)
    (written,) = [path.read_text() for path in tmp_path.iterdir()]
    assert len(sent) == 2
    assert_masked(logs, sent, written)
    assert not [text for text in (repr(logs), repr(sent), written) if "'7771'" in text]


@pytest.mark.parametrize("side", ["client", "venue"])
async def test_either_end_of_a_route_masks_the_others_log(network, logs, side):
    _, client, venue = await network.star(**{side: {"mask_tags": [1]}})
    await client.send(order_text(header="128=VENUE") + f"|1={HUSH}")
    routed = await venue.expect(f"35=D|1={HUSH}")
    await venue.send(f"35=3|45={routed.seq_num}|58=bad 1={HUSH} Account={HUSH}")
    await client.expect("35=j")
    await client.send(f"35=3|45=2|58=bad Account={HUSH}")
    await quiet(client, venue)
    assert_masked(*await eventually(lambda: [line for line in logs if "text" in line][1:]), logs)
