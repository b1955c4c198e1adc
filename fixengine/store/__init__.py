"""The journal: what sessions received, what waits to be sent, what was sent, and how far each has got.

`Store` is the one implementation. It keeps the journal on a medium: memory, SQLite or PostgreSQL.
"""

from fixengine.store.errors import Damaged, OwnershipLost, StoreError, VoidPosition
from fixengine.store.store import Store
from fixengine.store.urls import create_store, open_reader
from fixengine.store.values import Batch, Marks, Note, Profile, SessionRecord, StoredMessage

__all__ = [
    "Batch",
    "Damaged",
    "Marks",
    "Note",
    "OwnershipLost",
    "Profile",
    "SessionRecord",
    "Store",
    "StoreError",
    "StoredMessage",
    "VoidPosition",
    "create_store",
    "open_reader",
]
