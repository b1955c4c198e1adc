"""The .cfg format. The three engines differ over case, blanks and order; any of their ways is read."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from fixengine.settings.base import SettingsError
from fixengine.settings.text import expand

T = TypeVar("T")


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
        self, line: int, own: dict[str, Entry], defaults: dict[str, Entry], notes: list[str]
    ) -> None:
        self.line = line
        self.own = own
        self.entries = {key: entry for key, entry in (defaults | own).items() if entry.value}
        self.notes = notes

    def __contains__(self, key: str) -> bool:
        return key.lower() in self.entries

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
        return self.choice(key, {"Y": True, "N": False})

    def number(self, key: str, least: int = 0, most: int = 2**31) -> int | None:
        value = self.text(key)
        if value is None:
            return None
        if not re.fullmatch(r"[0-9]{1,10}", value) or not least <= int(value) <= most:
            raise self._unlike(
                key, f"a whole number from {least}" + (f" to {most}" if most < 2**31 else " up")
            )
        return int(value)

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


def parse(text: str, notes: list[str]) -> tuple[Section, list[Section]]:
    """[DEFAULT], and each [SESSION] laid over it."""
    defaults: dict[str, Entry] = {}
    sessions: list[tuple[int, dict[str, Entry]]] = []
    current: dict[str, Entry] | None = None
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line[0] in "#;":
            continue
        key, equals, value = map(str.strip, line.partition("="))
        if header := re.match(r"\[([^]]*)\]", line):
            name = header[1].strip().upper()
            current = defaults if name == "DEFAULT" else {}
            if name == "SESSION":
                sessions.append((number, current))
            elif name != "DEFAULT":
                notes.append(f"line {number}: section {header[0]} is ignored with its keys")
        elif line[0] == "[":
            # Passing over it would pour this section's keys into the one before.
            raise SettingsError("the section name has no closing ]", f"line {number}")
        elif not equals or not key:
            notes.append(f"line {number} is ignored: it is not Key=Value")
        elif current is None:
            notes.append(f"line {number} is ignored: it comes before any section")
        else:
            current[key.lower()] = Entry(key, value, number)
    return Section(1, {}, defaults, notes), [Section(line, own, defaults, notes) for line, own in sessions]
