"""The compiled codec and its twin give the same results and the same errors."""

import random

import pytest

from fixengine.dictionary import VERSIONS, bundled
from tests.codec.generate import damage_fields, damage_frame, random_body, random_book, random_header
from tests.codec.observe import (
    SWITCHES,
    observe_decoding,
    observe_encoding,
    observe_framing,
    observe_relaying,
    observe_runs,
)
from tests.codec.support import HEADER, NOW, ORDER, PYTHON, frame


def cases(seed, version, count):
    rng = random.Random(f"{seed} {version}")
    types = [msg_type for msg_type in bundled(version).messages if msg_type != "n"]
    types = rng.sample(types, 8)
    for _ in range(count):
        msg_type = rng.choice(types)
        switches = dict.fromkeys(rng.sample(SWITCHES, rng.choice([0, 0, 2, 6])), True)
        header = random_header(rng, version) if rng.random() < 0.4 else None
        yield rng, msg_type, random_body(rng, version, msg_type), header, switches


@pytest.mark.parametrize("version", VERSIONS)
def test_decoding(compiled, version, seed=1):
    writer = PYTHON.encoder(version)
    for rng, msg_type, body, header, switches in cases(seed, version, 30):
        valid = writer.seal(writer.draft(PYTHON.Message(msg_type, body, header=header)), 2, NOW)
        assert compiled.decoder(version).decode(valid).fault is None
        expect, extras = {49: "ENG", 56: "OUT", 50: "A"}, rng.choice([{}, {57: "DESK", 8013: "Y"}])
        sessions = [
            (codec.decoder(version, expect=expect, **switches), codec.encoder(version, header=extras))
            for codec in (compiled, PYTHON)
        ]
        for wire in [valid, *(damage_frame(rng, valid) for _ in range(3))]:
            assert observe_decoding(*sessions[0], wire) == observe_decoding(*sessions[1], wire), wire


@pytest.mark.parametrize("version", VERSIONS)
def test_relaying(compiled, version, seed=1):
    writer = PYTHON.encoder(version)
    for rng, msg_type, body, header, switches in cases(seed, version, 30):
        valid = writer.seal(writer.draft(PYTHON.Message(msg_type, body, header=header)), 2, NOW)
        extras, onward = rng.choice([{}, {57: "DESK", 8013: "Y"}]), rng.choice([version, "FIX.5.0SP2"])
        sessions = [
            (codec, codec.decoder(version, **switches), codec.encoder(onward, header=extras))
            for codec in (compiled, PYTHON)
        ]
        for wire in [valid, valid, valid, damage_frame(rng, valid)]:
            steps = rng.random()
            ours, twins = (observe_relaying(*session, wire, steps) for session in sessions)
            assert ours == twins, (wire, steps)


def test_runs_of_routine_messages(compiled, seed=1):
    rng, lengths = random.Random(seed), set()
    kinds = [f"D|{ORDER}"] * 12 + ["W|55=ZED|268=0|"] * 4
    kinds += ["0|", f"D|43=Y|{ORDER}", "D|", f"D|{ORDER}554=x|"]
    for _ in range(150):
        wires = []
        for seq_num in range(2, 7):
            msg_type, body = rng.choice(kinds).split("|", 1)
            header = HEADER.replace("34=2", f"34={seq_num + (rng.random() < 0.05)}")
            header = header.replace("2027", "2028" if rng.random() < 0.05 else "2026")
            wires.append(frame(f"35={msg_type}|{header}{body}"))
        ours, twins = (observe_runs(codec, codec.decoder(), wires, 2, {"W"}) for codec in (compiled, PYTHON))
        assert ours == twins, wires
        assert [wire for wire, _ in ours[0]] + ours[2] == wires
        lengths.add(len(ours[0]))
    assert lengths == {0, 1, 2, 3, 4, 5}


@pytest.mark.parametrize("version", VERSIONS)
def test_encoding(compiled, version, seed=1):
    for rng, msg_type, body, header, switches in cases(seed, version, 20):
        options = {
            "precision": rng.choice([0, 3, 9]),
            "encoding": rng.choice(["utf-8", "latin-1"]),
            **switches,
        }
        options["header"] = rng.choice([{}, {57: "DESK", 8013: "Y"}])
        default = rng.choice([version, "FIX.5.0SP2"])
        arguments = msg_type, body, header, version if default != version else None
        for _ in range(3):
            ours, twins = (
                observe_encoding(codec, codec.encoder(default, **options), *arguments)
                for codec in (compiled, PYTHON)
            )
            assert ours == twins, arguments
            damage_fields(rng, header if header and rng.random() < 0.5 else body)


def test_books_whose_entries_take_any_order(compiled, seed=1):
    rng = random.Random(seed)
    sessions = [(codec.decoder(), codec.encoder()) for codec in (compiled, PYTHON)]
    accepted = 0
    for _ in range(60):
        encoding = rng.choice(["", "347=UTF-16|"])
        book = frame(f"35=W|{HEADER}{encoding}".replace("|", "\x01").encode() + random_book(rng))
        accepted += sessions[0][0].decode(book).fault is None
        for wire in (book, damage_frame(rng, book)):
            assert observe_decoding(*sessions[0], wire) == observe_decoding(*sessions[1], wire), wire
    assert 20 < accepted < 60


def test_framing_however_the_stream_is_cut(compiled, seed=1):
    rng = random.Random(seed)
    good = frame(f"35=D|{HEADER}{ORDER}")
    scraps = [b"8=FIX", b"8=FIX.4.2\x019=", b"\x0110=", b"\x01", b"5", b"999\x01", b"junk", frame("34=1|")]
    for _ in range(200):
        at = rng.randrange(len(good))
        pieces = [good, good, good, good[:at], good[at:], good[:at] + b"1" + good[at + 1 :], *scraps]
        stream = b"".join(rng.choices(pieces, k=8))
        whole = observe_framing(PYTHON, stream, len(stream))
        for step in (1, rng.randint(2, 200), len(stream)):
            assert observe_framing(compiled, stream, step) == whole == observe_framing(PYTHON, stream, step)
