"""Reading the journal: searching it, following it, and handing a message to its handler again."""

from fixengine.journal.entry import Entry
from fixengine.journal.errors import SearchError
from fixengine.journal.journal import Journal
from fixengine.store import VoidPosition

__all__ = ["Entry", "Journal", "SearchError", "VoidPosition"]
