import copy
import importlib
import pickle
from datetime import UTC, datetime, time
from decimal import Decimal

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fixengine.codec import Encoder, InvalidMessage, Message, decode
from fixengine.dictionary import VERSIONS, Catalog
from fixengine.models import Entry, fix44, fix50sp2
from fixengine.models.fix44 import NewOrderSingle, PartiesEntry
from fixengine.models.generate import module_name
from tests.models.support import LENIENT, Maker, application_types, frame, order, receive

PARTIES = "453=2|448=DESK|9001=in|452=1|448=BANK|9001=side|452=3|"


def rebuilt(model):
    """An equal model that has never seen a message."""
    values = {name: getattr(model, name) for name in model.model_fields_set}
    for name, value in values.items():
        if isinstance(value, Entry):
            values[name] = rebuilt(value)
        elif isinstance(value, list):
            values[name] = [rebuilt(each) if isinstance(each, Entry) else each for each in value]
    return type(model)(**values)


@pytest.mark.parametrize("version", VERSIONS)
@settings(derandomize=True, max_examples=1, deadline=None, database=None, phases=[Phase.generate])
@given(random=st.randoms(use_true_random=True))
def test_random_messages_of_every_type_survive(version, random):
    module = importlib.import_module(f"fixengine.models.{module_name(version)}")
    maker = Maker(random, version)
    for msg_type in application_types(version):
        message = maker.message(msg_type)
        cls = getattr(module, message.name)
        model = cls.from_message(message)
        assert (cls.__msg_type__, cls.__fix_version__, model.unknown) == (msg_type, version, {})
        assert bytes(model.to_message()) == bytes(message)
        # With no received bytes to fall back on, the attributes alone must hold the whole message.
        written = rebuilt(model).to_message()
        assert cls.from_message(written) == model
        assert set(decode(bytes(written))) == set(message)


def test_unknown_tags_keep_their_place_in_header_body_and_groups():
    message = order(PARTIES + "38=5|9002=2|9003=a|9004=x|9003=b|9004=y|", header="9000=head|")
    model = NewOrderSingle.from_message(message)
    assert model.header.unknown == {9000: "head"}
    assert [entry.unknown for entry in model.party_ids] == [{9001: "in"}, {9001: "side"}]
    assert model.unknown == {9002: "2", 9003: "a", 9004: "x", "9003#2": "b", "9004#2": "y"}
    model.order_qty = Decimal(6)
    written = bytes(model.to_message()).replace(b"\x01", b"|").decode()
    assert PARTIES in written
    assert "38=6|9002=2|9003=a|9004=x|9003=b|9004=y|" in written
    assert "9000=head|" in written


def test_a_built_model_sends_its_unknown_tags_in_order():
    model = rebuilt(NewOrderSingle.from_message(order(PARTIES + "38=5|9003=a|9004=x|9003=b|")))
    encoder = Encoder(Catalog("FIX.4.4"), "FIX.4.4", {49: "A", 56: "B"}, LENIENT)
    sent = encoder.seal(encoder.draft(model.to_message()), 1, 0)
    assert b"9003=a\x019004=x\x019003=b\x01" in sent
    assert [entry[9001] for entry in receive(sent).group(453)] == ["in", "side"]


def test_unknown_tags_can_be_changed_but_cannot_shadow_an_attribute():
    model = NewOrderSingle.from_message(order(b"9001=a|9002=\xff|9003=c|"))
    assert model.unknown[9002] == b"\xff"
    del model.unknown[9001]
    model.unknown[9003] = "d"
    message = model.to_message()
    assert (9001 in message, message.data(9002), message[9003]) == (False, b"\xff", "d")
    model.unknown[11] = "other"
    with pytest.raises(InvalidMessage, match="cl_ord_id"):
        model.to_message()


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_unchanged_values_keep_their_bytes_when_others_change(clone):
    source = order(b"38=0010.50|126=20270104-14:30:05.123456789|58=caf\xe9|78=0|")
    model = clone(NewOrderSingle.from_message(source))
    assert model.expire_time == datetime(2027, 1, 4, 14, 30, 5, 123456, UTC)
    model.cl_ord_id = "A2"
    message = decode(bytes(model.to_message()))
    assert (message[11], source[11]) == ("A2", "A1")
    assert [message.data(tag) for tag in (38, 126, 58, 78)] == [source.data(tag) for tag in (38, 126, 58, 78)]


def test_an_equal_value_with_other_digits_is_a_change():
    model = NewOrderSingle.from_message(order("44=1.50|"))
    assert model.model_copy(update={"price": Decimal("1.5")}).to_message()[44] == "1.5"


def test_fields_and_entries_can_be_added_moved_and_removed():
    model = NewOrderSingle.from_message(order("453=2|448=A|452=01|448=B|452=03|354=2|355=ab|44=1|18=1 G|"))
    model.party_ids.reverse()
    model.exec_inst.remove("G")
    model.encoded_text, model.price = b"longer\x01", None
    message = decode(bytes(model.to_message()))
    assert [(entry[448], entry[452]) for entry in message.group(453)] == [("B", "03"), ("A", "01")]
    assert (message[18], message[354], 44 in message) == ("1", "7", False)

    model.party_ids.append(PartiesEntry(party_id="C"))
    model.encoded_text = None
    message = decode(bytes(model.to_message()))
    assert [entry.get(452) for entry in message.group(453)] == ["03", "01", None]
    assert 354 not in message

    model.party_ids.clear()
    assert 453 not in model.to_message()


def test_a_model_is_not_affected_by_later_changes_to_its_message():
    message = order("44=1|")
    model = NewOrderSingle.from_message(message)
    message[44], message[58], message.header[49] = "cheap", "added", "OTHER"
    assert (model.to_message().header[49], model.header.sender_comp_id) == ("FUND", "FUND")
    assert (model.to_message()[44], 58 in model.to_message()) == ("1", False)


def test_a_forwarded_model_drops_the_sub_ids_that_were_not_set_anew():
    model = NewOrderSingle.from_message(order(header="50=TRADER|57=DESK|115=CLIENT|"))
    model.header.target_sub_id = "PIT"
    encoder = Encoder(Catalog("FIX.4.4"), "FIX.4.4", {49: "BROKER", 56: "VENUE"})
    header = decode(encoder.seal(encoder.draft(model.to_message()), 1, 0)).header
    assert [header.get(tag) for tag in (49, 50, 57, 115)] == ["BROKER", None, "PIT", "CLIENT"]


def test_hops_signature_and_an_older_version_over_fixt_are_kept():
    header = "35=D|1128=6|49=A|56=B|34=2|52=20270104-14:30:05|627=1|628=HUB|"
    message = decode(frame(header + "11=A1|54=1|60=20270104-14:30:05|40=1|93=2|89=xy|", "FIXT.1.1"))
    model = NewOrderSingle.from_message(message)
    assert (model.header.hops[0].hop_comp_id, model.trailer.signature) == ("HUB", b"xy")
    assert bytes(rebuilt(model).to_message()).count(b"\x01") == bytes(message).count(b"\x01")
    assert rebuilt(model).to_message().version == "FIX.4.4"


def test_text_is_read_in_the_session_s_encoding():
    message = order("58=東京|".encode("shift_jis"), encoding="shift_jis")
    assert NewOrderSingle.from_message(message).text == "東京"


def test_a_time_of_day_keeps_digits_that_its_version_would_not_write():
    entry = fix44.MDFullGrpEntry(md_entry_type="0", md_entry_time=time(9, 30, 0, 123456, UTC))
    model = fix44.MarketDataSnapshotFullRefresh(md_entries=[entry])
    assert type(model).from_message(model.to_message()) == model


def test_a_built_message_may_use_names_and_python_values():
    moment = datetime(2027, 1, 4, 14, 30, 5, 123456, UTC)
    fields = {
        "ClOrdID": "A1",
        "Side": "1",
        60: moment,
        40: 2,
        453: 1,
        "NoPartyIDs": [{"PartyRole": 3}],
        44: 1.1,
    }
    model = NewOrderSingle.from_message(Message("D", fields))
    assert (model.transact_time, model.price, model.party_ids[0].party_role) == (moment, Decimal("1.1"), 3)
    assert model.to_message().version == "FIX.4.4"


@pytest.mark.parametrize(
    ("change", "tag", "reason"),
    [
        ({44: "1e5"}, 44, 6),
        ({44: "NaN"}, 44, 6),
        ({54: "?"}, 54, 5),
        ({18: "1 ?"}, 18, 5),
        ({60: "20270230-00:00:00"}, 60, 6),
        ({114: "yes"}, 114, 6),
        ({453: [{452: "1_0"}]}, 452, 6),
        ({453: "2"}, 453, 16),
        ({44: [{1: "x"}]}, 44, 6),
        ({11: None}, 11, 1),
    ],
)
def test_a_value_that_cannot_be_converted_names_its_tag(change, tag, reason):
    fields = {11: "A1", 54: "1", 60: "20270104-14:30:05", 40: "2"} | change
    with pytest.raises(InvalidMessage) as caught:
        NewOrderSingle.from_message(Message("D", {key: value for key, value in fields.items() if value}))
    assert (caught.value.tag, caught.value.reason) == (tag, reason)


def test_another_type_or_version_is_refused():
    with pytest.raises(InvalidMessage, match="MsgType"):
        fix44.ExecutionReport.from_message(order())
    with pytest.raises(InvalidMessage, match=r"FIX\.4\.4"):
        fix50sp2.NewOrderSingle.from_message(order())


def test_a_leap_second_and_a_tolerated_empty_value_go_back_as_they_came():
    message = order("126=20161231-23:59:60.500|44=|")
    model = NewOrderSingle.from_message(message)
    assert (model.expire_time, model.price) == (datetime(2016, 12, 31, 23, 59, 59, 999999, UTC), None)
    assert bytes(model.to_message()) == bytes(message)
