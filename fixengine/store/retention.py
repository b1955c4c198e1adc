"""Deletes ended periods once they are older than the retention setting."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import NoReturn

from fixengine._logger import get_logger
from fixengine.store.base import StoreError

INTERVAL = 60.0
_PAUSE = 0.005


@asynccontextmanager
async def enforced(days: float | None, purge: Callable[[float], Awaitable[bool]]) -> AsyncIterator[None]:
    """Purges in the background while the block lasts."""
    purging = asyncio.create_task(_enforce(days, purge))
    try:
        yield
    finally:
        purging.cancel()
        await asyncio.wait([purging])


async def _enforce(days: float | None, purge: Callable[[float], Awaitable[bool]]) -> NoReturn:
    """`purge(seconds)` deletes a little of what ended longer ago than that, and says whether it found any."""
    while True:
        try:
            # In small steps, so that commits never wait long.
            while days is not None and await purge(days * 86400):
                await asyncio.sleep(_PAUSE)
        except StoreError as error:
            # The log may be on the same full disk.
            with suppress(OSError):
                get_logger().warning("expired periods not deleted", error=str(error))
        await asyncio.sleep(INTERVAL)
