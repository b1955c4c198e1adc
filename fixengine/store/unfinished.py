"""Sets aside what a session had still to handle or send, while no engine runs.

Each such message is kept as failed, and gets a notice that the engine raises as `SetAside` at its next start.
"""

from dataclasses import dataclass, replace
from time import time_ns

from fixengine.codec.wire import peek
from fixengine.dictionary.model import ADMIN_TYPES
from fixengine.store.store import Store
from fixengine.store.values import Arrival, Batch, Changes, Extent, Kind, Note, Period, Queue, Queued


@dataclass
class Outcome:
    identity: str
    next_in: int
    next_out: int
    unhandled: int = 0
    waiting: int = 0
    """How many received messages were set aside, and how many from the outbox."""


async def set_aside_unfinished(store: Store, period: Period, reason: str) -> Outcome:
    """It takes several commits, so nothing else may use the store until all have been made."""
    identity = period.identity
    old = await store.load(identity)
    outcome = Outcome(identity, old.next_in, old.next_out)
    marks = old.marks._replace(unsent=(), attempt=None, running=False, notice_attempts=0, sent_for=0)
    changes = await _doubt_unsent(store, identity, marks.notices.first, reason)
    batch = Batch(identity, old.next_in, old.next_out, marks, time=time_ns(), changes=changes)
    for entry in await store.read_unhandled(identity, old.unhandled) if old.unhandled else ():
        msg_type, seq_num = peek(entry.frame, 35, 34)
        if entry.position >= marks.numbered_from and seq_num:
            outcome.next_in = batch.next_in = max(batch.next_in, int(seq_num) + 1)
        if msg_type not in ADMIN_TYPES:
            _fail(batch, entry.position, Queued(entry.frame, Note(), reason, entry.version))
            outcome.unhandled += 1
    async for items in store.queue_pages(identity, Queue.OUTBOX, marks.outbox.first):
        arrivals: list[Arrival] = []
        for place, item in items:
            position = store.positions.take(1)
            arrivals.append((position, batch.time, Kind.UNSENT, item.version, [item.frame]))
            changes = _fail(batch, position, item._replace(reason=reason))
            changes.queued[Queue.OUTBOX, place] = None
            if item.note.key is not None:
                changes.keys[item.note.key] = batch.time
        await _commit(store, replace(batch, arrivals=arrivals))
        batch.changes = Changes()
        outcome.waiting += len(items)
    batch.marks = batch.marks._replace(outbox=Extent(marks.outbox.stop, marks.outbox.stop))
    await _commit(store, batch)
    return outcome


async def _doubt_unsent(store: Store, identity: str, first: int, reason: str) -> Changes:
    """The application or the origin may since have heard of these, and sent them anew."""
    changes = Changes()
    async for items in store.queue_pages(identity, Queue.NOTICES, first):
        for place, item in items:
            if item.is_unsent or item.is_for_origin:
                changes.queued[Queue.NOTICES, place] = item._replace(reason=reason)
    return changes


def _fail(batch: Batch, position: int, item: Queued) -> Changes:
    changes = batch.changes = batch.changes or Changes()
    first, stop, length, size = batch.marks.notices
    changes.failed[position] = item.reason
    changes.queued[Queue.NOTICES, stop] = item
    batch.marks = batch.marks._replace(notices=Extent(first, stop + 1, length + 1, size + len(item.frame)))
    return changes


async def _commit(store: Store, batch: Batch) -> None:
    if (pending := store.commit([batch])) is not None:
        await pending
