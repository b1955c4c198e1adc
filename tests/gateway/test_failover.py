"""Owners and standbys on PostgreSQL, as real processes with the default settings."""

import asyncio
import signal
from types import SimpleNamespace

import pytest

from fixengine.testing import Counterparty
from tests.faults.crash import ROLES, Broker, Witness, crash, write_settings
from tests.gateway.hubs import quiet
from tests.gateway.nodes import listens, start_node
from tests.gateway.relay import Relay
from tests.support import eventually, order_text, resent


@pytest.fixture
def call(network):
    """Logs a new connection on to a node. Returns it with the node's Logon."""

    async def call(node, next_out=1):
        peer = await network.firms.enter_async_context(Counterparty(timeout=60))
        peer.next_out = next_out
        await peer.connect(node.address)
        return peer, await peer.logon()

    return call


async def trade(peer, cl_ord_id):
    await peer.send(order_text(cl_ord_id))
    return await peer.expect(f"35=8|11={cl_ord_id}")


async def replays(peer, *reports):
    for report in reports:
        await peer.send(f"35=2|7={report.seq_num}|16={report.seq_num}")
        again = await peer.expect(f"35=8|34={report.seq_num}|43=Y|122={report.header[52]}")
        assert dict(again.items()) == dict(report.items())


async def recover_unanswered_order(call, successor):
    """The peer's third message went to an owner that could not store it."""
    peer, logon = await call(successor, next_out=4)
    assert logon.seq_num == 3
    await peer.expect("35=2|7=3")
    await peer.send(resent(order_text("A2"), 3))
    return peer, await peer.expect("35=8|11=A2")


def through(relay, postgres):
    return postgres.url.replace(f":{postgres.port}/", f":{relay.port}/")


async def test_after_a_kill_in_mid_resend_the_standby_finishes_both_replays(programs, postgres, call):
    owner = await start_node(programs, postgres.url, says="listening", env={"STALL_REPLAY_AT": "A3"})
    standby = await start_node(programs, postgres.url, says="standing by")
    peer, _ = await call(owner)
    reports = [await trade(peer, f"A{n}") for n in range(6)]
    # The owner gets half of the peer's replay, and sends half of its own.
    peer.skip(2)
    await peer.send("35=0")
    await peer.expect("35=2|7=8")
    await peer.send(resent(order_text("B8"), 8))
    reports.append(await peer.expect("35=8|11=B8|34=9"))
    await peer.send("35=2|7=2|16=0")
    for n in range(3):
        await peer.expect(f"35=8|43=Y|11=A{n}")
    assert not await listens(standby)
    owner.kill()

    await standby.says("took over")
    peer, logon = await call(standby, peer.next_out)
    await peer.expect("35=2|7=9")
    await peer.send(resent(order_text("B9"), 9), resent(f"35=4|123=Y|36={peer.next_out}", 10))
    assert (await peer.expect("35=8|11=B9")).seq_num == logon.seq_num + 2
    await replays(peer, *reports)
    await quiet(peer)


async def test_a_frozen_owner_wakes_sends_nothing_and_later_takes_over_again(programs, postgres, call):
    first = await start_node(programs, postgres.url, says="listening")
    second = await start_node(programs, postgres.url, says="standing by")
    stale, _ = await call(first)
    reports = [await trade(stale, "A1")]
    first.signal(signal.SIGSTOP)
    await second.says("took over")
    await stale.send(order_text("A2"))
    peer, report = await recover_unanswered_order(call, second)

    first.signal(signal.SIGCONT)
    await stale.expect_disconnect()
    await first.says("stood down")
    assert not await listens(first)
    reports += [report, await trade(peer, "A3")]

    peer.drop()
    await second.says("disconnected")
    assert await second.stop() == 0
    await first.says("took over")
    peer, logon = await call(first, peer.next_out)
    assert logon.seq_num == reports[-1].seq_num + 1
    await replays(peer, *reports)
    await trade(peer, "A4")


async def test_an_owner_that_is_cut_off_sends_nothing_and_its_late_commit_is_refused(
    programs, postgres, call
):
    async with Relay(postgres.port) as relay:
        owner = await start_node(programs, through(relay, postgres), says="listening")
        standby = await start_node(programs, postgres.url, says="standing by")
        stale, _ = await call(owner)
        first = await trade(stale, "A1")
        relay.partition()
        await stale.send(order_text("A2"))
        await standby.says("took over")
        peer, second = await recover_unanswered_order(call, standby)

        relay.heal()
        await stale.expect_disconnect()
        await owner.says("stood down")
        assert not await listens(owner)
        await replays(peer, first, second)
        await trade(peer, "A3")


async def test_nothing_is_sent_while_the_database_is_away_and_nothing_twice_after(programs, postgres, call):
    async with Relay(postgres.port) as relay:
        node = await start_node(programs, through(relay, postgres), says="listening")
        peer, _ = await call(node)
        relay.lose_answer_to = b"11=UNSURE"
        first = await trade(peer, "UNSURE")
        await node.says("store recovered")

        await asyncio.to_thread(postgres.stop)
        await peer.send(order_text("A2"))
        await node.says("store failed", times=2)
        await peer.expect_nothing()
        await asyncio.to_thread(postgres.start)
        second = await peer.expect("35=8|11=A2|34=3")
        await replays(peer, first, second)
        await quiet(peer)


async def test_engines_with_different_names_serve_side_by_side(programs, postgres, call):
    east, west = [
        await start_node(programs, postgres.url, says="listening", name=n) for n in ("east", "west")
    ]
    (one, _), (two, _) = await call(east), await call(west)
    report = await trade(one, "EAST")
    east.kill()
    assert (await trade(two, "WEST")).seq_num == report.seq_num
    east = await start_node(programs, postgres.url, says="listening", name="east")
    one, _ = await call(east, one.next_out)
    await replays(one, report)


@pytest.mark.parametrize("role", ROLES)
async def test_every_order_gets_one_reply_through_kills(postgres, tmp_path, role):
    witness = await crash(postgres.url, tmp_path, role=role, kills=2)
    assert witness.connections >= 3 and witness.replayed


async def test_every_order_gets_one_reply_through_a_database_crash_and_a_freeze(postgres, tmp_path):
    async with Witness("initiator") as witness, Relay(witness.port) as line:
        settings = write_settings(tmp_path, postgres.url, SimpleNamespace(role="initiator", port=line.port))
        async with Broker(settings) as owner:
            await witness.progress()
            await asyncio.to_thread(postgres.restart, crash=True)
            await witness.progress()
            async with Broker(settings):
                await eventually(lambda: "standing by" in owner.log.read_text(), 60)
                owner.process.send_signal(signal.SIGSTOP)
                line.cut()  # As the peer would, when its TestRequest goes unanswered.
                await witness.progress()
                owner.process.send_signal(signal.SIGCONT)
                await eventually(lambda: "stood down" in owner.log.read_text(), 60)
                await witness.settle()
