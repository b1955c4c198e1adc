"""Our Logon, holding every field as it will be written, so that a hook can sign any of them."""

from fixengine.codec import Message
from fixengine.codec.message import bind
from fixengine.codec.tables import label
from fixengine.dictionary import Catalog
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT
from fixengine.protocol.fields import own_header
from fixengine.settings import SessionSettings, SettingsError


class OwnLogon:
    """What a session's settings and dictionaries put into each of its Logons."""

    def __init__(self, settings: SessionSettings, catalog: Catalog) -> None:
        self._settings, self._catalog = settings, catalog
        self._header = self._by_tag("header_fields", own_header(settings))
        self._header.pop(369, None)
        self._body = self._standing_fields()
        transport = catalog.transport
        for tag, value in self._by_tag("logon_fields", settings.logon_fields).items():
            in_header = any(member.tag == tag for member in transport.flatten(transport.header))
            (self._header if in_header else self._body)[tag] = value
        self._length_tags = [*self._measure(self._header), *self._measure(self._body)]

    def compose(self, header: dict[int, str], body: dict[int, str]) -> Message:
        """Around the fields that change from one Logon to the next."""
        settings, own = self._settings, self._catalog.own
        logon = Message("A", body | self._body, header={8: settings.begin_string} | header | self._header)
        # So that the hook can use a venue's names.
        if dictionary := own.get(settings.begin_string) or own.get(settings.version):
            bind(logon, dictionary)
        return logon

    def finish(self, logon: Message) -> None:
        """After the hook, which may have changed data. The encoder measures it again."""
        for part in (logon.header, logon):
            for tag in set(part).intersection(self._length_tags):
                del part[tag]

    def lacking(self, logon: Message) -> list[str]:
        """The fields that a venue's dictionary requires in a Logon, and this one does not have."""
        transport = self._catalog.transport
        layout = transport.layout("A") if self._catalog.own and "A" in transport.messages else ()
        return [
            label(transport.fields[each.tag]) for each in layout if each.required and each.tag not in logon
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
        known, encoding = self._catalog.transport.fields, self._settings.encoding
        lengths = {
            length_tag: str(len(value.encode(encoding)))
            for tag, value in fields.items()
            if tag in known and (length_tag := known[tag].length_tag)
        }
        fields |= lengths
        return list(lengths)

    def _by_tag(self, setting: str, fields: dict[int | str, str]) -> dict[int, str]:
        resolved = {}
        for key, value in fields.items():
            tag = key if isinstance(key, int) else self._tag_named(key)
            if tag is None:
                raise SettingsError(
                    "is not a field of the session's dictionaries; give its tag", setting, str(key)
                )
            resolved[tag] = value
        return resolved

    def _tag_named(self, name: str) -> int | None:
        """Under FIXT a venue often defines its Logon's fields in its application dictionary."""
        catalog = self._catalog
        return catalog.transport.tags.get(name) or catalog.application(self._settings.version).tags.get(name)
