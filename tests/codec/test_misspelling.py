"""A name that no dictionary has gets a suggestion."""

import pickle

import pytest

from fixengine import FieldMissing, InvalidMessage, Message, from_json, to_json
from fixengine._spelling import one_slip_from
from fixengine.codec import misspelling
from tests.codec.support import ORDER, ORDER_FIELDS

BODY = ORDER + "453=1|448=A|"
READS = [
    lambda part, name: part[name],
    lambda part, name: part.data(name),
    lambda part, name: part.as_float(name),
    lambda part, name: part.__delitem__(name),
]


@pytest.fixture(autouse=True)
def _nothing_warned_of():
    misspelling._warned.cache_clear()


@pytest.mark.parametrize("read", READS)
def test_a_read_names_the_nearest(codec, read, logs):
    order = codec.receive(BODY).message
    for part, name, meant in (
        (order, "ClOrdId", "ClOrdID"),
        (order.header, "sendercompid", "SenderCompID"),
        (order.group(453)[0], "PartyId", "PartyID"),
        (codec.Message("D", ORDER_FIELDS), "Pirce", "Price"),
    ):
        with pytest.raises(FieldMissing) as caught:
            read(part, name)
        text = f"Field {name!r} is not in the message: no dictionary has that name; did you mean {meant}?"
        for error in (caught.value, pickle.loads(pickle.dumps(caught.value))):
            assert (error.tag, str(error)) == (None, text)
    assert not logs


@pytest.mark.parametrize(
    ("msg_type", "name", "ending"),
    [
        ("S", "BidP", "; did you mean BidPx?"),
        ("k", "BidPD", "; did you mean BidID?"),
        ("S", "BidPD", "; did you mean BidPx?"),
        ("D", "cl_ord_id", "; did you mean ClOrdID?"),
        ("D", "OrderQuantity", "; did you mean OrderQty?"),
        ("D", "OrderOrigination", " without the setting extension_packs"),
        ("D", "Zzzzqq", ""),
        ("?", "x" * 100_000, ""),
    ],
    ids=lambda value: value[:20],
)
def test_the_choice(codec, msg_type, name, ending):
    with pytest.raises(FieldMissing) as caught:
        codec.receive("", msg_type=msg_type).message[name]
    assert str(caught.value).endswith(f"no dictionary has that name{ending}")


@pytest.mark.parametrize(
    ("ask", "answer", "meant"),
    [
        (lambda order: order.get("Pirce"), None, "Price"),
        (lambda order: "Pirce" in order, False, "Price"),
        (lambda order: order.group("NoPartyIds"), (), "NoPartyIDs"),
        (lambda order: order.header.get("OnBehalfOfCompId", 5), 5, "OnBehalfOfCompID"),
        (lambda order: order.group(453)[0].get("PartyRol"), None, "PartyRole"),
    ],
)
def test_a_lenient_read_warns_once_for_each_dictionary(codec, logs, ask, answer, meant):
    for version in ("FIX.4.4", "FIX.4.4", "FIX.5.0SP2"):
        assert ask(codec.receive(BODY, version=version).message) == answer
    said = [(line["log_level"], line["event"], line["reason"]) for line in logs]
    assert (
        said == [("warning", "unknown field name", f"no dictionary has that name; did you mean {meant}?")] * 2
    )


def test_no_warning_for_what_may_be_meant(codec, logs):
    order = codec.receive(version="FIX.4.2").message
    for name in ("Price", "Price2", "PartyID", "OrderOrigination", "AlgoPrice", "VenueOrderID", "9999", 9999):
        assert order.get(name) is None
    assert codec.Message("D").get("Pirce") is None
    assert not logs


def test_a_name_is_searched_for_once_and_the_memory_is_bounded(codec, logs, monkeypatch):
    order = codec.receive(version="FIX.4.0").message
    for _ in range(2):
        order.get("Elsewhere")
        with pytest.raises(FieldMissing):
            order["Elsewhere"]
        monkeypatch.setattr(misspelling, "one_slip_from", None)
    monkeypatch.undo()
    monkeypatch.setattr(misspelling, "_MAX_NAMES", 3)
    for letter in "abcdef":
        order.get(f"Price{letter}")
    assert len(logs) == 3
    assert misspelling._advice.cache_info().maxsize and misspelling._is_typo.cache_info().maxsize


def test_writing(codec):
    for fields in ({"ClOrdId": "A"}, {"NoPartyIDs": [{"ClOrdId": "A"}]}):
        message = codec.Message("D", ORDER_FIELDS | fields)
        for write in (codec.send, bytes):
            with pytest.raises(
                InvalidMessage, match=r"^'ClOrdId' is not a field .*; did you mean ClOrdID\?$"
            ):
                write(message)


def test_json():
    with pytest.raises(InvalidMessage, match=r"did you mean ClOrdID\?"):
        to_json(Message("D", {"ClOrdId": "A"}))
    with pytest.raises(InvalidMessage, match=r"did you mean ClOrdID\?"):
        from_json('{"Header": {"MsgType": "D"}, "Body": {"ClOrdId": "A"}}')


def test_what_counts_as_one_slip():
    assert all(
        one_slip_from(word, ["Price"]) for word in ("PRICE", "rice", "Prices", "Prize", "rPice", "Priec")
    )
    assert not any(one_slip_from(word, ["Price"]) for word in ("", "Pri", "Prizes", "Pcire", "MyPrice"))
