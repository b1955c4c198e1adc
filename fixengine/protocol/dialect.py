"""From a session's settings to its dictionaries, encoder and decoders."""

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property

from fixengine.codec import Decoder, Encoder, Garbled, Leniency, Message, Received
from fixengine.codec.wire import as_resent, peek
from fixengine.dictionary import Catalog, Dictionary
from fixengine.dictionary.versions import APPL_VER_IDS, FIX_LATEST
from fixengine.protocol.dictionaries import own_dictionaries
from fixengine.protocol.fields import own_header
from fixengine.protocol.own_logon import OwnLogon
from fixengine.settings import SessionSettings, SettingsError
from fixengine.store.errors import Damaged


class Dialect:
    def __init__(self, settings: SessionSettings, own: Mapping[str, Dictionary] | None = None) -> None:
        """`own`: the session's dictionaries, if they are loaded already."""
        self._settings = settings
        self.catalog = Catalog(settings.begin_string, own_dictionaries(settings) if own is None else own)
        if settings.version == FIX_LATEST:  # It is large, and would hold up the first message.
            self.catalog.application(FIX_LATEST)
        self._leniency = Leniency(**{f.name: getattr(settings.allow, f.name) for f in fields(Leniency)})
        if settings.username and 553 not in self.catalog.transport.fields:
            raise SettingsError(
                f"username: {settings.begin_string} has no Username(553); add it in a venue dictionary"
            )
        self.own_logon = OwnLogon(settings, self.catalog)
        self._journal_decoders: dict[str, Decoder] = {}
        self.encoder = Encoder(
            self.catalog,
            settings.version,
            own_header(settings),
            self._leniency,
            settings.encoding,
            settings.timestamp_precision,
            settings.mask_tags,
        )

    @cached_property
    def fixed_header(self) -> dict[int, str]:
        """By tag, the header fields that the settings give to every message."""
        names = self.catalog.transport.tags
        fields = own_header(self._settings).items()
        return {key if isinstance(key, int) else names.get(key, 0): value for key, value in fields}

    def masked_names(self) -> set[str]:
        """What the session's dictionaries call its `mask_tags`."""
        catalog, tags = self.catalog, self._settings.mask_tags
        if not tags:
            return set()
        sources = catalog.transport, catalog.application(self._settings.version), *catalog.own.values()
        found = [source.fields[tag] for source in sources for tag in tags if tag in source.fields]
        return {name for field in found for name in (field.name, *field.aliases)}

    def decoder(self) -> Decoder:
        """For the peer's messages. Each connection has its own, since the Logon sets its versions."""
        settings = self._settings
        expect = {8: settings.begin_string}
        if settings.check_comp_id:
            expect |= {49: settings.target_comp_id, 56: settings.sender_comp_id}
        return self._decoder(settings.version, self._leniency, expect)

    @cached_property
    def stored_decoder(self) -> Decoder:
        """For our own messages, read back from the store."""
        return self._decoder(self._settings.version, Leniency(unvalidated=True), {})

    def read_sent(self, frame: bytes) -> Message:
        return _whole(self.stored_decoder.decode(frame)).message

    def read_again(self, frame: bytes, version: str | None) -> Received:
        """A message of the peer's that was received before, as a possible duplicate."""
        version = version if version in APPL_VER_IDS and self.catalog.carries(version) else None
        version = version or self._settings.version
        if (decoder := self._journal_decoders.get(version)) is None:
            decoder = self._journal_decoders[version] = self._decoder(version, self._leniency, {})
        poss_dup, sending_time = peek(frame, 43, 52)
        if poss_dup != "Y" and sending_time:
            frame = as_resent(frame, sending_time.encode())
        return _whole(decoder.decode(frame))

    def _decoder(self, version: str, leniency: Leniency, expect: dict[int, str]) -> Decoder:
        settings = self._settings
        return Decoder(self.catalog, version, leniency, settings.encoding, expect, settings.mask_tags)


def _whole(decoded: Received | Garbled) -> Received:
    if isinstance(decoded, Garbled):
        raise Damaged(f"a stored message is garbled: {decoded.reason}")
    return decoded
