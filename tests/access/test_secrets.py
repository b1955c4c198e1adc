"""Secrets reach no log, event, Logout, Reject or store."""

import pytest

from fixengine.events import Disconnected, LogonRefused
from fixengine.testing import Counterparty
from tests.faults.helpers import alive, facing, hang_up
from tests.support import eventually, make_engine, order_text, record

SECRETS = ("plum-42", "pear-43", "sig-9", "acct-77")
LOGON = "35=A|98=0|108=30|553=fund|554=plum-42|95=5|96=sig-9"


@pytest.fixture
def engine_with(tmp_path, logs):
    """Makes engines that keep files, and afterwards searches all that they wrote or said."""
    heard = []

    def make(**settings):
        engine = make_engine(f"sqlite:{tmp_path}/a.db", {"message_log": tmp_path}, mask_tags=[1], **settings)
        heard.extend((record(engine, Disconnected), record(engine, LogonRefused), engine.settings))
        return engine

    yield make
    files = [path.read_text("latin-1") for path in tmp_path.iterdir()]
    assert logs and files
    for text in (repr(logs), repr(heard), *files):
        assert not [secret for secret in SECRETS if secret in text], text[:3000]


async def test_refused_logons(engine_with):
    engine = engine_with(password="pear-43")
    async with engine, facing(engine) as peer:
        frames = [peer.frame(text) for text in (f"{LOGON}|49=NOBODY", LOGON, f"{LOGON}|554=plum-42")]
        for frame in (*frames, frames[1].replace(b"fund", b"fond"), frames[1].replace(b"\x01", b"|")):
            await peer.connect()
            await peer.send_raw(frame)
            await peer.expect_disconnect()


@pytest.mark.parametrize("fault", ["1=acct-77", "925=pear-43|925=pear-43", "95=3|96=sig-9", "x554=pear-43"])
async def test_invalid_logons(engine_with, fault):
    engine = engine_with()
    async with engine, facing(engine) as peer:
        await peer.connect()
        await peer.send(f"35=A|98=0|108=30|{fault}")
        with pytest.raises(AssertionError, match="closed"):
            assert not [secret for secret in SECRETS if secret in (await peer.expect("35=5"))[58]]
            await peer.expect()


async def test_our_own_logon(engine_with):
    async with Counterparty() as peer:
        engine = engine_with(connect=await peer.listen(), username="fund", password="plum-42")

        @engine.prepare_logon
        async def sign(session, logon):
            logon[96] = "sig-9"

        async with engine:
            logon = await peer.logon()
            assert (logon[554], logon[96]) == ("plum-42", "sig-9")
            await hang_up(engine, peer)


async def test_hooks_and_handlers_that_fail(engine_with, logs):
    engine = engine_with()

    @engine.authenticate
    async def check(session, logon):
        if logon[553] == "fund":
            raise ValueError(logon)
        return True

    @engine.on("BE")
    @engine.on("D")
    async def handler(session, message):
        raise ValueError(message, bytes(message))

    async with engine, facing(engine) as peer:
        await peer.connect()
        await peer.send(f"{LOGON}|34=1")
        await peer.expect_disconnect()
        await peer.logon("553=other|554=plum-42")
        await peer.send("35=BE|923=1|924=3|553=fund|554=plum-42|925=pear-43", order_text() + "|1=acct-77")
        await peer.expect("35=j")
        await peer.expect("35=j")
    assert len([entry for entry in logs if "exception" in entry]) == 3


async def test_rejects_of_a_masked_field(engine_with, logs):
    engine = engine_with()
    async with engine, facing(engine) as peer:
        await peer.logon()
        await peer.send(order_text() + "|1=acct-77|1=acct-77", "35=BE|923=1|924=3|553=fund|95=2|96=sig-9")
        await peer.expect("35=3")
        await peer.expect("35=3")
        await alive(peer)
        await eventually(lambda: [entry for entry in logs if entry["event"] == "reject sent"])
