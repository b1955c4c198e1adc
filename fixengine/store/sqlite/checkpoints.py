"""Moves the write-ahead log into the store's file, on a thread of its own.

SQLite starts the log again only when a commit finds all of it moved, which under constant load never
happens by itself. So the thread first catches up while commits go on, and then holds them off for the
last few pages.
"""

import sqlite3
import threading
from contextlib import suppress

CHECKPOINT_SIZE = 8 * 1024 * 1024
LOG_LIMIT = 64 * 1024 * 1024
_FEW_PAGES = 64
_CATCH_UP_ROUNDS = 6


class Checkpointer:
    def __init__(self, db: sqlite3.Connection) -> None:
        self.gate = threading.Lock()
        """Held for each write."""
        self.backlog = 0
        """An estimate of the log's size, which the writer adds to while it holds the gate."""
        self._db = db
        self._due = threading.Event()
        self._done = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._run, name="fixengine-checkpoint", daemon=True)
        self._thread.start()

    def request(self) -> None:
        """Called without the gate. Waits only if the writer has far outrun the disk."""
        if not self._due.is_set():
            self._done.clear()
            self._due.set()
        while self.backlog > LOG_LIMIT and self._due.is_set():
            self._done.wait(0.01)

    def close(self) -> None:
        with self.gate:
            self._closing = True
            self._due.set()
        self._thread.join()

    def _run(self) -> None:
        while self._due.wait() and not self._closing:
            seen = 0
            for _ in range(_CATCH_UP_ROUNDS):
                before, seen = seen, self._checkpoint()
                if seen - before <= _FEW_PAGES:
                    break
            with self.gate:
                self._checkpoint()
                self.backlog = 0
                if not self._closing:
                    self._due.clear()
                self._done.set()

    def _checkpoint(self) -> int:
        """Returns how many pages the log had."""
        # A failure loses nothing: the pages stay in the log, and commits report a disk that stays full.
        with suppress(sqlite3.Error):
            return int(self._db.execute("PRAGMA wal_checkpoint(PASSIVE)").fetchall()[0][1])
        return 0
