"""All that can be seen of a codec's work on one input, as plain values. The fuzzer uses this too."""

import copy

from fixengine.codec import Garbled, Leniency
from fixengine.errors import FixError
from tests.codec.support import NOW

SWITCHES = Leniency.__slots__
_PROBES = (11, 55, 58, 448, 999, 5000, 5001, "Symbol", "NoPartyIDs")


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
