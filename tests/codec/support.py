"""Both implementations of the codec behind one face, and frames written by hand."""

from importlib import import_module
from importlib.util import find_spec

from fixengine.codec import conversion, decoder, encoder, framer, headers, message
from fixengine.codec.leniency import Leniency
from fixengine.codec.standalone import Reader
from fixengine.dictionary import Catalog, begin_string_of

SP2 = "FIX.5.0SP2"
NOW = 1_799_073_005_123_456_789
HEADER = "49=PEER|56=ENG|34=2|52=20270104-14:30:05.123|"
ORDER = "11=K1|55=ZED|54=1|60=20270104-14:30:05|40=1|"
ORDER_FIELDS = {11: "K1", 55: "ZED", 54: "1", 60: "20270104-14:30:05", 40: "1"}
_COMPILED = "fixengine.codec._compiled"
_CLASSES = ("Message", "Framer", "Decoder", "Encoder")
_FUNCTIONS = ("amended", "body_tags", "convert", "header_values", "place")


class Codec:
    def __init__(self, *modules):
        for name in _CLASSES + _FUNCTIONS:
            setattr(self, name, next(getattr(module, name) for module in modules if hasattr(module, name)))
        self.decode = Reader(self.Framer, self.Decoder).decode

    def decoder(self, version=SP2, *, own=None, encoding="utf-8", expect=None, **switches):
        catalog = Catalog(begin_string_of(version), own)
        return self.Decoder(catalog, version, Leniency(**switches), encoding, expect or {})

    def encoder(self, version=SP2, *, own=None, header=None, encoding="utf-8", precision=3, **switches):
        catalog = Catalog(begin_string_of(version), own)
        header = {49: "ENG", 56: "OUT", **(header or {})}
        return self.Encoder(catalog, version, header, Leniency(**switches), encoding, precision)

    def receive(self, body=ORDER, *, msg_type="D", header=HEADER, version=SP2, **options):
        wire = frame(f"35={msg_type}|{header}{body}", begin_string_of(version))
        return self.decoder(version, **options).decode(wire)

    def send(self, message, *, trusted=False, **options):
        """The fields between BodyLength and CheckSum, which are checked."""
        encoder = self.encoder(**options)
        draft = encoder.draft(message, trusted=trusted)
        wire = encoder.seal(draft, 7, NOW)
        assert len(wire) <= draft.size <= len(wire) + 40
        return fields_of(wire)


PYTHON = Codec(message, framer, decoder, encoder, headers, conversion)
COMPILED = Codec(import_module(_COMPILED)) if find_spec(_COMPILED) else None


def frame(fields, begin_string="FIXT.1.1"):
    """In a str, | stands for SOH and each character for one byte."""
    content = fields if isinstance(fields, bytes) else fields.replace("|", "\x01").encode("latin-1")
    start = f"8={begin_string}\x019={len(content)}\x01".encode() + content
    return start + f"10={sum(start) % 256:03}\x01".encode()


def fields_of(wire):
    begin_string, _, rest = wire.decode("latin-1").replace("\x01", "|").split("|", 2)
    assert frame(rest[:-7], begin_string[2:]) == wire
    return rest[:-7]
