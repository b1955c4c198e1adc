import copy
from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from enum import Enum

import pytest

from fixengine.codec import InvalidMessage
from tests.codec.support import HEADER, NOW, ORDER, ORDER_FIELDS, fields_of, frame

SENT = "49=ENG|56=OUT|34=7|52=20270104-14:30:05.123|"
TOKYO = timezone(timedelta(hours=9))


class Side(Enum):
    SELL = "2"


def test_fields_go_in_the_dictionarys_order(codec):
    fields = {
        "OrdType": "1",
        60: "20270104-14:30:05",
        54: "1",
        "Symbol": "ZED",
        "EncodedText": b"a\x01",
        11: "K1",
    }
    fields |= {453: 2, "NoPartyIDs": [{452: 1, "PartyID": "A", 802: [{803: 1, 523: "p"}]}, {448: "B"}]}
    parties = "453=2|448=A|452=1|802=1|523=p|803=1|448=B|"
    expected = f"35=D|{SENT}{ORDER.replace('55=', parties + '55=')}354=2|355=a||"
    assert codec.send(codec.Message("D", fields)) == expected


@pytest.mark.parametrize(
    ("tag", "value", "text"),
    [
        (44, Decimal("1E+3"), "1000"),
        (44, Decimal("-1.50"), "-1.50"),
        (44, Decimal("1E-8"), "0.00000001"),
        (44, 1e-7, "0.0000001"),
        (44, 1e22, "10000000000000000000000"),
        (44, 0.1, "0.1"),
        (44, 100.0, "100"),
        (44, 2**70, str(2**70)),
        (114, True, "Y"),
        (54, Side.SELL, "2"),
        (58, "café", "caf\xc3\xa9"),
        (432, date(2027, 1, 5), "20270105"),
        (432, datetime(2027, 1, 5, 1, tzinfo=TOKYO), "20270105"),
        (126, datetime(2027, 1, 5, 1, 2, 3, 456_789, UTC), "20270105-01:02:03.456"),
        (126, datetime(2027, 1, 5, 1, tzinfo=TOKYO), "20270104-16:00:00.000"),
        (1079, time(7, 39, tzinfo=TOKYO), "07:39:00+09:00"),
    ],
)
def test_values(codec, tag, value, text):
    assert f"|{tag}={text}|" in codec.send(codec.Message("D", ORDER_FIELDS | {tag: value}))


@pytest.mark.parametrize(
    ("fields", "reason", "tag"),
    [
        ({58: "a\x0154=2"}, 17, 58),
        ({58: b"a\x01"}, 17, 58),
        ({453: [{448: "a\x01"}]}, 17, 448),
        ({115: "a\x01"}, 17, 115),
        ({58: ""}, 4, 58),
        ({58: "\ud800"}, 6, 58),
        ({58: None}, 6, 58),
        ({58: [{}]}, 6, 58),
        ({54: "z"}, 5, 54),
        ({44: float("nan")}, 6, 44),
        ({44: Decimal("1E+999999")}, 6, 44),
        ({126: date(2027, 1, 5)}, 6, 126),
        ({"Side": "1"}, 13, 54),
        ({5001: "x"}, 0, 5001),
        ({270: "1"}, 2, 270),
        ({"Symbl": "x"}, 0, None),
        ({453: 2}, 16, 453),
        ({453: 2, "NoPartyIDs": [{448: "A"}]}, 16, 453),
        ({453: [{448: "A"}, {452: 1}]}, 1, 448),
        ({453: [{}]}, 1, 448),
        ({354: 2, 355: b"abc"}, 5, 354),
        ({354: 2}, 5, 354),
    ],
)
def test_faults(codec, fields, reason, tag):
    with pytest.raises(InvalidMessage) as caught:
        codec.send(codec.Message("D", ORDER_FIELDS | fields))
    assert (caught.value.reason, caught.value.tag) == (reason, tag)


def test_missing_fields_and_unknown_types(codec):
    with pytest.raises(InvalidMessage, match=r"Side\(54\) is required"):
        codec.send(codec.Message("D", {11: "K1"}))
    with pytest.raises(InvalidMessage, match="'ZZZ' is not defined"):
        codec.send(codec.Message("ZZZ"))


@pytest.mark.parametrize(
    ("precision", "digits"), [(0, ""), (2, ".00"), (3, ".000"), (6, ".000004"), (9, ".000004200")]
)
def test_sending_time(codec, precision, digits):
    now = NOW // 10**9 * 10**9 + 4200
    for version, expected in [("FIX.4.2", digits), ("FIX.4.1", "")]:
        encoder = codec.encoder(version, precision=precision)
        draft = encoder.draft(codec.Message("0"))
        assert encoder.timestamp(now) == f"20270104-14:30:05{expected}"
        for moment in (now, now + 10**9, now):
            assert f"|52={encoder.timestamp(moment)}|" in fields_of(encoder.seal(draft, 1, moment))


def test_the_header_is_the_sessions_unless_the_message_has_its_own(codec):
    header = {49: "X", 34: 99, 43: True, 122: "x", "TargetSubID": "MINE", 627: [{628: "HUB"}]}
    sent = codec.send(codec.Message("0", header=header), header={50: "DESK", 57: "THEIRS", 8013: "Y"})
    assert sent == "35=0|49=ENG|56=OUT|34=7|50=DESK|57=MINE|52=20270104-14:30:05.123|627=1|628=HUB|8013=Y|"


def test_versions(codec):
    order = ORDER_FIELDS | {21: "1"}
    assert "1128" not in codec.send(codec.Message("D", order, version="FIX.5.0SP2"))
    assert codec.send(codec.Message("D", order | {"Rule80A": "A"}, version="FIX.4.2")).startswith(
        "35=D|1128=4|"
    )
    assert "|47=A|" in codec.send(codec.Message("D", order | {47: "A"}, header={1128: "4"}))
    for message in (codec.Message("D", order, version="FIX.4.2"), codec.receive().message):
        with pytest.raises(InvalidMessage, match=r"FIX\.4\.4 cannot carry"):
            codec.send(message, version="FIX.4.4")


def test_a_received_message_is_sent_on(codec):
    header = f"{HEADER}43=Y|122=20270104-14:00:00|369=1|50=A|57=B|115=FUND|97=Y|627=1|628=HUB|"
    body = "40=1|5001=x|54=?|11=K1|60=20270104-14:30:05|58=caf\xe9|"
    lenient = {"unknown_user_tags": True, "unknown_enum_values": True}
    message = codec.receive(body + "93=1|89=s|", header=header, **lenient).message
    kept = "35=D|49=ENG|56=OUT|115=FUND|34=7|{}97=Y|52=20270104-14:30:05.123|627=1|628=HUB|"
    assert codec.send(message) == kept.format("") + body
    changed = copy.copy(message)
    changed.header[57] = "B"
    assert codec.send(changed, header={50: "OURS"}) == kept.format("50=OURS|57=B|") + body
    changed[11] = "K2"
    assert codec.send(changed).endswith("|11=K2|54=?|60=20270104-14:30:05|40=1|5001=x|58=caf\xe9|")
    assert codec.send(message).endswith(body)
    changed[54] = "?"
    with pytest.raises(InvalidMessage, match="Side"):
        codec.send(changed)


def test_header_fields_that_the_outgoing_transport_lacks_are_dropped(codec):
    message = codec.receive("1128=4|627=1|628=HUB|21=1|" + ORDER).message
    assert codec.send(message, version="FIX.4.2") == f"35=D|{SENT}21=1|{ORDER}"


def test_late_header_fields_go_back_to_the_header(codec):
    message = codec.receive(ORDER.replace("54=", "97=Y|54="), header_after_body=True).message
    assert codec.send(message) == f"35=D|{SENT.replace('52=', '97=Y|52=')}{ORDER}"


def test_a_lenient_session_sends_what_it_would_take(codec):
    message = codec.Message("D", {6001: "x", 6002: [{6003: "a"}, {6003: "b"}], **ORDER_FIELDS, 54: "?"})
    sent = codec.send(message, unknown_user_tags=True, unknown_enum_values=True)
    assert sent.endswith("|54=?|60=20270104-14:30:05|40=1|6001=x|6002=2|6003=a|6003=b|")


def test_trusted_messages_are_ordered_but_not_judged(codec):
    logon = codec.Message("A", {9001: "Y", 96: "sig", 108: 30, 58: ""})
    assert codec.send(logon, trusted=True) == f"35=A|{SENT}108=30|95=3|96=sig|9001=Y|"
    assert (
        codec.send(logon, trusted=True, data_without_length=True) == f"35=A|{SENT}108=30|95=3|96=sig|9001=Y|"
    )
    logon[96] = "a\x01b"
    assert "|95=3|96=a|b|" in codec.send(logon, trusted=True, data_without_length=True)
    logon[554] = "plum\x0142"
    with pytest.raises(InvalidMessage, match="Password") as caught:
        codec.send(logon, trusted=True)
    assert "plum" not in str(caught.value)


def test_encodings(codec):
    message = codec.Message("D", ORDER_FIELDS | {58: "é", 355: "日本"}, header={347: "Shift_JIS"})
    assert codec.send(message, encoding="latin-1").endswith("|58=\xe9|354=4|355=\x93\xfa\x96\x7b|")
    with pytest.raises(InvalidMessage, match="cannot be written in ascii"):
        codec.send(message, encoding="ascii")


def test_a_large_message(codec):
    entries = [{269: "0", 270: level, 271: "100"} for level in range(2000)]
    sent = codec.send(codec.Message("W", {55: "ZED", 268: entries}))
    assert [entry[270] for entry in codec.decode(frame(sent)).group(268)] == [
        str(level) for level in range(2000)
    ]


@pytest.mark.parametrize("flags", ["", "43=N|", "43=Y|122=20270101-00:00:00|"])
def test_a_replay_changes_only_flag_and_times(codec, flags):
    stored = "35=D|212=10|213=|52=x|43=N|34=4|{}49=ENG|{}56=OUT|453=1|448=A|354=6|355=|122=x|"
    resent = codec.encoder().replay(frame(stored.format(flags, "52=20270104-09:00:00|")), NOW)
    assert fields_of(resent) == stored.format("", "43=Y|52=20270104-14:30:05.123|122=20270104-09:00:00|")
    with pytest.raises(InvalidMessage):
        codec.encoder().replay(resent[:-1], NOW)


def test_a_body_that_was_written_is_written_anew_after_any_change(codec):
    message = codec.Message("D", ORDER_FIELDS | {453: [{448: "A"}]})
    changes = {
        "|55=NEW|": lambda: message.__setitem__(55, "NEW"),
        "|448=B|": lambda: message.group(453)[0].__setitem__(448, "B"),
        "|453=1|448=B|54=1|": lambda: message.__delitem__(55),
        "|115=FUND|": lambda: message.header.__setitem__(115, "FUND"),
    }
    for expected, change in changes.items():
        assert expected not in codec.send(message)
        change()
        assert expected in codec.send(message)


def test_a_body_is_shared_only_by_sessions_that_would_write_it_alike(codec):
    moment = datetime(2027, 1, 4, 14, 30, 5, 123456, UTC)
    message = codec.Message("D", ORDER_FIELDS | {60: moment, 58: "caf\xe9", 5001: "x"})
    lenient = {"unknown_user_tags": True}
    assert "|60=20270104-14:30:05.123|40=1|58=caf\xc3\xa9|" in codec.send(message, **lenient)
    assert "|60=20270104-14:30:05.123456|" in codec.send(message, precision=6, **lenient)
    assert "|58=caf\xe9|" in codec.send(message, encoding="latin-1", **lenient)
    with pytest.raises(InvalidMessage, match="5001"):
        codec.send(message)
    with pytest.raises(InvalidMessage, match="HandlInst"):
        codec.send(message, version="FIX.4.2", **lenient)
