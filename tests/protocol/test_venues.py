"""What real counterparties send and ask for. Each needs only settings."""

import pytest

from fixengine import Message
from fixengine.dictionary import bundled, load
from fixengine.dictionary.writer import dumps
from fixengine.events import LoggedOn, RejectSent
from tests.protocol.rig import framed, wire
from tests.support import order, order_text, stamp

UNKNOWN = ("unknown_tags", "unknown_user_tags", "unknown_enum_values")
QUIRKS = {
    "unknown_tags": "1057=Y",
    "unknown_tags, in a group": "453=2|448=A|2376=5|452=1|448=B",
    "unknown_user_tags": "24001=q|100010=label",
    "unknown_user_tags, in a group": "453=2|448=A|6001=x|452=1|448=B",
    "unknown_enum_values": "59=z",
    "any_group_order": "453=1|448=DESK|452=1|447=D",
    "any_group_delimiter": "711=2|309=901|305=8|309=902|305=8",
    "data_without_length": "355=abc",
    "empty_values": "58=",
}


@pytest.mark.parametrize("quirk", QUIRKS)
async def test_a_quirk_is_rejected_unless_allowed_and_then_sent_on_unchanged(meet, quirk):
    fields = QUIRKS[quirk]
    switch = quirk.partition(",")[0]
    # The switches for unknown tags and values are independent of each other.
    strict = await meet(allow={name: name != switch for name in UNKNOWN} if switch in UNKNOWN else {})
    await strict.peer.send(f"{order_text()}|{fields}")
    await strict.peer.expect("35=3|45=2|371=*")
    assert (await strict.event(RejectSent)).message[11] == "A1"

    lenient = await meet(allow={switch: True})
    message = await lenient.deliver(f"{order_text()}|{fields}")
    assert readable(message)[-fields.count("=") :] == fields.split("|")
    await lenient.session.send(message)
    assert f"|{fields}|10=" in wire(await lenient.peer.expect("35=D"))


def readable(fields):
    found = []
    for tag, text in fields.items():
        found += [f"{tag}={text}", *(field for entry in fields.group(tag) for field in readable(entry))]
    return found


@pytest.mark.parametrize("allowed", [False, True])
async def test_header_fields_after_the_body(meet, allowed):
    rig = await meet(allow={"header_after_body": allowed})
    if allowed:
        assert (await rig.deliver(order_text() + "|50=DESK")).header[50] == "DESK"
    else:
        await rig.peer.send(order_text() + "|50=DESK")
        await rig.peer.expect("35=3|371=50|373=14")


@pytest.mark.parametrize("allowed", [False, True])
async def test_poss_dup_with_no_orig_sending_time(meet, allowed):
    rig = await meet(allow={"poss_dup_without_orig_sending_time": allowed})
    if allowed:
        assert (await rig.deliver(order_text(header="43=Y"))).poss_dup
    else:
        await rig.peer.send(order_text(header="43=Y"))
        await rig.peer.expect("35=3|371=122|373=1")


async def test_raw_data_without_its_length_and_custom_tags_in_a_logon(start):
    rig = await start(
        allow={"data_without_length": True, "unknown_user_tags": True}, logon_fields={9001: "Y"}
    )
    assert (await rig.logon("96=nonce.sig|100001=x"))[9001] == "Y"
    assert dict((await rig.event(LoggedOn)).logon.items()) == {
        98: "0",
        108: "30",
        96: "nonce.sig",
        100001: "x",
    }


async def test_a_custom_header_tag(start, tmp_path):
    path = tmp_path / "venue.toml"
    path.write_text('extends = "FIX.4.4"\nfields.8013 = "GatewayID String"\nheader.add = "GatewayID"')
    rig = await start(dictionary=path, header_fields={"GatewayID": "G1"})
    assert "|8013=G1|98=0|" in wire(await rig.logon())
    assert (await rig.deliver(order_text(header="8013=G2"))).header["GatewayID"] == "G2"


async def test_a_fixed_order_of_body_fields(meet, tmp_path):
    path = tmp_path / "venue.toml"
    path.write_text('extends = "FIX.4.4"\nmessages.NewOrderSingle.order = "OrdType Side Symbol ClOrdID"')
    rig = await meet(dictionary=path)
    await rig.session.send(order())
    assert "|40=1|54=1|55=ZED|11=A1|" in wire(await rig.peer.expect("35=D"))


async def test_zero_padded_length_and_number(meet):
    rig = await meet()
    await rig.peer.send_raw(framed(f"35=1|34=000002|49=PEER|56=ENGINE|52={stamp()}|112=padded|", b"%06d"))
    await rig.peer.expect("35=0|112=padded")


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.4"])
async def test_789_on_a_logout_reaches_the_application(meet, version):
    rig = await meet(version=version)
    await rig.peer.send("35=5|789=88")
    await rig.peer.expect("35=5")
    assert (await rig.ended()).logout[789] == "88"


@pytest.mark.parametrize("defined_by", ["the standard", "the venue", "a file that lacks it"])
async def test_xml_data_is_received_under_msg_type_n_on_fix_42(meet, tmp_path, defined_by):
    path = tmp_path / "venue.toml"
    if defined_by == "the venue":
        path.write_text('extends = "FIX.4.2"\nmessages.n = "XMLnonFIX:"')
    elif defined_by == "a file that lacks it":
        path.write_text(dumps(bundled("FIX.4.2")).replace("n = 'XMLnonFIX:'", ""))
        assert "n" not in load(path).messages
    rig = await meet(version="FIX.4.2", **({"dictionary": path} if path.exists() else {}))
    message = await rig.deliver("35=n|212=4|213=<a/>")
    assert (message.name, message.header.data(213)) == ("XMLnonFIX", b"<a/>")


async def test_a_replay_leaves_a_venues_own_data_field_whole(meet, tmp_path):
    path = tmp_path / "venue.toml"
    path.write_text(
        'extends = "FIX.4.4"\nfields.6001 = "NoteLen Length"\nfields.6002 = "Note data"\n'
        'messages.NewOrderSingle.add = "NoteLen Note"'
    )
    rig = await meet(dictionary=path)
    message = order()
    message[6002] = note = b"a\x0143=N\x01122=b"
    await rig.session.send(message)
    await rig.peer.expect("35=D")
    await rig.peer.send("35=2|7=2|16=2")
    assert b"\x016001=12\x016002=%b\x01" % note in bytes(await rig.peer.expect("35=D|43=Y"))


@pytest.mark.parametrize("version", ["FIX.4.2", "FIX.4.4"])
async def test_drop_copies_in_xml_data_are_replayed_like_any_message(meet, version):
    rig = await meet(version=version)
    inner = b"<RTRF>8=FIX.4.2\x0135=0\x0143=N\x0152=x\x0110=001\x01</RTRF>"
    await rig.session.send(Message("n", header={213: inner}))
    await rig.peer.expect("35=n")
    await rig.peer.send("35=2|7=2|16=2")
    assert (await rig.peer.expect("35=n|43=Y")).header.data(213) == inner
