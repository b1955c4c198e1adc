"""Messages of ours that wait for a number, the keys of posts, and what the application must be told.

A posted message is in exactly one place: the outbox, the numbered messages, or the notices. Each move between
them is made in one step, and so is in one commit.
"""

from collections.abc import Sequence

from fixengine.codec import peek
from fixengine.codec.frames import without_field
from fixengine.protocol.queue import StoredQueue
from fixengine.protocol.reports import is_perishable
from fixengine.store.values import WAITING, Changes, Marks, Note, Queue, Queued


def carried(item: Queued) -> Queued | None:
    """A posted message as it goes on into the next period, or None if it expires with this one."""
    msg_type = peek(item.frame, 35)[0] or ""
    # A RefSeqNum would name some other message, and a session Reject cannot do without one.
    if is_perishable(msg_type) or msg_type == "3":
        return None
    return item._replace(frame=without_field(item.frame, 45)) if msg_type == "j" else item


class Outbox:
    def __init__(self, marks: Marks, changes: Changes) -> None:
        self.waiting = StoredQueue(Queue.OUTBOX, marks.outbox, changes)
        self.notices = StoredQueue(Queue.NOTICES, marks.notices, changes)
        self.expiries = 0
        """How many posts have expired in this run."""
        self._changes = changes

    def add(self, item: Queued) -> int:
        self.set_key(item.note, WAITING)
        return self.waiting.append(item)

    def set_key(self, note: Note, time: int | None) -> None:
        """When the message left the outbox; WAITING while it has not; None to free its key."""
        if note.key is not None:
            self._changes.keys[note.key] = time

    def put_back(self, items: Sequence[Queued]) -> None:
        """Posts that had a number and never reached a socket. They are older than all that wait."""
        for item in items:
            self.set_key(item.note, WAITING)
        self.waiting.prepend(items)

    def expire(self, item: Queued) -> None:
        """For a message that has left the outbox or the numbered ones. Only a post's sender is told."""
        if item.note.posted:
            self.set_key(item.note, None)
            self.notices.append(item)
            self.expiries += 1

    def end_period_of(self, place: int, item: Queued) -> None:
        """For a waiting post."""
        if (next_form := carried(item)) is None:
            self.waiting.remove(place, item)
            self.expire(item)
        elif next_form != item:
            self.waiting.replace(place, item, next_form)

    def end_period_of_numbered(self, items: Sequence[Queued]) -> None:
        """For posts that had a number and never reached a socket."""
        forms = [carried(item) for item in items]
        self.put_back([form for form in forms if form is not None])
        expired = [item for item, form in zip(items, forms, strict=True) if form is None]
        for item in expired:
            self.set_key(item.note, None)
        self.notices.prepend(expired)
        self.expiries += len(expired)
