"""One section of a .cfg, and the kinds of value that its keys have."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from fixengine.settings.base import SettingsError
from fixengine.settings.quickfix.origin import Origin
from fixengine.settings.text import expand

T = TypeVar("T")

FLAGS = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}

_GO_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)(ms|s|m|h)")
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}


class Entry(NamedTuple):
    key: str
    value: str
    line: int


class Expanded(str):
    """A value that came from the environment. Conversion writes its `source`, so no secret is copied."""

    source: str


class Section:
    """One [SESSION] over [DEFAULT]. Keys are found in any case, and an empty value counts as absent."""

    def __init__(
        self, line: int, own: dict[str, Entry], defaults: dict[str, Entry], notes: list[str], origin: Origin
    ) -> None:
        self.line = line
        self.origin = origin
        self.own = own
        self.entries = {key: entry for key, entry in (defaults | own).items() if entry.value}
        self.notes = notes

    def __contains__(self, key: str) -> bool:
        return key.lower() in self.entries

    def with_values(self, line: int, **values: str) -> "Section":
        """A copy with these keys, as if they had been written at a line."""
        own = {key.lower(): Entry(key, value, line) for key, value in values.items()}
        return Section(line, self.own | own, self.entries, self.notes, self.origin)

    def text(self, key: str) -> str | None:
        return self.parsed(key, expanded)

    def required(self, key: str) -> str:
        value = self.text(key)
        if not value:
            raise self.error(key, "is required")
        return value

    def parsed(self, key: str, parse: Callable[[str], T]) -> T | None:
        """`parse` of the value as written, with a ValueError laid at the key's line."""
        entry = self.entries.get(key.lower())
        try:
            return parse(entry.value) if entry else None
        except ValueError as error:
            raise self.error(key, str(error)) from None

    def choice(self, key: str, meanings: Mapping[str, T]) -> T | None:
        value = self.text(key)
        if value is None:
            return None
        for word, meaning in meanings.items():
            if word.lower() == value.lower():
                return meaning
        raise self._unlike(
            key, " or ".join(meanings) if len(meanings) < 3 else f"one of {', '.join(meanings)}"
        )

    def flag(self, key: str) -> bool | None:
        value = self.text(key)
        if value is not None and value.lower() not in FLAGS:
            raise self._unlike(key, "Y or N")
        return None if value is None else FLAGS[value.lower()]

    def number(self, key: str, least: int = 0, most: int = 2**31) -> int | None:
        value = self.text(key)
        if value is None:
            return None
        if not re.fullmatch(r"\+?[0-9]{1,10}", value) or not least <= int(value) <= most:
            raise self._unlike(
                key, f"a whole number from {least}" + (f" to {most}" if most < 2**31 else " up")
            )
        return int(value)

    def seconds(self, key: str) -> float | None:
        """A wait. QuickFIX looks at its timers once a second, so that is what 0 comes to."""
        value = self.text(key) or ""
        if value and not _GO_DURATION.sub("", value):
            return sum(float(count) * _UNITS[unit] for count, unit in _GO_DURATION.findall(value)) or 1
        number = self.number(key)
        return None if number is None else number or 1

    def matching(self, pattern: str) -> list[str]:
        """The keys that match a regular expression, as they were written."""
        matches = re.compile(pattern, re.IGNORECASE).fullmatch
        return [entry.key for key, entry in self.entries.items() if matches(key)]

    def error(self, key: str, cause: str) -> SettingsError:
        entry = self.entries.get(key.lower())
        where = f"line {entry.line}: {entry.key}" if entry else f"[SESSION] at line {self.line}: {key}"
        return SettingsError(cause, where)

    def _unlike(self, key: str, wanted: str) -> SettingsError:
        value = self.entries[key.lower()].value
        hint = "; a comment needs a line of its own" if "#" in value else ""
        return self.error(key, f'should be {wanted}, not "{value}"{hint}')


def expanded(source: str) -> str:
    if "${" not in source:
        return source
    value = Expanded(expand(source))
    value.source = source
    return value
