"""Nothing done from Python, and no dictionary, may crash the compiled codec or make it leak."""

import contextlib
import copy
import gc
import os
import subprocess
import sys
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from itertools import product

import pytest

from fixengine.codec import InvalidMessage
from fixengine.dictionary import Field, bundled
from fixengine.dictionary.model import FieldRef, GroupRef, MessageType
from tests.codec.observe import observe_decoding, observe_encoding
from tests.codec.support import HEADER, NOW, ORDER, ORDER_FIELDS, PYTHON, frame

WIRE = frame(f"35=D|{HEADER}453=1|448=A|{ORDER}")
JUNK = [None, 0, -1, 2**80, 1.5, "", "é", b"", WIRE, [], {}, object()]


def poke(thing, arguments):
    """Call and read everything. Any exception will do: the test is that the process lives."""
    names = [name for name in dir(thing) if name[:2] != "__"]
    for name in [*names, "__getitem__", "__contains__", "__setitem__", "__eq__", "__init__"]:
        for count in range(5):
            for value in arguments:
                with contextlib.suppress(Exception):
                    getattr(thing, name)(*[value] * count)
    for action in (repr, bytes, list, copy.copy):
        with contextlib.suppress(Exception):
            action(thing)


def test_wrong_arguments_and_uninitialised_objects(compiled):
    encoder, received = compiled.encoder(), compiled.decoder().decode(WIRE)
    message = received.message
    things = [compiled.Framer(99), compiled.decoder(), compiled.encoder(), received, encoder.draft(message)]
    things += [message.header, message.group(453)[0], copy.copy(message), compiled.Message("0")]
    blanks = [type(thing).__new__(type(thing)) for thing in things]
    for thing in blanks + things:
        poke(thing, JUNK + blanks[4:8])
    for value in JUNK + blanks:
        with contextlib.suppress(Exception):
            encoder.seal(value, 1, NOW)
        with contextlib.suppress(Exception):
            blanks[2].seal(encoder.draft(message), value, value, value)
    functions = compiled.amended, compiled.body_tags, compiled.convert, compiled.header_values, compiled.place
    values = [*JUNK, *blanks, message, message.header, [received], (49, None), {115: 1}, {11: (1, 2, 3)}]
    for function, count in product(functions, (1, 2, 3)):
        for first, rest in product(values, values):
            with contextlib.suppress(Exception):
                function(first, *[rest] * (count - 1))
    assert compiled.decoder().decode(WIRE).routine


def test_a_message_initialised_again_is_the_new_one(codec):
    message = codec.decoder().decode(WIRE).message
    message.__init__("0", {112: "X"})
    assert (message.msg_type, message.get(11)) == ("0", None)
    assert codec.send(message).endswith("|112=X|")


def test_a_message_emptied_while_it_is_written(compiled):
    class Meddler(tzinfo):
        def utcoffset(self, moment):
            for tag in list(message):
                del message[tag]
            return timedelta()

    message = compiled.Message(
        "D", ORDER_FIELDS | {60: datetime(2027, 1, 4, tzinfo=Meddler()), 58: "x" * 9999}
    )
    assert compiled.send(message).endswith("|58=" + "x" * 9999 + "|")


def test_endless_nesting(codec):
    fields = {}
    fields[453] = [fields]
    with pytest.raises(InvalidMessage, match="deep"):
        codec.Message("D", fields)


def nested(depth):
    return (GroupRef(6000 + depth, False, nested(depth - 1)),) if depth else (FieldRef(58, False),)


@pytest.mark.parametrize(
    ("members", "body"),
    [
        ((GroupRef(453, False, ()),), "453=1|58=x|"),
        ((GroupRef(453, False, (GroupRef(453, False, (FieldRef(58, True),)),)),), "453=1|453=1|58=x|"),
        ((GroupRef(453, False, (FieldRef(58, False),)), FieldRef(58, False)), "453=1|58=x|58=y|"),
        ((FieldRef(58, True), FieldRef(58, False), FieldRef(34, False), FieldRef(10, False)), "58=x|34=3|"),
        ((FieldRef(2**32 + 58, False), FieldRef(-5, False), FieldRef(0, False)), "58=x|"),
        ((FieldRef(7001, False),), "7001=1|"),
        (tuple(FieldRef(tag, False) for tag in range(10_000, 19_000)), "18999=x|"),
        (nested(20), "".join(f"{6000 + depth}=1|" for depth in range(20, 0, -1)) + "58=x|"),
    ],
)
def test_hostile_dictionaries(compiled, members, body):
    base = bundled("FIX.4.4")
    tags = (2**32 + 58, -5, 0, *range(6000, 6021), *range(10_000, 19_000))
    fields = {tag: Field(tag, "Text", "no such type", {"": "EMPTY"}) for tag in tags} | base.fields
    fields[7001] = Field(7001, "OwnLength", "data", length_tag=7001)
    own = {"FIX.4.4": replace(base, fields=fields, messages={"U": MessageType("U", "Odd", False, members)})}
    seen = []
    for codec in (compiled, PYTHON):
        decoder, encoder = codec.decoder("FIX.4.4", own=own), codec.encoder("FIX.4.4", own=own)
        seen.append(observe_decoding(decoder, encoder, frame(f"35=U|{HEADER}{body}", "FIX.4.4")))
        seen.append(observe_encoding(codec, encoder, "U", {58: "x", 453: [{58: "y"}]}, None, None))
    assert seen[:2] == seen[2:]


def test_nothing_is_left_behind(compiled):
    decoder, encoder = compiled.decoder(), compiled.encoder()
    large = frame(f"35=W|{HEADER}55=Z|268=100|" + "269=0|270=1|" * 100)

    def work():
        for wire in (WIRE, large, frame(f"35=D|{HEADER}54=?|"), large[:-7] + b"x\x0110=000\x01"):
            observe_decoding(decoder, encoder, wire)
        observe_encoding(
            compiled, encoder, "D", ORDER_FIELDS | {453: [{448: "A"}], 44: 1.5}, {115: "F"}, None
        )
        with contextlib.suppress(InvalidMessage):
            compiled.decode(frame(f"35=D|{HEADER}"))

    def blocks_after(rounds):
        for _ in range(rounds):
            work()
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(10)
    assert blocks_after(40) - before < 40


@pytest.mark.parametrize(
    ("forced", "output", "complaint"),
    [("", "python", "RuntimeWarning"), ("python", "python", ""), ("compiled", "", "ImportError")],
)
def test_without_the_compiled_module(forced, output, complaint):
    code = "import sys; sys.modules['fixengine.codec._compiled'] = None; import fixengine.codec as c"
    command = [sys.executable, "-c", code + "; print(c.implementation, end='')"]
    done = subprocess.run(
        command, env=os.environ | {"FIXENGINE_CODEC": forced}, capture_output=True, text=True
    )
    assert done.stdout == output
    assert complaint in done.stderr if complaint else not done.stderr
