"""The models behave as pydantic's own do, short cuts and all."""

from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import pytest
from pydantic import BaseModel, ValidationError, field_validator

from fixengine.codec import InvalidMessage, decode
from fixengine.models import fix42, fix44
from fixengine.models.fix44 import ExecInst, NewOrderSingle, OrdType, PartiesEntry, PartyRole, Side
from tests.models.support import order

NOON = datetime(2027, 1, 4, 12, tzinfo=UTC)
LEAST = {"cl_ord_id": "A1", "side": Side.BUY, "transact_time": NOON, "ord_type": OrdType.LIMIT}
VALUES = [
    *(None, "", "1", "?", "1.50", "1e3", "\u0661", b"1", 1, 999, True, 1.1, float("nan"), Decimal("2.0")),
    *(Decimal("Infinity"), Side.SELL, fix42.Side.SELL, NOON, NOON.replace(tzinfo=None), NOON.date()),
    *(
        [],
        ["1", ExecInst.ALL_OR_NONE],
        [{"party_role": 1}],
        [{"nothing": 1}],
        [PartiesEntry()],
        (),
        {9001: "x"},
    ),
]


def outcome(build):
    try:
        model = build()
    except ValidationError:
        return "refused"
    return repr(model.__dict__), model.model_fields_set


@pytest.mark.parametrize(
    "name",
    [
        *("cl_ord_id", "price", "side", "exec_inst", "expire_time", "settl_date", "locate_reqd"),
        *(
            "encoded_text",
            "party_ids",
            "target_strategy",
            "security_id_source",
            "header",
            "unknown",
            "no_such_field",
        ),
    ],
)
def test_the_short_cuts_agree_with_pydantic(name):
    def assigned(value):
        model = NewOrderSingle(**LEAST)
        setattr(model, name, value)
        return model

    for value in VALUES:
        expected = outcome(lambda value=value: NewOrderSingle.model_validate(LEAST | {name: value}))
        assert outcome(lambda value=value: NewOrderSingle(**LEAST | {name: value})) == expected, value
        assert outcome(lambda value=value: assigned(value)) == expected, value


def test_a_missing_field_is_named():
    with pytest.raises(ValidationError, match="transact_time"):
        NewOrderSingle(cl_ord_id="A1", side=Side.BUY, ord_type=OrdType.MARKET)


def test_values_are_written_as_fix_spells_them():
    model = NewOrderSingle(
        **LEAST,
        price=Decimal("1E-8"),
        order_qty=Decimal("1E+3"),
        expire_time=NOON.astimezone(timezone(timedelta(hours=9))),
        settl_date=date(2027, 1, 6),
        locate_reqd=False,
        exec_inst=[ExecInst.NOT_HELD, ExecInst.ALL_OR_NONE],
        header=fix44.Header(sender_comp_id="A", target_comp_id="B", msg_seq_num=1, sending_time=NOON),
    )
    model.party_ids.append(PartiesEntry(party_id="DESK", party_role=PartyRole.CLIENT_ID))
    message = decode(bytes(model.to_message()))
    expected = ["0.00000001", "1000", "20270104-12:00:00.000", "20270106", "N", "1 G"]
    assert [message[tag] for tag in (44, 38, 126, 64, 114, 18)] == expected
    assert message.group(453)[0][452] == "3"


def test_instances_share_nothing():
    first, second = NewOrderSingle(**LEAST), NewOrderSingle(**LEAST)
    first.party_ids.append(PartiesEntry(party_id="DESK"))
    first.header.hops.append(fix44.HopEntry(hop_comp_id="HUB"))
    first.unknown[9001] = "x"
    assert (second.party_ids, second.header.hops, second.unknown) == ([], [], {})
    assert first.to_message().hops[0][628] == "HUB"


def test_an_open_field_takes_values_beyond_its_enum():
    assert NewOrderSingle.from_message(order("22=1|")).security_id_source is fix44.SecurityIDSource.CUSIP
    assert NewOrderSingle.from_message(order("22=101|")).security_id_source == "101"


def test_dump_validate_and_schema():
    model = NewOrderSingle.from_message(order(b"453=1|448=A|452=1|44=1.50|354=2|355=\xff\x00|9001=x|"))
    assert NewOrderSingle.model_validate(model.model_dump()) == model
    assert NewOrderSingle.model_validate_json(model.model_dump_json()) == model
    assert NewOrderSingle.model_json_schema()["required"] == list(LEAST)


def test_pydantic_sees_absent_attributes_too():
    class Envelope(BaseModel):
        payload: NewOrderSingle | fix44.OrderCancelRequest

    dumped = Envelope(payload=NewOrderSingle.from_message(order())).model_dump(warnings="error")["payload"]
    assert list(dumped) == list(NewOrderSingle.model_fields)
    assert (dumped["price"], dumped["party_ids"], dumped["header"]["msg_seq_num"]) == (None, [], 7)
    assert NewOrderSingle(**LEAST).model_dump(exclude_unset=True) == LEAST


def test_a_subclass_s_validators_run():
    class SmallOrder(NewOrderSingle):
        @field_validator("order_qty")
        @classmethod
        def small(cls, quantity):
            assert quantity < 100, "too large"
            return quantity

    with pytest.raises(ValidationError, match="too large"):
        SmallOrder(**LEAST, order_qty=Decimal(100))
    with pytest.raises(InvalidMessage, match=r"OrderQty\(38\).*too large"):
        SmallOrder.from_message(order("38=100|"))
    assert SmallOrder.from_message(order("38=099|")).to_message()[38] == "099"


def test_passwords_appear_in_no_repr_or_error():
    given = {"user_request_id": "U1", "user_request_type": 1, "username": "desk", "password": "plum-42"}
    shown = repr(fix44.UserRequest(**given, unknown={1402: "plum-43"}))
    assert "desk" in shown and "plum" not in shown and "None" not in shown
    with pytest.raises(ValidationError) as caught:
        fix44.UserRequest(password="plum-42")
    assert "plum" not in str(caught.value)
