"""The standard's dictionaries, which ship with the package and load on first use."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from fixengine.dictionary.document import apply
from fixengine.dictionary.draft import Draft
from fixengine.dictionary.errors import unknown, within
from fixengine.dictionary.model import Dictionary
from fixengine.dictionary.versions import FIX_LATEST, FIXT, VERSIONS

BUNDLED = (*VERSIONS, FIXT)

_NUMBERED = (FIXT, *(version for version in reversed(VERSIONS) if version != FIX_LATEST))
# The writer gives each value as a literal string, and none of the standard's holds an apostrophe.
_ENTRY = re.compile(r"\n(\w+) = '+\s*([^']*)")
_TABLE = re.compile(r"\n\[(\w+)\]")


@cache
def bundled(version: str) -> Dictionary:
    """The standard's dictionary for a version, from "FIX.4.0" to "FIX.Latest", or for "FIXT.1.1"."""
    if version not in BUNDLED:
        raise unknown("version", version, BUNDLED)
    with within(f"{version}.toml"):
        draft = Draft(version)
        apply(bundled_document(version), draft)
        return draft.finish()


def standard_dictionaries() -> Iterator[Dictionary]:
    """For a name of no particular version. Loaded one by one, since the first few nearly always have it.

    FIX Latest is left out: it is as large as the others together, and `packs` can look a field up in it.
    """
    return map(bundled, _NUMBERED)


def find_msg_type(key: str) -> str | None:
    """The MsgType for a MsgType or message name that any bundled version knows."""
    return _message_index(*_NUMBERED).get(key) or _message_index(FIX_LATEST).get(key)


def bundled_document(version: str) -> dict[str, Any]:
    """What a TOML parser would make of a version's file, but for blanks, and in a tenth of the time."""
    top, *tables = _TABLE.split(bundled_text(version))
    document = dict(_ENTRY.findall(top))
    for name, text in zip(tables[::2], tables[1::2], strict=True):
        document[name] = dict(_ENTRY.findall(text))
    return document


def bundled_text(name: str) -> str:
    # The build copies the checkout's dictionaries/ into the package.
    package = Path(__file__).parent
    path = package / "data" / f"{name}.toml"
    if not path.exists():
        path = package.parents[1] / "dictionaries" / f"{name}.toml"
    return path.read_text(encoding="utf-8")


@cache
def _message_index(*versions: str) -> dict[str, str]:
    # Loading every version would hold up each start. The writer puts [messages] last, in this form.
    index = {}
    for version in versions:
        section = bundled_text(version).rpartition("\n[messages]")[2]
        for msg_type, name in re.findall(r"\n(\w+) = '+\s*(\w+):", section):
            index[name] = index[msg_type] = msg_type
    return index
