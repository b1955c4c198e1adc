"""The .cfg format. The four engines differ over case, blanks and order; any of their ways is read."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from fixengine.settings.base import SettingsError
from fixengine.settings.text import expand

T = TypeVar("T")

_KEY = re.compile(r"\w[\w.-]*")
_HEADER = re.compile(r"\[([^]]*)\]")
_GO_DURATION = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?)(ms|s|m|h)")
_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}
# A line that is passed over must not be one that turns protection on.
_PROTECTION = re.compile(
    r"(?i)(SocketUseSSL|SSLEnable|NeedClientAuth)[\s:=]+Y$"
    r"|(SSLCertificate|(Socket|Server|Client)CertificateFile|AllowedRemoteAddresses)\s*[:=]\s*\S"
)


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
        self, line: int, own: dict[str, Entry], defaults: dict[str, Entry], notes: list[str], odd_case: bool
    ) -> None:
        self.line = line
        self.odd_case = odd_case
        """The file has [default] or [session] in other than capitals, as Java's do and C++'s cannot."""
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


def parse(text: str, notes: list[str]) -> tuple[Section, list[Section]]:
    """[DEFAULT], and each [SESSION] laid over it."""
    # Pasting leaves invisible characters before a key.
    lines = [line.strip().lstrip("\ufeff\u200b") for line in text.split("\n")]
    names = [header[1].strip() for header in map(_HEADER.match, lines) if header]
    odd_case = any(name.upper() in ("DEFAULT", "SESSION") and not name.isupper() for name in names)
    defaults: dict[str, Entry] = {}
    sessions: list[tuple[int, dict[str, Entry]]] = []
    current: dict[str, Entry] | None = None
    in_section = False
    for number, line in enumerate(lines, start=1):
        if not line or line.startswith(("#", ";", "//")):
            continue
        key, equals, value = map(str.strip, line.partition("="))
        if header := _HEADER.match(line):
            name, in_section = header[1].strip().upper(), True
            if name == "DEFAULT":
                current = defaults
            elif name == "SESSION":
                sessions.append((number, current := {}))
            elif odd_case and current is not None:
                notes.append(f"line {number}: {header[0]} only goes on with the section before, as in Java")
            else:
                current = None
                notes.append(f"line {number}: section {header[0]} is ignored with its keys")
        elif line[0] == "[":
            # Passing over it would pour this section's keys into the one before.
            raise SettingsError("the section name has no closing ]", f"line {number}")
        elif not equals or not _KEY.fullmatch(key):
            if _PROTECTION.match(line):
                raise SettingsError("should be Key=Value", f"line {number}")
            notes.append(f"line {number} is ignored: it is not Key=Value")
        elif current is not None:
            current[key.lower()] = Entry(key, value, number)
        elif _PROTECTION.match(line):
            raise SettingsError("protects nothing outside [DEFAULT] and [SESSION]", f"line {number}: {key}")
        elif not in_section:
            notes.append(f"line {number} is ignored: it comes before any section")
    default = Section(1, {}, defaults, notes, odd_case)
    return default, [Section(line, own, defaults, notes, odd_case) for line, own in sessions]
