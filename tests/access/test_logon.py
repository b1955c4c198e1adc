"""Nobody gets in who does not belong, and a failed attempt changes nothing."""

import asyncio

import pytest

from fixengine import Message
from fixengine.events import LogonRefused
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, facing, logged_on
from tests.support import acknowledge, eventually, make_engine, order_text, record, stamp

LOGON = "35=A|98=0|108=30"
LOGIN = {"username": "fund", "password": "plum-42"}


async def turned_away(engine, first_message):
    session = engine.sessions["peer"]
    before = session.next_in, session.next_out, session.logged_on
    async with facing(engine) as stranger:
        await stranger.connect()
        await stranger.send(first_message)
        await stranger.expect_disconnect()
    return (session.next_in, session.next_out, session.logged_on) == before


async def test_only_the_right_username_and_password_get_in():
    engine = make_engine(**LOGIN)
    async with engine, facing(engine) as peer:
        for wrong in ("", "553=fund", "553=fund|554=plum-4", "553=fun|554=plum-42", "553=fund|554=prün"):
            assert await turned_away(engine, f"{LOGON}|141=Y|{wrong}")
        assert 554 not in await peer.logon("553=fund|554=plum-42")


async def test_before_fix_43_the_password_is_raw_data():
    engine = make_engine(version="FIX.4.2", password="plum-42")
    async with engine, facing(engine) as peer:
        assert await turned_away(engine, f"{LOGON}|95=4|96=pear")
        assert (await peer.logon("95=7|96=plum-42")).seq_num == 1


async def test_an_initiator_presents_its_credentials():
    async with Counterparty() as peer, make_engine(connect=await peer.listen(), **LOGIN):
        await peer.accept()
        await peer.expect("35=A|553=fund|554=plum-42")


@pytest.mark.parametrize("verdict", [False, None, "yes", KeyError("no such user")])
async def test_only_true_from_authenticate_admits(verdict):
    engine = make_engine()
    refusals = record(engine, LogonRefused)

    @engine.authenticate
    async def check(session, logon):
        if logon.get(553) == "fund":
            return True
        if isinstance(verdict, Exception):
            raise verdict
        return verdict

    async with engine, facing(engine) as peer:
        assert await turned_away(engine, f"{LOGON}|141=Y")
        await peer.logon("553=fund")
        await eventually(lambda: refusals)


async def test_an_authenticate_hook_that_hangs_holds_up_only_its_own_caller():
    engine = make_engine(logon_timeout=600)
    asked = asyncio.Event()

    @engine.authenticate
    async def check(session, logon):
        if 553 not in logon:
            asked.set()
            await asyncio.Event().wait()
        return True

    async with engine, facing(engine) as stuck, facing(engine) as peer:
        await stuck.connect()
        await stuck.send(LOGON)
        await asked.wait()
        await peer.logon("553=fund")
        await alive(peer)


async def test_of_two_logons_at_once_one_wins():
    engine = make_engine()
    both = asyncio.Barrier(2)

    @engine.authenticate
    async def check(session, logon):
        await both.wait()
        return True

    async with engine, facing(engine) as one, facing(engine) as two:
        results = await asyncio.gather(one.logon(), two.logon(), return_exceptions=True)
        assert {type(result) for result in results} == {Message, AssertionError}
        assert engine.sessions["peer"].next_out == 2


async def test_allowed_networks():
    engine = make_engine(allowed_networks=["192.0.2.0/24", "2001:db8::/32"])
    async with engine:
        assert await turned_away(engine, LOGON)
    async with logged_on(make_engine(allowed_networks=["192.0.2.0/24", "127.0.0.0/8"])) as peer:
        await alive(peer)


async def test_no_failed_or_duplicate_logon_disturbs_the_live_session():
    engine = make_engine(**LOGIN)
    orders, good = acknowledge(engine), f"{LOGON}|553=fund|554=plum-42"
    async with logged_on(engine, "553=fund|554=plum-42") as peer:
        for attempt in (f"{good}|34=2", f"{good}|141=Y", f"{LOGON}|141=Y", order_text(header="34=2")):
            assert await turned_away(engine, attempt)
        await peer.send(order_text("A1"))
        await peer.expect("35=8|34=2|11=A1")
    assert len(orders) == 1


async def test_a_stale_unknown_or_missing_logon_meets_silence():
    engine = make_engine()
    orders = acknowledge(engine)
    async with engine:
        for attempt in (
            f"{LOGON}|52={stamp(-600)}",
            f"{LOGON}|49=NOBODY",
            f"{LOGON}|8=FIX.4.2",
            order_text(),
        ):
            assert await turned_away(engine, attempt)
    assert not orders
