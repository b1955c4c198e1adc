"""The dictionary files that a session's settings name."""

from fixengine.dictionary import Dictionary, load
from fixengine.dictionary.versions import APPL_VER_IDS, FIX_LATEST, FIXT, SP2
from fixengine.dictionary.with_packs import load_with_packs, with_packs
from fixengine.settings import SessionSettings, SettingsError


def own_dictionaries(settings: SessionSettings) -> dict[str, Dictionary]:
    own: dict[str, Dictionary] = {}
    for key, path in settings.dictionaries.items():
        version = key if key in APPL_VER_IDS or key == FIXT else None
        if not settings.extension_packs or version not in (SP2, FIX_LATEST, None):
            dictionary = own[key] = load(path, version)
        elif version is None:
            dictionary = own[key] = load_with_packs(path, None)
        elif own.setdefault(SP2, dictionary := load_with_packs(path, SP2)) is not dictionary:
            raise SettingsError(f"gives {SP2} and {FIX_LATEST} one dictionary, not two", "extension_packs")
        if dictionary.cstm_appl_ver_id is not None:
            own.setdefault(dictionary.cstm_appl_ver_id, dictionary)
    if settings.extension_packs:
        own.setdefault(SP2, with_packs())
    return own
