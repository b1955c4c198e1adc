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


def is_foreign(text: str) -> bool:
    """Whether it begins with a Windows drive or share, on a system that has none."""
    # What QuickFIX made of such a name on this machine comes first: its store may be there.
    return os.name != "nt" and bool(re.match(r"[A-Za-z]:(/|.*\\)|\\\\", text)) and not os.path.lexists(text)


def local_path(text: str) -> Path:
    if not text:
        raise ValueError("cannot be empty")
    if is_foreign(text):
        raise ValueError(f"{text} is a Windows path; give the place on this machine")
    return Path(text if os.path.lexists(text) else text.replace("\\", "/"))
