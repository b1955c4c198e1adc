"""The dictionary files that `decode` is given: which messages each one reads, and whether it read any."""

from collections.abc import Iterator, Sequence

from fixengine.dictionary import FIXT, VERSIONS, Catalog, Dictionary, DictionaryError, begin_string_of, load
from fixengine.dictionary.layers import arrange, hidden_messages
from fixengine.dictionary.versions import BEGIN_STRINGS, FIX_LATEST, SP2
from fixengine.dictionary.with_packs import load_with_packs, with_packs

_FIX5 = [version for version in VERSIONS if begin_string_of(version) == FIXT]


class DictionaryFiles:
    def __init__(self, paths: Sequence[str], default_version: str | None, extension_packs: bool) -> None:
        read = load_with_packs if extension_packs else load
        self._labelled = {path: read(path, None) for path in paths}
        self._extension_packs = extension_packs
        self.warnings = [(path, text) for path, each in self._labelled.items() for text in each.warnings]
        self.default_version = default_version
        """For a FIXT message that states none."""
        self._own: dict[str, Dictionary] = {}
        self._paths: dict[str, str] = {}
        self._used: set[str] = set()
        self._versions_met: set[str] = set()
        for path, dictionary in self._labelled.items():
            for key in filter(None, (dictionary.cstm_appl_ver_id, dictionary.version)):
                self._own[key], self._paths[key] = dictionary, path
        if default_version is None:
            labels = (each.version for each in self._labelled.values())
            self.default_version = next((version for version in labels if version in _FIX5), None)
        if extension_packs:
            self._own.setdefault(SP2, with_packs())
        self._lend_to_other_versions()
        for begin_string in BEGIN_STRINGS:
            own = {
                key: each for key, each in self._own.items() if begin_string_of(each.version) == begin_string
            }
            arranged, warnings = arrange(begin_string, own)
            self.warnings += [(self._paths[key], text) for key, text in warnings]
            self._own |= arranged
        self.warnings = list(dict.fromkeys(self.warnings))
        self.dictionaries = list(dict.fromkeys((*self._labelled.values(), *self._own.values())))
        self.catalogs = {begin_string: Catalog(begin_string, self._own) for begin_string in BEGIN_STRINGS}

    def note(self, begin_string: str, version: str, cstm_appl_ver_id: str | None) -> None:
        """To be told of every message that is read."""
        if self._extension_packs and version == FIX_LATEST:
            version = SP2
        dialect = self._own.get(cstm_appl_ver_id or "")
        key = cstm_appl_ver_id if cstm_appl_ver_id and dialect and dialect.version == version else version
        self._used |= {begin_string, key}
        self._versions_met |= {begin_string, version}

    def unused(self) -> Iterator[str]:
        """A sentence for each file that no message was read by."""
        used = {self._paths.get(key) for key in self._used}
        for path, dictionary in self._labelled.items():
            version = dictionary.version
            if path in used:
                continue
            if version in self._versions_met:
                yield f"{path} was not used: messages of {version} were read by another file"
            else:
                yield f"{path} was not used: it defines {version}, and no message has that version"

    def _lend_to_other_versions(self) -> None:
        """A version with no file of its own is read by one whose label does not tell."""
        default = self.default_version
        if FIX_LATEST in self._paths:
            self._lend(self._paths[FIX_LATEST], SP2)
        for path, dictionary in self._labelled.items():
            if default and dictionary.version != FIXT and (dictionary.version in _FIX5) == (default in _FIX5):
                self._lend(path, default)
        if FIXT in self._paths and hidden_messages(self._own[FIXT], SP2):
            path, alone = self._paths[FIXT], self._paths.keys().isdisjoint(_FIX5)
            for version in (*filter(None, [default]), *(_FIX5 if alone else ())):
                self._lend(path, version, quietly=True)
            if self._paths.get(default or SP2) != path:
                self.warnings.append(
                    (path, "its application messages give way to those of another dictionary")
                )

    def _lend(self, path: str, version: str, *, quietly: bool = False) -> None:
        if version in self._own:
            return
        try:
            dictionary = load(path, version)
        except DictionaryError:  # Its label is exact.
            return
        self._own[version], self._paths[version] = dictionary, path
        if not quietly:
            self.warnings += [(path, text) for text in dictionary.warnings]
