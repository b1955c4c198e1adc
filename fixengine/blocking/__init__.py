"""One session without asyncio, for scripts, notebooks and threads."""

from fixengine.blocking.client import Client
from fixengine.blocking.connecting import connect

__all__ = ["Client", "connect"]
