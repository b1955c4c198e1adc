"""The hub between sessions with and without the extension packs."""

from contextlib import asynccontextmanager

import pytest

from fixengine import Engine, Settings
from tests.faults.helpers import facing
from tests.latest.support import LATEST, MIFID, PACKS, SP2, mifid_text
from tests.support import order_text

PLAIN, NEWEST = {"version": SP2}, {"version": LATEST}


@asynccontextmanager
async def hub(client, venue):
    sessions = {
        "client": {"target_comp_id": "CLIENT", "routes_to": "venue", **client},
        "venue": {"target_comp_id": "VENUE", "routes_to": "client", **venue},
    }
    defaults = {"sender_comp_id": "HUB", "listen": "127.0.0.1:0"}
    async with (
        Engine(Settings(store="memory:", defaults=defaults, sessions=sessions)) as engine,
        facing(engine, "client") as near,
        facing(engine, "venue") as far,
    ):
        await near.logon()
        await far.logon()
        yield near, far


@pytest.mark.parametrize(
    ("client", "header", "venue", "stated"),
    [
        (PACKS, "", PACKS, None),
        (PACKS, "1128=10|", PACKS, "9"),
        (PACKS, "", NEWEST, None),
        (PACKS, "1128=9|", NEWEST, None),
        (PACKS, "", PLAIN, None),
        (NEWEST, "", PACKS, None),
        (NEWEST, "1128=10|", PACKS, "9"),
        (NEWEST, "", PLAIN, "10"),
    ],
)
async def test_the_body_goes_on_under_the_version_that_the_destination_knows(client, header, venue, stated):
    async with hub(client, venue) as (near, far):
        for name in ("A1", "A2"):
            await near.send(mifid_text(name, f"{header}128=VENUE"))
            order = await far.expect(f"35=D|115=CLIENT|11={name}")
            assert order.header.get(1128) == stated
            assert MIFID.replace("|", "\x01").encode() in bytes(order)
        await far.send("35=3|45=3|373=0|371=1724|58=No")
        await near.expect("35=j|379=A2|1128=!")


@pytest.mark.parametrize(("venue", "stated"), [(PACKS, "!"), (NEWEST, "9")])
async def test_a_plain_client_is_held_to_plain_sp2(venue, stated):
    async with hub(PLAIN, venue) as (near, far):
        await near.send(mifid_text("A1", "128=VENUE"), order_text("A2", "128=VENUE"))
        assert "extension_packs" in (await near.expect("35=3|371=447"))[58]
        await far.expect(f"35=D|11=A2|1128={stated}")
