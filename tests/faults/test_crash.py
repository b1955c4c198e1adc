"""Real processes: killed, interrupted, out of disk, and started twice."""

import asyncio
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
