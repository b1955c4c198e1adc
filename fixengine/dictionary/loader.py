"""Loads a dictionary file of any format and encoding, once."""

import codecs
import os
import re
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from fixengine.dictionary import native
from fixengine.dictionary.errors import within
from fixengine.dictionary.model import Dictionary, DictionaryError
from fixengine.dictionary.versions import FIX_LATEST, FIXT, SP2

MAX_BYTES = 64 * 2**20

# UTF-32's marks come first because one of them begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding\s*=\s*[\"']([\w.-]+)")


def load(
    path: str | os.PathLike[str], version: str | None = None, *, extension_packs: bool = False
) -> Dictionary:
    """Read our TOML, QuickFIX XML or FIX Orchestra. An unchanged file gives the same object every time.

    `version` is what the caller expects. It settles the service pack of a file that states none; a file
    for any other version is a DictionaryError. With `extension_packs`, a file that extends FIX 5.0 SP2
    extends FIX Latest instead.
    """
    with within(os.fspath(path)):
        try:
            file = Path(path).resolve()
            status = file.stat()
            dictionary, other_versions = _read(file, status.st_mtime_ns, status.st_size, extension_packs)
        except OSError as error:
            raise DictionaryError(f"cannot be read: {error.strerror}") from None
        if version is None or version == dictionary.version:
            return dictionary
        if version in other_versions:
            return _relabelled(dictionary, version)
        swapped = FIXT in (version, dictionary.version)
        hint = "; are the transport and application dictionaries swapped?" if swapped else ""
        if dictionary.extension is not None and {version, dictionary.version} == {SP2, FIX_LATEST}:
            hint = "; with the setting extension_packs it serves both"
        raise DictionaryError(f"defines {dictionary.version}, but {version} is expected{hint}")


def read_text(file: Path) -> str:
    """A file's text, whichever encoding and line ending it was saved with."""
    with file.open("rb") as stream:
        data = stream.read(MAX_BYTES + 1)
    if len(data) > MAX_BYTES:
        raise DictionaryError(f"is larger than {MAX_BYTES // 2**20} MiB")
    return decode_document(data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def is_xml(text: str) -> bool:
    return text.lstrip().startswith("<")


@lru_cache(maxsize=256)
def _read(file: Path, mtime_ns: int, size: int, extension_packs: bool) -> tuple[Dictionary, tuple[str, ...]]:
    """The dictionary, and the versions it may stand for if the file does not state one exactly."""
    text = read_text(file)
    if not text.strip():
        raise DictionaryError("is empty")
    if not is_xml(text):
        return native.read(text, extension_packs=extension_packs), ()

    from fixengine.dictionary import orchestra, quickfix, xmltree

    root = xmltree.parse(text)
    if root.tag == "fix":
        return quickfix.read(root).finish(), quickfix.other_versions(root)
    if root.tag == "repository":
        return orchestra.read(root).finish(), orchestra.other_versions(root)
    raise DictionaryError(f"the root is <{root.tag}>: expected QuickFIX's <fix> or Orchestra's <repository>")


@lru_cache(maxsize=256)
def _relabelled(dictionary: Dictionary, version: str) -> Dictionary:
    return replace(dictionary, version=version)


def decode_document(data: bytes) -> str:
    """By its byte-order mark, or else as UTF-8, as its XML declaration says, or as Windows-1252."""
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    if not marked and b"\0" in data[:2]:
        marked = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    # An editor that changes the encoding leaves the declaration as it was, so UTF-8 is tried before it.
    declared = [name.decode() for name in _DECLARED.findall(data[:200]) if b"utf" not in name.lower()]
    for encoding in (*marked, "utf-8", *declared, "cp1252"):
        try:
            return data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
    return data.decode("latin-1")
