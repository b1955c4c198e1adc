"""The five message types, each in its own version and with a repeating group."""

from fixengine import Message

PARTIES = [{448: "DESKA", 447: "D", 452: 1}, {448: "DESKB", 447: "D", 452: 3}]
NESTED = [{448: "DESKA", 447: "D", 452: 1, 802: [{523: "p", 803: 1}, {523: "q", 803: 2}]}]
ENTRIES = [{269: "0", 270: "10.25", 271: 500}, {269: "1", 270: "10.50", 271: 300}]

FIELDS = {
    "AI": ("FIX.5.0", {117: "Q1", 55: "ZED", 132: "10.25", 133: "10.50"}, {453: NESTED}),
    "r": ("FIX.4.4", {37: "O1", 530: "7", 531: "7", 533: 2}, {534: [{41: "A1"}, {41: "A2"}]}),
    "AA": ("FIX.4.3", {320: "S1", 322: "R1", 560: 0}, {146: [{55: "ZEDC10"}, {55: "ZEDP10"}]}),
    "W": ("FIX.4.3", {55: "ZED"}, {268: ENTRIES}),
    "AM": ("FIX.5.0SP2", {721: "P1", 709: 1, 712: 1, 722: 0, 715: "20270105", 55: "ZED"}, {453: NESTED}),
}
VERSIONS = sorted({version for version, *_ in FIELDS.values()})


def sample(msg_type, *, groups=True, **more):
    version, fields, grouped = FIELDS[msg_type]
    return Message(msg_type, fields | (grouped if groups else {}) | more, version=version)


def report(name):
    return sample("AM", Text=name)


def body(message):
    """The fields alone, whatever the header says."""
    return {
        tag: [body(entry) for entry in entries] if (entries := message.group(tag)) else message.data(tag)
        for tag in message
    }
