import asyncio
import runpy
import signal

import pytest

from fixengine.events import LogonRefused
from tests.examples.copies import copy_pair
from tests.gateway.processes import ROOT
from tests.support import eventually, record


async def test_the_initiator_gets_a_fill_from_the_acceptor_twice_over(programs):
    copy_pair(programs)
    acceptor = programs.python("acceptor.py")
    await acceptor.says("listening")
    for _ in range(2):
        initiator = programs.python("initiator.py")
        assert await initiator.ends() == 0, initiator.output
        assert "FILLED: 100 SAP at 231.50" in initiator.output
    acceptor.signal(signal.SIGINT)
    assert await acceptor.ends() == 0
    assert acceptor.output.count("client: BUY 100 SAP at 231.50") == 2


async def test_the_signed_logon_example_runs(programs):
    example = programs.python(ROOT / "examples/signed_logon.py")
    assert await example.ends() == 0, example.output
    assert "accepted the signed Logon" in example.output


@pytest.mark.parametrize(("api_key", "secret"), [("key-1", b"wrong"), ("key-2", b"right")])
async def test_the_examples_venue_refuses_a_wrong_signature(api_key, secret):
    example = runpy.run_path(ROOT / "examples/signed_logon.py")
    venue = example["make_venue"]({"key-1": b"right"})
    refusals = record(venue, LogonRefused)
    async with venue:
        session = venue.sessions["client"]
        async with example["make_client"](str(session.address), api_key, secret):
            await eventually(lambda: refusals)
        assert session.next_in == 1


async def test_each_logon_is_signed_anew():
    example = runpy.run_path(ROOT / "examples/signed_logon.py")
    async with example["make_venue"]({"key-1": b"right"}) as venue, asyncio.timeout(30):
        address = str(venue.sessions["client"].address)
        async with example["make_client"](address, "key-1", b"right") as client:
            session = client.sessions["venue"]
            await session.wait_logged_on()
            await session.logout()
            await session.logon()
            await session.wait_logged_on()
            assert session.next_out == 4
