"""A process that owns a store and commits for up to a minute, printing next_out after each commit."""

import asyncio
import os
import sys
import time

from fixengine.store import OwnershipLost, StoreError, create_store
from tests.store.helpers import ID, batch, commit, eventually, watching


async def main(url, fsync):
    store = create_store(url, fsync=fsync)
    await store.open()
    await eventually(store.claim)
    async with watching(store):
        next_out = (await store.load(ID)).next_out
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            count = 1 + next_out % 7
            try:
                await commit(store, *[batch(next_out + n) for n in range(count)])
            except OwnershipLost:
                os.write(1, b"lost\n")
                break
            except StoreError:  # A process that wakes finds first that its commit has timed out.
                await asyncio.sleep(0.05)
            else:
                next_out += count
                os.write(1, b"%d\n" % next_out)
    await store.close()


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], "fsync" in sys.argv[2:]))
