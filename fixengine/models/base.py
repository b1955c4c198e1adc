"""The bases of all models.

They are ordinary pydantic models, but pydantic's validator visits every declared field, and a FIX message
declares hundreds to carry ten. So the usual values take a short cut that visits only those given. Anything
else, and any subclass of the user's, goes to pydantic, which alone refuses values and words the errors.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler, ValidationError

from fixengine.codec import InvalidMessage, Message, RejectReason, bind
from fixengine.codec.content import Part
from fixengine.codec.inside import Editor, content_of, message_of
from fixengine.dictionary import Dictionary
from fixengine.models.decimals import write_decimals_plainly
from fixengine.models.misspelling import add_advice, advice
from fixengine.models.packs import is_shared
from fixengine.models.reading import origin_of, read_message, read_received
from fixengine.models.shape import WHOLE_STATE, Shape, Shaped, fill, state_of
from fixengine.models.showing import shown_attributes
from fixengine.models.writing import patch, write_entry

FIRST_MATCH = Field(union_mode="left_to_right")


class Entry(Shaped):
    """Typed fields: one entry of a group, a header or a trailer."""

    model_config = ConfigDict(
        defer_build=True,
        extra="forbid",
        hide_input_in_errors=True,
        ser_json_bytes="base64",
        val_json_bytes="base64",
        validate_assignment=True,
    )

    unknown: dict[Annotated[int | str, FIRST_MATCH], str | bytes | list[dict[Any, Any]]] = Field(
        default_factory=dict
    )
    """The fields that have no attribute, by tag. A tag's second occurrence has a key like "5002#2"."""

    if not TYPE_CHECKING:  # Type checkers must go on seeing pydantic's signatures.
        __dict__ = WHOLE_STATE

        def __init__(self, /, **values):
            shape = self.__shape__
            accepted = _accepted(shape, values) if type(self) is shape.owner else None
            if accepted is None or not values.keys() >= shape.required:
                try:
                    super().__init__(**values)
                except ValidationError as error:
                    add_advice(error, type(self))
                    raise
                return
            fill(self, accepted)

        # Or else pydantic would call __init__ in place of validating, and lose what it knows of JSON.
        __init__.__pydantic_base_init__ = True

        def __setattr__(self, name, value):
            shape = self.__shape__
            accepted = _accepted(shape, {name: value}) if type(self) is shape.owner else None
            if accepted is None:
                try:
                    super().__setattr__(name, value)
                except ValidationError as error:
                    add_advice(error, type(self))
                    raise
            else:
                state_of(self).update(accepted)
                self.__pydantic_fields_set__.add(name)

        def __getattr__(self, name):
            try:
                return super().__getattr__(name)
            except AttributeError as error:
                if hint := advice(type(self), name):
                    error.args = (f"{error}{hint}",)
                raise

    @classmethod
    def __get_pydantic_core_schema__(cls, source: type[BaseModel], handler: GetCoreSchemaHandler, /) -> Any:
        schema = handler(source)
        write_decimals_plainly(handler.resolve_ref_schema(schema))
        return schema

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, BaseModel):
            return NotImplemented
        return type(self) is type(other) and self.__dict__ == other.__dict__

    def __repr_args__(self) -> Iterator[tuple[str, Any]]:
        return shown_attributes(self)


class Model(Entry):
    """A typed message. The classes are in a module for each version, such as fixengine.models.fix44."""

    __msg_type__: ClassVar[str]
    __fix_version__: ClassVar[str]
    __dialect__: ClassVar[Dictionary | None]
    """The venue's dictionary, for a class that was generated from one."""

    @classmethod
    def from_message(cls, message: Message) -> Self:
        """Raises InvalidMessage, with the tag, for a message or a value that does not fit this class."""
        if (
            isinstance(message, Message)
            and message.msg_type == cls.__msg_type__
            and (model := read_received(cls, message)) is not None
            and (message.version == cls.__fix_version__ or is_shared(message, cls.__fix_version__))
        ):
            return model
        content = content_of(message)
        if content.msg_type != cls.__msg_type__:
            text = f"{cls.__name__} has MsgType(35) {cls.__msg_type__!a}, not {content.msg_type[:20]!a}"
            raise InvalidMessage(RejectReason.INVALID_MSG_TYPE, 35, text)
        version = content.stated_version()
        if version not in (cls.__fix_version__, None) and not is_shared(message, cls.__fix_version__):
            text = f"This {cls.__name__} is of {cls.__fix_version__}, but the message is of {version}"
            raise InvalidMessage(RejectReason.UNSUPPORTED_APPLICATION_VERSION, 1128, text)
        # A built message's names are read by this class's dictionary, unless it has the extension packs.
        if content.plan is None and not is_shared(message, cls.__fix_version__):
            content = content.copy()
            content.version, content.dictionary = cls.__fix_version__, cls.__dialect__ or content.dictionary
        return read_message(cls, content)

    def to_message(self) -> Message:
        """A new Message of this model's version."""
        state, dialect, origin = state_of(self), self.__dialect__, origin_of(self)
        trailer = state.get("trailer")
        if origin is None:
            head = (write_entry(state["header"]) or None) if "header" in state else None
            message = Message(self.__msg_type__, write_entry(self), header=head, version=self.__fix_version__)
            if trailer:
                content = content_of(message)
                patch(trailer, Editor(content, content.trailer, Part.TRAILER), {})
            if (
                dialect
                and dialect.cstm_appl_ver_id
                and dialect.version >= "FIX.5"
                and 1129 not in message.header
            ):
                message.header[1129] = dialect.cstm_appl_ver_id
        else:
            source, content = origin.content, origin.content.copy()
            if "header" in state or origin.header != source.header:
                header = self.__dict__["header"]
                patch(header, Editor(content, content.header, Part.HEADER), source.header)
            patch(self, Editor(content, content.body), source.body)
            patch(trailer, Editor(content, content.trailer, Part.TRAILER), source.trailer)
            message = message_of(content)
        if dialect:
            bind(message, dialect)
        return message


def _accepted(shape: Shape, values: dict[str, Any]) -> dict[str, Any] | None:
    """The values as pydantic would store them, or None if any of them is out of the ordinary."""
    exact, accepted = shape.exact.get, values.copy()
    try:
        for name, value in values.items():
            if type(value) is exact(name):
                continue
            if (slot := shape.by_name.get(name)) is None:
                if not (name == "unknown" and _is_plain(value)):
                    return None
                accepted[name] = value.copy()
            elif value is not None or slot.required or slot.entry:
                accepted[name] = slot.accept(value)
    except (TypeError, ValueError):
        return None
    return accepted


def _is_plain(unknown: object) -> bool:
    return type(unknown) is dict and all(
        (type(key), type(value)) == (int, str) for key, value in unknown.items()
    )
