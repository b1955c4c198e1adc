"""Plain FIX 5.0 SP2 refuses what it always did, and says when the extension packs would help."""

import pytest

from fixengine import InvalidMessage, Message
from fixengine.events import RejectSent
from tests.faults.helpers import logged_on
from tests.latest.support import SP2, engine_with_packs, mifid_order
from tests.support import acknowledge, eventually, make_engine, order, order_text, record

CURED = [
    ("1724=5", 0, 1724),
    ("2593=1|2594=4", 0, 2593),
    ("453=1|448=7|447=P|452=12", 5, 447),
    ("453=1|448=7|447=D|452=12|2376=24", 0, 2376),
    ("18=1 y", 5, 18),
    ("1300=XETR", 2, 1300),
]
NOT_CURED = [("4999=1", 0, 4999), ("59=Z", 5, 59), ("38=x", 13, 38), ("2711=1", 0, 2711), ("17=E", 2, 17)]


async def answer(engine, text):
    acknowledge(engine)
    async with logged_on(engine) as peer:
        await peer.send(text)
        return await peer.expect()


@pytest.mark.parametrize(("fields", "reason", "tag"), CURED)
async def test_a_reject_names_the_setting_that_cures_it(fields, reason, tag):
    engine = make_engine(version=SP2)
    events = record(engine, RejectSent)
    reject = await answer(engine, f"{order_text()}|{fields}")
    assert (reject.msg_type, reject[373], reject[371]) == ("3", str(reason), str(tag))
    assert "extension_packs" in reject[58]
    assert "extension_packs" in (await eventually(lambda: events))[0].reject[58]
    assert (await answer(engine_with_packs(), f"{order_text()}|{fields}")).msg_type == "8"


@pytest.mark.parametrize("extension_packs", [False, True])
@pytest.mark.parametrize(("fields", "reason", "tag"), NOT_CURED)
async def test_other_rejects_do_not(fields, reason, tag, extension_packs):
    reject = await answer(
        make_engine(version=SP2, extension_packs=extension_packs), f"{order_text()}|{fields}"
    )
    assert (reject.msg_type, reject[371]) == ("3", str(tag))
    assert extension_packs or reject[373] == str(reason)
    assert "extension_packs" not in reject[58]


@pytest.mark.parametrize(("msg_type", "named"), [("CL", True), ("ZZ", False)])
async def test_a_message_type(msg_type, named):
    reject = await answer(make_engine(version=SP2), f"35={msg_type}|1666=R1")
    assert (reject[373], "extension_packs" in reject[58]) == ("11", named)


@pytest.mark.parametrize("version", ["FIX.4.4", "FIX.5.0SP1"])
async def test_earlier_versions_have_no_packs(version):
    reject = await answer(make_engine(version=version), f"{order_text()}|1724=5")
    assert reject[58] == f"Tag 1724 is not defined in {version}"


@pytest.mark.parametrize(
    ("fields", "named"), [("1724=5", True), ("59=A", True), ("54=H", False), ("54=5", False), ("1=X", False)]
)
async def test_what_a_venue_has_ruled_out_is_not_blamed_on_the_packs(tmp_path, fields, named):
    path = tmp_path / "venue.toml"
    path.write_text(f'extends = "{SP2}"\n[fields]\nSide = "only:1,2"\n[messages.D]\nremove = "Account"')
    text = order_text().replace("54=1", fields) if fields.startswith("54") else f"{order_text()}|{fields}"
    reject = await answer(make_engine(version=SP2, dictionary=path), text)
    assert (reject.msg_type, "extension_packs" in reject[58]) == ("3", named)


def with_field(key, value):
    message = order()
    message[key] = value
    return message


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (mifid_order(), 0),
        (with_field("OrderOrigination", 5), 0),
        (with_field(1724, 5), 0),
        (with_field("Side", "H"), 5),
        (Message("CL", {1666: "R1"}), 11),
    ],
)
async def test_sending(message, reason):
    engine = make_engine(version=SP2)
    async with logged_on(engine):
        with pytest.raises(InvalidMessage, match="without the setting extension_packs") as caught:
            await engine.sessions["peer"].send(message)
    assert caught.value.reason == reason
    engine = engine_with_packs()
    async with logged_on(engine) as peer:
        await engine.sessions["peer"].send(message)
        await peer.expect(f"35={message.msg_type}|1128=!")


async def test_the_party_lists_of_sp2_are_as_they_were():
    request = "35=CF|1505=R1|1506=1|1507=0"
    engine = make_engine(version=SP2)
    seen = record(engine, "CF")
    async with logged_on(engine) as peer:
        await peer.send(request)
        await eventually(lambda: seen)
    assert seen[0].group("NoPartyListResponseTypes")[0]["PartyListResponseType"] == "0"
    assert seen[0].get("SideTradeID") is None
    assert (await answer(engine_with_packs(), request))[371] == "1506"
