"""The paths in a .cfg. QuickFIX starts a relative one at the working directory."""

import os
import re
from pathlib import Path

from fixengine.settings.quickfix.sections import Section, expanded


def path(section: Section, *keys: str) -> str | None:
    """The first of these paths that is set."""
    for key in keys:
        if found := section.parsed(key, lambda text: str(local_path(expanded(text)).absolute())):
            return found
    return None


def local_path(text: str) -> Path:
    if not text:
        raise ValueError("cannot be empty")
    # What QuickFIX made of a backslash on this machine comes first: its store may be there.
    if re.search(r"^[A-Za-z]:/|\\", text) and not os.path.lexists(text):
        if text[1:2] == ":" or text.startswith("\\\\"):
            raise ValueError(f"{text} is a Windows path; give the place on this machine")
        text = text.replace("\\", "/")
    return Path(text)
