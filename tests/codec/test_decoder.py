from datetime import UTC, datetime

import pytest

from fixengine.codec import Garbled, InvalidMessage, parse_timestamp
from fixengine.dictionary import load
from tests.codec.support import HEADER, ORDER, frame

PARTY = "448=A|447=D|452=1|"

FAULTS = [
    (ORDER + "4999=x|", 0, 4999, "unknown_tags"),
    (ORDER + "5000=x|", 0, 5000, "unknown_user_tags"),
    (ORDER + "0=x|", 0, 0, None),
    (ORDER + "-1=x|", 0, -1, None),
    (ORDER + "270=1|", 2, 270, "unknown_tags"),
    (f"453=2|448=A|5001=x|447=D|{PARTY}{ORDER}", 0, 5001, "unknown_user_tags"),
    ("11=K1|60=20270104-14:30:05|", 1, 54, None),
    (ORDER + "58=|", 4, 58, "empty_values"),
    (ORDER + "58=|21=9|", 4, 58, None),
    (ORDER + "21=9|", 5, 21, "unknown_enum_values"),
    (ORDER + "167=BOO|", 5, 167, "unknown_enum_values"),
    (ORDER + "18=1 ?|", 5, 18, "unknown_enum_values"),
    (ORDER + "38=+200.00|", 6, 38, None),
    (ORDER + "38=1e3|", 6, 38, None),
    (ORDER + "114=yes|", 6, 114, None),
    (ORDER + "126=20040415|", 6, 126, None),
    (ORDER + "126=20270229-00:00:00|", 6, 126, None),
    (ORDER + "126=20270104-00:00:00.|", 6, 126, None),
    (ORDER + "126=20270104-00:00:00.1234567890|", 6, 126, None),
    (ORDER + "432=21000229|", 6, 432, None),
    (ORDER + "200=202713|", 6, 200, None),
    (ORDER + "40=2|", 13, 40, None),
    (ORDER + "10=000|", 13, 10, None),
    (ORDER + "115=FUND|", 14, 115, "header_after_body"),
    ("93=1|89=x|" + ORDER, 14, 11, None),
    ("453=1|448=A|452=1|447=D|" + ORDER, 15, 447, "any_group_order"),
    ("453=2|447=D|452=1|447=C|452=3|" + ORDER, 15, 447, "any_group_delimiter"),
    (f"453=2|{PARTY}{ORDER}", 16, 453, None),
    (f"453=0|{PARTY}{ORDER}", 16, 453, None),
    (f"453=99999999999999999999999|{PARTY}{ORDER}", 16, 453, None),
    ("453=1|448=A|802=1|523=p|803=1|523=q|803=2|" + ORDER, 16, 802, None),
    ("453=1|448=A|802=two|" + ORDER, 6, 802, None),
    ("453=3|448=A|447=?|" + ORDER, 16, 453, None),
    (ORDER + "354=9|355=abc|", 5, 354, None),
    (ORDER + "354=2|355=a|bc|", 5, 354, None),
    (ORDER + "354=10|355=abc|", 5, 354, None),
    (ORDER + "355=abc|", 1, 354, "data_without_length"),
]


@pytest.mark.parametrize(("body", "reason", "tag", "switch"), FAULTS)
def test_a_fault_has_its_reason_and_tag_and_one_switch_lifts_it(codec, body, reason, tag, switch):
    received = codec.receive(body)
    assert (received.fault.reason, received.fault.tag) == (reason, tag)
    assert str(tag) in str(received.fault)
    assert (received.seq_num, received.message[11], received.routine) == (2, "K1", False)
    assert codec.receive(body, unvalidated=True).fault is None
    for other in {each[3] for each in FAULTS} - {None}:
        assert (codec.receive(body, **{other: True}).fault is None) == (other == switch)


@pytest.mark.parametrize(
    "extra",
    [
        "38=002000.00|44=-.5|",
        "18=1 2|",
        "454=0|",
        "453=01|448=A|452=01|802=0|",
        "200=202703w2|432=20280229|",
        *(
            f"126=20270104-23:59:60{digits}|"
            for digits in ("", ".1", ".123", ".123456", ".123456789", ".123456789012")
        ),
    ],
)
def test_valid(codec, extra):
    received = codec.receive(extra + ORDER)
    assert (received.fault, received.routine, received.marks) == (None, True, 0)


@pytest.mark.parametrize("body", ["4garbled9=TW|", "49garbled=TW|", "=x|", "58|", "|", "9" * 30 + "=x|"])
def test_what_is_not_a_field_garbles_the_frame(codec, body):
    assert isinstance(codec.receive(ORDER + body), Garbled)


def test_what_the_session_layer_is_told(codec):
    header = "49=PEER|56=ENG|34=0002|43=Y|128=VENUE|52=20270104-14:30:05.250|"
    received = codec.receive(header=header, expect={8: "FIXT.1.1", 50: "DESK", 49: "PEER"})
    assert received.sent_at == datetime(2027, 1, 4, 14, 30, 5, 250_000, UTC).timestamp()
    assert (received.seq_num, received.poss_dup, received.mismatch) == (2, True, 0)
    assert (received.admin, received.routine, received.frame) == (False, False, bytes(received.message))
    assert codec.receive(expect={49: "PEER", 56: "OTHER"}).mismatch == 56
    assert codec.receive("", msg_type="0").admin


@pytest.mark.parametrize(
    ("text", "number"), [(2**63 - 1, 2**63 - 1), (2**63, None), ("x", None), ("-1", None)]
)
def test_sequence_numbers_have_63_bits(codec, text, number):
    assert codec.receive(header=HEADER.replace("34=2", f"34={text}")).seq_num == number


@pytest.mark.parametrize("unvalidated", [False, True])
def test_a_missing_header_field_comes_first(codec, unvalidated):
    fault = codec.receive("11=K1|", header=HEADER.replace("56=ENG|", ""), unvalidated=unvalidated).fault
    assert (fault.reason, fault.tag) == (1, 56)


def test_unknown_message_types(codec):
    assert codec.receive(msg_type="*").fault.reason == 11
    received = codec.receive(msg_type="U9", unvalidated=True)
    assert (received.fault, received.message[55], received.message.name) == (None, "ZED", "U9")


def test_each_message_has_its_own_version(codec):
    decoder = codec.decoder()

    def read(header="", tail=""):
        received = decoder.decode(frame(f"35=D|{HEADER}{header}21=1|47=A|{ORDER}{tail}"))
        return received.message.version, received.fault and received.fault.reason

    assert read("1128=4|") == read("1128=FIX.4.2|") == ("FIX.4.2", None)
    assert read() == ("FIX.5.0SP2", 2)
    assert read("1128=77|")[1] == 18
    decoder.default_version = "FIX.4.2"
    assert read() == ("FIX.4.2", None)
    decoder.type_versions = {"D": "FIX.4.3"}
    assert read() == ("FIX.4.3", None)
    decoder = codec.decoder(header_after_body=True)
    assert read(tail="1128=4|") == ("FIX.4.2", None)


def test_a_dialect_is_chosen_by_its_id(codec, tmp_path):
    path = tmp_path / "acme.toml"
    path.write_text(
        'extends = "FIX.5.0SP2"\n[fields]\n5001 = "DeskCode String"\n'
        '[messages.NewOrderSingle]\nadd = "DeskCode"'
    )
    acme, body = load(path), ORDER + "5001=X|"
    assert codec.receive("1129=ACME|" + body, own={"ACME": acme}).message["DeskCode"] == "X"
    assert codec.receive(body, own={"ACME": acme}).fault.tag == 5001
    assert codec.decode(frame(f"35=D|{HEADER}{body}"), acme)["DeskCode"] == "X"


def test_data_is_read_by_its_length_in_every_part(codec):
    header = f"212=4|213=h|h||627=2|628=A|630=7|628=B|{HEADER}"
    body = f"{ORDER}1184=3|1185=x|x|711=1|311=U|362=8|363=|10=000||93=2|89=|s|"
    received = codec.receive(body, header=header)
    message = received.message
    assert received.fault is None
    assert (message.header.data(213), message.data(1185)) == (b"h\x01h\x01", b"x\x01x")
    assert (message.group(711)[0].data(363), message.trailer.data(89)) == (b"\x0110=000\x01", b"\x01s")
    assert [(hop[628], hop.get(630)) for hop in message.hops] == [("A", "7"), ("B", None)]


def test_text_encodings(codec):
    assert codec.receive(ORDER + "58=caf\xe9|").message[58] == "café"
    assert codec.receive(ORDER + "58=caf\xc3\xa9|").message[58] == "café"
    assert codec.receive(ORDER + "58=\x80|", encoding="cp1252").message[58] == "€"
    for name, codec_name in [("Shift_JIS", "sjis"), ("ISO-2022-JP", "iso2022_jp"), ("made-up", "utf-8")]:
        raw = "東京".encode(codec_name).decode("latin-1")
        assert codec.receive(f"347={name}|{ORDER}354={len(raw)}|355={raw}|").message[355] == "東京"


def test_where_tolerated_tags_are_found(codec):
    body = f"453=2|448=A|5001=a|448=B|5001=b|5002=end|{ORDER}5003=1|5003=2|"
    message = codec.receive(body, header="8013=Y|" + HEADER, unknown_user_tags=True).message
    assert [entry[5001] for entry in message.group(453)] == ["a", "b"]
    assert (message.header[8013], message[5002], message[5003]) == ("Y", "end", "1")
    assert message.group(453)[1][5002] == "end"
    assert 5001 not in message


def test_an_unknown_tag_that_repeats_around_a_group_or_in_the_header_is_kept(codec):
    body = f"453=1|448=A|5001=a|447=D|5001=b|{ORDER}"
    message = codec.receive(body, header=f"5002=c|115=F|5002=d|{HEADER}", unknown_user_tags=True).message
    assert dict(message.items())[5001] == "b"
    message[58] = "x"
    sent = codec.send(message)
    assert all(field in sent for field in ("|5001=a|", "|5001=b|", "|5002=c|", "|5002=d|"))


def test_decode_takes_exactly_one_valid_frame(codec):
    wire = frame(f"35=D|{HEADER}{ORDER}")
    assert bytes(codec.decode(wire + b"\r\n")) == bytes(codec.decode(bytearray(wire))) == wire
    for bad in (
        b"",
        b"junk",
        wire[:-9],
        wire + wire,
        b" " + wire,
        wire[:-2] + b"x\x01",
        frame("35=0|", "FIX.9"),
    ):
        with pytest.raises(InvalidMessage):
            codec.decode(bad)
    with pytest.raises(InvalidMessage, match=r"Side\(54\) cannot have the value 'z'"):
        codec.decode(frame(f"35=D|{HEADER}{ORDER.replace('54=1', '54=z')}"))
    with pytest.raises(TypeError, match="bytes"):
        codec.decode(wire.decode())


@pytest.mark.parametrize("year", [1, 1969, 2000, 2028, 2100, 9999])
def test_sending_time_in_any_year(codec, year):
    for month, day in [(1, 1), (2, 28), (3, 1), (12, 31)]:
        text = f"{year:04}{month:02}{day:02}-01:02:03"
        sent_at = codec.receive(header=f"49=A|56=B|34=1|52={text}|").sent_at
        assert sent_at == parse_timestamp(text) == datetime(year, month, day, 1, 2, 3, 0, UTC).timestamp()
    assert parse_timestamp(f"{year:04}0230-01:02:03") is None
