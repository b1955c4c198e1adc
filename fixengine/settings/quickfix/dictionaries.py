"""A QuickFIX session's version, and where its dictionaries are.

Java seeks a dictionary in the working directory, then on the classpath, which ends in its own jars. Here the
classpath is guessed from where the .cfg lies, and the bundled dictionaries stand for the jars.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from urllib.parse import unquote

from fixengine.dictionary.versions import APPL_VER_IDS, FIXT
from fixengine.settings.quickfix.origin import CLASSPATH_ROOTS
from fixengine.settings.quickfix.paths import is_foreign, local_path
from fixengine.settings.quickfix.sections import Section, expanded


def version_named(text: str) -> str:
    """For an ApplVerID, or a name with or without its dots."""
    for version, code in APPL_VER_IDS.items():
        if text == code or _bare(text) == _bare(version):
            return version
    raise ValueError(f'"{text}" should be one of {", ".join(APPL_VER_IDS)}, or its ApplVerID')


def dictionaries(section: Section, begin_string: str, version: str, cfg: Path) -> dict[str, str]:
    if section.flag("UseDataDictionary") is False:
        return {}
    keys = {version: "DataDictionary"}
    if begin_string == FIXT:
        keys = {FIXT: "TransportDataDictionary", version: "AppDataDictionary"}
        for key in section.matching(r"AppDataDictionary\..+"):
            try:
                keys[version_named(key.partition(".")[2])] = key
            except ValueError:
                raise section.error(key, f"should end in one of {', '.join(APPL_VER_IDS)}") from None
    for key in section.matching(r"(Transport)?DataDictionary|AppDataDictionary(\..+)?"):
        if key.lower() not in map(str.lower, keys.values()):
            section.notes.append(f"{key} is ignored on {begin_string}, where {keys[version]} is read")
    files = {}
    for name, key in keys.items():
        if key in section:
            file = _named(section, key, name, cfg)
        elif file := _find(Path(f"{name.replace('.', '')}.xml"), cfg):
            section.notes.append(f"without {key}, {file} is used, as in Java and .NET")
        elif name == version:
            section.notes.append(f"without {key}, messages are checked against the bundled {version}")
        if file:
            files[name] = str(file)
    return files


def _named(section: Section, key: str, version: str, cfg: Path) -> Path | None:
    """None stands for the bundled one. A file that is nowhere is left for the loader to report."""
    if is_foreign(text := section.required(key)):
        return _moved(section, key, text, cfg)
    written = section.parsed(key, _location)
    assert written is not None
    if os.path.lexists(written):
        return written.absolute()
    missing = f"{key}: {written} is not in the working directory, so"
    if found := _find(written, cfg):
        section.notes.append(f"{missing} {found} is used")
        return found
    # For the others a missing file means the wrong working directory, and so perhaps the wrong store.
    if _is_stock(written, version) and section.origin.may_be_java:
        section.notes.append(f"{missing} the bundled {version} stands for the one in QuickFIX/J's jar")
        return None
    return written.absolute()


def _moved(section: Section, key: str, windows_path: str, cfg: Path) -> Path:
    """The longest tail of the path that is found here."""
    parts = PureWindowsPath(windows_path).parts
    for start in range(1, len(parts)):
        if found := _find(Path(*parts[start:]), cfg):
            section.notes.append(f"{key}: {windows_path} is a Windows path, so {found} is used")
            return found
    remedy = "copy the file beside the .cfg, or delete the key to use the bundled dictionary"
    raise section.error(key, f"{windows_path} is a Windows path; {remedy}")


def _location(text: str) -> Path:
    text = expanded(text)
    if re.match(r"(?i)(https?|jar):", text):
        raise ValueError("cannot be honoured: a dictionary is not fetched from a URL; save it as a file")
    if url := re.fullmatch(r"file:(?://)?(.*)", text):
        text = unquote(url[1])
    return local_path(text.removeprefix("classpath:"))


def _is_stock(written: Path, version: str) -> bool:
    stem = _bare(written.stem)
    # One FIX50.xml is often named for any of the service packs.
    fits = stem == _bare(version) or (stem.startswith("FIX50") and version.startswith("FIX.5"))
    known = stem in map(_bare, (*APPL_VER_IDS, FIXT))
    return fits and known and written.suffix.lower() == ".xml" and str(written.parent) in (".", "/")


def _find(written: Path, cfg: Path) -> Path | None:
    parts = written.parts[written.is_absolute() :]
    folders = _classpath(cfg) if written.is_absolute() else (Path.cwd(), *_classpath(cfg))
    return next(filter(None, (_in_any_case(folder, parts) for folder in folders)), None)


def _classpath(cfg: Path) -> Iterator[Path]:
    folders = cfg.absolute().parents
    yield from (folder for folder in folders if folder.name in CLASSPATH_ROOTS)
    yield folders[0]
    # Maven's and Gradle's layout, from the working directory or from the tests' resources.
    yield Path("src/main/resources").absolute()
    yield from (folder / "main/resources" for folder in folders if folder.name == "src")


def _in_any_case(place: Path, parts: tuple[str, ...]) -> Path | None:
    """A name from Windows need not match in case."""
    with suppress(OSError):
        for part in parts:
            if not (place / part).exists():
                alike = (each.name for each in place.iterdir() if each.name.lower() == part.lower())
                part = min(alike, default=part)
            place /= part
        return place if place.is_file() else None
    return None


def _bare(name: str) -> str:
    return re.sub(r"[._ ]", "", name).upper()
