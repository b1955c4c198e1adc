"""The dictionary files that a session's settings name."""

from fixengine.dictionary import Dictionary, load
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT
from fixengine.settings import SessionSettings


def own_dictionaries(settings: SessionSettings) -> dict[str, Dictionary]:
    own = {}
    for key, path in settings.dictionaries.items():
        dictionary = own[key] = load(path, key if key in APPL_VER_IDS or key == FIXT else None)
        if dictionary.cstm_appl_ver_id is not None:
            own.setdefault(dictionary.cstm_appl_ver_id, dictionary)
    return own
