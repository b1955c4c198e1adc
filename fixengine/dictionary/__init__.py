"""What FIX defines: fields, layouts and conditional rules, bundled or read from a venue's file."""

from fixengine.dictionary.bundled import bundled, find_msg_type
from fixengine.dictionary.catalog import Catalog
from fixengine.dictionary.loader import load
from fixengine.dictionary.model import Dictionary, DictionaryError, Field, Layout, Member
from fixengine.dictionary.versions import APPL_VER_IDS, FIXT, VERSIONS, begin_string_of, version_of

__all__ = [
    "APPL_VER_IDS",
    "FIXT",
    "VERSIONS",
    "Catalog",
    "Dictionary",
    "DictionaryError",
    "Field",
    "Layout",
    "Member",
    "begin_string_of",
    "bundled",
    "find_msg_type",
    "load",
    "version_of",
]
