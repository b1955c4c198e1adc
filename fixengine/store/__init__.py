"""Where sessions keep their sequence numbers and sent messages: in memory, SQLite or PostgreSQL."""

from fixengine.store.base import Batch, OwnershipLost, SessionRecord, Store, StoredMessage, StoreError
from fixengine.store.urls import create_store

__all__ = [
    "Batch",
    "OwnershipLost",
    "SessionRecord",
    "Store",
    "StoreError",
    "StoredMessage",
    "create_store",
]
