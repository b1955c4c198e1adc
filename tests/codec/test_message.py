import copy
import pickle
from datetime import UTC, date, datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fixengine.codec import FieldMap, FieldMissing, InvalidMessage, bind, dictionaries_of, encode
from fixengine.dictionary import bundled, load
from tests.codec.support import HEADER, ORDER, ORDER_FIELDS, fields_of, frame

BODY = "11=K1|453=2|448=A|452=1|448=B|55=ZED|54=1|60=20270104-14:30:05|40=1|354=3|355=abc|"


@pytest.fixture(params=["received", "built"])
def order(request, codec):
    if request.param == "received":
        return codec.receive(BODY).message
    fields = {"ClOrdID": "K1", "NoPartyIDs": [{448: "A", "PartyRole": 1}, {"PartyID": "B"}], 55: "ZED", 54: 1}
    header = {"SenderCompID": "PEER", 56: "ENG", 34: 2, 52: datetime(2027, 1, 4, 14, 30, 5, 123_000, UTC)}
    return codec.Message("D", fields | {60: "20270104-14:30:05", 40: "1", 355: b"abc"}, header=header)


@settings(derandomize=True, max_examples=300, suppress_health_check=list(HealthCheck), deadline=None)
@given(text=st.from_regex(r"-?([0-9]{1,18}(\.[0-9]{0,18})?|[0-9]{0,7}\.[0-9]{1,8})", fullmatch=True))
def test_as_float_is_float_to_the_last_bit(codec, text):
    message = codec.receive(f"{BODY}44={text}|").message
    assert message.as_float("Price").hex() == float(text).hex()


def test_as_float_fails_as_float_does(order):
    assert order.group(453)[0].as_float(452) == 1.0
    with pytest.raises(FieldMissing):
        order.as_float(44)
    with pytest.raises(ValueError, match="ZED"):
        order.as_float(55)


def test_reading(order):
    assert (order[11], order["Symbol"], order[54], order[453], order[354]) == ("K1", "ZED", "1", "2", "3")
    assert (order.get(58), order.get("Text", "none"), order.data("ClOrdID")) == (None, "none", b"K1")
    assert [key in order for key in (11, "ClOrdID", 448, 49, "Nonsense")] == [True, True, False, False, False]
    assert [dict(entry.items()) for entry in order.group("NoPartyIDs")] == [{448: "A", 452: "1"}, {448: "B"}]
    assert not order.group(454)
    assert not order.hops
    assert list(order)[:3] == [11, 453, 55]
    assert (order.msg_type, order.name, order.seq_num, order.poss_dup) == ("D", "NewOrderSingle", 2, False)
    assert (order.header[49], order.header["MsgType"]) == ("PEER", "D")
    assert all(isinstance(part, FieldMap) for part in (order, order.header, order.group(453)[0]))
    assert bytes(order) == encode(order) == frame(f"35=D|{HEADER}{BODY}")


def test_an_absent_field(order):
    with pytest.raises(FieldMissing, match=r"^Price\(44\) is not in the message$") as caught:
        order["Price"]
    assert (caught.value.tag, isinstance(caught.value, KeyError)) == (44, True)
    with pytest.raises(FieldMissing, match="Nonsense"):
        order.data("Nonsense")
    with pytest.raises(FieldMissing):
        del order[44]


def test_changing(order):
    first, second = order.group(453)
    header = order.header
    order[11] = "K2"
    order["Price"] = 1.5
    order[355] = "longer"
    del order["Symbol"]
    second["PartyRole"] = 3
    del first[452]
    header[115] = "FUND"
    assert (order["ClOrdID"], order[44], order[354], order.group(453)[1][452]) == ("K2", "1.5", "6", "3")
    body = "11=K2|453=2|448=A|448=B|452=3|54=1|60=20270104-14:30:05|40=1|44=1.5|354=6|355=longer|"
    assert fields_of(bytes(order)) == f"35=D|{HEADER.replace('34=', '115=FUND|34=')}{body}"


def test_an_entry_outlives_its_message(codec):
    entry = codec.receive(BODY).message.group(453)[1]
    entry[452] = 3
    assert (entry[448], entry[452]) == ("B", "3")


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_is_equal_and_apart(order, duplicate):
    other = duplicate(order)
    assert other == order
    other.group(453)[0][448] = "Z"
    assert other != order
    assert order.group(453)[0][448] == "A"


def test_equality_is_by_content(codec, order):
    assert order == codec.receive(BODY).message
    assert order != codec.receive(BODY, header=HEADER + "115=F|").message
    assert order != "D"


def test_parts_of_one_message_build_another(codec, order):
    assert codec.Message("D", order, header=order.header) == order
    assert codec.Message("8", {453: order.group(453)}).group(453)[1][448] == "B"


def test_the_given_fields_are_copied(codec):
    fields = {11: "K1", 453: [{448: "A"}]}
    message = codec.Message("D", fields)
    fields[11] = fields[453][0][448] = "changed"
    assert (message[11], message.group(453)[0][448]) == ("K1", "A")


def test_repr_hides_secrets(codec):
    built = codec.Message("A", {"Password": "plum", 925: "plum", 96: b"plum", 553: "me"})
    received = codec.receive("98=0|108=30|553=me|554=plum|1137=9|", msg_type="A").message
    for message in (built, received):
        assert "plum" not in repr(message)
        assert "553: 'me'" in repr(message)


def test_a_version_gives_the_begin_string(codec):
    fields = ORDER_FIELDS | {21: "1"}
    assert bytes(codec.Message("D", fields, version="FIX.4.2")) == frame(
        "35=D|11=K1|21=1|55=ZED|54=1|60=20270104-14:30:05|40=1|", "FIX.4.2"
    )
    assert bytes(codec.Message("D", ORDER_FIELDS, version="FIX.5.0")) == frame(f"35=D|1128=7|{ORDER}")
    assert codec.Message("D").version is None
    with pytest.raises(InvalidMessage, match=r"FIX\.5\.0SP2"):
        codec.Message("D", version="5.0")


def test_a_venues_names(codec, tmp_path):
    path = tmp_path / "acme.toml"
    path.write_text(
        'extends = "FIX.4.4"\n[fields]\n5001 = "Day LocalMktDate"\n[messages.NewOrderSingle]\nadd = "Day"'
    )
    acme, message = load(path), codec.Message("D", ORDER_FIELDS | {"Day": date(2027, 1, 5)})
    assert message["Day"] == "20270105"
    assert codec.send(message, version="FIX.4.4", own={"FIX.4.4": acme}).endswith("|5001=20270105|")
    assert dictionaries_of(message) == (bundled("FIXT.1.1"), bundled("FIX.5.0SP2"))
    bind(message, acme)
    assert (message[5001], message.version, dictionaries_of(message)) == ("20270105", "FIX.4.4", (acme, acme))


@pytest.mark.parametrize("tag", [8, 1128])
def test_a_date_in_a_field_that_chooses_the_dictionary(codec, tag):
    with pytest.raises(InvalidMessage):
        bytes(codec.Message("D", ORDER_FIELDS, header={tag: date(2027, 1, 5)}))


def test_a_tag_in_digits_reads_as_it_is_written(codec):
    for message in (codec.Message("D", {"11": "K1"}), codec.receive().message):
        assert (message["11"], "11" in message, message.get("58")) == ("K1", True, None)


def test_appl_ver_id_alone_implies_fixt(codec):
    wire = bytes(codec.Message("D", ORDER_FIELDS, header={1128: "6"}))
    assert wire == frame(f"35=D|1128=6|{ORDER}", "FIXT.1.1")


def test_a_name_given_as_msg_type_is_explained(codec):
    with pytest.raises(InvalidMessage, match="is 'D' for a NewOrderSingle"):
        bytes(codec.Message("NewOrderSingle", ORDER_FIELDS))
