"""Builds a generated module's classes, each when it is first asked for."""

from __future__ import annotations

import threading
from enum import Enum, IntEnum, StrEnum
from functools import cached_property, partial
from typing import Annotated, Any

from pydantic import AwareDatetime, Field, create_model

from fixengine.dictionary import bundled, native
from fixengine.models import values
from fixengine.models.base import FIRST_MATCH, Entry, Model
from fixengine.models.plan import Attribute, Plan, is_integer
from fixengine.models.reading import read_header
from fixengine.models.shape import Absent, Shape, Slot
from fixengine.models.writing import write_each, write_group


def provide(namespace: dict[str, Any], *, version: str = "", text: str = "") -> None:
    """Give a module the models of a bundled version, or of the dictionary whose TOML is `text`."""
    classes = _Classes(namespace, version, text)
    namespace.update(__getattr__=classes.find, __dir__=lambda: classes.plan.names)


class _Classes:
    def __init__(self, namespace: dict[str, Any], version: str, text: str) -> None:
        self._namespace = namespace
        self._module: str = namespace["__name__"]
        self._version = version
        self._text = text
        # Two threads must not end up with two classes of one name.
        self._lock = threading.RLock()

    @cached_property
    def plan(self) -> Plan:
        return Plan(native.read(self._text) if self._text else bundled(self._version))

    def find(self, name: str) -> Any:
        if name == "__all__":
            return self.plan.names
        with self._lock:
            if name not in self._namespace:
                if name.startswith("_") or name not in self.plan:
                    raise AttributeError(f"module {self._module!r} has no attribute {name!r}")
                self._namespace[name] = self._enum(name) if name in self.plan.enums else self._model(name)
            return self._namespace[name]

    def _enum(self, name: str) -> Any:
        base: Any = IntEnum if is_integer(self.plan.enums[name]) else StrEnum
        return base(name, self.plan.members(name), module=self._module)

    def _model(self, name: str) -> type[Entry]:
        message = self.plan.messages.get(name)
        parts: dict[str, Any] = {}
        fields: dict[str, Any] = {}
        if message:
            parts = {"header": self.find("Header"), "trailer": self.find("Trailer")}
            fields["header"] = parts["header"], Field(default_factory=parts["header"])
            fields["trailer"] = parts["trailer"] | None, None
        slots = []
        for attribute in self.plan.attributes(name):
            annotation, slot = self._group(attribute) if attribute.is_group else self._scalar(attribute)
            slots.append(slot)
            if attribute.required:
                fields[slot.name] = annotation, ...
            else:
                fields[slot.name] = (annotation, []) if attribute.is_group else (annotation | None, None)

        cls: Any = create_model(name, __base__=Model if message else Entry, __module__=self._module, **fields)
        cls.__shape__ = Shape(cls, slots, parts)
        cls.unknown = Absent("unknown", lambda _: {})
        for slot in slots:
            if not slot.required:
                setattr(cls, slot.name, Absent(slot.name, (lambda _: []) if slot.entry else None))
        if message:
            cls.header, cls.trailer = Absent("header", read_header), Absent("trailer")
            cls.__doc__ = f"MsgType {message.msg_type}."
            cls.__msg_type__, cls.__fix_version__ = message.msg_type, self.plan.dictionary.version
            cls.__dialect__ = self.plan.dictionary if self._text else None
        return cls  # type: ignore[no-any-return]

    def _group(self, attribute: Attribute) -> tuple[Any, Slot]:
        entry = self.find(attribute.type)

        def accept(value: object) -> object:
            return entry(**value) if type(value) is dict else values.defer(value)

        accept_all = partial(values.accept_each, entry, accept)
        write = partial(write_group, attribute.required)
        return list[entry], _slot(attribute, None, accept_all, write=write, entry=entry)  # type: ignore[valid-type]

    def _scalar(self, attribute: Attribute) -> tuple[Any, Slot]:
        field, kind = attribute.field, values.TYPES[attribute.type]
        annotation: Any = AwareDatetime if field.type == "UTCTimestamp" else kind
        read = values.reader(field, kind)
        exact, accept = values.accepter(field, kind)
        write: Any = None
        if attribute.enum:
            enum: type[Enum] = self.find(attribute.enum)
            annotation = Annotated[enum | kind, FIRST_MATCH] if field.open else enum
            read = values.enum_reader(enum, read, is_open=field.open)
            exact, accept = enum, values.enum_accepter(enum, kind, is_open=field.open)
            write = kind
        if attribute.is_multiple:
            annotation = list[annotation]
            read, write = partial(values.read_each, read), write_each
            exact, accept = None, partial(values.accept_each, exact, accept)
        return annotation, _slot(attribute, exact, accept, read=None if exact is str else read, write=write)


def _slot(attribute: Attribute, exact: type | None, accept: values.Accepter, **more: Any) -> Slot:
    return Slot(
        attribute.name, attribute.field.tag, attribute.field, attribute.required, exact, accept, **more
    )
