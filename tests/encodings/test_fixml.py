from xml.etree import ElementTree

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from fixengine.codec import InvalidMessage, Message, decode
from fixengine.encodings import from_fixml, to_fixml
from fixengine.encodings.fixml_names import ROOTS
from tests.models.support import Maker, application_types, frame, order

SP2 = "FIX.5.0SP2"


def document(message: str) -> str:
    return f'<FIXML xmlns="{ROOTS[SP2][0]}" v="FIX.5.0SP2">{message}</FIXML>'


@pytest.mark.parametrize("version", ROOTS)
@settings(derandomize=True, max_examples=1, deadline=None, database=None, phases=[Phase.generate])
@given(random=st.randoms(use_true_random=True))
def test_random_messages_of_every_type_survive(version, random):
    maker = Maker(random, version, plain=True)
    for msg_type in application_types(version):
        if msg_type in ("n", "CF", "CG"):  # The standard's repository gives these no FIXML name.
            continue
        message = maker.message(msg_type, without=[1469])
        assert bytes(from_fixml(to_fixml(message))) == bytes(message)


def test_names_nesting_and_xml_s_formats():
    fields = {
        "PosMaintRptID": "R1",
        "OrigPosReqRefID": "Q0",
        "ClearingBusinessDate": "20270105",
        "TransactTime": "20270104-14:30:05.123456789",
        "EncodedText": b"\xff\x00",
        "MaturityTime": "07:39-05",
        "NoPositions": [{"PosType": "TQ", "LongQty": "1.50"}],
        "NoLegs": [{"LegSymbol": "A&B"}],
    }
    assert to_fixml(Message("AM", fields, header={49: "CCP", 627: [{628: "HUB"}]}, version=SP2)) == document(
        '<PosMntRpt RptID="R1" OrigReqRefID="Q0" BizDt="2027-01-05" TxnTm="2027-01-04T14:30:05.123456789Z"'
        ' EncTxtLen="2" EncTxt="/wA="><Hdr SID="CCP"><Hop ID="HUB"/></Hdr>'
        '<Instrmt MatTm="07:39:00-05:00"/><Leg Sym="A&amp;B"/><Qty Typ="TQ" Long="1.50"/></PosMntRpt>'
    )


def test_text_stays_text():
    text = '"/><Order ID="x"/>\r\n\t&amp;'
    written = to_fixml(Message("D", {58: text}))
    assert ElementTree.fromstring(written)[0].get("Txt") == from_fixml(written)[58] == text


def test_a_dialect_and_an_older_version_over_fixt():
    header = "35=D|1128=6|1129=ACME1|49=A|56=B|34=2|52=20270104-14:30:05|"
    message = decode(frame(header + "11=A1|54=1|60=20270104-14:30:05|40=1|", "FIXT.1.1"))
    assert 'v="4.4" cv="ACME1"' in to_fixml(message)
    assert bytes(from_fixml(to_fixml(message))) == bytes(message)


@pytest.mark.parametrize(
    ("message", "tag"),
    [
        (order("9001=x|"), 9001),
        (order("453=2|448=A|9001=x|448=B|"), 9001),
        (order("58=bell\x07|"), 58),
        (order("126=20161231-23:59:60|"), 126),
        (order("93=1|89=s|"), 89),
        (order(header="369=5|"), 369),
        (order(header="212=4|213=<a/>|"), 213),
        (Message("D", {"SecurityXML": b"<a>\x01</a>"}), 1185),
        (Message("D", {"SecurityXML": b"</SecXML><Evnt/><SecXML>"}), 1185),
        (Message("D", {"Price": "cheap"}), 44),
    ],
)
def test_what_fixml_cannot_carry_is_an_error_unless_omitted(message, tag):
    with pytest.raises(InvalidMessage, match="cannot be carried") as caught:
        to_fixml(message)
    assert caught.value.tag == tag
    assert from_fixml(to_fixml(message, omit=[tag])).msg_type == "D"


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (Message("D", version="FIX.4.3"), r"FIX\.4\.4 and later"),
        (Message("0", version="FIX.4.4"), "no FIXML element"),
        (Message("A", version=SP2), "no FIXML element"),
        (Message("U1", version=SP2), "no FIXML element"),
    ],
)
def test_messages_that_have_no_fixml(message, cause):
    with pytest.raises(InvalidMessage, match=cause):
        to_fixml(message)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_another_writer_s_document(encoding):
    text = f"""<?xml version="1.0" encoding="{encoding.removesuffix("-sig")}"?>\r
    <!-- comment --><f:FIXML xmlns:f="{ROOTS[SP2][0]}" v="5.0 SP2" s="2009-08-15"
        xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation="a b">
      <f:Order Txt="café" Px=" +1.50" TxnTm="2027-01-04T23:30:05.5-05:00" ExpireTm="2027-01-05T10:00:00">
        <f:Instrmt><f:SecXML Schema="a>b"><a x='1'>é</a></f:SecXML></f:Instrmt>
      </f:Order>
    </f:FIXML>"""
    message = from_fixml(text.encode(encoding))
    assert message.version == SP2
    expected = ["café", "1.50", "20270105-04:30:05.500", "20270105-10:00:00", "<a x='1'>é</a>"]
    assert [message[tag] for tag in (58, 44, 60, 126, 1185)] == expected


def test_an_empty_xml_block_is_no_field():
    assert 1185 not in from_fixml(document('<Order><Instrmt><SecXML Schema="s"/></Instrmt></Order>'))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not well-formed"),
        ("<Order/>", "not <FIXML>"),
        ('<FIXML v="9"><Order/></FIXML>', "must state"),
        ('<FIXML v="4.2"><Order/></FIXML>', "must state"),
        (document(""), "no message"),
        (document("<Batch><Order/></Batch>"), "one message"),
        (document("<Order/><Order/>"), "one message"),
        (document("<Odrer/>"), "Odrer"),
        (document('<Order xmlns="urn:other"/>'), "namespace"),
        (document('<Order Colour="red"/>'), "Colour"),
        (document("<Order><Order/></Order>"), "no element"),
        (document("<Order>words</Order>"), "no text"),
        (document('<Order Px="1e5"/>'), "Price"),
        (document('<Order TxnTm="2027-02-30T00:00:00Z"/>'), "TransactTime"),
        (document('<Order TxnTm="9999-12-31T23:00:00-05:00"/>'), "TransactTime"),
        (document('<Order EncTxt="*"/>'), "base64"),
        (document('<Order><Instrmt Sym="A"/><Instrmt Sym="B"/></Order>'), "more than once"),
        (document('<Order><Hdr MsgTyp="8"/></Order>'), "contradicts"),
        (document('<Order><Hdr ApplVerID="7"/></Order>'), "contradicts"),
        (document('<Order Txt="\ud800"/>'), "not well-formed"),
    ],
)
def test_a_bad_document_is_refused_with_its_cause(text, cause):
    with pytest.raises(InvalidMessage, match=cause):
        from_fixml(text)


def test_entities_are_neither_fetched_nor_expanded(tmp_path):
    (tmp_path / "private").write_text("plum-42")
    uri = (tmp_path / "private").as_uri()
    bomb = "".join(f'<!ENTITY e{level} "{f"&e{level + 1};" * 10}">' for level in range(12))
    for doctype in (f'[<!ENTITY e0 SYSTEM "{uri}">]', f'SYSTEM "{uri}"', f'[{bomb}<!ENTITY e12 "x">]'):
        with pytest.raises(InvalidMessage, match="DOCTYPE"):
            from_fixml(f"<!DOCTYPE FIXML {doctype}>" + document('<Order Txt="&e0;"/>'))


def test_a_document_that_states_no_version_is_of_the_latest():
    message = from_fixml('<FIXML><Order ID="K1"/></FIXML>')
    assert (message.version, message["ClOrdID"]) == ("FIX.5.0SP2", "K1")
