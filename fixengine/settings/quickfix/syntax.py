"""The .cfg format. The four engines differ over case, blanks and order; any of their ways is read."""

import re
from pathlib import Path

from fixengine.settings.base import SettingsError
from fixengine.settings.quickfix.origin import guess
from fixengine.settings.quickfix.sections import Entry, Section

_KEY = re.compile(r"\w[\w.-]*")
_HEADER = re.compile(r"\[([^]]*)\]")
# A line that is passed over must not be one that turns protection on.
_PROTECTION = re.compile(
    r"(?i)(SocketUseSSL|SSLEnable|NeedClientAuth)[\s:=]+(Y|yes|true)$"
    r"|(SSLCertificate|(Socket|Server|Client)CertificateFile|AllowedRemoteAddresses)\s*[:=]\s*\S"
)


def parse(text: str, file: Path, notes: list[str]) -> tuple[Section, list[Section]]:
    """[DEFAULT], and each [SESSION] laid over it."""
    # Pasting leaves invisible characters before a key.
    lines = [line.strip().lstrip("\ufeff\u200b") for line in text.split("\n")]
    names = [header[1].strip() for header in map(_HEADER.match, lines) if header]
    odd_case = any(name.upper() in ("DEFAULT", "SESSION") and not name.isupper() for name in names)
    entries = (line.partition("=") for line in lines)
    origin = guess({key.strip() for key, _, value in entries if value}, file, odd_case=odd_case)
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
            elif origin.follows_java and current is not None:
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
    default = Section(1, {}, defaults, notes, origin)
    return default, [Section(line, own, defaults, notes, origin) for line, own in sessions]
