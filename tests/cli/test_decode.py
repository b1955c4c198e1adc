import base64
import bz2
import gzip
import json
import lzma
import random
from types import SimpleNamespace

import pytest

from fixengine import decode as decode_frame
from fixengine import from_json
from fixengine.cli import main
from fixengine.cli.reading import sessions
from tests.cli.decoding import ORDER, frame, logon, piped, with_text, wrapping

VIEWS = [(), ("--oneline",), ("--json",), ("--check",)]
PARTIES = "453=2|448=DESK|447=D|452=1|802=1|523=x|803=1|448=HOUSE|447=D|452=3|"


@pytest.fixture
def decode(tmp_path, capsys):
    def run(log, *options):
        path = tmp_path / "a.log"
        path.write_bytes(log if isinstance(log, bytes) else b"\n".join(log))
        status = main(["decode", *options, str(path)])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


@pytest.fixture
def records(decode):
    return lambda log, *options: [
        json.loads(line) for line in decode(log, "--json", *options).out.splitlines()
    ]


def test_names_and_groups(decode):
    result = decode(b"\n09:00:01.5 incoming: " + frame(body=PARTIES + ORDER))
    assert (result.status, result.err) == (0, "")
    title, *rows = result.out.splitlines()
    assert title == "NewOrderSingle  FUND -> BROKER  #2  FIX.4.4  09:00:01.5  in  line 2"
    assert rows[7:17] == [
        "    453  NoPartyIDs              2",
        "    448    - PartyID             DESK",
        "    447      PartyIDSource       D  (PROPRIETARY)",
        "    452      PartyRole           1  (EXECUTING_FIRM)",
        "    802      NoPartySubIDs       1",
        "    523        - PartySubID      x",
        "    803          PartySubIDType  1  (FIRM)",
        "    448    - PartyID             HOUSE",
        "    447      PartyIDSource       D  (PROPRIETARY)",
        "    452      PartyRole           3  (CLIENT_ID)",
    ]


def test_one_line(decode):
    assert decode(frame(body=PARTIES + "54=1|"), "--oneline").out == (
        "20270104-09:00:00  FUND -> BROKER  #2  NewOrderSingle  NoPartyIDs=2 "
        "[PartyID=DESK PartyIDSource=PROPRIETARY PartyRole=EXECUTING_FIRM NoPartySubIDs=1 "
        "[PartySubID=x PartySubIDType=FIRM]] [PartyID=HOUSE PartyIDSource=PROPRIETARY PartyRole=CLIENT_ID] "
        "Side=BUY\n"
    )


def test_an_unknown_tag_stays_in_its_entry_only_between_entries(decode):
    out = decode(frame(body="453=2|448=a|9001=x|448=b|9002=y|"), "--oneline").out
    assert out.endswith("NoPartyIDs=2 [PartyID=a 9001=x] [PartyID=b] 9002=y\n")


def test_json_holds_the_fix_json_encoding(records):
    message = frame(body=PARTIES + ORDER)
    [record] = records(message)
    assert (record["name"], record["line"], record["faults"]) == ("NewOrderSingle", 1, [])
    assert from_json(json.dumps(record["message"])) == decode_frame(message)


LOG = "start \u00e9\n".encode() + logon() + b"\n" + with_text("caf\u00e9\nbar".encode()) + b"\n"


@pytest.mark.parametrize(
    "saved",
    [
        *(LOG.decode().encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        LOG.decode().encode("cp1252"),
        LOG.replace(b"\n", b"\r\n"),
        LOG.replace(b"\n", b"\r"),
        LOG.replace(b"\n", b" \t\n"),
        gzip.compress(LOG, mtime=0),
        gzip.compress(LOG[:50], mtime=0) + gzip.compress(LOG[50:], mtime=0) + b"\0\0",
        gzip.compress(LOG.decode().encode("utf-16"), mtime=0),
        bz2.compress(LOG),
        lzma.compress(LOG),
    ],
    ids=lambda saved: saved[:4].hex(),
)
def test_files_however_they_were_saved(decode, saved):
    assert decode(saved, "--check") == decode(LOG, "--check")
    assert decode(saved, "--check").err == "fixengine: 2 messages checked, 0 invalid\n"


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_data_larger_than_a_chunk(decode, compress):
    assert decode(compress((frame() + b"." * 100_000) * 9), "--oneline").out.count("\n") == 9


def test_a_damaged_archive_shows_what_it_can(decode):
    result = decode(gzip.compress(LOG)[:-6], "--oneline")
    assert (result.status, result.out.count("\n")) == (2, 2)
    assert result.err.endswith("a.log: the gzip data is cut short\n")
    assert "is damaged" in decode(gzip.compress(LOG)[:10] + b"\xff" * 20).err
    assert "unzip -p" in decode(b"PK\x03\x04" + LOG).err


def test_an_unreadable_file_does_not_stop_the_others(decode, tmp_path):
    result = decode(frame(), "--oneline", str(tmp_path / "absent.log"), str(tmp_path))
    assert result.status == 2
    assert "absent.log: cannot be read: No such file" in result.err
    assert "Is a directory" in result.err
    assert result.out.startswith(f"{tmp_path}/a.log:1 ")


@pytest.mark.parametrize("log", [b"", b"nothing here\n"])
def test_no_message(decode, log):
    result = decode(log, "--check")
    assert (result.status, result.out) == (1, "")
    assert "no FIX message found" in result.err


def test_wrong_length_and_checksum_are_noted(decode):
    edited = piped(frame()).replace(b"A1", b"A12")
    result = decode(edited)
    assert result.status == 0
    assert "A12" in result.out
    assert "note: BodyLength(9) is 100, but the body has 101 bytes" in result.out
    right = (int(frame()[-4:-1]) + ord("2")) % 256
    assert f"note: CheckSum(10) is {frame()[-4:-1].decode()}, but should be {right:03}" in result.out
    assert decode(edited, "--check").status == 1


@pytest.mark.parametrize(
    ("message", "kind", "tag", "reason"),
    [
        (frame(body=ORDER.replace("54=1|", "")), "reject", 54, 1),
        (frame(body=ORDER.replace("54=1", "54=?")), "reject", 54, 5),
        (frame(body=ORDER + "11=again|"), "reject", 11, 13),
        (frame(body=ORDER + "9001=x|"), "reject", 9001, 0),
        (frame(body=ORDER + "453=3|448=a|447=D|452=1|"), "reject", 453, 16),
        (frame("ZZ"), "reject", 35, 11),
        (frame(body=ORDER + "48=X1|"), "rule", 22, 5),
        (frame(body=ORDER + "58=a|b|"), "garbled", 58, None),
        (frame(begin="FIX.9.9"), "garbled", 8, None),
        (frame()[:-7], "garbled", 10, None),
        (frame().replace(b"35=D\x0149=FUND", b"49=FUND\x0135=D"), "garbled", 35, None),
    ],
)
def test_check_gives_the_cause_and_the_message_is_still_shown_whole(
    decode, records, message, kind, tag, reason
):
    [record] = records(message, "--check")
    [fault] = record["faults"]
    assert (fault["kind"], fault["tag"], fault["reason"]) == (kind, tag, reason)
    result = decode(message, "--check")
    assert result.status == 1
    assert fault["text"] in result.out
    rows = [line.split() for line in result.out.splitlines()[1:-2]]
    assert [row[0] for row in rows] == [f.split("=")[0] for f in message.decode().split("\x01") if "=" in f]


def test_json_lists_the_fields_of_what_is_no_message(records):
    [record] = records(b"8=FIX.4.4|9=5|49=A|10=000|")
    assert (record["message"], record["fields"]) == (None, [[8, "FIX.4.4"], [9, "5"], [49, "A"], [10, "000"]])


def test_invalid_and_allow(decode):
    log = [frame(), frame(body=ORDER + "9001=x|")]
    result = decode(log, "--invalid", "--oneline")
    assert (result.status, result.out.count("\n")) == (1, 1)
    assert result.err == "fixengine: 2 messages checked, 1 invalid\n"
    assert decode(log, "--allow", "unknown_user_tags").status == 0


@pytest.mark.parametrize("view", VIEWS)
@pytest.mark.parametrize(
    "message",
    [
        logon("554=plum-42|925=plum-43|"),
        logon("95=11|96=a|58=plum-4|"),
        logon("96=plum|"),
        logon("9001=plum|"),
        logon("554=a|plum|"),
        frame(body=ORDER.replace("54=1", "54=plum")),
        wrapping(logon("554=plum|")),
        with_text(piped(logon("554=plum|"))),
        with_text(repr(logon("554=plum|")).encode()),
        piped(frame("A", b"554=a|58=plum\x01")),
        logon("554=plum-42|")[:-10],
        piped(logon("554=plum|"))[:-7].replace(b"554", b"55\r\n4") + b"10=000|",
        piped(logon("554=plum|")).replace(b"|554", b"^A554"),
        b'{"password": "plum", "fix": "' + piped(logon()) + b'"}',
    ],
)
def test_secrets_are_masked(decode, records, view, message):
    result = decode(message, "--mask", "9001,Side", *view)
    assert "FUND" in result.out
    assert "plum" not in result.out + result.err
    document = records(message, "--mask", "9001,Side")[0]["message"] or {"Header": {}, "Body": {}}
    assert b"plum" not in base64.b64decode(document["Header"].get("XmlData", ""))
    assert document["Body"].get("RawData", "***") == "***"


def test_a_filter_cannot_guess_or_echo_a_secret(decode):
    log = [logon("554=plum|"), with_text(b"got 554=plum")]
    for condition in ("Password=plum", "554~plum", "554>plum"):
        result = decode(log, "--where", condition)
        assert result.status == 2
        assert "plum" not in result.err
    assert decode(log, "--where", "Text~plum").out == ""
    assert decode(log, "--where", "554", "--oneline").out.count("\n") == 1


@pytest.mark.parametrize("view", VIEWS)
def test_control_characters_never_reach_the_terminal(decode, view):
    evil = "\x1b[2J\x07\r\x7f\x9b\u202e"
    out = decode([frame(evil, f"58={evil}|", route=f"49={evil}|56=B|"), with_text(b"\x9b\xff")], *view).out
    assert "[2J" in out
    assert out.replace("\n", "").isprintable()


TRAFFIC = [
    frame(seq_num=1),
    frame("0", "", seq_num=2),
    frame("8", "11=A1|54=2|58=Too Late|", route="49=BROKER|56=FUND|", seq_num=3),
    frame(body="11=A10|" + PARTIES, route="49=OTHER|56=BROKER|", seq_num=4),
    wrapping(frame()).replace(b"34=2", b"34=5", 1),
]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--type D", "14"),
        ("--type executionreport,0", "23"),
        ("--exclude Heartbeat --exclude n", "134"),
        ("--session OTHER", "4"),
        ("--session BROKER->FUND", "1235"),
        ("--session FIX.4.4:BROKER->OTHER", "4"),
        ("--where 11=A1", "13"),
        ("--where ClOrdID=A1 --type 8", "3"),
        ("--where side=sell", "3"),
        ("--where Side!=1", "2345"),
        ("--where PartyID=HOUSE", "4"),
        ("--where Text~late", "3"),
        ("--where NoPartyIDs", "4"),
        ("--where MsgType=Heartbeat", "2"),
        ("--where 8=FIX.4.4", "12345"),
    ],
)
def test_filters(records, options, expected):
    found = records(TRAFFIC, *options.split())
    assert "".join(record["message"]["Header"]["MsgSeqNum"] for record in found) == expected


def test_nothing_passes_the_filters(decode):
    result = decode(TRAFFIC, "--type", "U7")
    assert (result.status, result.err) == (1, "fixengine: 5 messages found, but none passes the filters\n")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--type NewOrderSingel", "NewOrderSingle"),
        ("--where ClOrdIX=1", "ClOrdID"),
        ("--allow everything", "unknown_tags"),
        ("--encoding utf-16", "--encoding"),
        ("--encoding hex", "--encoding"),
        ("--mask 35", "--mask"),
        ("--dictionary absent.xml", "absent.xml"),
    ],
)
def test_bad_options(decode, options, words):
    result = decode(TRAFFIC, *options.split())
    assert (result.status, result.out) == (2, "")
    assert words in result.err


def fixt(sender, target, header=""):
    return {"begin": "FIXT.1.1", "route": f"49={sender}|56={target}|{header}"}


def test_a_fixt_message_takes_the_version_of_its_logon(decode, records):
    log = [
        frame(**fixt("A", "B")),
        logon("1137=6|384=1|372=8|385=S|1130=8|1410=Y|", **fixt("A", "B")),
        frame(**fixt("B", "A")),
        logon("1137=7|", **fixt("B", "A")),
        frame(**fixt("A", "B")),
        frame("8", **fixt("A", "B")),
        frame(**fixt("B", "A")),
        frame(**fixt("B", "A", "1128=4|")),
        frame(**fixt("C", "A")),
    ]
    found = records(log, "--type", "D,8", "--default-version", "FIX.4.3")
    assert [record["version"][4:] for record in found] == ["4.3", "4.4", "4.4", "5.0SP1", "5.0", "4.2", "4.3"]
    assert decode(log).out.count("FIX.5.0SP2 (assumed)") == 2


def test_the_least_used_logon_is_forgotten(records, monkeypatch):
    monkeypatch.setattr(sessions, "_MAX_SIDES", 2)
    logons = {name: logon("1137=6|", **fixt(name, "X")) for name in "ABC"}
    orders = {name: frame(**fixt(name, "X")) for name in "ABC"}
    log = [logons["A"], logons["B"], orders["A"], logons["C"], *orders.values()]
    assert [each["version"] for each in records(log, "-t", "D")][1:] == ["FIX.4.4", "FIX.5.0SP2", "FIX.4.4"]


def test_a_venue_dictionary(decode, tmp_path):
    venue = tmp_path / "venue.toml"
    venue.write_text(
        'extends = "FIX.4.4"\n[fields]\n5001 = "Desk String"\n'
        '5002 = "TicketLen Length"\n5003 = "Ticket data"\n'
        '[messages]\nU1 = "Invoice: Desk! Ticket"\n'
    )
    message = piped(frame("U1", "5001=north|5002=6|5003=a|55=b|"))
    result = decode(message, "-d", str(venue), "--check", "-o", "-t", "Invoice", "-w", "Desk=north")
    assert result.status == 0
    assert result.out.endswith("Invoice  Desk=north TicketLen=6 Ticket=a\\x0155=b\n")
    assert "was not used: it defines FIX.4.4" in decode(frame(begin="FIX.4.2"), "-d", str(venue)).err


def test_text_encodings(decode):
    word = "\u6ce8\u6587".encode("shift_jis")
    assert "\u6ce8\u6587" in decode(with_text(word), "--encoding", "shift_jis").out
    assert "\u6ce8\u6587" in decode(frame("5", b"347=Shift_JIS\x01354=4\x01355=%b\x01" % word)).out


@pytest.mark.parametrize("view", [("--check",), ("--check", "--oneline"), ("--check", "--json")])
def test_no_damage_makes_it_fail(decode, view):
    chance, log = random.Random(2), []
    samples = [frame(body=PARTIES + ORDER), wrapping(logon("554=x|")), logon("1137=9|", **fixt("A", "B"))]
    for _ in range(400):
        pieces = chance.choice([*samples, frame(**fixt("A", "B", "1128=7|"))]).split(b"\x01")
        for _ in range(chance.randint(1, 3)):
            at, other = chance.randrange(1, len(pieces)), chance.choice(pieces)
            tag = other.partition(b"=")[0]
            pieces[at : at + chance.randint(0, 1)] = chance.choice(
                [[], [other], [tag], [tag + b"="], [tag + b"=\xff9"]]
            )
        log.append(chance.choice([b"\x01", b"|", b"\\x01"]).join(pieces))
    result = decode(log, *view)
    assert result.status == 1
    assert result.err.endswith(" invalid\n")
    assert result.out.count("FUND") > 150
