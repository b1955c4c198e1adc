"""The dictionaries by which a session's stored messages are read."""

import re
from collections.abc import Mapping
from contextlib import suppress

from fixengine.codec import Decoder, Garbled, InvalidMessage, Leniency, Message, mask, peek
from fixengine.codec.wire import STANDARD_LENGTH_TAGS
from fixengine.dictionary import Catalog, Dictionary

_WITH_CREDENTIALS = ("A", "BE")


class Vocabulary:
    """Making one reads dictionaries from disk. Sessions that speak alike share it."""

    def __init__(self, begin_string: str, version: str, encoding: str, own: Mapping[str, Dictionary]) -> None:
        self.encoding = encoding
        self._catalog = catalog = Catalog(begin_string, own)
        self._version = version
        self._decoders: dict[str | None, Decoder] = {}
        self.dictionaries = [catalog.application(version), catalog.transport, *own.values()]
        """The default version's comes first."""
        self.length_tags = STANDARD_LENGTH_TAGS | {
            tag: field.length_tag
            for dictionary in self.dictionaries
            for tag, field in dictionary.fields.items()
            if field.length_tag
        }
        """Data tag to length tag."""
        self._data = re.compile(rb"\x01(?:%b)=" % b"|".join(b"%d" % tag for tag in self.length_tags))

    def has_data(self, frame: bytes) -> bool:
        """Whether a frame has a data field, within which bytes may look like further fields."""
        return self._data.search(frame) is not None

    def decode(self, frame: bytes, version: str | None) -> Message:
        """As much as can be read, however invalid it is. `version` is for a frame that states none."""
        decoder = self._decoders.get(version)
        if decoder is None:
            default = version if version and self._catalog.carries(version) else self._version
            decoder = Decoder(self._catalog, default, Leniency(unvalidated=True), self.encoding)
            self._decoders[version] = decoder
        received = decoder.decode(frame)
        if not isinstance(received, Garbled) and received.msg_type in _WITH_CREDENTIALS:
            received = decoder.decode(mask(frame))
        if not isinstance(received, Garbled):
            return received.message
        with suppress(InvalidMessage):
            return Message(peek(frame, 35)[0] or "?")
        return Message("?")
