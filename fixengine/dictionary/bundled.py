"""The standard's dictionaries, which ship with the package and load on first use."""

import re
from functools import cache
from pathlib import Path

from fixengine.dictionary.document import apply, parse
from fixengine.dictionary.draft import Draft
from fixengine.dictionary.errors import unknown, within
from fixengine.dictionary.model import Dictionary
from fixengine.dictionary.versions import FIXT, VERSIONS

BUNDLED = (*VERSIONS, FIXT)


@cache
def bundled(version: str) -> Dictionary:
    """The standard's dictionary for a version, from "FIX.4.0" to "FIX.5.0SP2", or for "FIXT.1.1"."""
    if version not in BUNDLED:
        raise unknown("version", version, BUNDLED)
    with within(f"{version}.toml"):
        draft = Draft(version)
        apply(parse(bundled_text(version)), draft)
        return draft.finish()


def find_msg_type(key: str) -> str | None:
    """The MsgType for a MsgType or message name that any bundled version knows."""
    return _message_index().get(key)


def bundled_text(name: str) -> str:
    # The build copies the checkout's dictionaries/ into the package.
    package = Path(__file__).parent
    path = package / "data" / f"{name}.toml"
    if not path.exists():
        path = package.parents[1] / "dictionaries" / f"{name}.toml"
    return path.read_text(encoding="utf-8")


@cache
def _message_index() -> dict[str, str]:
    # Parsing nine files would hold up every start. The writer puts [messages] last, in this form.
    index = {}
    for version in BUNDLED:
        section = bundled_text(version).rpartition("\n[messages]")[2]
        for msg_type, name in re.findall(r"\n(\w+) = '+\s*(\w+):", section):
            index[name] = index[msg_type] = msg_type
    return index
