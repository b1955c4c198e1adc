"""Uses a dictionary for another version than the one it is labelled with."""

from dataclasses import replace
from functools import lru_cache

from fixengine.dictionary.model import ADMIN_TYPES, Dictionary, DictionaryError
from fixengine.dictionary.versions import FIX_LATEST, FIXT, SP2, VERSIONS


def is_application_type(msg_type: str) -> bool:
    """Transport files often hold XMLnonFIX and BusinessMessageReject too."""
    return msg_type not in ADMIN_TYPES and msg_type not in ("n", "j")


def has_both_layers(dictionary: Dictionary) -> bool:
    """Whether it is a complete file with a header and application messages."""
    complete = dictionary.extension is None
    return complete and bool(dictionary.header) and any(map(is_application_type, dictionary.messages))


def used_for(dictionary: Dictionary, version: str, *, exact: bool) -> Dictionary:
    """The dictionary as that of another version. With an `exact` label it can only change layers."""
    changes_layer = FIXT in (version, dictionary.version)
    if version == FIXT:
        fits = dictionary.extension is None and bool(dictionary.header)
    elif changes_layer:
        fits = dictionary.extension is None and any(map(is_application_type, dictionary.messages))
    else:
        fits = not exact
    if not fits or version not in (*VERSIONS, FIXT):
        hint = "; are the transport and application dictionaries swapped?" if changes_layer else ""
        if dictionary.extension is not None and {version, dictionary.version} == {SP2, FIX_LATEST}:
            hint = "; with the setting extension_packs it serves both"
        raise DictionaryError(f"defines {dictionary.version}, but {version} is expected{hint}")
    return relabelled(
        dictionary, version, f"the file is labelled {dictionary.version}, and is used for {version}"
    )


@lru_cache(maxsize=256)
def relabelled(dictionary: Dictionary, version: str, *warnings: str) -> Dictionary:
    return replace(dictionary, version=version, warnings=(*warnings, *dictionary.warnings))
