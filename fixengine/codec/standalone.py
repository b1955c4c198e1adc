"""Single messages, outside any session."""

from fixengine.codec.decoder import Decoder
from fixengine.codec.errors import Garbled, InvalidMessage, RejectReason
from fixengine.codec.framer import WRONG_LENGTH, Framer
from fixengine.codec.message import BaseMessage, Message
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.layers import arrange
from fixengine.dictionary.model import Dictionary
from fixengine.dictionary.versions import ASSUMED, BEGIN_STRINGS, FIX_LATEST, FIXT, SP2
from fixengine.dictionary.with_packs import with_packs


class Reader:
    """Decodes lone frames with one implementation's classes."""

    def __init__(self, framer: type[Framer], decoder: type[Decoder]) -> None:
        self._framer = framer
        self._decoder = decoder
        self._bundled: dict[str, Decoder] = {}

    def decode(self, data: bytes, dictionary: Dictionary | None = None) -> Message:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise TypeError(f"A message is decoded from bytes, not {type(data).__name__}")
        frame = bytes(data).rstrip(b"\r\n")
        first = next(iter(self._framer(len(frame)).feed(frame)), None)
        if first is None or (isinstance(first, Garbled) and first.oversized):
            raise InvalidMessage(RejectReason.OTHER, 9, f"The message is cut short: {WRONG_LENGTH.reason}")
        received = first if isinstance(first, Garbled) else self._decoder_for(first, dictionary).decode(first)
        if isinstance(received, Garbled):
            raise InvalidMessage(RejectReason.OTHER, received.tag, received.reason)
        if len(received.frame) != len(frame):
            raise InvalidMessage(RejectReason.OTHER, 10, "More bytes follow CheckSum(10)")
        if received.fault:
            raise received.fault
        return received.message

    def _decoder_for(self, frame: bytes, dictionary: Dictionary | None) -> Decoder:
        begin_string = frame[2 : frame.index(1)].decode("latin-1")
        if begin_string not in BEGIN_STRINGS:
            text = f"BeginString(8) {begin_string!a} is not a version of FIX"
            raise InvalidMessage(RejectReason.VALUE_INCORRECT, 8, text)
        version = ASSUMED if begin_string == FIXT else begin_string
        if dictionary is None:
            if begin_string not in self._bundled:
                self._bundled[begin_string] = self._decoder(Catalog(begin_string), version)
            return self._bundled[begin_string]
        # Most venues that use the extension packs state ApplVerID 9, which must not rule this dictionary out.
        own = {SP2: with_packs(dictionary)} if dictionary.version == FIX_LATEST else {}
        catalog = Catalog(begin_string, own or arrange(begin_string, {dictionary.version: dictionary})[0])
        return self._decoder(catalog, dictionary.version if catalog.carries(dictionary.version) else version)


def encode(message: BaseMessage) -> bytes:
    """A message's frame, the inverse of `decode`. BeginString comes from its header, or else its version."""
    if not isinstance(message, BaseMessage):
        raise TypeError(f"Expected a Message, not {type(message).__name__}")
    return bytes(message)
