"""The store's functions that every message passes. They are compiled if the codec is."""

import os
import warnings
from typing import TYPE_CHECKING

from fixengine.codec import implementation
from fixengine.store.parts import pack_parts
from fixengine.store.record import bounds_of, pack_commit, pack_part

if implementation == "compiled" and not TYPE_CHECKING:
    try:
        from fixengine.store._compiled import bounds_of, pack_commit, pack_part, pack_parts
    except ImportError as error:
        if os.environ.get("FIXENGINE_CODEC"):
            raise
        problem = f"fixengine's compiled packing of commits is not available ({error})"
        warnings.warn(
            f"{problem}, so the slower Python one is used. Reinstall.", RuntimeWarning, stacklevel=1
        )

__all__ = ["bounds_of", "pack_commit", "pack_part", "pack_parts"]
