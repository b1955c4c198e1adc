"""The log masks a secret in an exception's text, however it is quoted."""

import json
from decimal import Decimal
from pprint import pformat

import pytest
from pydantic import BaseModel, ValidationError

from fixengine import Message, to_json
from fixengine.models.fix44 import NewOrderSingle, Side
from fixengine.system.logs import Log, log_failure
from tests.codec.support import ORDER_FIELDS

HUSH, NUMBER = "hush-1", Decimal("7771.5")
FIELDS = ORDER_FIELDS | {"Account": HUSH, 44: NUMBER, "NoPartyIDs": [{"PartyID": HUSH}], 58: "seen"}
BUILT = Message("D", FIELDS, version="FIX.4.4")
MODEL = NewOrderSingle.from_message(BUILT)


@pytest.fixture
def logged(logs):
    def logged(error, **context):
        log = Log([1, 44, 453, 448, 5001], ["Account", "Price", "NoPartyIDs", "PartyID", "Desk-Key"])
        log_failure(log.bind(session="s"), "failed", error, **context)
        assert logs[-1].keys() == {"event", "log_level", "session", "exception"}
        text = logs[-1]["exception"]
        assert "hush" not in text and "7771" not in text
        return text

    return logged


@pytest.mark.parametrize(
    "quote",
    [
        BUILT,
        MODEL,
        repr(MODEL),
        MODEL.model_dump(),
        MODEL.model_dump_json(),
        MODEL.model_dump_json(indent=2),
        list(MODEL),
        bytes(BUILT),
        bytes(BUILT).decode(),
        json.dumps(bytes(BUILT).decode()),
        bytes(BUILT).decode().replace("\x01", "|"),
        to_json(BUILT),
        list(BUILT.items()),
        pformat(FIELDS, width=20, sort_dicts=False),
        {1: 7771, 44: 7771.5, 5001: b"hush", 58: "seen"},
        {"Account": "a', hush \\", "Desk-Key": 'it\'s "a", hush', "5001#2": HUSH, 58: "seen"},
        {"Password": HUSH, "new_password": HUSH, 58: "seen"},
        "1=hush|58=seen",
        "sent 1=a|hush|58=seen",
        "35=D\x011=a|55=hush\x0158=seen",
        "Account=a hush, seen",
        "seen\naccount=hush",
        f"Order(account={Side.BUY!r}hush, text='seen')",
    ],
    ids=lambda quote: type(quote).__name__,
)
@pytest.mark.parametrize("wrap", [ValueError, lambda quote: KeyError(str(quote))], ids=["str", "repr"])
def test_each_form(logged, quote, wrap):
    assert "seen" in logged(wrap(quote))


def test_causes_notes_and_groups(logged):
    error = ExceptionGroup("both", [ValueError(BUILT), KeyError(MODEL)])
    error.__cause__ = ValueError(MODEL)
    error.add_note(f"with {BUILT}")
    assert logged(error).count("seen") == 4


def test_pydantics_errors(logged):
    class Booking(BaseModel):
        account: int
        size: int
        venue: str

    with pytest.raises(ValidationError) as caught:
        Booking(first="x" * 40, size="seen", account="a long account hush")
    assert "input_value='seen'" in logged(caught.value)


def test_a_value_alone_is_masked_if_the_frame_is_known(logged):
    error = KeyError(f"{HUSH} at {NUMBER}, K1")
    assert logged(error, about=bytes(BUILT)) == "KeyError: '*** at ***, K1'"


@pytest.mark.parametrize(
    "text",
    ["11=A|21=1|", "line 1: bad", "range(1, 5)", "arg1=5", "sub_account='x'", "account==x", "{11: 'A'}"],
)
def test_what_is_no_secret_is_left(logged, text):
    assert logged(ValueError(text)) == f"ValueError: {text}"


@pytest.mark.parametrize("piece", ["account=[", "account='", "\\", "1", "a", "'a", "1=", " ", "account=\\'"])
def test_long_hostile_text_ends(logged, piece):
    logged(ValueError(piece * 100_000))
