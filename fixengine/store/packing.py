"""The store's functions that every message passes. They are compiled whenever the codec is."""

from typing import TYPE_CHECKING

from fixengine.codec import implementation
from fixengine.store.parts import pack_parts
from fixengine.store.record import bounds_of, pack_commit, pack_part

if implementation == "compiled" and not TYPE_CHECKING:
    from fixengine.store._compiled import bounds_of, pack_commit, pack_part, pack_parts

__all__ = ["bounds_of", "pack_commit", "pack_part", "pack_parts"]
