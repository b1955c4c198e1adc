"""No JSON or FIXML has an exponent."""

import json
from decimal import Decimal

import pytest
from fastapi import FastAPI
from httpx import ASGITransport, AsyncClient
from pydantic import BaseModel, Field, TypeAdapter, field_serializer, model_validator

from fixengine import InvalidMessage, to_fixml, to_json
from fixengine.models.fix44 import NewOrderSingle

REQUIRED = {"cl_ord_id": "A", "side": "1", "ord_type": "2", "transact_time": "2027-01-04T14:30:05Z"}
CASES = {
    "1E-8": "0.00000001",
    "1E+3": "1000",
    "-1.50E-7": "-0.000000150",
    "0E-8": "0.00000000",
    "57.10": "57.10",
}


def order(number, cls=NewOrderSingle, **more):
    allocs = [{"alloc_account": "X", "alloc_qty": Decimal(number)}]
    return cls(**REQUIRED, price=Decimal(number), allocs=allocs, **more)


@pytest.mark.parametrize(("number", "text"), CASES.items())
def test_json(number, text):
    model = order(number)
    for dumped in (json.loads(model.model_dump_json()), model.model_dump(mode="json")):
        assert (dumped["price"], dumped["allocs"][0]["alloc_qty"], dumped["stop_px"]) == (text, text, None)
    assert NewOrderSingle.model_validate_json(model.model_dump_json()) == model
    assert repr(model.model_dump()["price"]) == repr(Decimal(number))
    assert to_json(model.to_message()).count(f'"{text}"') == 2
    assert to_fixml(model.to_message()).count(f'"{text}"') == 2


def test_within_other_models_and_unknown_groups():
    class Envelope(BaseModel):
        first: NewOrderSingle
        rest: list[NewOrderSingle]

    model = order("1E-8", unknown={5000: [{5001: Decimal("1E-8"), 5002: [{5003: Decimal("1E-8")}]}]})
    assert Envelope(first=model, rest=[model]).model_dump_json().count('"0.00000001"') == 8
    assert TypeAdapter(list[NewOrderSingle]).dump_json([model]).count(b'"0.00000001"') == 4


def test_bytes_in_an_unknown_group_stay_base64():
    assert '"_w=="' in order("1", unknown={5000: [{5001: b"\xff"}]}).model_dump_json()


def test_a_subclass_keeps_its_own_serializer():
    class Order(NewOrderSingle):
        stop_px: Decimal = Field(gt=0)
        fees: list[Decimal | str]

        @field_serializer("price")
        def as_float(self, price):
            return float(price)

        @model_validator(mode="after")
        def check(self):
            return self

    tiny = Decimal("1E-8")
    dumped = order("1E+3", Order, stop_px=tiny, fees=["1E-8", tiny]).model_dump(mode="json")
    assert (dumped["price"], dumped["stop_px"], dumped["fees"]) == (
        1000.0,
        "0.00000001",
        ["1E-8", "0.00000001"],
    )


@pytest.mark.parametrize("number", ["1E+999999999", "1E-999999999", "0E-999999999"])
def test_a_huge_exponent_is_not_written_out(number):
    model = order(number)
    assert json.loads(model.model_dump_json())["price"] == number
    for write in (to_json, to_fixml):
        with pytest.raises(InvalidMessage, match="usable size"):
            write(model.to_message())


@pytest.mark.parametrize("mode", ["validation", "serialization"])
def test_the_schema_and_the_annotation_are_a_plain_decimals(mode):
    class Plain(BaseModel):
        price: Decimal | None = None

    ours, plain = (cls.model_json_schema(mode=mode)["properties"]["price"] for cls in (NewOrderSingle, Plain))
    assert ours == plain
    assert NewOrderSingle.model_fields["price"].annotation == Decimal | None


@pytest.mark.parametrize("response_model", [NewOrderSingle, None])
async def test_fastapi(response_model):
    app = FastAPI()

    @app.get("/", response_model=response_model)
    async def latest():
        return order("1E-8")

    async with AsyncClient(transport=ASGITransport(app), base_url="http://localhost") as client:
        assert (await client.get("/")).text.count('"0.00000001"') == 2
        assert (await client.get("/openapi.json")).status_code == 200
