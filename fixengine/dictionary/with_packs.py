"""The dictionaries of a session with `extension_packs`: FIX Latest's, under the name of FIX 5.0 SP2.

The name keeps such a session's messages at ApplVerID 9 on the wire, in the store and through a hub.
"""

import os
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache

from fixengine.dictionary.bundled import bundled
from fixengine.dictionary.errors import within
from fixengine.dictionary.loader import load
from fixengine.dictionary.model import Dictionary, DictionaryError
from fixengine.dictionary.versions import FIX_LATEST, SP2


def with_packs(latest: Dictionary | None = None) -> Dictionary:
    """From FIX Latest, or from a venue's dialect of it."""
    return serving(latest or bundled(FIX_LATEST), SP2)


@lru_cache(maxsize=256)
def serving(dictionary: Dictionary, version: str) -> Dictionary:
    """The same object every time, so that sessions share the codec's plans."""
    return replace(dictionary, version=version, extension_packs=True)


def load_with_packs(path: str | os.PathLike[str], version: str | None) -> Dictionary:
    """As `load`. A file for SP2 gains the packs or is refused, and one for an earlier version is as it is."""
    with suppress(DictionaryError):
        return with_packs(load(path, FIX_LATEST, extension_packs=True))
    with within("with extension_packs"):
        dictionary = load(path, version, extension_packs=True)
        if dictionary.version == SP2:
            raise DictionaryError(
                f"{os.fspath(path)}: is a complete dictionary that lacks them; "
                f'leave the setting out, or state the differences in a file with extends = "{SP2}"'
            )
    return dictionary
