"""Run by the tests with the package of format 1: owns a store, and commits a message for each line read."""

import asyncio
import sys

from fixengine.store import Batch, StoreError, create_store


async def main(url, name, identity):
    store = create_store(url, name=name)
    try:
        await store.open()
        while not await store.claim():
            print("standing by", flush=True)
            await asyncio.to_thread(sys.stdin.readline)
        watch = asyncio.create_task(store.watch())
        next_out = (await store.load(identity)).next_out
        print(next_out, flush=True)
        while await asyncio.to_thread(sys.stdin.readline):
            await store.commit(
                [Batch(identity, 1, next_out + 1, [(b"%d," % next_out).ljust(20, b"x")], range(0))]
            )
            next_out += 1
            print(next_out, flush=True)
        watch.cancel()
    except StoreError as error:
        print(error, flush=True)
    finally:
        await store.close()


asyncio.run(main(*sys.argv[1:]))
