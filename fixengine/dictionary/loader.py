"""Loads a dictionary file of any format and encoding, once."""

import codecs
import os
import re
import tomllib
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from fixengine.dictionary import native
from fixengine.dictionary.errors import within
from fixengine.dictionary.labels import relabelled, used_for
from fixengine.dictionary.model import Dictionary, DictionaryError
from fixengine.dictionary.versions import FIX_LATEST

MAX_BYTES = 64 * 2**20

# UTF-32's marks come first because one of them begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


class _File(NamedTuple):
    dictionary: Dictionary
    other_versions: tuple[str, ...] = ()
    """The versions that it may stand for, if it does not state one exactly."""
    exact: bool = True
    """Whether its label binds it. QuickFIX's users are free to name a file for any version."""


def load(
    path: str | os.PathLike[str], version: str | None = None, *, extension_packs: bool = False
) -> Dictionary:
    """Read our TOML, QuickFIX XML or FIX Orchestra. An unchanged file gives the same object every time.

    `version` is what the caller expects. A QuickFIX file with another label serves it with a warning, and
    so does a file that holds both layers of FIXT. Any other mismatch is a DictionaryError. With
    `extension_packs`, a file that extends FIX 5.0 SP2 extends FIX Latest instead, and only a file that has
    the packs serves FIX Latest.
    """
    with within(os.fspath(path)):
        try:
            file = Path(path).resolve()
            status = file.stat()
            found = _read(file, status.st_mtime_ns, status.st_size, extension_packs)
        except OSError as error:
            raise DictionaryError(f"cannot be read: {error.strerror}") from None
        dictionary, other_versions, exact = found
        if version is None or version == dictionary.version:
            return dictionary
        if version in other_versions:
            return relabelled(dictionary, version)
        return used_for(dictionary, version, exact=exact or (extension_packs and version == FIX_LATEST))


def read_text(file: Path) -> str:
    """A file's text, whichever encoding and line ending it was saved with."""
    with file.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise DictionaryError(f"is larger than {MAX_BYTES // 2**20} MiB")
    return decode_document(data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def is_xml(text: str) -> bool:
    if text.lstrip().startswith("<"):
        return True
    # QuickFIX skips text before the root, but a TOML file may quote the root in a comment.
    if "</fix>" not in text:
        return False
    try:
        tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError):
        return True
    return False


@lru_cache(maxsize=256)
def _read(file: Path, mtime_ns: int, size: int, extension_packs: bool) -> _File:
    text = read_text(file)
    if not text.strip():
        raise DictionaryError("is empty")
    if not is_xml(text):
        return _File(native.read(text, extension_packs=extension_packs))

    from fixengine.dictionary import orchestra, quickfix, quickfix_version, xmltree

    warnings: list[str] = []
    root = xmltree.parse(text, warnings)
    if root.tag == "repository":
        draft, other_versions = orchestra.read(root), orchestra.other_versions(root)
    # QuickFIX/Go takes a root of any name.
    elif root.tag == "fix" or "major" in root.attrib:
        draft, other_versions = quickfix.read(root), quickfix_version.other_versions(root)
    else:
        raise DictionaryError(
            f"the root is <{root.tag}>: expected QuickFIX's <fix> or Orchestra's <repository>"
        )
    draft.warnings[:0] = warnings
    return _File(draft.finish(), other_versions, exact=root.tag == "repository")


def decode_document(data: bytes) -> str:
    """By its byte-order mark, or else as UTF-8, as its XML declaration says, or as Windows-1252."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    # An editor that changes the encoding leaves the declaration as it was, so UTF-8 is tried before it.
    declared = [name.decode() for name in _DECLARED.findall(data[:4096]) if b"utf" not in name.lower()]
    for encoding in (*marked, "utf-8", *declared, "cp1252"):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")
