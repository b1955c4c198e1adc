"""A settings file's text, whichever editor saved it, and the variables in it."""

import codecs
import os
import re
from pathlib import Path

from fixengine.dictionary.loader import decode_document
from fixengine.settings.base import SettingsError

MAX_FILE_SIZE = 16 << 20

_CFG_SECTION = re.compile(rb"(?i)(^|[\r\n\xbf])[ \t]*\[[ \t]*(default|session)[ \t]*\]")
_CFG_ENTRY = re.compile(rb"[ \t\xa0]*[\w.-]+[ \t\xa0]*=")
_VARIABLE = re.compile(r"\$\$\{|\$\{([^{}]*)(\}?)")


def read_text(path: Path, notes: list[str]) -> str:
    """The file's text, with plain line endings. A guess at its encoding is added to `notes`."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_SIZE + 1)
    except OSError as error:
        raise SettingsError(f"cannot be read: {error.strerror}") from None
    if len(data) > MAX_FILE_SIZE:
        raise SettingsError(f"is larger than {MAX_FILE_SIZE >> 20} MiB, the limit for a settings file")
    if _CFG_SECTION.search(data):
        data = re.sub(rb"[^\r\n]+", _without_odd_bytes, data.removeprefix(codecs.BOM_UTF8))
    text = decode_document(data).lstrip("\ufeff").removesuffix("\x1a")
    if "\0" in text:
        raise SettingsError("is not a text file")
    text = re.sub(r"\r+\n?", "\n", text) if "\n" in text else text.replace("\r", "\n")
    guessed = b"\0" not in data and data.decode(errors="ignore").encode() != data  # UTF-16 and 32 have NULs.
    if guessed and re.search("[\x80-\x9f]", text):  # Only Latin-1, the last resort, gives these.
        raise SettingsError("is not text in a known encoding; save it as UTF-8")
    if guessed and any(not line.isascii() and line.lstrip()[:1] != "#" for line in text.split("\n")):
        notes.append("the file is not UTF-8 and was read as Windows-1252")
    return text


def _without_odd_bytes(match: re.Match[bytes]) -> bytes:
    """QuickFIX never decodes a comment, so one in any code page must not decide how the values are read."""
    line = match[0]
    if _CFG_ENTRY.match(line):
        return line
    return line.strip(b"\0\xa0").decode(errors="replace").replace("\ufffd", "?").replace("\0", "?").encode()


def expand(text: str) -> str:
    """Replace each ${NAME} from the environment. $${ stands for a plain ${."""

    def value(match: re.Match[str]) -> str:
        name, closed = match.groups()
        if name is None:
            return "${"
        if not closed or not re.fullmatch(r"[A-Za-z_][\w.]*", name):
            raise ValueError(
                "has a ${ that does not begin a ${NAME}; write $${ for the characters themselves"
            )
        if name not in os.environ:
            raise ValueError(f"the environment variable {name} is not set")
        return os.environ[name]

    return _VARIABLE.sub(value, text)
