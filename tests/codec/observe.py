"""All that can be seen of a codec's work on one input, as plain values. The fuzzer uses this too."""

import copy
from collections import deque
from contextlib import suppress
from functools import cache
from math import inf
from random import Random

from fixengine.codec import Garbled, Leniency
from fixengine.errors import FixError
from tests.codec.support import NOW

SWITCHES = Leniency.__slots__
_PROBES = (11, 55, 58, 448, 999, 5000, 5001, "Symbol", "NoPartyIDs")
_HEADER_TAGS = (8, 34, 43, 49, 50, 57, 58, 90, 91, 97, 115, 116, 122, 128, 129, 347, 627, 628, 1128, 5001)
_HEADER_TEXTS = (None, None, "FUND", "DESK 7", "Y", "", "caf\xe9", "a\x01b", "20270104-14:30:05")
_HOPS = (None, {628: "HUB", 629: "20270104-14:30:05", 630: 7}, {628: "HUB"}, {630: 7}, {628: ""}, {628: 1.5})


def outcome(action, *arguments):
    """Any exception but the engine's own is a fault of the codec, and passes through."""
    try:
        return action(*arguments)
    except FixError as error:
        return type(error), getattr(error, "reason", None), error.tag, str(error)


def _number(fields, tag):
    """As text, which tells -0.0 from 0.0 and finds NaN equal to itself."""
    try:
        return repr(outcome(fields.as_float, tag))
    except ValueError as error:
        return str(error)


def _read(fields, tags):
    return [
        (
            tag,
            tag in fields,
            fields.get(tag),
            outcome(fields.__getitem__, tag),
            outcome(fields.data, tag),
            _number(fields, tag),
            [_read(entry, tags) for entry in fields.group(tag)],
        )
        for tag in tags
        if tag in _PROBES or tag in fields
    ]


def _sent(encoder, message, trusted=False):
    draft = encoder.draft(message, trusted)
    return draft.msg_type, draft.size, encoder.seal(draft, 41, NOW, b"369=3\x01")


def observe_decoding(decoder, encoder, wire):
    received = decoder.decode(wire)
    if isinstance(received, Garbled):
        return received
    message, fault = received.message, received.fault
    names = ("msg_type", "seq_num", "poss_dup", "admin", "sent_at", "mismatch", "frame", "weight", "routine")
    names_in_wire = {piece.partition(b"=")[0] for piece in wire.split(b"\x01")}
    tags = [*sorted(int(name) for name in names_in_wire if name.isdigit() and len(name) < 19), *_PROBES]
    seen = [
        [getattr(received, name) for name in names],
        fault and (fault.reason, fault.tag, str(fault)),
        (message.msg_type, message.name, message.version, message.seq_num, message.poss_dup, bytes(message)),
        outcome(_sent, encoder, message),
        [_read(part, tags) for part in (message.header, message, message.trailer)],
        repr(message),
        list(message.items()),
    ]
    changed = copy.copy(message)
    changed.header[115] = "FUND"
    seen.append(outcome(_sent, encoder, changed))
    for tag in list(changed)[:8]:
        for entry in changed.group(tag)[:1]:
            del entry[list(entry)[-1]]
    changed[58] = "changed"
    return [*seen, outcome(_sent, encoder, changed), outcome(bytes, changed), bytes(message)]


def observe_relaying(codec, decoder, encoder, wire, seed):
    """Header changes in a row, each to the result of the last, with a look after some of them."""
    received, rng = decoder.decode(wire), Random(seed)
    if isinstance(received, Garbled):
        return received
    original = message = received.message
    seen = [codec.body_tags(message)]
    for _ in range(rng.randint(1, 5)):
        changes = {tag: rng.choice(_HEADER_TEXTS) for tag in rng.sample(_HEADER_TAGS, rng.randrange(4))}
        if rng.random() < 0.6:
            message = codec.amended(message, changes, rng.choice(_HOPS))
        else:
            message = copy.copy(message)
            for tag, text in changes.items():
                key = {115: "OnBehalfOfCompID"}.get(tag, tag)
                change = message.header.__delitem__ if text is None else message.header.__setitem__
                seen.append(outcome(change, *([key] if text is None else [key, text])))
        seen += outcome(codec.header_values, message, _HEADER_TAGS), outcome(_sent, encoder, message)
        if rng.random() < 0.3:
            seen += (
                outcome(_read, message.header, _HEADER_TAGS),
                list(message.header),
                outcome(bytes, message),
            )
    return [*seen, _converted(codec, message), _converted(codec, original), bytes(original)]


@cache
def _conversions(codec):
    """Tags below 999 are passed over, read as text and read as bytes in turn. A few are groups."""
    table = {tag: [None, (str(tag), None, False), (str(tag), bytes, False)][tag % 3] for tag in range(999)}
    for tag in (33, 73, 78, 146, 268, 453, 454, 539, 555, 802):
        table[tag] = str(tag), lambda entry: codec.convert(entry, table), True
    return table


def _converted(codec, fields):
    with suppress(UnicodeDecodeError):
        return codec.convert(fields, _conversions(codec))


def observe_runs(codec, decoder, wires, seq_num, skipped):
    unread = deque(wires)
    run = decoder.decode_run(unread, seq_num, (-inf, NOW / 1e9))
    placed = codec.place(run, 100, skipped)
    rest = [getattr(item, "frame", item) for item in unread]
    return [(received.frame, received.position) for received in run], placed, rest


def observe_encoding(codec, encoder, msg_type, fields, header, version):
    message = outcome(lambda: codec.Message(msg_type, fields, header=header, version=version))
    if isinstance(message, tuple):
        return message
    return [
        outcome(_sent, encoder, message),
        outcome(_sent, encoder, message, True),
        [outcome(message.get, key) for key in fields],
        repr(message),
        outcome(bytes, message),
        outcome(_sent, encoder, message),
    ]


def observe_framing(codec, stream, step, max_size=300):
    framer = codec.Framer(max_size)
    return [item for at in range(0, len(stream), step) for item in framer.feed(stream[at : at + step])]
