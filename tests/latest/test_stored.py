"""Messages with the extension packs, read again from the store."""

import asyncio

import pytest

from fixengine.cli import main
from fixengine.models import fixlatest
from tests.faults.helpers import alive, logged_on
from tests.latest.support import LATEST, PACKS, SP2, mifid_order, mifid_text
from tests.session.support import durable, entries, hang
from tests.support import eventually, record

both = pytest.mark.parametrize("settings", [PACKS, {"version": LATEST}], ids=["packs", "latest"])


async def leave_unhandled(tmp_path, settings, logon=""):
    engine = durable(tmp_path, **settings)
    hang(engine)
    async with logged_on(engine, logon) as peer:
        await engine.sessions["peer"].send(mifid_order())
        await peer.expect("35=D")
        await peer.send(mifid_text("B1"))
        await alive(peer)
        peer.drop()


@both
@pytest.mark.parametrize("logon", ["", "1137=10"])
async def test_after_a_restart(tmp_path, settings, logon):
    await leave_unhandled(tmp_path, settings, logon)
    engine = durable(tmp_path, **settings)
    seen = record(engine, fixlatest.NewOrderSingle)
    async with logged_on(engine, "141=Y"):
        [order] = await eventually(lambda: seen)
        found = await entries(engine, where={"OrderOrigination": 5})
    assert (order.cl_ord_id, order.order_attributes[0].order_attribute_type) == ("B1", 4)
    assert [entry.direction for entry in found] == ["out", "in"]
    for entry in found:
        assert fixlatest.NewOrderSingle.from_message(entry.message).order_origination == 5


@both
async def test_a_search_of_the_bare_store(tmp_path, settings, capsys):
    await leave_unhandled(tmp_path, settings)

    async def search(*arguments):
        status = await asyncio.to_thread(main, ["store", "search", f"sqlite:{tmp_path}/a.db", *arguments])
        out, err = capsys.readouterr()
        assert "no field is named" not in err
        return status, out.count("\n")

    assert await search("--where", "OrderAttributeType=4") == (0, 2)
    # Only the session's own dictionary says that this is the name of tag 1506.
    assert (await search("--where", "SideTradeID=1"))[1] == 0


async def test_a_reader_without_the_settings_knows_the_packs(tmp_path):
    await leave_unhandled(tmp_path, PACKS)
    async with durable(tmp_path, version=SP2, target_comp_id="OTHER") as engine:
        found = await entries(engine, types=["D"])
    assert [entry.message.group("NoOrderAttributes")[0][2594] for entry in found] == ["4", "4"]


async def test_fix_latest_on_a_plain_session_is_found_by_name(tmp_path):
    engine = durable(tmp_path, version=SP2)
    seen = record(engine, "D")
    async with logged_on(engine, "1137=10") as peer:
        await peer.send(mifid_text())
        await eventually(lambda: seen)
        await engine.sessions["peer"].flush()
        [entry] = await entries(engine, where={"OrderOrigination": 5})
    assert entry.message.version == LATEST
