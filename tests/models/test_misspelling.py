"""An attribute that a model lacks gets a suggestion, in the error that pydantic would raise."""

import pytest
from pydantic import ValidationError

from fixengine import Message
from fixengine.models.fix44 import NewOrderSingle
from tests.codec.support import ORDER_FIELDS


@pytest.fixture
def order():
    return NewOrderSingle.from_message(Message("D", ORDER_FIELDS))


@pytest.mark.parametrize("name", ["cl_ord_idd", "ClOrdID", "client_ord_id"])
def test_reading(order, name):
    with pytest.raises(AttributeError, match=rf"has no attribute '{name}'; did you mean cl_ord_id\?$"):
        getattr(order, name)


@pytest.mark.parametrize("name", ["zzzz", "_price"])
def test_nothing_near(order, name):
    with pytest.raises(AttributeError, match=rf"has no attribute '{name}'$"):
        getattr(order, name)


def test_assigning(order):
    with pytest.raises(ValidationError) as caught:
        order.pirce = 1
    assert caught.value.__notes__ == ["NewOrderSingle has no attribute 'pirce'; did you mean price?"]


def test_keywords(order):
    wrong = {"pirce": 1, "party_ids": [{"party_idd": "A"}], "header": {"sender_subid": "B"}}
    with pytest.raises(ValidationError) as caught:
        NewOrderSingle(**dict(order) | wrong)
    assert {fault["type"] for fault in caught.value.errors()} == {"extra_forbidden"}
    assert set(caught.value.__notes__) == {
        "NewOrderSingle has no attribute 'pirce'; did you mean price?",
        "PartiesEntry has no attribute 'party_idd'; did you mean party_id?",
        "Header has no attribute 'sender_subid'; did you mean sender_sub_id?",
    }
