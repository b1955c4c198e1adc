"""Turns messages into one session's frames, in two steps: a draft can fail, and sealing it cannot.

So a message takes a sequence number only once it is known to be valid.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

from fixengine.codec.content import Content, Fields, tag_in
from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.fieldmap import adopt
from fixengine.codec.formats import PRECISIONS, format_timestamp
from fixengine.codec.leniency import STRICT, Leniency
from fixengine.codec.message import BaseMessage
from fixengine.codec.tables import Plan, bare_plan, plan_for
from fixengine.codec.wire import as_resent, enframe
from fixengine.codec.writer import Writer, cannot_carry, join, text_of
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.dictionary.versions import APPL_VER_IDS, FIX_LATEST, FIXT, SP2, version_of

ENGINE_TAGS = frozenset({8, 9, 35, 34, 43, 52, 122, 369, 10})
"""The engine's alone to set."""
COMP_IDS = frozenset({49, 56})
HOP_TAGS = frozenset({50, 57, 142, 143, 93, 89})
"""True only of the session that a message arrived on."""

# 8, 9, 34, 52 and 10 at their longest.
_SEAL_SIZE = len("8=FIXT.1.1|9=1234567890|34=9223372036854775807|52=20270104-14:30:05.123456789012|10=000|")


class Draft:
    """A valid message, written but for its number, its time, its length and its checksum."""

    __slots__ = ("head", "middle", "msg_type", "size", "tail")

    def __init__(self, msg_type: str, head: bytes, middle: bytes, tail: bytes) -> None:
        self.msg_type = msg_type
        self.head = head
        """From MsgType up to MsgSeqNum."""
        self.middle = middle
        """From there up to SendingTime."""
        self.tail = tail
        self.size = len(head) + len(middle) + len(tail) + _SEAL_SIZE
        """The most that the frame can take, apart from `extra` fields."""


class Encoder:
    """Validates and writes by a session's dictionaries. The fields of `header` go on every message."""

    _draft_type: ClassVar[type[Draft]] = Draft

    def __init__(
        self,
        catalog: Catalog,
        default_version: str,
        header: Mapping[Any, str],
        leniency: Leniency = STRICT,
        encoding: str = "utf-8",
        precision: int = 3,
        mask_tags: Iterable[int] = (),
    ) -> None:
        if precision not in PRECISIONS:
            raise ValueError(f"A timestamp's precision is 0 to 9 or 12 digits, not {precision!r}")
        self._catalog = catalog
        self._default_version = default_version
        self._latest_as_sp2 = catalog.extension_packs and default_version != FIX_LATEST
        self._leniency = leniency.effective()
        self._encoding = encoding
        self._mask_tags = frozenset(mask_tags)
        """No fault quotes their values."""
        self._precision = 0 if catalog.begin_string < "FIX.4.2" else precision
        self._begin_string = catalog.begin_string.encode()
        bare = bare_plan(catalog.transport)
        self._header_tags = ENGINE_TAGS.union(bare.header.rules)
        self._has_own_1128 = catalog.begin_string != FIXT and 1128 in bare.header.rules
        """Before FIXT, a venue's header may have the tag as an ordinary field."""
        writer = self._writer(Content("", None, {}, {}, {}), bare, trusted=True)
        self._header = {
            tag: text for tag, text in writer.resolve(adopt(header)).items() if tag not in ENGINE_TAGS
        }
        self._excused = ENGINE_TAGS.union(tag for tag in self._header if isinstance(tag, int))
        writer.chunks(bare.header, self._header)  # A header that cannot be written fails now, not at logon.

    def draft(self, message: BaseMessage, trusted: bool = False) -> Draft:
        """Raises InvalidMessage. The engine's own messages are `trusted`: ordered but not judged."""
        if not isinstance(message, BaseMessage):
            raise TypeError(f"Expected a Message, not {type(message).__name__}")
        content = message._content
        stated = content.header_text(1128, "ApplVerID")
        plan = self._plan(content, stated, content.header_text(1129, "CstmApplVerID"))
        writer = self._writer(content, plan, trusted=trusted)
        header, body, trailer = writer.parts()
        if 1128 in header or 1129 in header:  # They may have been given among the body's fields.
            writer.plan = plan = self._plan(content, text_of(header.get(1128)), text_of(header.get(1129)))
        header = self._header | self._sent_on(header, writer, content)
        writer.message_encoding = text_of(header.get(347))
        bodies = content.bodies = content.bodies or {}
        if (written := bodies.get(style := writer.style)) is None:
            written = bodies[style] = self._body(writer, content, body)
        head, middle, tail = self._write_header(writer, content.msg_type, header)
        trailer = self._sent_on(trailer, writer, content)
        signature = join(writer.chunks(plan.trailer, trailer, excused=ENGINE_TAGS))
        return self._draft_type(content.msg_type, head, middle, tail + written + signature)

    def seal(self, draft: Draft, seq_num: int, now_ns: int, extra: bytes = b"") -> bytes:
        """The frame. `extra` is ready-made header fields."""
        now = self.timestamp(now_ns).encode()
        fields = b"%b34=%d\x01%b52=%b\x01%b%b" % (draft.head, seq_num, draft.middle, now, extra, draft.tail)
        return enframe(self._begin_string, fields)

    def timestamp(self, now_ns: int) -> str:
        """The SendingTime that `seal` writes."""
        return format_timestamp(now_ns, self._precision)

    def replay(self, stored: bytes, now_ns: int) -> bytes:
        """A stored frame as a possible duplicate."""
        return as_resent(stored, self.timestamp(now_ns).encode(), self._header_tags)

    def _blank(self, msg_type: str, version: str | None) -> tuple[Writer, Fields, tuple[bytes, bytes, bytes]]:
        """The header of every message that has none of its own, for the compiled encoder to keep."""
        content = Content.built(msg_type, version, {}, {})
        writer = self._writer(content, self._plan(content, None, None), trusted=False)
        writer.message_encoding = text_of(self._header.get(347))
        writer.chunks(writer.plan.trailer, {}, excused=ENGINE_TAGS)
        header = self._header.copy()
        return writer, header, self._write_header(writer, msg_type, header)

    def _writer(self, content: Content, plan: Plan, *, trusted: bool) -> Writer:
        precision = 0 if plan.application.version < "FIX.4.2" else self._precision
        return Writer(
            content, plan, self._leniency, self._encoding, precision, self._mask_tags, trusted=trusted
        )

    def _plan(self, content: Content, stated: str | None, dialect: str | None) -> Plan:
        version = None if content.version == FIXT else self._as_sent(content.version)
        if content.msg_type in ADMIN_TYPES:
            version = None
        elif stated and not self._has_own_1128 and not _borrowed_1128(content):
            named = self._as_sent(version_of(stated))
            if version and version != named:
                text = f"ApplVerID(1128) {stated[:20]!a} is not the message's version, {content.version}"
                raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
            version = named or stated
        if version and not self._catalog.carries(version):
            raise cannot_carry(self._catalog.begin_string, version)
        dialect = dialect or text_of(self._header.get(1129))
        return plan_for(self._catalog, content.msg_type, version or self._default_version, dialect)

    def _as_sent(self, version: str | None) -> str | None:
        return SP2 if self._latest_as_sp2 and version == FIX_LATEST else version

    def _sent_on(self, fields: Fields, writer: Writer, content: Content) -> Fields:
        """The message's own header or trailer fields that this session keeps."""
        incoming = content.plan.header.rules if content.plan else {}
        outgoing = writer.plan.header.rules
        kept: Fields = {}
        for key, value in fields.items():
            tag = tag_in(key)
            if tag in ENGINE_TAGS or tag in COMP_IDS or (tag == 1128 and tag not in outgoing):
                continue
            if tag == 1128 and not self._has_own_1128 and _borrowed_1128(content):
                continue
            if writer.inherited(key) and (tag in HOP_TAGS or (tag in incoming and tag not in outgoing)):
                continue
            kept[key] = value
        return kept

    def _body(self, writer: Writer, content: Content, body: Fields) -> bytes:
        return writer.body(body)

    def _write_header(self, writer: Writer, msg_type: str, header: Fields) -> tuple[bytes, bytes, bytes]:
        table, version = writer.plan.header, writer.plan.application.version
        restated = self._latest_as_sp2 and version_of(text_of(header.get(1128)) or "") == FIX_LATEST
        if (
            version in APPL_VER_IDS
            and (version != self._default_version or restated)
            and self._catalog.begin_string == FIXT
        ):
            header[1128] = APPL_VER_IDS[version]
        chunks = writer.chunks(table, header, excused=self._excused)
        number, time = (table.rules[tag].position if tag in table.rules else 0 for tag in (34, 52))
        return (
            b"35=%b\x01" % msg_type.encode("latin-1")
            + join([chunk for chunk in chunks if chunk[0] < number]),
            join([chunk for chunk in chunks if number <= chunk[0] < time]),
            join([chunk for chunk in chunks if chunk[0] >= max(number, time)]),
        )


def _borrowed_1128(content: Content) -> bool:
    """Whether the message came with something else than its version in that tag, as it may before FIXT."""
    if content.plan is None or content.plan.transport.version == FIXT or 1128 in content.renewed:
        return False
    return version_of(content.header_text(1128, "ApplVerID") or "") != content.version
