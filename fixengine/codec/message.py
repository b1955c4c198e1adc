"""A FIX message."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Self

from fixengine.codec.content import Content, Fields, Part, carry
from fixengine.codec.errors import InvalidMessage, RejectReason
from fixengine.codec.fieldmap import FieldMap, FieldsLike, View, adopt
from fixengine.codec.formats import parse_number
from fixengine.codec.writer import write_message
from fixengine.dictionary.model import Dictionary
from fixengine.dictionary.versions import FIXT, VERSIONS
from fixengine.dictionary.with_packs import with_packs


class BaseMessage(FieldMap):
    """What the compiled Message and its twin have in common."""

    __slots__ = ()

    @classmethod
    def _around(cls, content: Content) -> Self:
        raise NotImplementedError

    def _dictionaries(self) -> tuple[Dictionary, Dictionary]:
        return self._content.dictionaries()

    def _conceal(self, tags: frozenset[int]) -> None:
        self._content.mask_tags |= tags

    @property
    def msg_type(self) -> str:
        """MsgType(35), such as "D"."""
        return self._content.msg_type

    @property
    def name(self) -> str:
        """The type's name, such as "NewOrderSingle". For a type that the dictionary lacks, its MsgType."""
        definition = self._dictionaries()[1].messages.get(self.msg_type)
        return definition.name if definition else self.msg_type

    @property
    def version(self) -> str | None:
        """Such as "FIX.4.3". A message built with none takes the session's when it is sent."""
        return self._content.stated_version()

    @property
    def header(self) -> FieldMap:
        """The standard header."""
        return View(self._content, self._content.header, Part.HEADER)

    @property
    def trailer(self) -> FieldMap:
        """The standard trailer."""
        return View(self._content, self._content.trailer, Part.TRAILER)

    @property
    def hops(self) -> Sequence[FieldMap]:
        """The entries of the header's HopGrp."""
        return self.header.group(627)

    @property
    def seq_num(self) -> int:
        """MsgSeqNum(34), or 0 if there is none."""
        text = self._content.header_text(34, "MsgSeqNum") or ""
        return parse_number(text.encode("ascii", "replace")) or 0

    @property
    def poss_dup(self) -> bool:
        """Whether PossDupFlag(43) is set: the message may have been delivered before."""
        return self._content.header_text(43, "PossDupFlag") == "Y"

    def __bytes__(self) -> bytes:
        return write_message(self._content)

    def __copy__(self) -> Self:
        return self._around(self._content.copy())

    def __deepcopy__(self, memo: object) -> Self:
        return self.__copy__()

    def __reduce__(self) -> tuple[Any, ...]:
        # Dictionaries stay behind, so it comes back as a built message.
        content = self._content
        parts = [adopt(self.header), adopt(self), adopt(self.trailer)]
        if content.plan:
            plan, renewed = content.plan, content.renewed
            parts = [carry(part, lambda tag: tag in renewed or plan.field(tag)) for part in parts]
        own = content.plan.application if content.plan else content.dictionary
        unpickle = _unpickle_with_packs if own and own.extension_packs else _unpickle
        arguments = type(self), content.msg_type, content.version, content.encoding, *parts
        if content.mask_tags:
            return _unpickle_concealed, (content.mask_tags, unpickle, *arguments)
        return unpickle, arguments

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseMessage):
            return False if isinstance(other, FieldMap) else NotImplemented
        return (
            self.msg_type == other.msg_type
            and (self.version == other.version or not (self.version and other.version))
            and self._comparable() == other._comparable()
            and self.header == other.header
            and self.trailer == other.trailer
        )

    def __repr__(self) -> str:
        content = self._content
        header = {key: value for key, value in content.header.items() if key != 35}
        shown = [repr(content.msg_type), self._shown()]
        if header:
            shown.append(f"header={View(content, header, Part.HEADER)._shown()}")
        if content.version:
            shown.append(f"version={content.version!r}")
        return f"Message({', '.join(shown)})"


class Message(BaseMessage):
    """A FIX message. Keys are tags or field names, and a group is a list of mappings.

    Message("D", {"ClOrdID": "A1", 38: 100, "NoPartyIDs": [{"PartyID": "DESK"}]})
    """

    __slots__ = ("_content", "_fields")
    _content: Content
    _fields: Fields
    _part = Part.BODY

    def __init__(
        self,
        msg_type: str,
        fields: FieldsLike | None = None,
        *,
        header: FieldsLike | None = None,
        version: str | None = None,
    ) -> None:
        self._content = build(msg_type, fields, header, version)
        self._fields = self._content.body

    @classmethod
    def _around(cls, content: Content) -> Self:
        message = cls.__new__(cls)
        message._content, message._fields = content, content.body
        return message


def build(msg_type: object, fields: object, header: object, version: str | None) -> Content:
    """Check and copy the arguments of Message()."""
    if not isinstance(msg_type, str):
        raise TypeError(f'A MsgType is a str such as "D", not {type(msg_type).__name__}')
    if not (msg_type and msg_type.isascii() and msg_type.isprintable()):
        raise InvalidMessage(RejectReason.INVALID_MSG_TYPE, 35, f"MsgType(35) cannot be {msg_type[:20]!a}")
    if version is not None and version not in VERSIONS and version != FIXT:
        text = f"{version!r} is not a version of FIX: choose from {', '.join(VERSIONS)}"
        raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
    content = Content.built(str.__str__(msg_type), version, adopt(header), adopt(fields))
    for given in (fields, header):
        if isinstance(given, FieldMap):  # What is masked in a message stays masked in one made from it.
            content.mask_tags |= given._content.mask_tags
    return content


def _unpickle(
    cls: type[BaseMessage], msg_type: str, version: str | None, encoding: str, *parts: Fields
) -> BaseMessage:
    content = Content(msg_type, version, *parts)
    content.encoding = encoding
    return cls._around(content)


def _unpickle_with_packs(*arguments: Any) -> BaseMessage:
    message = _unpickle(*arguments)
    message._content.dictionary = with_packs()
    return message


def _unpickle_concealed(tags: frozenset[int], unpickle: Any, *arguments: Any) -> BaseMessage:
    message: BaseMessage = unpickle(*arguments)
    conceal(message, tags)
    return message


def conceal(message: BaseMessage, tags: Iterable[int]) -> None:
    """From now on its repr masks these tags too, as do those of its copies and its models."""
    if tags:
        message._conceal(frozenset(tags))


def dictionaries_of(message: BaseMessage) -> tuple[Dictionary, Dictionary]:
    """The transport and application dictionaries that define a message. With no version it is of SP2."""
    return message._dictionaries()


def bind(message: BaseMessage, dictionary: Dictionary) -> None:
    """Have a venue's dictionary define a built message, which takes its version if it has none."""
    content = message._content
    content.dictionary, content.bodies = dictionary, None
    if content.stated_version() is None and dictionary.version != FIXT:
        content.version = dictionary.version
