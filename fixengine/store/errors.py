"""How a store fails. All but `Damaged`, `NotRunning` and `VoidPosition` are worth another try."""

from fixengine.errors import FixError


class StoreError(FixError):
    """The store cannot be opened, read or written."""


class Damaged(StoreError):
    """What the store holds is not what was written."""


class NotRunning(StoreError):
    """The session is stopped or removed, so it has no store."""


class OwnershipLost(StoreError):
    """Another engine now owns this store's name."""


class VoidPosition(StoreError):
    """Entries after a position are gone, so a reader that resumed there would miss some."""
