"""A model masks what the message that it was read from does."""

import copy
import pickle
import traceback

import pytest
from pydantic import field_validator

from fixengine import InvalidMessage, Message, to_json
from fixengine.codec import Decoder, Leniency, conceal
from fixengine.dictionary import Catalog
from fixengine.models.fix44 import Header, NewOrderSingle, PartiesEntry
from tests.codec.support import HEADER, ORDER, ORDER_FIELDS, frame

TAGS = (1, 50, 448, 5001)
USUAL = f"50=hush-3|{ORDER}1=hush-1|453=1|448=hush-2|452=3|"
UNUSUAL = "212=14|213=35=D|1=hush-6||" + USUAL.replace("1=hush-1", "5001=hush-4|5001=hush-5|1=hush-1")


class Order(NewOrderSingle):
    pass


def receive(text=USUAL, tags=TAGS):
    leniency = Leniency(unknown_user_tags=True, unknown_enum_values=True)
    decoder = Decoder(Catalog("FIX.4.4"), "FIX.4.4", leniency, mask_tags=tags)
    received = decoder.decode(frame(f"35=D|{HEADER}{text}", "FIX.4.4"))
    assert received.fault is None
    return received.message


def as_printers_see(value):
    """By the protocols of rich and devtools, which ask each part for its own fields."""
    if isinstance(value, list):
        return [as_printers_see(each) for each in value]
    if not hasattr(value, "__rich_repr__"):
        return value
    return [as_printers_see(each) for _, each in value.__rich_repr__()], [*value.__pretty__(repr)]


WAYS = {
    "itself": lambda model: model,
    "model_copy": lambda model: model.model_copy(update={"account": "hush-1"}),
    "deep": lambda model: model.model_copy(deep=True),
    "copy": copy.copy,
    "pickle": lambda model: pickle.loads(pickle.dumps(model)),
    "there and back": lambda model: type(model).from_message(model.to_message()),
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("text", [USUAL, UNUSUAL])
@pytest.mark.parametrize("cls", [NewOrderSingle, Order])
def test_masked_and_readable(cls, text, way):
    model = WAYS[way](cls.from_message(receive(text)))
    for part in (model, model.header, model.party_ids[0], model.to_message()):
        for shown in (repr(part), str(part), repr(as_printers_see(part))):
            assert "hush" not in shown and "***" in shown
    assert "cl_ord_id='K1'" in repr(model)
    assert (model.account, model.party_ids[0].party_id) == ("hush-1", "hush-2")
    assert "hush-1" in model.model_dump_json() and "hush-1" in to_json(model.to_message())


def test_another_session_shows_the_values():
    assert repr(NewOrderSingle.from_message(receive(UNUSUAL, ()))).count("hush") == 6


def test_parts_that_the_application_puts_in():
    model, party = NewOrderSingle.from_message(receive()), PartiesEntry(party_id="hush-7")
    model.party_ids.append(party)
    model.header = Header(sender_sub_id="hush-8")
    model.unknown[5000] = [{5001: "hush-9"}]
    assert "hush" not in repr((model, as_printers_see(model), model.to_message()))
    assert "hush-7" in repr(party)


def test_a_masked_counter_hides_its_group():
    assert "party_ids='***'" in repr(NewOrderSingle.from_message(receive(tags=[453])))


def test_a_built_message_that_is_concealed():
    message = Message("D", ORDER_FIELDS | {"Account": "hush-1"})
    conceal(message, TAGS)
    assert "account='***'" in repr(NewOrderSingle.from_message(message))


def test_a_value_outside_an_enum_is_not_quoted():
    with pytest.raises(InvalidMessage, match=r"^Side\(54\) cannot have the value '\*\*\*'$"):
        NewOrderSingle.from_message(receive(ORDER.replace("54=1", "54=z"), [54]))


def test_a_validators_words_are_masked():
    class Checked(NewOrderSingle):
        @field_validator("account")
        @classmethod
        def refuse(cls, account):
            raise ValueError(f"no account {account} here")

    with pytest.raises(InvalidMessage, match=r"no account \*\*\* here") as caught:
        Checked.from_message(receive())
    assert "hush" not in "".join(traceback.format_exception(caught.value))
