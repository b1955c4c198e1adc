"""The dictionary files that a session's settings name."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from fixengine._logger import get_logger
from fixengine.dictionary import Catalog, Dictionary, DictionaryError, load
from fixengine.dictionary.labels import has_both_layers
from fixengine.dictionary.layers import arrange, hidden_messages
from fixengine.dictionary.versions import APPL_VER_IDS, FIX_LATEST, FIXT, SP2
from fixengine.dictionary.with_packs import load_with_packs, with_packs
from fixengine.settings import SessionSettings, SettingsError

_CSTM_APPL_VER_ID = 1129


def own_dictionaries(settings: SessionSettings) -> dict[str, Dictionary]:
    """By version or CstmApplVerID. A file's warnings are logged once, however many sessions name it."""
    own, warnings = _load(settings)
    for file, sentences in warnings.items():
        _log_once(file, sentences)
    return own


def dictionaries_and_warnings(settings: SessionSettings) -> tuple[dict[str, Dictionary], list[str]]:
    """Nothing is logged. Each warning starts with its file's name."""
    own, warnings = _load(settings)
    return own, [f"{file}: {sentence}" for file, sentences in warnings.items() for sentence in sentences]


@lru_cache(maxsize=1024)
def _log_once(file: str, warnings: tuple[str, ...]) -> None:
    get_logger().warning("dictionary has oddities", file=file, warnings=list(warnings))


def _load(settings: SessionSettings) -> tuple[dict[str, Dictionary], dict[str, tuple[str, ...]]]:
    named = {key: _load_file(path, key, settings) for key, path in settings.dictionaries.items()}
    own, found = arrange(settings.begin_string, named)
    for key, dictionary in named.items():
        dialect = dictionary.cstm_appl_ver_id
        if dialect is not None and own.setdefault(dialect, own[key]).messages is not own[key].messages:
            found.append((key, f"its CstmApplVerID {dialect} selects another of the session's files"))
    if settings.extension_packs:
        latest = own.pop(FIX_LATEST, None)
        if latest is not None and own.setdefault(SP2, latest) is not latest:
            raise SettingsError(f"gives {SP2} and {FIX_LATEST} one dictionary, not two", "extension_packs")
        own.setdefault(SP2, with_packs())
    found += _unused(Catalog(settings.begin_string, own), named, settings.version)
    found += [(key, sentence) for key, dictionary in named.items() for sentence in dictionary.warnings]
    warnings: dict[str, dict[str, None]] = {}
    for key, sentence in found:
        warnings.setdefault(str(settings.dictionaries[key]), {})[sentence] = None
    return own, {file: tuple(sentences) for file, sentences in warnings.items()}


def _load_file(path: Path, key: str, settings: SessionSettings) -> Dictionary:
    if settings.extension_packs and (key in (SP2, FIX_LATEST) or not _is_version(key)):
        return load_with_packs(path, SP2 if _is_version(key) else None)
    if _is_version(key):
        return load(path, key)
    dialect = load(path)
    # A dialect is chosen only for messages of its version, which these two labels leave open.
    is_latest = (dialect.version, settings.version) == (FIX_LATEST, SP2)
    if is_latest or (dialect.version == FIXT and has_both_layers(dialect)):
        with suppress(DictionaryError):
            return load(path, settings.version)
    return dialect


def _unused(catalog: Catalog, named: Mapping[str, Dictionary], version: str) -> Iterator[tuple[str, str]]:
    begin_string = catalog.begin_string
    for key, dictionary in named.items():
        if key == FIXT == begin_string:
            if hidden := hidden_messages(dictionary, version, named.get(version)):
                remedy = f"name the file for {version} too"
                yield key, f"its application messages, such as {hidden[0]}, are not used unless you {remedy}"
        elif key == begin_string:
            continue
        elif not catalog.carries(dictionary.version):
            yield key, f"not used for {key}: a {begin_string} session has no messages of {dictionary.version}"
        elif not _is_version(key) and _CSTM_APPL_VER_ID not in catalog.transport.fields:
            yield key, f"not used for {key}: the session's header has no CstmApplVerID(1129) to select it by"


def _is_version(key: str) -> bool:
    return key in APPL_VER_IDS or key == FIXT
