"""Typed messages: `from fixengine.models.fix44 import NewOrderSingle`. One module for each FIX version."""

from typing import TYPE_CHECKING

__all__ = ["Entry", "Model"]

if TYPE_CHECKING:
    from fixengine.models.base import Entry, Model
else:

    def __getattr__(name: str) -> object:
        # The generator runs while the package is built, where pydantic is not installed.
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from fixengine.models import base

        return getattr(base, name)
