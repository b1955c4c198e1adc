"""Random messages of any type, valid or damaged."""

from datetime import UTC, date, datetime, time, timedelta, timezone
from decimal import Decimal
from functools import cache

from fixengine.dictionary import begin_string_of, bundled
from tests.codec.support import frame

MOMENT = datetime(2028, 2, 29, 23, 59, 58, 120_030, UTC)
_NUMBERS = ["0", "-1.50", ".5", "002000.00", 7, Decimal("1.10"), Decimal("1E+3"), 0.1, 1e22, 3.0, 2**70]
_VALUES = {
    "int": ["-3", "007", 12, -4],
    **dict.fromkeys(("Length", "SeqNum", "NumInGroup", "TagNum", "DayOfMonth"), ("1", 31)),
    **dict.fromkeys(("float", "Qty", "Price", "PriceOffset", "Amt", "Percentage"), _NUMBERS),
    "char": ["x"],
    "Boolean": ["Y", False],
    "UTCTimestamp": ["20270104-14:30:60", "20000229-00:00:00.123456789012", MOMENT],
    **dict.fromkeys(("UTCTimeOnly", "LocalMktTime"), ("14:30:05.123", time(1, 2, 3))),
    **dict.fromkeys(("UTCDateOnly", "LocalMktDate"), ("20270131", date(2027, 1, 5), MOMENT)),
    "MonthYear": ["202703", "202703w2", "20270331"],
    "TZTimeOnly": ["07:39Z", "07:39:01-05", time(7, 39, tzinfo=UTC)],
    "TZTimestamp": ["20270104-07:39+05:30", MOMENT.astimezone(timezone(timedelta(hours=-5)))],
    **dict.fromkeys(("data", "XMLData"), (b"a\x0110=000\x01", b"\xff", "plain")),
}
_TEXTS = ["A", "ZED-1", "a=b", "café", b"caf\xe9"]
ODD_VALUES = [
    *(
        b"",
        b"0",
        b"1",
        b"2",
        b"02",
        b"11",
        b"-",
        b".",
        b"-.",
        b"1.2.3",
        b"+1",
        b"1e3",
        b"Y",
        b"y",
        b"1 2",
        b"\xff",
    ),
    *(
        b"9" * 19,
        b"20270229",
        b"21000229",
        b"00000101",
        b"202713",
        b"24:00:00",
        b"20270104-14:30:05.12",
        b"a\x01b",
    ),
]
ODD_TAGS = [
    0,
    -1,
    8,
    10,
    34,
    35,
    43,
    50,
    58,
    89,
    93,
    95,
    96,
    115,
    128,
    347,
    354,
    355,
    448,
    453,
    627,
    628,
    999,
]
ODD_TAGS += [1128, 1129, 5000, 5001, 10**9, 2**32 + 11]


@cache
def _layout(version, msg_type):
    return bundled(version).layout(msg_type)


def random_fields(rng, dictionary, layout, density, *, entry=False):
    lengths = {dictionary.fields[member.tag].length_tag for member in layout}
    fields = {}
    for member in layout:
        field = dictionary.fields[member.tag]
        # An entry opens with its first field, or with the data that this measures.
        needed = member.required or (entry and not fields)
        if member.tag in lengths or not (needed or rng.random() < density):
            continue
        key = rng.choice([field.tag, field.name])
        if member.entry is None:
            fields[key] = rng.choice(list(field.values) or _VALUES.get(field.type, _TEXTS))
        else:
            entries = range(rng.randrange(4 if density < 1 else 2) + (density == 1))
            fields[key] = [random_fields(rng, dictionary, member.entry, density, entry=True) for _ in entries]
    return dict(rng.sample(list(fields.items()), len(fields)))


def random_body(rng, version, msg_type, density=None):
    layout = _layout(version, msg_type)
    return random_fields(rng, bundled(version), layout, density or min(0.5, 8 / (len(layout) + 1)))


def random_header(rng, version):
    transport = bundled(begin_string_of(version))
    layout = [member for member in transport.flatten(transport.header) if not member.required]
    layout = [member for member in layout if member.tag not in (347, 1128, 1129)]
    return random_fields(rng, transport, layout, 0.1)


def random_book(rng):
    """A snapshot's body. NoMDEntries takes its fields in any order, and the NoPartyIDs in it does not."""
    entries = []
    for _ in range(rng.randint(1, 4)):
        party = rng.sample(["447=D|", "452=1|"], 2)
        pieces = [f"270={_decimal(rng)}|", f"271={_decimal(rng)}|", "290=1|", "354=2|355=12|"]
        pieces.append(f"453=1|448=A|{''.join(party)}")
        entries.append("269=0|" + "".join(rng.sample(pieces, rng.randint(1, 5))))
    return f"55=ZED|268={len(entries)}|{''.join(entries)}".replace("|", "\x01").encode()


def _decimal(rng):
    """Around the 15 digits up to which the compiled `as_float` does its own arithmetic."""
    digits = "".join(rng.choices("00123456799", k=rng.choice([1, 4, 14, 15, 16, 18])))
    point = rng.randint(0, len(digits))
    return rng.choice(["", "-"]) + digits[:point] + rng.choice([".", ".", ""]) + digits[point:]


def damage_frame(rng, wire):
    """Change a few fields, and mend length and checksum so that the parser sees them."""
    begin_string, _, *fields, _, _ = wire.split(b"\x01")
    for _ in range(rng.randint(1, 3)):
        here, there = rng.randrange(1, len(fields)), rng.randrange(1, len(fields) + 1)
        match rng.randrange(7):
            case 0 if len(fields) > 2:
                del fields[here]
            case 1:
                fields.insert(there, fields[here])
            case 2:
                fields.insert(there, fields.pop(here))
            case 3:
                fields[here] = fields[here].partition(b"=")[0] + b"=" + rng.choice(ODD_VALUES)
            case 4:
                fields.insert(there, b"%d=%b" % (rng.choice(ODD_TAGS), rng.choice(ODD_VALUES)))
            case 5:
                fields.insert(there, b"%d=x" % rng.choice([999, 5000, 5001]))
            case _:
                cut = rng.randrange(len(fields[here]) + 1)
                fields[here] = (
                    fields[here][:cut] + rng.choice([b"0", b"9", b"=", b"x"]) + fields[here][cut + 1 :]
                )
    return frame(b"\x01".join([*fields, b""]), begin_string[2:].decode())


def damage_fields(rng, fields):
    """Change one field, at any depth."""
    entries = [entry for value in fields.values() if isinstance(value, list) for entry in value]
    if entries and rng.random() < 0.5:
        return damage_fields(rng, rng.choice(entries))
    key = rng.choice([*fields, *rng.sample(ODD_TAGS, 3), "Text", "NoSuchField", "58"])
    if key in fields and rng.random() < 0.3:
        del fields[key]
    else:
        others = ["", "a\x01b", "\ud800", float("nan"), True, -1, None, [], [{}], [{448: "A"}], MOMENT]
        fields[key] = rng.choice([*ODD_VALUES, *others, *_NUMBERS])
