"""Messages of ours that wait for a number, the keys of posts, and what their senders must be told.

A posted message is in exactly one place: the outbox, the numbered messages, or the notices. Each move between
them is made in one step, and so is in one commit.
"""

from collections.abc import Sequence

from fixengine.codec.frames import as_possible_resend, type_of, without_field
from fixengine.protocol.marks import Mark, Sheet
from fixengine.protocol.queue import StoredQueue
from fixengine.protocol.reports import is_perishable
from fixengine.protocol.turns import Turns
from fixengine.store.values import WAITING, Cause, Changes, Note, Queue, Queued, StoredMessage


def outlasts_period(item: Queued) -> bool:
    """A session Reject does not: its RefSeqNum would name some other message, and it must have one."""
    msg_type = type_of(item.frame)
    return not is_perishable(msg_type) and msg_type != "3"


def is_routed_and_perishable(item: Queued) -> bool:
    return item.note.origin is not None and is_perishable(type_of(item.frame))


def as_post(stored: StoredMessage) -> Queued | None:
    """For a message among the unsent numbers: the post that it is, if any."""
    if stored.note is None:
        return None
    item = Queued(stored.data, stored.note)
    if item.note.posted:
        return item
    # Store format 1 routed without an outbox, and could count a message as unsent after replaying it.
    if item.note.origin is not None and outlasts_period(item):
        return Queued(as_possible_resend(item.frame), item.note._replace(posted=True))
    return None


class Outbox:
    outdated_below = Mark[int | None]()
    routed = Mark[bool]()

    def __init__(self, sheet: Sheet, changes: Changes) -> None:
        self.sheet, marks = sheet, sheet.marks
        self.waiting = StoredQueue(Queue.OUTBOX, marks.outbox, changes)
        self.notices = StoredQueue(Queue.NOTICES, marks.notices, changes)
        self.final_notices = 0
        """How many notices of this run must be stored before they are given."""
        self._changes = changes
        self._turns = Turns()

    def add(self, item: Queued, sender: str | None = None, *, hold: bool = True, last: bool = False) -> int:
        """A message with a `sender` takes turns with other senders', or goes `last`.

        One without a sender goes last, and nothing that is added later passes it.
        """
        self.set_key(item.note, WAITING)
        if sender is None:
            self.end_turns()
            return self.waiting.append(item, hold=hold)
        place = self._turns.place_for(sender, self.waiting.extent, last=last)
        self.waiting.insert(place, item, hold=hold)
        return place

    def end_turns(self) -> None:
        """Whatever is added from now on goes behind all that waits."""
        self._turns.close()

    def remove(self, place: int, item: Queued) -> None:
        self.waiting.remove(place, item)
        if not self.waiting.length:
            self.outdated_below = None

    def mark_extents(self) -> None:
        """Put both queues' places and sizes into the stored state. For each commit that changes a queue."""
        self.sheet.set(outbox=self.waiting.extent, notices=self.notices.extent)

    def set_key(self, note: Note, time: int | None) -> None:
        """When the message left the outbox; WAITING while it has not; None to free its key."""
        if note.key is not None:
            self._changes.keys[note.key] = time

    def set_routed(self, routed: bool) -> None:
        self.routed = routed

    def put_back(self, items: Sequence[Queued]) -> None:
        """Posts that had a number and never reached a socket. They are older than all that wait."""
        for item in items:
            self.set_key(item.note, WAITING)
        self.waiting.prepend(items)
        self.end_turns()

    def expire(self, item: Queued, cause: Cause) -> None:
        """For a message that has left the outbox or the numbered ones. Only a post's sender is told."""
        if item.note.posted:
            self.set_key(item.note, None)
            self.add_final_notice(item._replace(cause=cause))

    def add_final_notice(self, notice: Queued) -> None:
        """One that is stored before it is given, or a crash could undo what the application has heard."""
        self.notices.append(notice)
        self.final_notices += 1

    def outdate(self) -> None:
        """The peer's numbers have started again, so a RefSeqNum in what waits would name another message."""
        self.outdated_below = self.waiting.extent.stop if self.waiting.length else None
        self.end_turns()

    def leaving_form(self, place: int, item: Queued) -> bytes | None:
        """A waiting message's frame, without an outdated RefSeqNum. None if it cannot do without."""
        if self.outdated_below is None or place >= self.outdated_below:
            return item.frame
        msg_type = type_of(item.frame)
        return None if msg_type == "3" else without_field(item.frame, 45) if msg_type == "j" else item.frame

    def end_period_of(self, place: int, item: Queued) -> None:
        """For a waiting post."""
        if not outlasts_period(item):
            self.remove(place, item)
            self.expire(item, Cause.PERIOD_ENDED)

    def end_period_of_numbered(self, items: Sequence[Queued]) -> None:
        """For posts that had a number and never reached a socket. It is the period's last step."""
        self.put_back([item for item in items if outlasts_period(item)])
        expired = [item for item in items if not outlasts_period(item)]
        for item in expired:
            self.set_key(item.note, None)
        self.notices.prepend(expired)
        self.final_notices += len(expired)
        self.outdate()
