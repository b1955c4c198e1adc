"""Acceptors for firms that a .cfg does not list."""

from pathlib import Path

import pytest

from fixengine import Engine
from fixengine.testing import Counterparty
from tests.settings.test_quickfix import cfg, read

pytestmark = pytest.mark.usefixtures("dictionary_in_place")

ANYONE = "AcceptorTemplate=Y SenderCompID=* SenderSubID=* TargetCompID=* TargetSubID=* TargetLocationID=* "


@pytest.mark.parametrize(
    ("lines", "sessions", "templates"),
    [
        ("AcceptorTemplate=Y TargetCompID=*", [], ["FIX.4.4:BROKER->*"]),
        (ANYONE, [], ["FIX.4.4:*/*->*/*/*"]),
        ("[DEFAULT] DynamicSessions=Y", ["FIX.4.4:BROKER->FUND"], ["FIX.4.4:BROKER->*"]),
        (
            "[DEFAULT] DynamicSessions=Y BeginString=FIX.4.2 SenderCompID=HUB",
            ["FIX.4.4:BROKER->FUND"],
            ["FIX.4.2:HUB->*"],
        ),
        (
            "AcceptorTemplate=Y TargetCompID=* BeginString=* DataDictionary=",
            [],
            [f"FIX.4.{minor}:BROKER->*" for minor in range(5)],
        ),
    ],
)
def test_templates(lines, sessions, templates):
    file = read(cfg(lines))
    assert (list(file.settings.sessions), list(file.settings.templates)) == (sessions, templates)
    assert any("admits nobody without @engine.authenticate" in note for note in file.notes)


def test_a_star_outside_a_template_is_noted():
    assert read(cfg("TargetCompID=*")).notes == [
        "TargetCompID=* is no wildcard outside a template; to admit any, set AcceptorTemplate=Y"
    ]


async def test_every_set_of_ids_gets_a_session_of_its_own():
    listed = "[SESSION] BeginString=FIX.4.4 SenderCompID=BROKER TargetCompID=FUND"
    Path("FIX44.xml").unlink()
    engine = Engine.from_file(
        cfg(f"{ANYONE}{listed} [DEFAULT] SocketAcceptPort=0 SocketAcceptHost=127.0.0.1 DataDictionary=")
    )

    @engine.authenticate
    async def anyone(session, logon):
        return True

    async with (
        engine,
        Counterparty(sender_comp_id="A", target_comp_id="ONE") as firm,
        Counterparty(sender_comp_id="A", target_comp_id="TWO") as again,
        Counterparty(sender_comp_id="A", target_comp_id="ONE") as desk,
    ):
        for peer, ids, answer in (
            (firm, "", "49=ONE|57=!"),
            (again, "", "49=TWO|57=!"),
            (desk, "50=FX|57=EU", "49=ONE|50=EU|57=FX"),
        ):
            await peer.connect(engine.sessions["FIX.4.4:BROKER->FUND"].address)
            await peer.send(f"35=A|{ids}|98=0|108=30")
            await peer.expect(f"35=A|34=1|56=A|{answer}")
        assert [name.rpartition(":")[2] for name in engine.sessions][1:] == [
            "ONE->A",
            "TWO->A",
            "ONE/EU->A/FX",
        ]
