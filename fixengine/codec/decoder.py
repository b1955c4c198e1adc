"""Turns one session's frames into messages, with what the session layer needs to know of each."""

from __future__ import annotations

import re
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar

from fixengine.codec.content import Content, Fields
from fixengine.codec.errors import Garbled, InvalidMessage, RejectReason
from fixengine.codec.formats import parse_number, parse_timestamp
from fixengine.codec.leniency import STRICT, Leniency
from fixengine.codec.message import Message
from fixengine.codec.parser import NotAField, Parser
from fixengine.codec.tables import Plan, bare_plan, plan_for, quoted
from fixengine.codec.wire import has_secret
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.dictionary.versions import FIXT, version_of

MESSAGE_OVERHEAD = 256
"""Charged for each message on top of its bytes, so that tiny ones cannot outgrow a limit."""
FIELD_OVERHEAD = 32
"""Charged for each field of a long message, whose index can be several times its bytes."""
LONG_FRAME = 1024

_OPENING = re.compile(rb"8=[^\x01]*\x019=[^\x01]*\x0135=")
_CLOSING = re.compile(rb"\x0110=\d{3}\x01")
_NOT_A_FRAME = Garbled("The fields do not start with 8, 9 and 35 and end with 10")
_NOT_A_FIELD = Garbled("A field is not tag=value with a number for its tag")


class Received:
    """A decoded message. If it has a fault, as much of it as could be read."""

    __slots__ = (
        "admin",
        "arrived",
        "fault",
        "frame",
        "marks",
        "message",
        "mismatch",
        "msg_type",
        "position",
        "poss_dup",
        "routine",
        "sent_at",
        "seq_num",
        "weight",
    )

    def __init__(
        self,
        message: Message,
        seq_num: int | None,
        sent_at: float | None,
        fault: InvalidMessage | None,
        mismatch: int,
        frame: bytes,
    ) -> None:
        self.message = message
        self.msg_type = message.msg_type
        self.admin = self.msg_type in ADMIN_TYPES
        self.poss_dup = message.poss_dup
        self.seq_num = seq_num
        self.sent_at = sent_at
        """SendingTime(52) in seconds since the epoch."""
        self.fault = fault
        self.mismatch = mismatch
        """The first expected header tag that has some other value, or 0."""
        self.frame = frame
        fields = frame.count(b"\x01") if len(frame) > LONG_FRAME else 0
        self.weight = MESSAGE_OVERHEAD + len(frame) + FIELD_OVERHEAD * fields
        """About how many bytes of memory it takes, for the limits of the queues that hold it."""
        ordinary = not (self.admin or fault or mismatch or self.poss_dup or None in (seq_num, sent_at))
        self.routine = ordinary and not has_secret(frame)
        """Whether only its number and its time are left to check, and it can be stored as it is."""
        self.arrived = self.position = self.marks = 0
        """The session layer's: when it was read, in ns; its place in the journal; what its handler did."""


def place(messages: Sequence[Received], position: int, skipped: frozenset[str]) -> tuple[int, list[bytes]]:
    """Give positions from this one on, except to `skipped` types.

    Returns the weight of all the messages, and the frames of those that got a position.
    """
    placed = [received for received in messages if received.msg_type not in skipped]
    for offset, received in enumerate(placed):
        received.position = position + offset
    return sum([received.weight for received in messages]), [received.frame for received in placed]


class Decoder:
    """Parses and validates by a session's dictionaries. `expect` gives header values to compare with.

    Neither a fault nor a message's repr shows a value of `mask_tags`.
    """

    _message_type: ClassVar[type[Message]] = Message
    _received_type: ClassVar[type[Received]] = Received

    def __init__(
        self,
        catalog: Catalog,
        default_version: str,
        leniency: Leniency = STRICT,
        encoding: str = "utf-8",
        expect: Mapping[int, str] = MappingProxyType({}),
        mask_tags: Iterable[int] = (),
    ) -> None:
        self.default_version = default_version
        self.type_versions: dict[str, str] = {}
        """Defaults for single message types. To change them, assign a new dict."""
        self._catalog = catalog
        self._bare = bare_plan(catalog.transport)
        self._leniency = leniency.effective()
        self._encoding = encoding
        self._mask_tags = frozenset(mask_tags)
        self._expect = {tag: text.encode(encoding) for tag, text in expect.items()}

    def decode(self, frame: bytes) -> Received | Garbled:
        """Never raises for what the frame holds."""
        if not isinstance(frame, bytes):
            raise TypeError(f"A frame is bytes, not {type(frame).__name__}")
        if not (_OPENING.match(frame) and _CLOSING.fullmatch(frame[-8:])):
            return _NOT_A_FRAME
        try:
            parser = self._parse(frame)
        except NotAField:
            return _NOT_A_FIELD
        header: dict[Any, Any] = parser.header
        if not isinstance(header.get(35), bytes):
            return _NOT_A_FRAME
        content = Content.received(
            parser.plan, self._encoding, frame, parser.raw_body, header, parser.body, parser.trailer
        )
        content.mask_tags = self._mask_tags
        return self._received_type(
            self._message_type._around(content),
            parse_number(header.get(34)),
            parse_timestamp(_bytes(header, 52)),
            parser.fault,
            self._mismatch(header),
            frame,
        )

    def decode_run(
        self, unread: deque[bytes | Garbled | Received], seq_num: int, times: tuple[float, float]
    ) -> list[Received]:
        """Take the routine messages that are numbered from `seq_num` on, and were sent between these times.

        The first that is not one stays at the head of `unread`, decoded.
        """
        run: list[Received] = []
        while unread:
            item = unread.popleft()
            received = self.decode(item) if isinstance(item, bytes) else item
            if not (
                isinstance(received, self._received_type)
                and received.routine
                and received.seq_num == seq_num + len(run)
                and received.sent_at is not None
                and times[0] <= received.sent_at <= times[1]
            ):
                unread.appendleft(received)
                break
            run.append(received)
        return run

    def _mismatch(self, header: Fields) -> int:
        for tag, value in self._expect.items():
            if (header.get(tag) or value) != value:
                return tag
        return 0

    def _parse(self, frame: bytes) -> Parser:
        bare = self._bare
        parser = Parser(frame, bare, self._leniency, self._mask_tags, self._choose)
        parser.parse()
        if 1128 in parser.header or 1129 in parser.header:
            plan, fault = self._choose(parser.header)
            if plan is not parser.plan or (
                fault and not parser.fault
            ):  # The version came after the body began.
                parser = Parser(frame, bare, self._leniency, self._mask_tags, lambda _: (plan, fault))
                parser.parse()
        return parser

    def _choose(self, header: Fields) -> tuple[Plan, InvalidMessage | None]:
        msg_type = _bytes(header, 35).decode("latin-1")
        version = self.type_versions.get(msg_type, self.default_version)
        fault = None
        # Before FIXT, tag 1128 is at most a venue's own field.
        states_version = self._catalog.begin_string == FIXT and msg_type not in ADMIN_TYPES
        if states_version and (stated := _bytes(header, 1128)):
            named = version_of(stated.decode("latin-1"))
            if named and self._catalog.carries(named):
                version = named
            else:
                text = f"ApplVerID(1128) {quoted(stated)} is not a version that this session carries"
                fault = InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
        dialect = _bytes(header, 1129).decode("latin-1") if 1129 in header else None
        plan = plan_for(self._catalog, msg_type, version, dialect)
        return plan, fault or (None if plan.name else plan.unknown_type(msg_type))


def _bytes(header: Fields, tag: int) -> bytes:
    value = header.get(tag)
    return value if isinstance(value, bytes) else b""
