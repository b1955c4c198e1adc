"""A whole .cfg as a document in the TOML file's shape."""

import re
from itertools import filterfalse
from pathlib import Path
from typing import Any

from fixengine.settings.base import SettingsError
from fixengine.settings.quickfix.review import review
from fixengine.settings.quickfix.sections import Section
from fixengine.settings.quickfix.session import session_table
from fixengine.settings.quickfix.store import log_folder, store_table
from fixengine.settings.quickfix.syntax import parse
from fixengine.settings.quickfix.wildcards import (
    implied_templates,
    is_for_any_version,
    is_template,
    wildcard_keys,
)
from fixengine.settings.session import identity_of

# These belong to one counterparty or template, so a session added later must not inherit them.
_NEVER_DEFAULTS = re.compile(r"target_.*|qualifier|connect|logon_fields|optional_ids")


def translate(text: str, file: Path, notes: list[str]) -> dict[str, Any]:
    """The settings that a .cfg stands for. What is ignored or assumed is added to `notes`, once each."""
    default, sections = parse(text, file, notes)
    groups: dict[str, dict[str, dict[str, Any]]] = {"sessions": {}, "templates": {}}
    lines: dict[str, int] = {}
    for section in filterfalse(is_for_any_version, sections):
        table = _table(section, file)
        name = identity_of(table)
        if name in lines:
            cause = f"repeats the session at line {lines[name]}: {name}"
            if not section.origin.follows_java:
                raise SettingsError(cause, f"[SESSION] at line {section.line}")
            notes.append(f"line {section.line} {cause}; the later one counts, as in Java")
            for group in groups.values():
                group.pop(name, None)
        lines[name] = section.line
        groups["templates" if is_template(section) else "sessions"][name] = table
    for section in implied_templates(default, sections):
        table = _table(section, file)
        groups["templates"].setdefault(identity_of(table), table)
    if not any(groups.values()):
        raise SettingsError("has no [SESSION] section")
    document = {
        "message_log": log_folder([default, *sections]),
        "store": store_table([default, *sections], file),
        "defaults": _take_common([table for group in groups.values() for table in group.values()]),
        **groups,
    }
    notes[:] = dict.fromkeys(notes)
    return {key: value for key, value in document.items() if value}


def _table(section: Section, file: Path) -> dict[str, Any]:
    review(section)
    if "dynamicsessions" in section.own and section.flag("DynamicSessions"):
        raise section.error("DynamicSessions", "belongs in [DEFAULT]")
    table = session_table(section, file)
    return table | wildcard_keys(section, table)


def _take_common(tables: list[dict[str, Any]]) -> dict[str, Any]:
    """Move what every session has alike into the defaults."""
    common = {
        key: value
        for key, value in tables[0].items()
        if not _NEVER_DEFAULTS.fullmatch(key)
        and value != "*"
        and all(table.get(key) == value for table in tables)
    }
    for table in tables:
        for key in common:
            del table[key]
    return common
