"""FIXML against the standard's schema, and the bundled names against the standard's repository."""

import runpy
from pathlib import Path

import pytest

from fixengine.codec import Message
from fixengine.encodings import from_fixml, to_fixml
from fixengine.encodings.fixml_names import ROOTS

ROOT = Path(__file__).parents[2]
STANDARD = ROOT.parent / "shared" / "standard"

etree = pytest.importorskip("lxml.etree")
pytestmark = pytest.mark.skipif(not STANDARD.is_dir(), reason="needs the standard's files")

HEADER = {49: "CCP", 56: "MEMBER", 34: 7, 52: "20270104-14:30:05.123", 115: "HOUSE", 627: [{628: "HUB"}]}
REPORT = {
    "PosMaintRptID": "R-1",
    "PosTransType": 1,
    "PosReqID": "Q-1",
    "PosMaintAction": 2,
    "OrigPosReqRefID": "Q-0",
    "PosMaintStatus": 0,
    "ClearingBusinessDate": "20270105",
    "SettlSessID": "EOD",
    "NoPartyIDs": [{448: "CCP", 447: "D", 452: 21, 802: [{523: "London", 803: 25}]}, {448: "M", 452: 4}],
    "Account": "HOUSE",
    "Symbol": "ODAX",
    "NoSecurityAltID": [{455: "DE0008469495", 456: "4"}],
    "SecurityType": "OPT",
    "MaturityMonthYear": "202703",
    "MaturityTime": "13:00+01",
    "StrikePrice": "18000.0",
    "PutOrCall": 1,
    "SecurityXML": b"<terms style='european'/>",
    "NoEvents": [{865: 7, 866: "20270319"}],
    "NoLegs": [{600: "FDAX", 623: "1"}],
    "NoUnderlyings": [{311: "DAX", 879: "5"}],
    "TransactTime": "20270104-14:30:05.123456",
    "NoPositions": [{703: "EX", 704: "25", 539: [{524: "DESK", 525: "D", 538: 24}]}, {703: "SOD", 705: "3"}],
    "NoPosAmt": [{707: "PREM", 708: "-1250.50", 1055: "EUR"}],
    "Text": "Exercised <early> & in full",
    "EncodedText": "東京".encode(),
}
ORDER = {
    11: "A1",
    453: [{448: "DESK", 452: 3}],
    55: "ZED",
    54: "1",
    60: "20270104-14:30:05",
    38: 100,
    40: "2",
}


@pytest.mark.parametrize(
    ("category", "msg_type", "fields"), [("positions", "AM", REPORT), ("order", "D", ORDER)]
)
def test_a_realistic_message_is_valid(category, msg_type, fields):
    schema = etree.XMLSchema(file=str(STANDARD / "fixml-schema" / f"fixml-{category}-impl-5-0-SP2.xsd"))
    text = to_fixml(Message(msg_type, fields, header=HEADER, version="FIX.5.0SP2"))
    schema.assertValid(etree.fromstring(text))
    assert not schema.validate(etree.fromstring(text.replace("2027-01-04T", "20270104-")))
    assert to_fixml(from_fixml(text)) == text


@pytest.mark.parametrize("version", ROOTS)
def test_the_bundled_names_are_what_the_converter_writes(version):
    folder = ROOT / "dictionaries" / "fixml"
    convert = runpy.run_path(str(folder / "convert.py"))["convert"]
    assert convert(STANDARD / "repository" / version) == (folder / f"{version}.toml").read_text()
