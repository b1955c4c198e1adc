"""A whole .cfg as a document in the TOML file's shape."""

import re
from pathlib import Path
from typing import Any

from fixengine.settings.base import SettingsError, absolute
from fixengine.settings.quickfix.keys import review
from fixengine.settings.quickfix.paths import path
from fixengine.settings.quickfix.sections import Entry, Section, parse
from fixengine.settings.quickfix.session import session_table
from fixengine.settings.session import identity_of

# These belong to one counterparty, so a session added later must not inherit them.
_NEVER_DEFAULTS = re.compile(r"target_.*|qualifier|connect|logon_fields")


def translate(text: str, file: Path, notes: list[str]) -> dict[str, Any]:
    """The settings that a .cfg stands for. What is ignored or assumed is added to `notes`, once each."""
    default, sections = parse(text, notes)
    if default.flag("DynamicSessions"):
        sections.append(_any_counterparty(default))
    if not sections:
        raise SettingsError("has no [SESSION] section")
    groups: dict[str, dict[str, dict[str, Any]]] = {"sessions": {}, "templates": {}}
    lines: dict[str, int] = {}
    for section in sections:
        review(section)
        if "dynamicsessions" in section.own and section.flag("DynamicSessions"):
            raise section.error("DynamicSessions", "belongs in [DEFAULT]")
        table = session_table(section, file)
        name = identity_of(table)
        if name in lines:
            cause = f"repeats the session at line {lines[name]}: {name}"
            if not section.odd_case:
                raise SettingsError(cause, f"[SESSION] at line {section.line}")
            notes.append(f"line {section.line} {cause}; the later one counts, as in Java")
            for group in groups.values():
                group.pop(name, None)
        lines[name] = section.line
        groups["templates" if _is_template(section, table) else "sessions"][name] = table
    document = {
        "message_log": _one_folder([default, *sections], "FileLogPath", "all sessions are logged in"),
        "store": _store([default, *sections], file),
        "defaults": _take_common([table for group in groups.values() for table in group.values()]),
        **groups,
    }
    notes[:] = dict.fromkeys(notes)
    return {key: value for key, value in document.items() if value}


def _any_counterparty(default: Section) -> Section:
    for key in ("BeginString", "SenderCompID"):
        if key not in default:
            raise default.error("DynamicSessions", f"needs {key} in [DEFAULT]: only the peer's ids can vary")
    line = default.entries["dynamicsessions"].line
    values = {"ConnectionType": "acceptor", "AcceptorTemplate": "Y", "TargetCompID": "*"}
    own = {key.lower(): Entry(key, value, line) for key, value in values.items()}
    return Section(line, own, default.entries, default.notes, default.odd_case)


def _is_template(section: Section, table: dict[str, Any]) -> bool:
    if not section.flag("AcceptorTemplate") or "listen" not in table:
        return False
    for key in section.matching("Sender(Comp|Sub|Location)ID"):
        if section.text(key) == "*":
            raise section.error(key, "cannot be honoured: in a template only the peer's ids can vary")
    return True


def _store(sections: list[Section], file: Path) -> dict[str, Any]:
    folder = _one_folder(sections, "FileStorePath", "all sessions are imported into one store in")
    database = absolute(f"./{file.stem}.db", Path(folder) if folder else file.parent)
    if folder is None:
        sections[0].notes.append(f"without FileStorePath, sequence numbers are kept in {database}")
    fsync = any(section.flag("FileStoreSync") for section in sections)
    return {"url": f"sqlite:{database}", "name": file.stem, "fsync": fsync}


def _one_folder(sections: list[Section], key: str, outcome: str) -> str | None:
    folders = list(dict.fromkeys(filter(None, (path(section, key) for section in sections))))
    if len(folders) > 1:
        sections[0].notes.append(f"{key} differs between sessions: {outcome} {folders[0]}")
    return folders[0] if folders else None


def _take_common(tables: list[dict[str, Any]]) -> dict[str, Any]:
    """Move what every session has alike into the defaults."""
    common = {
        key: value
        for key, value in tables[0].items()
        if not _NEVER_DEFAULTS.fullmatch(key) and all(table.get(key) == value for table in tables)
    }
    for table in tables:
        for key in common:
            del table[key]
    return common
