"""Feeds the compiled codec and packing arbitrary bytes, and holds them to their twins.

Start it with fuzz/run. An input is three bytes that choose the target, the version and the leniency, and then
fields.
"""

# ruff: noqa: E402
import random
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from zlib import crc32

import atheris

import fixengine.codec
import fixengine.store

BUILD = Path("build/fuzz")
# The instrumented modules, ahead of the ordinary ones.
fixengine.codec.__path__.insert(0, str(BUILD / "codec"))
fixengine.store.__path__.insert(0, str(BUILD / "store"))

from fixengine.codec import mask, peek
from fixengine.codec.wire import STANDARD_LENGTH_TAGS
from fixengine.dictionary import begin_string_of
from fixengine.store import _compiled as compiled_packing
from tests.codec.generate import ODD_VALUES, damage_frame, random_body, random_book, random_header
from tests.codec.observe import (
    SWITCHES,
    observe_decoding,
    observe_encoding,
    observe_framing,
    observe_relaying,
    observe_runs,
    outcome,
)
from tests.codec.support import COMPILED, HEADER, NOW, PYTHON, frame
from tests.store import packings

VERSIONS = ("FIX.4.2", "FIX.4.4", "FIX.5.0SP2")
TYPES = "8BDEWXdi"
LENGTH_TAGS = frozenset(STANDARD_LENGTH_TAGS.values())


@cache
def session(codec, version, bits):
    switches = {name: bool(bits >> place & 1) for place, name in enumerate(SWITCHES[:8])}
    switches["unvalidated"] = bits == 255
    return codec.decoder(version, expect={49: "ENG"}, **switches), codec.encoder(version, **switches)


def decoding(codec, version, bits, data):
    return observe_decoding(*session(codec, version, bits), frame(data, begin_string_of(version)))


def raw_decoding(codec, version, bits, data):
    return observe_decoding(*session(codec, version, bits), data), mask(data), peek(data, 35, 49)


def relaying(codec, version, bits, data):
    decoder, encoder = session(codec, version, bits)
    wire = frame(data, begin_string_of(version))
    runs = observe_runs(codec, decoder, [wire, data, wire], 2, {"W"})
    return observe_relaying(codec, decoder, encoder, wire, crc32(data)), runs


def packing(codec, version, bits, data):
    twin = compiled_packing if codec is COMPILED else packings.PYTHON
    return packings.observe_packing(twin, crc32(data), data.split(b"=")), packings.observe_bounds(twin, data)


def framing(codec, version, bits, data):
    return observe_framing(codec, data, bits + 1 if codec is COMPILED else len(data) + 1)


def encoding(codec, version, bits, data):
    """Builds a message from the fields of one that was decoded, valid or not."""
    decoder, encoder = session(PYTHON, version, 255)[0], session(codec, version, bits)[1]
    message = getattr(decoder.decode(frame(data, begin_string_of(version))), "message", None)
    if message is None:
        return None
    header = plain(message.header, bits & 2) if bits & 1 else None
    return observe_encoding(codec, encoder, message.msg_type, plain(message, bits & 2), header, None)


def plain(fields, raw):
    """As text, or as `raw` bytes whose lengths are left to the encoder."""
    return {
        tag: [plain(entry, raw) for entry in fields.group(tag)] or (fields.data(tag) if raw else text)
        for tag, text in fields.items()
        if not (raw and tag in LENGTH_TAGS)
    }


def quick(version, bits, data):
    """The compiled parser and little else, so that most runs are fast."""
    decoder, encoder = session(COMPILED, version, bits)
    for wire in (data, frame(data, begin_string_of(version))):
        received = decoder.decode(wire)
        if getattr(received, "routine", False):
            message = received.message
            for fields in (message, message.header, *message.group(453), *message.group(268)):
                for tag in (11, 49, 270, 448, 5001):
                    with suppress(ValueError):
                        fields.get(tag) and fields.as_float(tag)
            outcome(encoder.draft, message)
            COMPILED.header_values(message, (49, 115, 128, 627))
            outcome(encoder.draft, COMPILED.amended(message, {128: None, 115: "FUND"}, {628: "HUB", 630: 2}))
    COMPILED.Framer(2048).feed(data)
    packings.observe_bounds(compiled_packing, data)


TARGETS = (decoding, encoding, raw_decoding, framing, relaying, packing)


def test_one(data):
    if len(data) < 3:
        return
    target, arguments = (
        TARGETS[data[0] % len(TARGETS)],
        (VERSIONS[data[1] % len(VERSIONS)], data[2], data[3:]),
    )
    quick(*arguments)
    if crc32(data) % 8 == 0:
        assert target(COMPILED, *arguments) == target(PYTHON, *arguments)


def mutate(data, max_size, seed):
    """Half the time by whole fields, since changes to single bytes mostly give garbage."""
    rng = random.Random(seed)
    if rng.random() < 0.5 or data[3:].count(1) < 3 or not data.endswith(b"\x01"):
        return atheris.Mutate(data, max_size)
    damaged = damage_frame(rng, frame(data[3:])).split(b"\x01", 2)[2][:-7]
    return (data[:3] + damaged)[:max_size]


def seed_corpus():
    rng = random.Random(0)
    for place, version in enumerate(VERSIONS):
        encoder = PYTHON.encoder(version)
        for msg_type in TYPES:
            body = random_body(rng, version, msg_type)
            message = PYTHON.Message(msg_type, body, header=random_header(rng, version))
            wire = encoder.seal(encoder.draft(message), 2, NOW)
            fields = wire.split(b"\x01", 2)[2][:-7]
            for target, data in enumerate(
                (fields, fields, wire, wire + rng.choice(ODD_VALUES) + wire, fields, wire)
            ):
                for bits in (0, 31):
                    name = f"{version}-{ord(msg_type)}-{target}-{bits}"
                    (BUILD / "corpus" / name).write_bytes(bytes([target, place, bits]) + data)
        for number in range(8):
            book = f"35=W|{HEADER}".replace("|", "\x01").encode() + random_book(rng)
            start = bytes([number % 2, place, number & 2])
            (BUILD / "corpus" / f"{version}-book-{number}").write_bytes(start + book)


if __name__ == "__main__":
    for package in ("codec", "store"):
        assert Path(sys.modules[f"fixengine.{package}._compiled"].__file__).parent.samefile(BUILD / package)
    seed_corpus()
    atheris.Setup(sys.argv, test_one, custom_mutator=mutate)
    atheris.Fuzz()
