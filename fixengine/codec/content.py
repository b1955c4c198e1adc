"""What a message holds, behind the Message interface.

Invariants:
- A value from the wire is its bytes. A value from the application stays as it was given until it is read or
  written, because its text depends on a dictionary that only the sending session knows. So do names.
- `frame` and `raw_body` are the received bytes for as long as they are still true, and None after. So are
  `bodies`, the bytes that were written.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from datetime import date, time
from enum import Enum
from typing import Any, NamedTuple, TypeAlias

from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.misspelling import advice
from fixengine.codec.tables import Plan, label
from fixengine.codec.values import Scalar, codec_named, decode_text, format_moment, format_number
from fixengine.codec.wire import secrets_with
from fixengine.dictionary import packs
from fixengine.dictionary.bundled import bundled
from fixengine.dictionary.model import ADMIN_TYPES, Dictionary, Field
from fixengine.dictionary.versions import ASSUMED, FIXT, SP2, begin_string_of, version_of

# Between them these have the names that were later changed or dropped.
_NAME_SOURCES = (FIXT, "FIX.4.2", "FIX.4.4", "FIX.4.3")
_NO_TAGS: frozenset[int] = frozenset()


class Part(Enum):
    HEADER = 0
    BODY = 1
    TRAILER = 2


class Repeat(NamedTuple):
    """The key of a tag's later occurrence, as in a group that the dictionary lacks."""

    tag: int
    place: int


class Carried(int):
    """The key of an unknown tag that a model or a document holds. It is sent on, as a received one is."""

    __slots__ = ()


class Shadow(bytes):
    """A tolerated field after a group's last entry. It is the parent's, but that entry may read it too."""

    __slots__ = ()


class Group(list["Fields"]):
    """A group's entries."""

    __slots__ = ("counter",)

    def __init__(self, counter: bytes | None = None) -> None:
        self.counter = counter
        """As it was on the wire."""


Key: TypeAlias = int | str | Repeat
Fields: TypeAlias = dict[Key, Scalar | Group]


def tag_in(key: Key) -> int:
    """For a key that is not a name."""
    return key.tag if isinstance(key, Repeat) else int(key)


def key_from(text: str) -> int | str:
    """A tag written in digits is that tag, and anything else is a name."""
    return int(text) if text.isascii() and text.isdigit() and len(text) < 19 else text


def clone(fields: Fields) -> Fields:
    copy = fields.copy()
    for key, value in fields.items():
        if isinstance(value, Group):
            copy[key] = group = Group(value.counter)
            group.extend(map(clone, value))
    return copy


def carry(fields: Fields, is_known: Callable[[int], object]) -> Fields:
    """A copy in which the tags that are not known are Carried."""
    copy: Fields = {}
    for key, value in fields.items():
        place = Carried(key) if isinstance(key, int) and not is_known(key) else key
        copy[place] = value
        if isinstance(value, Group):
            copy[place] = group = Group(value.counter)
            group.extend(carry(entry, is_known) for entry in value)
    return copy


class Content:
    """A message's fields, and where they came from."""

    __slots__ = (
        "bodies",
        "body",
        "dictionary",
        "encoding",
        "frame",
        "header",
        "mask_tags",
        "msg_type",
        "plan",
        "raw_body",
        "renewed",
        "trailer",
        "version",
    )

    def __init__(
        self, msg_type: str, version: str | None, header: Fields, body: Fields, trailer: Fields
    ) -> None:
        self.msg_type = msg_type
        self.version = version
        self.header = header
        self.body = body
        self.trailer = trailer
        self.encoding = "utf-8"
        self.mask_tags = _NO_TAGS
        """Those of the session that it belongs to. They change only what a repr or an error shows."""
        self.dictionary: Dictionary | None = None
        self.plan: Plan | None = None
        """Only a received message has one."""
        self.frame: bytes | None = None
        self.raw_body: bytes | None = None
        self.bodies: dict[object, bytes] | None = None
        """The body as each style of writer has written it, so that the next session need not."""
        self.renewed: frozenset[Key] = frozenset()
        """The keys that the application has set in a received message."""

    @classmethod
    def built(cls, msg_type: str, version: str | None, header: Fields, body: Fields) -> Content:
        header.pop("MsgType", None)
        header[35] = msg_type
        return cls(msg_type, version, header, body, {})

    @classmethod
    def received(
        cls,
        plan: Plan,
        encoding: str,
        frame: bytes,
        raw_body: bytes,
        header: Any,
        body: Fields,
        trailer: Fields,
    ) -> Content:
        content = cls(header[35].decode("latin-1"), plan.application.version, header, body, trailer)
        content.plan, content.encoding, content.frame, content.raw_body = plan, encoding, frame, raw_body
        return content

    def copy(self) -> Content:
        copy = object.__new__(Content)
        for name in self.__slots__:
            setattr(copy, name, getattr(self, name))
        copy.header, copy.body, copy.trailer = clone(self.header), clone(self.body), clone(self.trailer)
        copy.bodies = None
        return copy

    def change(self, part: Part, key: Key) -> None:
        self.frame = None
        if part is Part.BODY:
            self.raw_body = self.bodies = None
        if self.plan:
            self.renewed |= {key}
            self.bodies = None

    def secrets(self) -> frozenset[int]:
        """The tags whose values a repr must not show."""
        rejected = self.body.get(372, self.body.get("RefMsgType"))
        rejected = rejected.decode("latin-1") if isinstance(rejected, bytes) else rejected
        return secrets_with(self.mask_tags, None if rejected is None else str(rejected))

    def header_text(self, tag: int, name: str) -> str | None:
        """Reads a standard header field without loading a dictionary."""
        value = self.header.get(tag, self.header.get(name))
        if isinstance(value, bytes):
            return value.decode("latin-1")
        if isinstance(value, date | time):  # Its text would need the dictionary that this field chooses.
            return str(value)
        return None if value is None else self.text(tag, value)

    def stated_version(self) -> str | None:
        return self.version or version_of(self.header_text(1128, "ApplVerID") or "")

    def begin_string(self) -> str:
        if stated := self.header_text(8, "BeginString"):
            return stated
        # ApplVerID exists only on FIXT, whichever version it names.
        return FIXT if self.header_text(1128, "ApplVerID") else begin_string_of(self.version or ASSUMED)

    def dictionaries(self) -> tuple[Dictionary, Dictionary]:
        """Transport and application."""
        if self.plan:
            return self.plan.transport, self.plan.application
        begin_string, own = self.begin_string(), self.dictionary
        if begin_string != FIXT and begin_string_of(version_of(begin_string) or "") != begin_string:
            text = f"BeginString(8) {begin_string[:20]!a} is not a version of FIX"
            raise InvalidMessage(RejectReason.VALUE_INCORRECT, 8, text)
        transport = own if own and own.version == begin_string else bundled(begin_string)
        version = self.stated_version() or (ASSUMED if begin_string == FIXT else begin_string)
        if self.msg_type in ADMIN_TYPES or version == transport.version:
            return transport, transport
        application = own if own and own.version == version else bundled(version)
        if self.msg_type not in application.messages and self.msg_type in transport.messages:
            return transport, transport
        return transport, application

    def _sources(self) -> Iterator[Dictionary]:
        transport, application = self.dictionaries()
        yield from (application, transport)
        if self.dictionary:
            yield self.dictionary
        if not packs.are_in(application):  # They gave some of SP2's tags to other fields.
            yield bundled(SP2)
        yield from map(bundled, _NAME_SOURCES)

    def _may_use_packs(self) -> bool:
        """Whether it was built for a session that is yet to be known, and may have the extension packs."""
        return self.plan is None and self.dictionary is None and self.dictionaries()[1].version == SP2

    def tag_of(self, key: object) -> int | None:
        """None for a name that is not known here, though the sending session may know it."""
        if isinstance(key, int):
            return int(key)
        if isinstance(key, Repeat):
            return key.tag
        if not isinstance(key, str):
            raise TypeError(f"A field is named by a tag or a name, not by {type(key).__name__}")
        if isinstance(tag := key_from(key), int):
            return tag
        found = next((source.tags[key] for source in self._sources() if key in source.tags), None)
        return packs.borrowed_tag(key) if found is None and self._may_use_packs() else found

    def field(self, key: Key) -> Field | None:
        tag = self.tag_of(key) or 0
        if self.plan:
            return self.plan.field(tag)
        found = next((source.fields[tag] for source in self._sources() if tag in source.fields), None)
        return packs.field(tag) if found is None and tag and self._may_use_packs() else found

    def label(self, key: Key) -> str:
        field = self.field(key)
        return label(field) if field else f"Field {key!r}" if isinstance(key, str) else f"Tag {key}"

    def advice(self, name: str) -> str:
        """For a name that is not known, the end of a sentence such as "; did you mean Price?"."""
        return advice(name, *self.dictionaries(), self.msg_type)

    def encoding_of(self, key: Key) -> str:
        declared = self.header_text(347, "MessageEncoding")
        return encoding_of(self.field(key), declared, self.encoding) if declared else self.encoding

    def text(self, key: Key, value: Scalar | Group) -> str:
        if isinstance(value, bytes):
            return decode_text(value, self.encoding_of(key))
        if isinstance(value, str):
            return value
        if isinstance(value, Group):
            return str(len(value)) if value.counter is None else value.counter.decode("latin-1")
        try:
            if isinstance(value, date | time):
                field = self.field(key)
                return format_moment(value, field.type if field else "", self.precision())
            return format_number(value)
        except ValueError as error:
            raise self._unwritable(key, str(error)) from None

    def data(self, key: Key, value: Scalar | Group) -> bytes:
        if isinstance(value, bytes):
            return bytes(value)
        try:
            return self.text(key, value).encode(self.encoding_of(key))
        except (UnicodeError, LookupError):
            raise self._unwritable(key, f"cannot be written in {self.encoding_of(key)}") from None

    def precision(self) -> int | None:
        """The most fraction digits that the version allows, or None for all that a datetime has."""
        version = self.stated_version() or self.begin_string()
        return 0 if version < "FIX.4.2" else 3 if version < "FIX.5" else None

    def _unwritable(self, key: Key, predicate: str) -> InvalidMessage:
        return InvalidMessage(
            RejectReason.INCORRECT_DATA_FORMAT, self.tag_of(key), f"{self.label(key)} {predicate}"
        )


def encoding_of(field: Field | None, message_encoding: str | None, default: str) -> str:
    """MessageEncoding(347) governs the Encoded fields, and no others."""
    if message_encoding and field and field.length_tag and "Encoded" in field.name:
        return codec_named(message_encoding) or default
    return default
