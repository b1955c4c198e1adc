"""The fifteen sample messages through models, JSON and FIXML."""

import importlib
from pathlib import Path

import pytest

from fixengine.codec import InvalidMessage, decode
from fixengine.encodings import from_fixml, from_json, to_fixml, to_json
from fixengine.models.generate import module_name

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
NAMES = ["OrderMassCancelReport", "PositionMaintenanceReport", "QuoteStatusReport"]
BEFORE_FIXML = ["DerivativeSecurityList", "MarketDataSnapshotFullRefresh"]

pytestmark = [
    pytest.mark.skipif(not SAMPLES.is_dir(), reason="needs the samples"),
    pytest.mark.parametrize("line", range(3), ids=["least", "typical", "full"]),
]


def sample(name: str, line: int) -> bytes:
    return (SAMPLES / f"{name}.fix").read_bytes().splitlines()[line]


@pytest.mark.parametrize("name", NAMES + BEFORE_FIXML)
def test_model(name, line):
    message = decode(sample(name, line))
    cls = getattr(importlib.import_module(f"fixengine.models.{module_name(message.version)}"), name)
    model = cls.from_message(message)
    assert model.unknown == {}
    assert bytes(model.to_message()) == sample(name, line)
    assert cls.from_message(decode(bytes(cls.model_validate(model.model_dump()).to_message()))) == model


@pytest.mark.parametrize("name", NAMES + BEFORE_FIXML)
def test_json(name, line):
    assert bytes(from_json(to_json(decode(sample(name, line))))) == sample(name, line)


@pytest.mark.parametrize("name", NAMES)
def test_fixml(name, line):
    message = decode(sample(name, line))
    if "SecurityXML" in message:  # The sample has a SOH there, which XML has no way to say.
        with pytest.raises(InvalidMessage, match="SecurityXML"):
            to_fixml(message)
        message["SecurityXML"] = b"<a/>"
    again = from_fixml(to_fixml(message))
    assert (again.version, again) == (message.version, message)
