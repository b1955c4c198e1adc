"""From a file to Settings. Both formats first become a document: plain tables in the TOML file's shape."""

import re
import tomllib
import unicodedata
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from fixengine._logger import get_logger
from fixengine.settings.base import SettingsError, absolute
from fixengine.settings.engine import Settings
from fixengine.settings.idle import idle_keys
from fixengine.settings.text import expand, read_text

_QUICKFIX_SECTION = re.compile(r"^[ \t]*\[[ \t]*(default|session)[ \t]*\]", re.IGNORECASE | re.MULTILINE)


class SettingsFile(NamedTuple):
    settings: Settings
    document: dict[str, Any]
    notes: list[str]
    """What was ignored or assumed."""
    is_quickfix: bool


def read_settings(path: str | PathLike[str]) -> Settings:
    """Read a TOML file or a QuickFIX .cfg. Whatever had to be ignored is logged as one warning."""
    file = read_file(Path(path))
    if file.notes:
        get_logger().warning("settings not followed", file=str(path), notes=file.notes)
    return file.settings


def read_file(path: Path) -> SettingsFile:
    """As `read_settings`, but with the notes returned rather than logged."""
    notes: list[str] = []
    try:
        text = read_text(path, notes)
        if path.suffix.lower() != ".toml" and _QUICKFIX_SECTION.search(text):
            from fixengine.settings.quickfix import translate

            document = translate(text, path, notes)
            return SettingsFile(Settings(**document), document, notes, is_quickfix=True)
        document = _parse_toml(text, path)
        settings = Settings(**document)
        notes += idle_keys(settings, document)
        return SettingsFile(settings, document, notes, is_quickfix=False)
    except SettingsError as error:
        raise SettingsError(error.cause, *error.key, file=path) from None


def _parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        document: dict[str, Any] = _expanded(tomllib.loads(text))
    except RecursionError:
        raise SettingsError("is nested too deeply") from None
    except SettingsError:
        raise
    except ValueError as error:
        if path.suffix.lower() == ".cfg":
            raise SettingsError("has no [DEFAULT] or [SESSION] section") from None
        raise SettingsError(f"is not valid TOML: {error}{_hint(text, str(error))}") from None
    if not document:
        raise SettingsError("is empty")
    _anchor(document, path)
    return document


def _hint(text: str, error: str) -> str:
    """The causes that a line and a column do not give away."""
    if _QUICKFIX_SECTION.search(text):
        return "; a QuickFIX file must not be named .toml"
    if place := re.search(r"\(at line (\d+), column (\d+)\)$", error):
        character = text.split("\n")[int(place[1]) - 1][int(place[2]) - 1 :][:1]
        if not character.isascii():
            return (
                f"; the character there is U+{ord(character):04X} {unicodedata.name(character, '')}".rstrip()
            )
    return ""


def _expanded(value: Any, *key: str) -> Any:
    if isinstance(value, dict):
        return {name: _expanded(item, *key, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_expanded(item, *key) for item in value]
    try:
        return expand(value) if isinstance(value, str) else value
    except ValueError as error:
        raise SettingsError(str(error), *key) from None


def _anchor(document: dict[str, Any], path: Path) -> None:
    """Start relative paths at the file, and name the store after it. The models report wrong types."""
    folder = absolute(path).parent

    def anchor(table: dict[str, Any], *keys: str) -> None:
        for key in keys:
            if isinstance(table.get(key), str) and table[key] and "\0" not in table[key]:
                table[key] = str(absolute(table[key], folder))

    anchor(document, "message_log")
    sessions = [*_table(document, "sessions").values(), *_table(document, "templates").values()]
    for session in (document.get("defaults"), *sessions):
        if isinstance(session, dict):
            anchor(session, "dictionary", "import_quickfix")
            anchor(_table(session, "dictionaries"), *_table(session, "dictionaries"))
            anchor(_table(session, "tls"), "certificate", "key", "ca")
    store = document.get("store", {})
    store = {"url": store} if isinstance(store, str) else store
    if isinstance(store, dict):
        document["store"] = store = {"url": f"sqlite:{folder / path.stem}.db", "name": path.stem} | store
        if relative := re.fullmatch(r"sqlite:([^/:\0][^\0]*)", str(store["url"])):
            store["url"] = f"sqlite:{absolute(relative[1], folder)}"


def _table(parent: dict[str, Any], key: str) -> dict[str, Any]:
    table = parent.get(key)
    return table if isinstance(table, dict) else {}
