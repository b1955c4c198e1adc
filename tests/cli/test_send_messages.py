"""From typed text to the fields that `fixengine send` puts on the wire."""

import json
import re

import pytest

from fixengine.cli.sending.composer import BadLine, Composer
from fixengine.cli.sending.lines import Line, argument_lines
from tests.cli.decoding import ORDER, frame, piped, wrapping
from tests.support import make_engine

SENT = f"35=D|{ORDER}"
REST = "55=ZED|54=1|60=20270104-09:00:00|38=100|40=1"
NAMED = "ClOrdID=A1 Symbol=ZED Side=Buy TransactTime=20270104-09:00:00 OrderQty=100 OrdType=market"


def sent(text, **settings):
    """Without the engine's own fields, and with | for SOH."""
    endpoint = make_engine(**settings)._roster.endpoints["peer"]
    encoder = endpoint.dialect.encoder
    line = Line("line 1", text if isinstance(text, bytes) else text.encode())
    messages = Composer(endpoint.settings, endpoint.dialect).compose(line)
    frames = b"".join(encoder.seal(encoder.draft(message), 1, 0) for message in messages)
    own = rb"8=FIXT?[.\d]+\x019=\d+\x01(?=35=.\w*\x01(?:1128=.\x01)?49=ENGINE)|49=ENGINE\x01|56=PEER\x01"
    own += rb"|(?<=\x01)(?:34=1|52=1970[^\x01]+|10=\d{3})\x01"
    return piped(re.sub(own, b"", frames)).decode(endpoint.settings.encoding)


@pytest.mark.parametrize(
    "text",
    [
        SENT,
        SENT.rstrip("|"),
        SENT.replace("|", "\x01"),
        SENT.replace("|", "^A"),
        SENT.replace("|", " | "),
        SENT.replace("|", "\t"),
        SENT.replace("|", " | ").replace("=", " = "),
        f"D|{ORDER}",
        f"D {ORDER}",
        f"MsgType=D|{ORDER}",
        f"35=NewOrderSingle|{ORDER}",
        f"{ORDER}35=D",
        f"NewOrderSingle {NAMED}",
        f"newordersingle|{NAMED.lower().replace('a1', 'A1').replace('zed', 'ZED').replace(' ', '|')}",
        f"8=FIX.4.4|35=D|{NAMED.replace(' ', '|')}",
        frame(),
        piped(frame(begin="FIX.4.2", route="49=X|56=Y|43=Y|122=20270104-08:00:00|")),
        b"20270104-09:00:00.123 : " + frame().replace(b"\x01", b"^A"),
        json.dumps({"level": "info", "raw": frame().decode()}),
        piped(frame()).replace(b"54=1", b"Side=Buy"),
    ],
)
def test_one_order_in_many_spellings(text):
    assert sent(text) == SENT


@pytest.mark.parametrize(
    ("text", "value"),
    [
        (f'D {NAMED} Text="two words"', "two words"),
        (f"D {NAMED} Text='say \"hi\"'", 'say "hi"'),
        (f'D {NAMED} Text="a|44=5 ""b"""', 'a|44=5 "b"'),
        (f"{SENT}58=two words, 44=5", "two words, 44=5"),
        (f'{SENT}58="a|44=5"', "a|44=5"),
        (f'{SENT}58="Hi" he said', '"Hi" he said'),
        (f"{SENT}58=now", "now"),
        (f"{SENT}58=C:\\new # é", "C:\\new # é"),
        (SENT.replace("|", "\x01") + "58=a|b", "a|b"),
        (f"{SENT}58=Café".encode("cp1252"), "Café"),
    ],
)
def test_text_stays_text(text, value):
    assert sent(text) == f"{SENT}58={value}|"


def test_a_quoted_separator_is_not_soh():
    endpoint = make_engine()._roster.endpoints["peer"]
    (order,) = Composer(endpoint.settings, endpoint.dialect).compose(Line("", f'{SENT}58="a|44=5"'.encode()))
    assert (order[58], 44 in order) == ("a|44=5", False)


def test_a_message_that_the_shell_has_split():
    lines = argument_lines(["NewOrderSingle", *NAMED.split(), 'Text=it is "so" | 44=5', SENT])
    assert [sent(line.text) for line in lines] == [f'{SENT}58=it is "so" | 44=5|', SENT]


def test_values_by_name_and_now():
    order = sent("D|11=A1|55=Z|54=sell short|60=NOW|40=1|59=GoodTillCancel|114=true|18=Work,not_held|64=now")
    for field in (r"54=5", r"59=1", r"114=Y", r"18=2 1", r"60=20\d{6}-[\d:]{8}\.\d{3}", r"64=20\d{6}"):
        assert re.search(rf"\|{field}\|", order), field


def test_nested_groups_and_header_fields():
    parties = "NoPartyIDs=2|PartyID=A|NoPartySubIDs=2|523=x|523=y|PartyRole=ExecutingFirm|PartyID=B"
    assert sent(f"D|11=A1|{parties}|OnBehalfOfCompID=C|{REST}|627=1|628=HUB") == (
        f"35=D|115=C|627=1|628=HUB|11=A1|453=2|448=A|452=1|802=2|523=x|523=y|448=B|{REST}|"
    )


def test_data_fields():
    assert sent(f"{SENT}EncodedText=é") == f"{SENT}354=2|355=é|"
    assert sent(f"D|354=6|355=a|44=5|{ORDER}") == f"{SENT}354=6|355=a|44=5|"
    assert sent(piped(wrapping(b"<a>\x01</a>"))) == "35=n|212=8|213=<a>|</a>|"


def test_several_frames_on_a_line():
    assert sent(frame() + frame()) == SENT * 2


def test_the_sessions_encoding_and_version():
    assert sent(f"{SENT}58=日本", encoding="shift_jis") == f"{SENT}58=日本|"
    assert "1128=6" in sent(f"D|ApplVerID=FIX44|{ORDER}", version="FIX.5.0SP2")


def test_a_venues_dictionary(tmp_path):
    venue = tmp_path / "venue.toml"
    venue.write_text(
        'extends = "FIX.4.4"\n[fields]\n5001 = "Urge char H=HIGH L=LOW"\n'
        '[messages]\nU1 = "Rebate: Account! Urge"\n'
    )
    assert sent("Rebate Account=X Urge=high", dictionary=venue) == "35=U1|1=X|5001=H|"


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (f"NewOrderSingel|{ORDER}", "did you mean NewOrderSingle?"),
        (f"{SENT}Prise=5", "did you mean Price?"),
        (SENT.replace("54=1", "54=Byu"), "Side(54) cannot have the value 'Byu'; did you mean BUY?"),
        (f"{SENT}21=7", "choose from 1 ("),
        (f"{SENT}44=cheap", "Price(44) is not a well-formed Price"),
        (f"{SENT}9999=1", "Tag 9999 is not defined"),
        (f"{SENT}11=A2", "ClOrdID(11) appears more than once"),
        (f"{SENT}58=", "Text(58) has no value"),
        (f"{SENT}453=2|448=A", "NoPartyIDs(453) is not the number of entries, 1"),
        (f"{SENT}453=2", "NoPartyIDs(453) is not the number of entries, 0"),
        (f"{SENT}448=A", "belongs in an entry of NoPartyIDs(453)"),
        (f"{SENT}1=X 44=5", "the value of 1 runs into 44"),
        (f"{SENT}445", "what follows the value of 40 is not FIELD=VALUE"),
        (f"D {NAMED} Text=two words", "needs double quotes"),
        (f'D {NAMED} Text="two words', 'should end with "'),
        ("D|11=A1", "is required but missing"),
        (ORDER, "MsgType(35) is missing"),
        (SENT + SENT, "MsgType(35) appears more than once"),
        ("ZZ|11=A1", "'ZZ' is not defined in FIX.4.4"),
        ("Logout", "Logout(5) is a session message"),
        ("35=3|45=1", "Reject(3) is a session message"),
        ("35=1|55=ZED", "Symbol(55) has no place"),
        ("???", "expected a message such as"),
        ("", "MsgType(35) is missing"),
        ("BE|923=1|924=1|553=me|554=***", "Password(554) is masked"),
        (piped(frame(body=f"{ORDER}44=1234|"))[:-10], "cut short"),
        (b"09:00:00 " + piped(frame())[:-8], "cut short"),
        (piped(frame()) + b"44=5", "a field follows CheckSum(10)"),
    ],
)
def test_a_fault_is_named(text, error):
    with pytest.raises(BadLine, match=f"^line 1: .*{re.escape(error)}"):
        sent(text)


def test_leniency_is_the_sessions_but_a_misspelt_name_is_still_caught():
    allow = {"unknown_user_tags": True, "unknown_enum_values": True}
    assert sent(f"{SENT}59=Z|9999=x", allow=allow) == f"{SENT}59=Z|9999=x|"
    with pytest.raises(BadLine, match="did you mean DAY"):
        sent(f"{SENT}59=Dayy", allow=allow)
