"""`STEP open STORE` or `STEP restore FILE STORE`: a process that kills itself at that step of the work.

A step is a change to a folder, a connection, or a statement that ends a transaction or moves a log.
"""

import asyncio
import itertools
import os
import signal
import sys
from pathlib import Path

from fixengine.store import create_store
from fixengine.store.sqlite import file
from fixengine.store.sqlite.restore import restore_backup

STATEMENTS = ("COMMIT", "PRAGMA wal_checkpoint", "PRAGMA journal_mode", "INSERT INTO journal_segments")


def die_at(last):
    steps, connect = itertools.count(), file.connect

    def step():
        if next(steps) == last:
            os.kill(os.getpid(), signal.SIGKILL)

    def audit(event, arguments):
        if event in ("os.rename", "os.link") or (event == "os.remove" and Path(arguments[0]).exists()):
            step()

    def traced(path, options="mode=rw"):
        db = connect(path, options)
        if options.startswith("mode=rw"):
            step()
            db.set_trace_callback(lambda text: text.startswith(STATEMENTS) and step())
        return db

    sys.addaudithook(audit)
    file.connect = traced


async def main(action, *paths):
    if action == "restore":
        await restore_backup(*map(Path, paths))
    else:
        store = create_store(f"sqlite:{paths[0]}")
        await store.open()
        await store.claim()
        await store.close()


if __name__ == "__main__":
    die_at(int(sys.argv[1]))
    asyncio.run(main(*sys.argv[2:]))
