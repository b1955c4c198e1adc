"""The dictionaries that one session speaks."""

from collections.abc import Mapping
from functools import cached_property

from fixengine.dictionary.bundled import bundled
from fixengine.dictionary.errors import within
from fixengine.dictionary.model import Dictionary
from fixengine.dictionary.native import transport_for
from fixengine.dictionary.versions import APPL_VER_IDS, FIX_LATEST, FIXT, SP2
from fixengine.dictionary.with_packs import serving


class Catalog:
    """A session's own dictionaries, keyed by version or CstmApplVerID, with the bundled ones behind them.

    If the one for FIX 5.0 SP2 is from `with_packs`, it and SP2's dialects define FIX Latest too.
    """

    def __init__(self, begin_string: str, own: Mapping[str, Dictionary] | None = None) -> None:
        self.begin_string = begin_string
        self.own = dict(own or {})

    @cached_property
    def transport(self) -> Dictionary:
        """Defines header, trailer and session messages, under FIXT with every dialect's changes to them."""
        transport = self.own.get(self.begin_string) or bundled(self.begin_string)
        if self.begin_string == FIXT:
            for dialect in dict.fromkeys(self.own.values()):
                if dialect.extension is not None and dialect.version != FIXT:
                    with within(f"the dictionary for {dialect.cstm_appl_ver_id or dialect.version}"):
                        transport = transport_for(dialect, transport)
        return transport

    @property
    def extension_packs(self) -> bool:
        return SP2 in self.own and self.own[SP2].extension_packs

    def carries(self, version: str) -> bool:
        return version in APPL_VER_IDS if self.begin_string == FIXT else version == self.begin_string

    def application(self, version: str, cstm_appl_ver_id: str | None = None) -> Dictionary:
        """Defines the application messages of a version that the session carries."""
        if version == FIX_LATEST and self.extension_packs:
            return serving(self.application(SP2, cstm_appl_ver_id), FIX_LATEST)
        dialect = self.own.get(cstm_appl_ver_id) if cstm_appl_ver_id else None
        if dialect is not None and dialect.version == version:
            return dialect
        return self.own.get(version) or bundled(version)
