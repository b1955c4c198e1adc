"""The folders of the store and the message log. QuickFIX has them for each session, and the engine once."""

from pathlib import Path
from typing import Any

from fixengine.settings.base import absolute
from fixengine.settings.quickfix.paths import is_foreign, path
from fixengine.settings.quickfix.sections import Section


def always_resets(section: Section) -> bool:
    """Whether every connection starts at 1, so that QuickFIX's stored numbers are of no use."""
    at_the_end = section.flag("ResetOnLogout") and section.flag("ResetOnDisconnect")
    return bool(section.flag("ResetOnLogon") or at_the_end)


def folder_to_import(section: Section) -> str | None:
    written = section.text("FileStorePath") or ""
    if is_foreign(written) and not always_resets(section):
        remedy = "write FileStorePath=store, and copy QuickFIX's files into that folder to keep the numbers"
        raise section.error("FileStorePath", f"{written} is a Windows path; {remedy}")
    return _folder(section, "FileStorePath")


def store_table(sections: list[Section], file: Path) -> dict[str, Any]:
    folder = _one_folder(sections, "FileStorePath", "all sessions are imported into one store in")
    database = absolute(f"./{file.stem}.db", Path(folder) if folder else file.parent)
    if folder is None:
        sections[0].notes.append(f"without FileStorePath, sequence numbers are kept in {database}")
    fsync = any(section.flag("FileStoreSync") for section in sections)
    return {"url": f"sqlite:{database}", "name": file.stem, "fsync": fsync}


def log_folder(sections: list[Section]) -> str | None:
    folder = _one_folder(sections, "FileLogPath", "all sessions are logged in")
    if folder is None and any("FileLogPath" in section for section in sections):
        sections[0].notes.append("no message log is written; for one, write FileLogPath=log")
    return folder


def _one_folder(sections: list[Section], key: str, outcome: str) -> str | None:
    folders = list(dict.fromkeys(filter(None, (_folder(section, key) for section in sections))))
    if len(folders) > 1:
        sections[0].notes.append(f"{key} differs between sessions: {outcome} {folders[0]}")
    return folders[0] if folders else None


def _folder(section: Section, key: str) -> str | None:
    if is_foreign(written := section.text(key) or ""):
        section.notes.append(f"{key} is ignored: {written} is a Windows path")
        return None
    return path(section, key)
