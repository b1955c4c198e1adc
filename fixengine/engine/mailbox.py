"""Adds to the notices of a stored session that the engine does not have now. It gets them when it is back."""

from fixengine.errors import OutboxFull
from fixengine.protocol.queue import StoredQueue
from fixengine.session.storage import Commits
from fixengine.store import Batch, SessionRecord
from fixengine.store.values import Changes, Queue, Queued
from fixengine.system.instant import Instant


class Mailbox:
    def __init__(self, identity: str, record: SessionRecord, commits: Commits) -> None:
        self._identity, self._record, self._commits = identity, record, commits
        self._changes = Changes()
        self._notices = StoredQueue(Queue.NOTICES, record.marks.notices, self._changes)

    def add(self, notice: Queued, limit: float) -> None:
        if self._notices.extent.size + len(notice.frame) > limit:
            raise OutboxFull(f"what waits for the absent session {self._identity} is at its limit")
        self._notices.append(notice, hold=False)
        self._commits.include(self)

    def take(self, now: Instant) -> list[Batch]:
        record, changes = self._record, self._changes.take()
        marks = record.marks._replace(notices=self._notices.extent)
        numbers = record.next_in, record.next_out
        return [Batch(self._identity, *numbers, marks, record.unhandled, time=now.wall_ns, changes=changes)]

    def stored(self, taken: Instant, now_ns: int) -> None:
        """It has no frames to let out."""
