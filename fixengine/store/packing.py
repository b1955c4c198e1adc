"""The functions of record.py that every message passes. They are compiled whenever the codec is."""

from typing import TYPE_CHECKING

from fixengine.codec import implementation
from fixengine.store.record import bounds_of, pack_commit, pack_part

if implementation == "compiled" and not TYPE_CHECKING:
    from fixengine.store._compiled import bounds_of, pack_commit, pack_part

__all__ = ["bounds_of", "pack_commit", "pack_part"]
