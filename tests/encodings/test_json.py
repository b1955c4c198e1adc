import json

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fixengine.codec import InvalidMessage, Message, bind, decode
from fixengine.dictionary import VERSIONS, bundled, load
from fixengine.encodings import from_json, to_json
from fixengine.encodings.document import MAX_SIZE
from tests.models.support import Maker, frame, order, receive


def document(**body):
    return json.dumps({"Header": {"BeginString": "FIX.4.4", "MsgType": "D"}, "Body": body, "Trailer": {}})


@pytest.mark.parametrize("version", VERSIONS)
@settings(derandomize=True, max_examples=1, deadline=None, database=None, phases=[Phase.generate])
@given(random=st.randoms(use_true_random=True))
def test_random_messages_of_every_type_survive(version, random):
    maker = Maker(random, version)
    for msg_type in bundled(version).messages:
        message = maker.message(msg_type)
        again = from_json(to_json(message))
        assert (again.version, bytes(again)) == (version, bytes(message))


def test_the_shape_of_a_document():
    assert json.loads(to_json(order(b"453=1|448=DESK|44=1.50|354=2|355=\xff\x00|9001=x|93=1|89=s|"))) == {
        "Header": {
            "BeginString": "FIX.4.4",
            "MsgType": "D",
            "SenderCompID": "FUND",
            "TargetCompID": "BROKER",
            "MsgSeqNum": "7",
            "SendingTime": "20270104-14:30:05",
        },
        "Body": {
            "ClOrdID": "A1",
            "Side": "1",
            "TransactTime": "20270104-14:30:05",
            "OrdType": "2",
            "NoPartyIDs": [{"PartyID": "DESK"}],
            "Price": "1.50",
            "EncodedText": "/wA=",
            "9001": "x",
        },
        "Trailer": {"Signature": "cw=="},
    }


def test_unknown_tags_survive_in_groups_and_when_they_repeat():
    message = order(b"453=2|448=A|9001=\xfe|448=B|9001=b|38=1|78=0|9002=a|9003=x|9002=b|9003=y|", "9000=h|")
    text = to_json(message)
    assert list(json.loads(text)["Body"])[-4:] == ["9002", "9003", "9002#2", "9003#2"]
    assert from_json(text) == message
    assert to_json(from_json(text)) == text


def test_text_that_is_not_utf_8_is_readable_exact_and_editable():
    text = to_json(order(b"58=caf\xe9|"))
    assert json.loads(text)["Body"]["Text"] == "café"
    assert from_json(text).data(58) == b"caf\xe9"
    assert from_json(text.replace("caf\\u00e9", "tea"))[58] == "tea"


def test_a_session_s_default_version_is_written_out():
    data = frame("35=D|49=A|56=B|34=2|52=20270104-14:30:05|11=A1|54=1|60=20270104-14:30:05|40=1|", "FIXT.1.1")
    again = from_json(to_json(receive(data, "FIX.4.4")))
    assert (again.version, again.header[8]) == ("FIX.4.4", "FIXT.1.1")


def test_a_session_message_and_a_message_with_no_version():
    logon = decode(frame("35=A|49=A|56=B|34=1|52=20270104-14:30:05|98=0|108=30|1137=9|", "FIXT.1.1"))
    again = from_json(to_json(logon))
    assert (again.version, bytes(again)) == (logon.version, bytes(logon))
    again = from_json(to_json(Message("D", {"ClOrdID": "A1", "Rule80A": "A"})))
    assert (again.version, again[47]) == (None, "A")


def test_a_venue_s_names(tmp_path):
    (tmp_path / "acme.toml").write_text('extends = "FIX.4.4"\n[fields]\n5001 = "DeskCode String"\n')
    dictionary = load(tmp_path / "acme.toml")
    message = Message("D", {5001: "D1"})
    bind(message, dictionary)
    assert json.loads(to_json(message))["Body"] == {"DeskCode": "D1"}
    assert from_json(to_json(message), dictionary=dictionary)[5001] == "D1"
    with pytest.raises(InvalidMessage, match="DeskCode"):
        from_json(to_json(message))


def test_other_writers_habits():
    text = document(Price="PRICE", Account=None, EncodedTextLen="4", EncodedText="abcd")
    message = from_json(text.replace('"PRICE"', "0.1000000000000000001"))
    assert (message[44], 1 in message, message.data(355)) == ("0.1000000000000000001", False, b"abcd")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_s_bytes_in_any_encoding(encoding):
    assert from_json(document(Text="X").replace('"X"', '"café"').encode(encoding))[58] == "café"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "not JSON"),
        ("[]", "Header, Body and Trailer"),
        ('{"Header": {"MsgType": "D"}, "Bodie": {}}', "nothing else"),
        ('{"Header": []}', "must each be an object"),
        ('{"Header": {}}', "MsgType"),
        ('{"Header": {"MsgType": ["D"]}}', "MsgType"),
        ('{"Header": {"MsgType": "D", "BeginString": "FIX.9"}}', "BeginString"),
        ('{"Header": {"MsgType": "D", "ApplVerID": "Z"}}', "ApplVerID"),
        ('{"Header": {"MsgType": "D", "MsgType": "8"}}', "twice"),
        (document(ClOrdID="A", **{"11": "B"}), "more than once"),
        (document(ClOrdId="A"), "not a field of FIX.4.4"),
        (document(Price=True), "Price"),
        (document(NoPartyIDs=["A"]), "NoPartyIDs"),
        (document(EncodedText="not base64!"), "EncodedText"),
        pytest.param("[" * 100_000, "too deeply", id="deep"),
        pytest.param(
            document(Text="X").replace('"X"', '[{"1":' * 40 + '"x"' + "}]" * 40), "deep", id="nested"
        ),
        pytest.param(" " * (MAX_SIZE + 1), "larger", id="large"),
    ],
)
def test_a_bad_document_is_refused_with_its_cause(text, cause):
    with pytest.raises(InvalidMessage, match=cause):
        from_json(text)


def test_other_engines_booleans_and_exponents():
    message = from_json(document(LocateReqd=False, OrderQty=1e22, Price=1.5e-7))
    assert list(message.items()) == [(114, "N"), (38, "1" + "0" * 22), (44, "0.00000015")]
    for exponent in ("999", "9" * 30):
        with pytest.raises(InvalidMessage, match="too large"):
            from_json(document(Price=1.5).replace("1.5", f"1e{exponent}"))
