"""Random valid messages, and frames as a lenient session receives them."""

from random import Random

from fixengine.codec import Decoder, Leniency, Message, decode
from fixengine.dictionary import Catalog, begin_string_of, bundled

HEADER = {49: "FUND", 56: "BROKER", 34: "7", 52: "20270104-14:30:05"}
LENIENT = Leniency(unknown_tags=True, unknown_user_tags=True, data_without_length=True, empty_values=True)


def frame(fields: str | bytes, begin_string: str = "FIX.4.4") -> bytes:
    """`fields` run from MsgType to the end of the body, with | for SOH."""
    body = (fields.encode() if isinstance(fields, str) else fields).replace(b"|", b"\x01")
    start = b"8=%b\x019=%d\x01%b" % (begin_string.encode(), len(body), body)
    return b"%b10=%03d\x01" % (start, sum(start) % 256)


def receive(data: bytes, version: str = "FIX.4.4", leniency: Leniency = LENIENT, **options) -> Message:
    begin_string = data[2 : data.index(1)].decode()
    received = Decoder(Catalog(begin_string), version, leniency, **options).decode(data)
    assert received.fault is None, received.fault
    return received.message


def order(more: str | bytes = "", header: str = "", **options) -> Message:
    """A FIX 4.4 NewOrderSingle with more fields after its required ones."""
    start = f"35=D|49=FUND|56=BROKER|34=7|{header}52=20270104-14:30:05|11=A1|54=1|60=20270104-14:30:05|40=2|"
    return receive(frame(start.encode() + (more.encode() if isinstance(more, str) else more)), **options)


def application_types(version: str) -> list[str]:
    return [msg_type for msg_type, message in bundled(version).messages.items() if not message.admin]


class Maker:
    """`plain` keeps to what FIXML carries, in the spelling that comes back from it."""

    def __init__(self, random: Random, version: str, *, density: float = 0.2, plain: bool = False):
        self.random, self.version, self.density, self.plain = random, version, density, plain
        self.dictionary = bundled(version)

    def message(self, msg_type: str, without=()) -> Message:
        body = self.fields(self.dictionary.layout(msg_type), set(without), entry=False)
        header = {8: begin_string_of(self.version), **HEADER}
        return decode(bytes(Message(msg_type, body, header=header, version=self.version)))

    def fields(self, layout, without: set, *, entry: bool) -> dict:
        definitions = self.dictionary.fields
        lengths = {definitions[member.tag].length_tag for member in layout}
        members = [member for member in layout if member.tag not in lengths]
        # A tag that also stands further out would be ambiguous at the end of an entry.
        inner = without | {member.tag for member in layout}
        fields = {}
        for member in members:
            needed = member.required or (entry and member is members[0])
            if not needed and (member.tag in without or self.random.random() > self.density):
                continue
            if member.entry is None:
                fields[member.tag] = self.value(definitions[member.tag])
            else:
                count = self.random.randint(1, 2)
                fields[member.tag] = [self.fields(member.entry, inner, entry=True) for _ in range(count)]
        return fields

    def value(self, field):
        pick, number = self.random.choice, self.random.randint
        if field.values:
            count = min(len(field.values), number(1, 3)) if field.type.startswith("Multiple") else 1
            return " ".join(self.random.sample(sorted(field.values), count))
        day = f"{number(1900, 2200)}{number(1, 12):02}{number(1, 28):02}"
        minute = f"{number(0, 23):02}:{number(0, 59):02}"
        fraction = pick(["", ".000", ".120", ".123456", ".123456789", ".000000000001"])
        clock = f"{minute}:{number(1, 59 if self.plain else 60):02}{fraction}"
        zoned = pick([minute, clock]) + pick(["Z", "+05:30", "-08:00", "", *([] if self.plain else ["-05"])])
        match field.type:
            case "int":
                return pick([str(number(-5, 10**20)), "007"])
            case "Length" | "SeqNum" | "NumInGroup" | "TagNum" | "DayOfMonth":
                return str(number(1, 28))
            case "float" | "Qty" | "Price" | "PriceOffset" | "Amt" | "Percentage":
                return pick(
                    ["0.00000001", "-0", "23.", ".5", "0012.500", f"{number(0, 10**30)}.{number(0, 99)}"]
                )
            case "char" | "MultipleCharValue":
                return pick("A1z")
            case "Boolean":
                return pick("YN")
            case "UTCTimestamp":
                return f"{day}-{clock}"
            case "TZTimestamp":
                return f"{day}-{zoned}"
            case "TZTimeOnly":
                return zoned
            case "UTCTimeOnly" | "LocalMktTime":
                return clock
            case "UTCDateOnly" | "LocalMktDate":
                return day
            case "MonthYear":
                return pick([day, day[:6], day[:6] + "w2"])
            case "Currency":
                return "EUR"
            case "Country" | "Language":
                return "DE"
            case "data" | "XMLData" if self.plain and field.name.endswith("XML"):
                return '<a b="c &amp; d">\r\n<e/>東京</a>'.encode()
            case "data" | "XMLData":
                return self.random.randbytes(number(1, 9)) + b"\x0110=000\x01"
        return pick(
            ["ZED", " two  words ", "東京", "<&\"'>", "a=b\tc", *([] if self.plain else [b"caf\xe9"])]
        )
