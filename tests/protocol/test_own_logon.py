"""What `prepare_logon` sees, and how leniency and a venue's dictionary bear on session messages."""

import pytest
from structlog.testing import capture_logs

from fixengine import Message, SettingsError
from tests.protocol.rig import as_initiator, wire
from tests.support import make_engine, order, order_text

VENUE = """
extends = "{version}"
fields.8013 = "GatewayID String"
fields.8014 = "RecvWindow int"
fields.9001 = "CancelOnDisconnect Boolean"
header.add = "GatewayID RecvWindow"
"""


def dictionary(tmp_path, text):
    (path := tmp_path / "venue.toml").write_text(text)
    return path


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.5.0SP2"])
async def test_the_hook_sees_every_field_in_the_part_where_it_goes_out(start, tmp_path, version):
    rig = await start(
        version=version,
        dictionary=dictionary(tmp_path, VENUE.format(version=version)),
        last_msg_seq_num_processed=True,
        announce_max_message_size=True,
        header_fields={"GatewayID": "G1", "SenderSubID": "DESK"},
        logon_fields={"RecvWindow": "5000", "CancelOnDisconnect": True, "RawData": "Größe"},
    )
    seen = []

    @rig.engine.prepare_logon
    async def look(session, logon):
        seen.extend([dict(logon.header.items()), dict(logon.items()), logon["CancelOnDisconnect"]])

    fields = dict(field.split("=") for field in bytes(await rig.logon()).decode().split("\x01")[:-2])
    header, body, by_name = seen
    assert header | body == {int(tag): value for tag, value in fields.items() if tag != "9"}
    assert {369, 8013, 8014, 50} <= header.keys() and (body[95], by_name) == ("7", "Y")


@as_initiator
async def test_the_369_that_the_hook_saw_goes_out_though_the_number_moves_meanwhile(start):
    rig = await start(last_msg_seq_num_processed=True)

    @rig.engine.prepare_logon
    async def sign(session, logon):
        logon[58] = f"signed {logon.header[369]}"
        session._endpoint.latest.ledger.expect(7)

    await rig.connect()
    await rig.peer.expect("35=A|369=0|58=signed 0")


@as_initiator
@pytest.mark.parametrize("allow", [{}, {"unvalidated": True}, {"data_without_length": True}])
async def test_data_goes_out_with_its_length_whatever_is_allowed(start, allow):
    rig = await start(version="FIX.4.2", password="secret", allow=allow)
    assert "|95=6|96=secret|" in wire(await rig.logon())
    await rig.session.send(Message("D", {**dict(order().items()), 355: "abc", 100: "X"}))
    assert "|354=3|355=abc|" in wire(await rig.peer.expect("35=D"))
    await rig.drop()

    @rig.engine.prepare_logon
    async def sign(session, logon):
        logon[96] += ".signed"

    assert "|95=13|96=secret.signed|" in wire(await rig.logon())


@as_initiator
@pytest.mark.parametrize("part", ["body", "header", "neither"])
async def test_a_header_field_among_the_logon_fields_is_in_both_parts_for_the_hook(start, part):
    rig = await start(logon_fields={57: "TRADE", 1402: "abc"})

    @rig.engine.prepare_logon
    async def change(session, logon):
        assert logon[57] == logon.header[57] == "TRADE" and 1401 in list(logon)
        if part != "neither":
            (logon if part == "body" else logon.header)[57] = "QUOTE"

    logon = wire(await rig.logon())
    assert logon.count("|57=") == 1 and f"|57={'TRADE' if part == 'neither' else 'QUOTE'}|" in logon


def test_a_logon_field_that_no_dictionary_names_is_refused_at_the_start():
    with pytest.raises(SettingsError, match=r"logon_fields\.CancelOnDisconect: is not a field"):
        make_engine(logon_fields={"CancelOnDisconect": "Y"})


@as_initiator
async def test_the_heartbeat_is_the_one_that_our_logon_states(start):
    rig = await start(heartbeat=600, logon_fields={"HeartBtInt": 1})
    await rig.logon()
    await rig.peer.expect("35=0")


@pytest.mark.parametrize("by", ["leniency", "dictionary"])
async def test_session_messages_may_lack_what_the_venue_is_allowed_to_omit(start, tmp_path, by):
    optional = """
        extends = "FIX.5.0SP2"
        messages.Logon.optional = "EncryptMethod HeartBtInt DefaultApplVerID"
        messages.ResendRequest.optional = "EndSeqNo"
    """
    keys = (
        {"allow": {"unvalidated": True}}
        if by == "leniency"
        else {"dictionary": dictionary(tmp_path, optional)}
    )
    rig = await start(version="FIX.5.0SP2", heartbeat=45, **keys)
    assert (await rig.logon("98=!|108=!|1137=!"))[108] == "45"
    assert (await rig.deliver(order_text())).version == "FIX.5.0SP2"
    await rig.peer.send("35=2|7=1")
    await rig.peer.expect("35=4|34=1|36=3")


async def test_an_unknown_default_version_is_an_unknown_enum_value(start):
    rig = await start(version="FIX.5.0SP2", allow={"unknown_enum_values": True})
    await rig.logon("1137=99")
    assert (await rig.deliver(order_text())).version == "FIX.5.0SP2"


async def test_a_field_that_the_dictionary_requires_and_our_logon_lacks_is_logged(start, tmp_path):
    rig = await start(
        dictionary=dictionary(
            tmp_path,
            'extends = "FIX.4.4"\nmessages.Logon.required = "Username"\nmessages.Logout.required = "Text"',
        )
    )
    with capture_logs() as logs:
        await rig.logon("553=me")
    assert [line["reason"] for line in logs if "reason" in line] == [
        "Text(58) in Logout, Username(553) in Logon"
    ]


async def test_before_fixt_a_venues_header_may_have_1128_for_its_own_purpose(meet, tmp_path):
    text = 'extends = "FIX.4.4"\nfields.1128 = "ApplVerID String"\nheader.add = "ApplVerID"'
    rig = await meet(dictionary=dictionary(tmp_path, text))
    message = await rig.deliver(order_text(header="1128=9"))
    assert (message.version, message.header[1128]) == ("FIX.4.4", "9")
    message[58] = "changed"
    assert b"\x011128=9\x01" in bytes(message)
    await rig.session.send(message)
    await rig.session.send(order(header={1128: "2.1"}))
    await rig.peer.expect("35=D|1128=9")
    await rig.peer.expect("35=D|1128=2.1")
    fixt = await meet(version="FIX.5.0SP2")
    await fixt.session.send(message)
    await fixt.peer.expect("35=D|1128=6")
