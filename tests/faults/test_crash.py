"""Real processes: killed, interrupted, out of disk, and started twice."""

import asyncio
import re
import resource
import signal

import pytest

from tests.faults.crash import ROLES, Broker, Witness, crash, write_settings
from tests.support import eventually

URL = "sqlite:broker.db"


@pytest.mark.parametrize(("role", "fsync"), [("acceptor", False), ("initiator", False), ("acceptor", True)])
async def test_every_order_gets_one_reply_through_kills(tmp_path, role, fsync):
    witness = await crash(URL, tmp_path, role=role, kills=2, fsync=fsync)
    assert witness.connections >= 3
    assert witness.replayed


async def test_the_witness_notices_an_engine_that_forgets(tmp_path):
    with pytest.raises(AssertionError, match="used again"):
        await crash("memory:", tmp_path, role="initiator", kills=1)


@pytest.mark.parametrize("role", ROLES)
async def test_posts_come_once_and_in_order_through_kills_and_retries(tmp_path, role):
    witness = await crash(URL, tmp_path, role=role, kills=3, scenario="posts")
    assert witness.waited and witness.rows and witness.notes
    assert not witness.set_aside


@pytest.mark.parametrize("role", ROLES)
@pytest.mark.parametrize("scenario", ["gap-fills", "resets"])
async def test_every_committed_fill_is_booked_though_the_venue_never_replays(tmp_path, scenario, role):
    venue = await crash(URL, tmp_path, role=role, kills=3, scenario=scenario)
    assert venue.confirmed
    assert not venue.set_aside


@pytest.mark.parametrize(
    ("scenario", "planted", "complaint"),
    [
        ("posts", "forget_keys", "row 1 came after row|answered twice"),
        ("posts", "forget_the_outbox", r"row \d+ came after row|flushed \d+ notes"),
        ("gap-fills", "forget_one_unhandled", "committed fills were never booked"),
        ("gap-fills", "journal_no_fills", "confirmed fills are not in the journal"),
        ("gap-fills", "blame_too_soon", "set aside"),
        ("resets", "forget_one_unhandled", "committed fills were never booked"),
        ("resets", "recover_backwards", "out of order"),
        ("resets", "recover_as_new", "without poss_dup"),
    ],
)
async def test_the_judges_notice_a_broken_engine(tmp_path, scenario, planted, complaint):
    with pytest.raises(AssertionError) as caught:
        await crash(URL, tmp_path, role="acceptor", kills=2, scenario=scenario, planted=planted)
    # Not `match`, which would also search the engine's log in the error's notes.
    assert re.search(complaint, str(caught.value))


@pytest.mark.parametrize(("role", "number"), list(zip(ROLES, [signal.SIGINT, signal.SIGTERM], strict=True)))
async def test_a_signal_under_load_logs_out_and_loses_nothing(tmp_path, role, number):
    async with Witness(role) as witness:
        settings = write_settings(tmp_path, URL, witness)
        async with Broker(settings) as broker:
            await witness.progress()
            broker.process.send_signal(number)
            assert await broker.process.wait() == 0
        assert "logged out" in broker.log.read_text()
        assert "Traceback" not in broker.log.read_text()
        async with Broker(settings):
            await witness.settle()


async def test_a_second_process_is_refused_and_the_first_goes_on(tmp_path):
    async with Witness("initiator") as witness:
        settings = write_settings(tmp_path, URL, witness)
        async with Broker(settings) as first:
            await witness.progress()
            async with Broker(settings) as second:
                assert await second.process.wait() != 0
            assert str(first.process.pid) in second.log.read_text()
            await witness.settle()
        assert witness.connections == 1


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux")
@pytest.mark.parametrize("ending", ["room again", "killed"])
async def test_a_full_disk_sends_nothing_unsaved(tmp_path, ending):
    async with Witness("acceptor") as witness:
        settings = write_settings(tmp_path, URL, witness)
        async with Broker(settings) as broker:
            await witness.progress()
            # No file can be written, so the line that reports the failure fails too.
            before = resource.prlimit(broker.process.pid, resource.RLIMIT_FSIZE)
            resource.prlimit(broker.process.pid, resource.RLIMIT_FSIZE, (0, before[1]))
            orders = None
            while orders != witness.orders:
                orders = witness.orders
                await asyncio.sleep(0.2)
            assert witness.unanswered
            if ending == "room again":
                resource.prlimit(broker.process.pid, resource.RLIMIT_FSIZE, before)
                await eventually(lambda: witness.orders > orders)
                await witness.settle()
                assert witness.connections == 1
                return
        async with Broker(settings):
            await witness.progress()
            await witness.settle()
