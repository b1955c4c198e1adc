"""Our Logon, holding every field as it will be written, so that a hook can sign any of them."""

from fixengine._spelling import did_you_mean
from fixengine.codec import Message, bind, conceal
from fixengine.codec.tables import label
from fixengine.codec.wire import STANDARD_LENGTH_TAGS
from fixengine.dictionary import Catalog
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT
from fixengine.protocol.fields import own_header
from fixengine.settings import SessionSettings, SettingsError

_WRITTEN = {
    "0": set[int](),
    "1": {112},
    "2": {7, 16},
    "3": {45, 58, 372, 373},
    "4": {36, 123},
    "5": set[int](),
}
"""By MsgType, the fields that the engine gives to its other session messages."""


class OwnLogon:
    """What a session's settings and dictionaries put into each of its Logons."""

    def __init__(self, settings: SessionSettings, catalog: Catalog) -> None:
        self._settings, self._catalog = settings, catalog
        self._header = self._by_tag("header_fields", own_header(settings))
        self._header.pop(369, None)
        self._body = self._standing_fields()
        self._body |= self._by_tag("logon_fields", settings.logon_fields)
        transport = catalog.transport
        header = transport.flatten(transport.header) if settings.logon_fields else ()
        self._in_both = {each.tag: self._body[each.tag] for each in header if each.tag in self._body}
        """Header fields among `logon_fields`. A hook may look for them in either part."""
        self._header |= self._in_both
        self._length_tags = [*self._measure(self._header), *self._measure(self._body)]

    def compose(self, header: dict[int, str], body: dict[int, str]) -> Message:
        """Around the fields that change from one Logon to the next."""
        settings, own = self._settings, self._catalog.own
        logon = Message("A", body | self._body, header={8: settings.begin_string} | header | self._header)
        # So that the hook can use a venue's names.
        if dictionary := own.get(settings.begin_string) or own.get(settings.version):
            bind(logon, dictionary)
        conceal(logon, settings.mask_tags)
        return logon

    def finish(self, logon: Message) -> None:
        """After the hook, which may have changed data. The encoder measures it again."""
        for part in (logon.header, logon):
            for tag in set(part).intersection(self._length_tags):
                del part[tag]
        for tag, value in self._in_both.items():
            if logon.get(tag) == value:
                del logon[tag]
            elif tag not in logon and tag in logon.header:
                del logon.header[tag]

    def lacking(self, logon: Message) -> list[str]:
        """What a venue's dictionary requires, and this Logon or our other session messages will not have."""
        if not self._catalog.own:
            return []
        transport, ours = self._catalog.transport, {9, *logon.header, *logon}
        ours |= {length for tag in ours if (length := self._length_tag(tag))}
        parts = [("the header", transport.flatten(transport.header), ours)]
        for msg_type, written in (_WRITTEN | {"A": ours}).items():
            if msg_type in transport.messages:
                parts.append((transport.messages[msg_type].name, transport.layout(msg_type), written))
        return [
            f"{label(transport.fields[member.tag])} in {name}"
            for name, layout, written in parts
            for member in layout
            if member.required and member.tag not in written
        ]

    def _standing_fields(self) -> dict[int, str]:
        settings = self._settings
        fields = {}
        if settings.announce_max_message_size:
            fields[383] = str(settings.max_message_size)
        if settings.connect and settings.username:
            fields[553] = settings.username
        if settings.connect and settings.password:
            # Password(554) came with FIX 4.3; before it RawData(96) served.
            modern = settings.begin_string >= "FIX.4.3" or settings.username
            fields[554 if modern else 96] = settings.password.get_secret_value()
        if settings.begin_string == FIXT:
            fields[1137] = APPL_VER_IDS[settings.version]
            if settings.listen and settings.password:
                fields[1409] = "0"
        return fields

    def _measure(self, fields: dict[int, str]) -> list[int]:
        """Give each data field its length. Returns the tags of those."""
        lengths = {
            length_tag: str(len(value.encode(self._settings.encoding)))
            for tag, value in fields.items()
            if (length_tag := self._length_tag(tag))
        }
        fields |= lengths
        return list(lengths)

    def _length_tag(self, tag: int) -> int | None:
        field = self._catalog.transport.fields.get(tag)
        return field.length_tag if field else STANDARD_LENGTH_TAGS.get(tag)

    def _by_tag(self, setting: str, fields: dict[int | str, str]) -> dict[int, str]:
        resolved = {}
        for key, value in fields.items():
            tag = key if isinstance(key, int) else self._tag_named(key)
            if tag is None:
                hint = did_you_mean(str(key), self._catalog.transport.tags, 0.85) or "; give its tag"
                raise SettingsError(f"is not a field of the session's dictionaries{hint}", setting, str(key))
            resolved[tag] = value
        return resolved

    def _tag_named(self, name: str) -> int | None:
        """Under FIXT a venue often defines its Logon's fields in its application dictionary."""
        catalog = self._catalog
        return catalog.transport.tags.get(name) or catalog.application(self._settings.version).tags.get(name)
