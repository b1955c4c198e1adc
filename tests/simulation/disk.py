"""A medium for the real store, whose tail and tables outlast a crash. It can be slow, and it can fail."""

import asyncio
import sqlite3

from fixengine.store import Damaged, Store, StoreError
from fixengine.store.medium import Medium
from fixengine.store.record import unpack_commit
from fixengine.store.schema import SQLITE_TABLES


class Disk:
    def __init__(self, slowness):
        self.slowness = slowness
        """The share of calls that do not finish at once."""
        self.failing = False
        self.tail = {}
        self.indexed = 0
        self.db = sqlite3.connect(":memory:")
        self.db.executescript(f"{SQLITE_TABLES} INSERT INTO journals (id, name) VALUES (1, '');")


class WatchedStore(Store):
    """Tells the audit when a commit's content is taken, and when it is on the disk."""

    def __init__(self, process):
        self._audit = process.node.audit
        self._process = process
        self._batches = None
        self.medium = _Medium(process, lambda: self._audit.committed(self._batches))
        super().__init__(self.medium)

    def commit(self, batches):
        if not self._process.alive:
            raise StoreError("the process is dead")
        if batches is not self._batches:
            self._batches = batches
            self._audit.commit_began()
        return super().commit(batches)


class _Medium(Medium):
    def __init__(self, process, on_landed):
        self._process, self._disk, self._random = process, process.node.disk, process.random
        self._on_landed = on_landed
        self._under_way = None

    def land(self):
        """The append under way reaches the disk, though the engine may never learn of it."""
        if self._under_way is None or not self._process.alive:
            return
        (number, commit), self._under_way = self._under_way, None
        if number not in self._disk.tail:
            self._disk.tail[number] = commit
            self._on_landed()
        elif unpack_commit(self._disk.tail[number])[2] != unpack_commit(commit)[2]:
            self._process.complain(f"commit {number} was repeated with other content")

    def append(self, number, commit):
        self._under_way = number, commit
        return self._append_slowly() if self._is_slow() else self._append()

    async def index(self, statements, through):
        await self._take_time()
        if through > self._disk.indexed:
            self._run([*statements, ("UPDATE journals SET indexed = ?", [(through,)])])
            self._disk.indexed = through
        await self._take_time()
        self._disk.tail = {number: commit for number, commit in self._disk.tail.items() if number > through}

    async def write(self, statements):
        await self._take_time()
        self._run(statements)

    async def query(self, sql, *arguments):
        await self._take_time()
        rows = self._disk.db.execute(sql.replace("$journal", "1"), arguments).fetchall()
        # The answer may be stale by the time it arrives.
        await self._take_time()
        return rows

    search = query

    async def tail(self):
        return list(self._disk.tail.values())

    async def watch(self):
        await asyncio.Event().wait()

    async def open(self):
        pass

    async def close(self):
        self._under_way = None

    def damaged(self, why):
        self._process.complain(f"the store is damaged: {why}")
        return Damaged(why)

    def _append(self):
        if not self._disk.failing or self._random.random() < 0.3:
            self.land()
        self._check()

    async def _append_slowly(self):
        await self._process.disk_gate.wait()
        self._append()

    async def _take_time(self):
        if self._is_slow() and self._random.random() < 0.3:
            await self._process.disk_gate.wait()
        self._check()

    def _is_slow(self):
        return self._process.alive and self._random.random() < self._disk.slowness

    def _check(self):
        if self._disk.failing or not self._process.alive:
            raise StoreError("the disk is failing")

    def _run(self, statements):
        with self._disk.db as db:
            for sql, rows in statements:
                db.executemany(sql.replace("$journal", "1"), rows)
