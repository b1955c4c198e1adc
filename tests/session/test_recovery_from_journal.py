"""What was read and not handled when the engine stopped, against each kind of peer."""

import asyncio
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from fixengine import BusinessReject, FixError
from fixengine.cli import main
from fixengine.events import Event, GapDetected, LoggedOn, SetAside
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, facing, logged_on
from tests.protocol.rig import gap_fill
from tests.session.support import cl_ord_ids, durable, entries, fill_text, hang
from tests.support import acknowledge, eventually, free_port, order_text, record, report, resent

BURST = (order_text("D2"), fill_text("F3"), "35=0", order_text("D5"), fill_text("F6"))


async def stop_with_unhandled(tmp_path, *messages, logon="", **settings):
    engine = durable(tmp_path, **settings)
    hang(engine)
    async with logged_on(engine, logon) as peer:
        await peer.send(*messages)
        await alive(peer)
        peer.drop()


def names(messages):
    return [(message[11], message.poss_dup) for message in messages]


async def test_a_peer_that_replays_is_heard_and_the_journal_has_each_once(tmp_path):
    await stop_with_unhandled(tmp_path, *BURST)
    engine = durable(tmp_path)
    handled = record(engine, "*")
    async with logged_on(engine, "34=8") as peer:
        await peer.expect("35=2|7=2")
        assert not handled
        await peer.send(*(resent(BURST[n - 2], n) for n in (2, 3)), gap_fill(4, 5))
        await peer.send(*(resent(BURST[n - 2], n) for n in (5, 6)), gap_fill(7, 9))
        await eventually(lambda: len(handled) == 4)
        await engine.sessions["peer"].flush()
        assert await cl_ord_ids(engine) == ["D2", "F3", "D5", "F6"]
        assert await cl_ord_ids(engine, discarded=True) == ["D2", "F3", "D5", "F6"] * 2
    assert names(handled) == [(name, True) for name in ("D2", "F3", "D5", "F6")]


async def test_after_a_reset_they_follow_logged_on_and_come_before_new_messages(tmp_path):
    await stop_with_unhandled(tmp_path, *BURST)
    for expected in (["LoggedOn", "D2", "F3", "D5", "F6", "new"], ["LoggedOn", "new"]):
        engine, seen = durable(tmp_path), []

        @engine.on(LoggedOn)
        @engine.on("*")
        async def note(session, item, seen=seen):
            seen.append("LoggedOn" if isinstance(item, Event) else item[11])
            assert isinstance(item, Event) or item.poss_dup == (item[11] != "new")

        async with logged_on(engine, "141=Y") as peer:
            await peer.send(order_text("new"))
            await alive(peer)
        assert seen == expected


@pytest.mark.parametrize("stale", [False, True])
async def test_a_session_that_skips_gaps_has_them_from_the_journal(tmp_path, stale):
    await stop_with_unhandled(tmp_path, *BURST)
    if stale:
        await asyncio.sleep(1.1)
    engine = durable(tmp_path, on_gap="skip", max_latency=1 if stale else 120)
    handled, events = record(engine, "*"), record(engine)
    async with logged_on(engine, "34=9") as peer:
        peer.next_out = 10
        await peer.send(order_text("new"))
        await alive(peer)
    kept = ["F3", "F6"] if stale else ["D2", "F3", "D5", "F6"]
    assert names(handled) == [*((name, True) for name in kept), ("new", False)]
    assert [event.message[11] for event in events if isinstance(event, SetAside)] == ["D2", "D5"] * stale
    assert isinstance(events[0], LoggedOn)
    assert [event for event in events if isinstance(event, GapDetected)] == [GapDetected(8, 9)]


async def test_a_skipped_gap_is_reported_though_a_stop_comes_before_its_turn(tmp_path):
    engine = durable(tmp_path, on_gap="skip")
    hang(engine)
    async with logged_on(engine) as peer:
        await peer.send(fill_text("F2"))
        peer.next_out = 5
        await peer.send("35=0", fill_text("F6"))
        await alive(peer)
        peer.drop()
    engine = durable(tmp_path, on_gap="skip")
    handled, gaps = record(engine, "*"), record(engine, GapDetected)
    async with logged_on(engine, "34=8") as peer:
        peer.next_out = 9
        await alive(peer)
    assert (names(handled), gaps) == ([("F2", True), ("F6", True)], [GapDetected(3, 5)])


async def test_a_copy_that_waits_behind_a_gap_and_is_passed_over_is_handled_once(tmp_path):
    await stop_with_unhandled(tmp_path, *BURST)
    engine = durable(tmp_path)
    handled = record(engine, "*")
    async with logged_on(engine, "34=8") as peer:
        await peer.expect("35=2|7=2")
        await peer.send(resent(BURST[1], 3), gap_fill(2, 9))
        await eventually(lambda: len(handled) == 2)
        await engine.sessions["peer"].flush()
        assert await cl_ord_ids(engine) == ["D2", "F3", "D5", "F6"]
    assert names(handled) == [("F3", True), ("F6", True)]


async def test_a_reset_in_the_middle_of_the_replay_hands_over_the_rest_once(tmp_path):
    await stop_with_unhandled(tmp_path, *BURST)
    engine = durable(tmp_path)
    handled = record(engine, "*")
    async with logged_on(engine, "34=8") as peer:
        await peer.expect("35=2|7=2")
        await peer.send(resent(BURST[0], 2), resent(BURST[3], 5), "35=A|34=1|98=0|108=30|141=Y")
        await peer.expect("35=A|34=1")
    assert [message[11] for message in handled] == ["D2", "F3", "D5", "F6"]


async def test_they_survive_a_second_stop(tmp_path):
    await stop_with_unhandled(tmp_path, *BURST)
    await stop_with_unhandled(tmp_path, fill_text("later"), logon="141=Y")
    engine = durable(tmp_path)
    handled = record(engine, "*")
    async with logged_on(engine, "141=Y") as peer:
        await alive(peer)
    assert [message[11] for message in handled] == ["D2", "F3", "D5", "F6", "later"]


async def test_a_gap_fill_hands_over_reports_and_sets_orders_aside(tmp_path, logs):
    await stop_with_unhandled(tmp_path, *BURST)
    engine = durable(tmp_path)
    handled, aside = record(engine, "*"), record(engine, SetAside)
    async with logged_on(engine, "34=8") as peer:
        await peer.expect("35=2|7=2")
        await peer.send(gap_fill(2, 9))
        peer.next_out = 9
        await alive(peer)
        assert names(handled) == [("F3", True), ("F6", True)]
        assert [event.message[11] for event in aside] == ["D2", "D5"]
        assert [e["log_level"] for e in logs if e["event"] == "message set aside"] == ["error"] * 2
        first, _ = await entries(engine, failed=True)
        await engine.journal.redeliver(first)
        assert names(handled)[2:] == [("D2", True)]
        assert await cl_ord_ids(engine, failed=True) == ["D5"]


async def test_an_order_older_than_max_latency_is_set_aside_and_a_fill_is_not(tmp_path):
    await stop_with_unhandled(tmp_path, *BURST[:2])
    engine = durable(tmp_path, max_latency=600)
    handled, aside = record(engine, "*"), record(engine, SetAside)

    @engine.on(LoggedOn)
    async def an_hour_passes(session, event):
        real = engine._roster.clock.wall_ns
        engine._roster.clock.wall_ns = lambda: real() + 3600 * 10**9

    async with logged_on(engine, "141=Y") as peer:
        await eventually(lambda: handled)
        await peer.expect_nothing(0.02)
    assert names(handled) == [("F3", True)]
    assert [(event.message[11], "max_latency" in event.reason) for event in aside] == [("D2", True)]


async def test_a_set_aside_whose_handler_was_stopped_is_raised_again(tmp_path):
    await stop_with_unhandled(tmp_path, order_text("D2"))
    engine = durable(tmp_path)
    begun = hang(engine, SetAside)
    async with logged_on(engine, "34=4") as peer:
        await peer.expect("35=2|7=2")
        await peer.send(gap_fill(2, 5))
        await eventually(lambda: begun)
    engine = durable(tmp_path)
    aside = record(engine, SetAside)
    async with engine:
        assert (await eventually(lambda: aside))[0].message[11] == "D2"


async def test_a_reject_of_an_earlier_periods_message_names_no_number(tmp_path):
    await stop_with_unhandled(tmp_path, order_text("D2"))
    engine = durable(tmp_path)

    @engine.on("D")
    async def refuse(session, order):
        raise BusinessReject(2, "unknown")

    async with logged_on(engine, "141=Y") as peer:
        await peer.expect("35=j|379=D2|380=2|45=!")


async def test_masked_values_come_back_whole_and_passwords_never(tmp_path):
    request = "35=BE|923=1|924=3|553=fund|554=plum-42"
    await stop_with_unhandled(tmp_path, order_text() + "|1=acct-77", request, mask_tags=[1])
    stored = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert b"553=fund" in stored and b"acct-77" not in stored and b"plum-42" not in stored
    engine = durable(tmp_path, mask_tags=[1])
    handled, aside = record(engine, "*"), record(engine, SetAside)
    async with logged_on(engine, "141=Y") as peer:
        await alive(peer)
        with pytest.raises(FixError, match="password"):
            await engine.journal.redeliver(*await entries(engine, failed=True))
    assert [message[1] for message in handled] == ["acct-77"]
    assert [event.message[554] for event in aside] == ["***"]


async def test_a_recovered_message_keeps_the_version_that_the_logon_gave_it(tmp_path):
    await stop_with_unhandled(tmp_path, order_text(), logon="1137=4", version="FIX.5.0SP2")
    engine = durable(tmp_path, version="FIX.5.0SP2")
    handled = record(engine, "*")
    async with logged_on(engine, "141=Y") as peer:
        await alive(peer)
    assert [message.version for message in handled] == ["FIX.4.2"]


@pytest.mark.parametrize(
    ("settings", "kept"), [({}, "AD1"), ({"journal_skip": []}, "AWD1"), ({"store_messages": False}, "")]
)
async def test_what_is_stored_of_what_arrives(tmp_path, settings, kept):
    engine = durable(tmp_path, **settings)
    hang(engine)
    async with logged_on(engine) as peer:
        await peer.send("35=W|55=ZED|268=1|269=0|270=1", order_text())
        await alive(peer)
        assert "".join(entry.message.msg_type for entry in await entries(engine, direction="in")) == kept


async def test_a_flood_of_invalid_messages_is_stored_at_a_limited_rate(tmp_path):
    engine = durable(tmp_path)
    async with logged_on(engine) as peer:
        await peer.send(*["35=B|148=no lines"] * 1000)
        for _ in range(1000):
            await peer.expect("35=3")
        assert await entries(engine, direction="in", types="B") == []
        assert 100 <= len(await entries(engine, direction="in", types="B", discarded=True)) < 1000


async def test_quick_handlers_share_one_commit_with_their_messages_on_every_session(tmp_path):
    engine, commits = durable(tmp_path), []
    acknowledge(engine)
    other = {"sender_comp_id": "ENGINE", "target_comp_id": "B", "version": "FIX.4.4", "listen": "127.0.0.1:0"}
    await engine.add_session("other", other)
    async with logged_on(engine) as first, facing(engine, "other") as second:
        await second.logon()
        store = engine._store()
        store.commit = lambda batches, commit=store.commit: commits.append(batches) or commit(batches)
        for peer in (first, second):
            await peer.send(order_text())
        for peer in (first, second):
            await peer.expect("35=8")
        parts = [(len(b.arrivals), len(b.messages), b.unhandled) for batches in commits for b in batches]
    assert parts == [(1, 1, 0)] * 2


DIES = """
import os, sys
from fixengine import Message, events
from tests.support import make_engine

engine = make_engine(f"sqlite:{sys.argv[1]}/a.db", listen=sys.argv[2])

@engine.on("D")
async def order(session, message):
    print(message[11], file=sys.stderr, flush=True)
    if message[11].startswith("poison"):
        os._exit(9)
    return Message("B", {148: message[11], 33: [{58: "handled"}]})

@engine.on(events.SetAside)
async def aside(session, event):
    return Message("B", {148: event.message[11], 33: [{58: "set aside"}]})

engine.run()
"""


async def test_a_message_that_kills_its_handler_three_times_is_set_aside(tmp_path):
    port, orders, calls, answers = free_port(), ["poison-1", "poison-2", "good"], [], []
    command = [sys.executable, "-c", DIES, tmp_path, f"127.0.0.1:{port}"]
    async with Counterparty() as peer:
        for life in range(7):
            process = await asyncio.create_subprocess_exec(
                *command, cwd=Path(__file__).parents[2], stdout=subprocess.PIPE, stderr=subprocess.PIPE
            )
            try:
                while b"listening" not in await process.stdout.readline():
                    assert not process.stdout.at_eof()
                await peer.connect(("127.0.0.1", port))
                await peer.logon()
                if life:
                    begin = int((await peer.expect("35=2"))[7])
                    copies = [resent(order_text(name), n) for n, name in enumerate(orders, 2) if n >= begin]
                    await peer.send(*copies, gap_fill(5, peer.next_out))
                else:
                    await peer.send(*map(order_text, orders))
                if life == 6:
                    answers = [await peer.expect("35=B") for _ in range(2)]
                    process.kill()
                calls += (await process.stderr.read()).decode().split()
            finally:
                if process.returncode is None:
                    process.kill()
                await process.wait()
                peer.drop()
    assert calls == ["poison-1"] * 3 + ["poison-2"] * 3 + ["good"]
    assert [(news[148], news.group(33)[0][58]) for news in answers] == [
        ("poison-2", "set aside"),
        ("good", "handled"),
    ]


DIES_LATER = """
import os, sys
from fixengine import events
from tests.support import make_engine

folder, address, where = sys.argv[1:]
engine, tries = make_engine(f"sqlite:{folder}/a.db", connect=address, reset_on_logon=True), []

@engine.on("8", retry=True)
async def book(session, fill):
    tries.append(fill[11])
    await session.flush()
    if tries == ["poison"] and where == "in the second attempt":
        raise ConnectionError
    print(fill[11], file=sys.stderr, flush=True)
    os._exit(9)

@engine.on(events.SetAside)
async def aside(session, event):
    if where == "in SetAside too":
        print("event", file=sys.stderr, flush=True)
        os._exit(9)

engine.run()
"""


@pytest.mark.parametrize(("where", "events"), [("in the second attempt", 0), ("in SetAside too", 3)])
async def test_other_crash_loops_end_too(tmp_path, where, events):
    async def venue(peer, fills):
        peer.next_out = 1
        # The engine may die at any point of this.
        with suppress(AssertionError, OSError):
            await peer.logon("141=Y")
            await peer.send(*map(fill_text, fills))

    deaths = []
    while "good" not in deaths and len(deaths) < 10:
        async with Counterparty() as peer:
            command = [sys.executable, "-c", DIES_LATER, tmp_path, await peer.listen(), where]
            process = await asyncio.create_subprocess_exec(
                *command, cwd=Path(__file__).parents[2], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE
            )
            serving = asyncio.create_task(venue(peer, [] if deaths else ["poison", "good"]))
            try:
                deaths.append((await process.stderr.read()).decode().strip())
            finally:
                serving.cancel()
                if process.returncode is None:
                    process.kill()
                await process.wait()
    assert deaths == ["poison"] * 3 + ["event"] * events + ["good"]


@pytest.mark.parametrize("by", ["command", "call"])
async def test_lowering_only_next_out_does_not_hand_a_fill_over_twice(tmp_path, by):
    await stop_with_unhandled(tmp_path, fill_text("F2"))
    if by == "command":
        arguments = ["store", "set", f"{tmp_path}/a.db", "FIX.4.4:ENGINE->PEER", "--next-out", "1"]
        assert await asyncio.to_thread(main, arguments) == 0
    engine = durable(tmp_path)
    handled = record(engine, "8")
    async with engine, facing(engine) as peer:
        if by == "call":
            await engine.sessions["peer"].set_sequence(next_out=1)
        await peer.logon("34=4")
        await peer.expect("35=2|7=2")
        await peer.send(resent(fill_text("F2"), 2), gap_fill(3, 5), "35=1|34=5|112=ALIVE")
        await peer.expect("35=0|112=ALIVE")
        assert await cl_ord_ids(engine) == ["F2"]
    assert names(handled) == [("F2", True)]


@pytest.mark.parametrize("connected", [True, False])
async def test_reset_on_disconnect_holds_for_a_connection_that_took_no_number(tmp_path, connected):
    """Or the peer alone would reset, and the old period's messages would be replayed into its new one."""
    engine = durable(tmp_path, queue_offline=True)
    async with engine, facing(engine) as peer:
        await engine.sessions["peer"].send(report("off line"))
        if connected:
            await peer.logon("34=2")
            await peer.expect("35=2|7=1")
            peer.drop()
    async with logged_on(engine := durable(tmp_path, reset_on_disconnect=True)):
        assert engine.sessions["peer"].next_out == (2 if connected else 3)
