"""What the names of messages, fields and values stand for, in any letter case."""

import re
from datetime import datetime
from functools import lru_cache

from fixengine._spelling import did_you_mean
from fixengine.codec.content import key_from
from fixengine.codec.tables import Rule, label
from fixengine.dictionary import Dictionary, Field, find_msg_type, hints
from fixengine.dictionary.fields import LIST_TYPES
from fixengine.errors import FixError

_REF_MSG_TYPE = 372
_MOMENTS = ("UTC", "LocalMkt", "TZ")
"""How the names of the types that hold a date or a time begin."""
_BOOLEANS = {"y": "Y", "yes": "Y", "true": "Y", "n": "N", "no": "N", "false": "N"}
_WORD = re.compile(r"[A-Za-z][A-Za-z_ -]{2,}")
_MAX_LISTED = 12
_MAX_QUOTED = 60


class Names:
    def __init__(self, transport: Dictionary, application: Dictionary) -> None:
        self._application = application
        self._fields = {**transport.fields, **application.fields}
        self._tags = {**transport.tags, **application.tags}
        self._lower_tags = {name.lower(): tag for name, tag in self._tags.items()}
        self._messages = {**transport.messages, **application.messages}
        self._types = {message.name: msg_type for msg_type, message in self._messages.items()}
        self._lower_types = {name.lower(): msg_type for name, msg_type in self._types.items()}
        self._values: dict[int, dict[str, str]] = {}

    def find_type(self, key: str) -> str | None:
        return key if key in self._messages else self._types.get(key) or self._lower_types.get(key.lower())

    def msg_type(self, key: str) -> str:
        """A short key that is no name is left for the encoder to judge, as a session may allow any type."""
        if found := self.find_type(key):
            return found
        if len(key) <= 2 or re.fullmatch(r"U[A-Z0-9]+", key):
            return key
        key = key[:_MAX_QUOTED]
        hint = hints.for_msg_type(self._application, find_msg_type(key) or "")
        hint = hint or did_you_mean(key, self._types)
        raise FixError(f"{key!r} is not a message of {self._application.version}{hint}")

    def find_tag(self, key: str) -> int | None:
        number = key_from(key)
        return number if isinstance(number, int) else self._tags.get(key) or self._lower_tags.get(key.lower())

    def find_field(self, key: str) -> Field | None:
        return self._fields.get(self.find_tag(key) or 0)

    def tag(self, key: str) -> int:
        if (found := self.find_tag(key)) is not None:
            return found
        key = key[:_MAX_QUOTED]
        hint = hints.for_name(self._application, key) or did_you_mean(key, self._tags)
        raise FixError(f"{key!r} is not a field of {self._application.version}{hint}")

    def value(self, tag: int, text: str, *, any_enum_value: bool) -> str | datetime:
        """What is written for a typed value. One that is valid on the wire is never taken for a name."""
        field = self._fields.get(tag)
        if field is None or not text or text in field.values:
            return text
        if field.type.startswith(_MOMENTS) and text.lower() == "now":
            return datetime.now().astimezone()
        if field.type == "Boolean" and text.lower() in _BOOLEANS:
            return _BOOLEANS[text.lower()]
        if tag == _REF_MSG_TYPE:
            return self.find_type(text) or text
        if not field.values:
            return text
        items = text.replace(",", " ").split() if field.type in LIST_TYPES else [text]
        return " ".join(self._enum_value(field, item, any_enum_value) for item in items)

    def _enum_value(self, field: Field, text: str, any_enum_value: bool) -> str:
        if text in field.values:
            return text
        if field.tag not in self._values:
            self._values[field.tag] = {_plain(name): wire for wire, name in field.values.items()}
        if wire := self._values[field.tag].get(_plain(text)):
            return wire
        # Even where any value is allowed, a word in a field of single characters is a misspelt name.
        lenient = any_enum_value and (field.type == "String" or not _WORD.fullmatch(text))
        rule = Rule(field, source=self._application)
        fault = rule.judge(text.encode(errors="replace"), any_enum_value=lenient)
        if fault is None:
            return text
        text = text[:_MAX_QUOTED]
        if fault.text.endswith(hints.WITHOUT_PACKS):
            hint = hints.WITHOUT_PACKS
        else:
            hint = (len(text) > 2 and did_you_mean(text, field.values.values())) or _choices(field)
        raise FixError(f"{label(field)} cannot have the value {text!r}{hint}")


names_of = lru_cache(maxsize=32)(Names)


def _plain(name: str) -> str:
    return re.sub(r"[_ -]", "", name).lower()


def _choices(field: Field) -> str:
    if len(field.values) > _MAX_LISTED:
        return f"; `fixengine dictionary show {field.name}` lists the values"
    return "; choose from " + ", ".join(f"{wire} ({name})" for wire, name in field.values.items())
