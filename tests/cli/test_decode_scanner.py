import json
import random
from xml.sax.saxutils import escape

import pytest

from fixengine.cli.reading import scanner
from fixengine.cli.reading.scanner import Scanner
from fixengine.codec.wire import STANDARD_LENGTH_TAGS
from tests.cli.decoding import frame, frames, logon, piped, scan, with_text, wrapping

MESSAGES = [
    logon(),
    frame(),
    with_text(b'a|b ^A; "c", C:\\new <d> & e'),
    with_text("caf\u00e9 \U0001f600".encode()),
    wrapping(b"<W>" + frame() + b"</W>"),
    frame("0", ""),
]
PLAIN = [logon(), frame(), wrapping(b"<W>" + frame() + b"</W>"), with_text(b"all well, thanks; a|b")]


def lines(messages, spell=bytes, ending=b"\n"):
    return b"".join(spell(message) + ending for message in messages)


@pytest.mark.parametrize(
    "separator",
    [
        *(b"\x01", b"|", b" | ", b"^A", b"^", b"~", b";", b",", b" ", b"\t", b"\n", b"\r\n", b"|\n"),
        *(b"\\x01", b"\\u0001", b"\\001", b"<SOH>", b"[soh]", b"#001", b"&#1;", "\u2401".encode()),
    ],
)
def test_separators(separator):
    assert frames(lines(PLAIN, lambda message: message.replace(b"\x01", separator))) == PLAIN


@pytest.mark.parametrize(
    "spell",
    [
        lambda m: m,
        piped,
        lambda m: m[:-1],
        lambda m: piped(m)[:-1] + b"   ",
        lambda m: b"20260105-08:00:00.123456000 : " + m,
        lambda m: b"2026/01/05 08:00:00.123456 " + m,
        lambda m: b"<20260105-08:00:00, FIX.4.4:A->B, incoming> (" + m + b")",
        lambda m: json.dumps({"at": 1, "fix": m.decode(), "level": "info"}).encode(),
        lambda m: json.dumps({"fix": piped(m).decode()}, ensure_ascii=False).encode(),
        lambda m: json.dumps({"log": json.dumps({"fix": m.decode()})}).encode(),
        lambda m: json.dumps({"fix": m.decode()}).replace("=", "\\u003d").encode(),
        lambda m: f"sent {m!r} ok".encode(),
        lambda m: b'7,"' + piped(m).replace(b'"', b'""') + b'",x',
        lambda m: b"<m>" + escape(m.decode()).replace("\x01", "&#x1;").encode() + b"</m>",
    ],
)
@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r", b" ", b""])
def test_surroundings(spell, ending):
    assert frames(lines(MESSAGES, spell, ending)) == MESSAGES


@pytest.mark.parametrize("spell", [bytes, piped])
@pytest.mark.parametrize(
    "message",
    [
        with_text(b"first\nsecond\r\nthird"),
        with_text(b"refused: " + piped(frame())),
        frame("5", b"58=bad value|55=X\x01"),
        frame("5", b"354=7\x01355=a|55=\nb\x01"),
        wrapping(b"\x01\x0110=000\x01\n"),
        wrapping(wrapping(frame()) + b"\n" + frame()),
    ],
)
def test_values_that_look_like_structure(message, spell):
    assert frames(lines([message, frame()], spell)) == [message, frame()]


def test_changed_line_endings_and_encodings_are_undone():
    message = with_text(b"one\ntwo caf\xe9")
    assert frames(message.replace(b"\n", b"\r\n").decode("latin-1").encode()) == [message]
    message = with_text("caf\u00e9 \u20ac".encode())
    assert frames(message.decode().encode("cp1252")) == [message]


def test_cat_v():
    assert frames(with_text(b"\xe9\r").replace(b"\xe9\r", b"M-i^M").replace(b"\x01", b"^A")) == [
        with_text(b"\xe9\r")
    ]


def test_the_dots_of_tcpdump():
    message = frame(body="44=10.5|58=Done.|")
    assert frames(b"E..4..@.." + message.replace(b"\x01", b".")) == [message]


def test_a_message_wrapped_by_a_mail_program():
    text = piped(frame())
    for width in range(20, len(text)):
        assert frames(b"\r\n".join(text[at : at + width] for at in range(0, len(text), width))) == [frame()]


@pytest.mark.parametrize("length", [b"0", b"5", b"300", b"9999999999", b"", b"x"])
@pytest.mark.parametrize("message", [frame(), wrapping(b"<W>\n" + frame() + b"</W>")])
def test_a_wrong_length_loses_nothing(message, length):
    wrong = b"8=FIX.4.4\x019=" + length + message[message.index(b"\x0135=") :]
    assert frames(lines([wrong, logon(), frame()], piped)) == [wrong, logon(), frame()]


@pytest.mark.parametrize(
    "template", [b"%b\n", b"%b  \r\nother text\n", b'{"m": "%b", "n": 1}\n', b"'%b'\n", b"%b "]
)
@pytest.mark.parametrize("cut", [7, 8])
def test_no_checksum(template, cut):
    log = template % piped(frame()[:-cut])
    assert frames(log + piped(logon()) + b"\n" + log) == [frame()[:-7], logon(), frame()[:-7]]


def test_data_cut_short_never_takes_the_next_message():
    for padding in range(60):
        message = wrapping(b"x" * (20 + padding))
        cut = message[: message.index(b"x") + 3]
        assert frames(cut + b"\n" + frame() + b"\n") == [cut + b"\x01", frame()]


def test_data_masked_by_another_engine():
    masked = logon("95=40|96=***|")
    assert frames(lines([masked, frame()])) == [masked, frame()]


def test_a_version_in_a_value_or_in_prose_opens_nothing():
    assert frames(b"58=FIX.4.4|49=A\nexpected 8=FIX.4.4 but got\n1128=FIX.5.0|11=x|10=000|") == []


@pytest.mark.parametrize("ending", [b"\n", b"\r\n", b"\r"])
def test_line_numbers(ending):
    log = ending.join([b"start", frame(), b"x" * 3000, b"", frame() + frame(), b""])
    assert [found.line for found in scan(log, 100)] == [2, 5, 5]


def test_a_sound_message_comes_out_at_once_and_a_doubtful_one_after_a_pause():
    finder = Scanner(STANDARD_LENGTH_TAGS)
    assert len(list(finder.feed(frame()))) == 1
    assert [*finder.feed(frame()[:60]), *finder.pause()] == []
    assert list(finder.feed(frame()[60:-7] + b"\n")) == []
    assert [found.content for found in finder.pause()] == [frame()[:-7]]
    nested = wrapping(frame() + b"\nmore")
    assert [*finder.feed(nested[:-12]), *finder.pause()] == []
    assert [found.sound for found in finder.feed(nested[-12:])] == [True]


def test_what_is_held_is_bounded(monkeypatch):
    monkeypatch.setattr(scanner, "MAX_SIZE", 10_000)
    finder = Scanner(STANDARD_LENGTH_TAGS)
    found = list(finder.feed(b"8=FIX.4.4|9=9000|35=5|58="))
    for _ in range(100):
        found += finder.feed(b"x" * 1000)
        assert len(finder._buffer) < 12_000
    assert [each.sound for each in [*found, *finder.feed(frame())]] == [False, True]


def test_damage_to_one_line_spares_the_others():
    chance = random.Random(1)
    for _ in range(300):
        damaged = bytearray(chance.choice([bytes, piped])(chance.choice(MESSAGES)))
        at = chance.randrange(len(damaged))
        damaged[at : at + chance.choice([0, 1, 10, 500])] = chance.choice([b"", b"|", b"\n", b"9", b"\\"])
        log = lines([logon("553=a|"), damaged, logon("553=b|")])
        found = scan(log)
        assert (found[0].content, found[-1].content) == (logon("553=a|")[:-7], logon("553=b|")[:-7])
        assert scan(log, 13) == found
