"""Faults to plant in the engine, each with the finding that must catch it."""

from math import inf
from typing import NamedTuple

from fixengine.protocol import Inbox, Ledger, gap, outbox, reset_check
from fixengine.protocol.arrivals import Arrivals
from fixengine.protocol.deaths import Deaths
from fixengine.protocol.gap import Gap
from fixengine.protocol.inbound import Inbound
from fixengine.protocol.outbox import Outbox
from fixengine.protocol.queue import StoredQueue
from fixengine.protocol.sequencer import Sequencer
from fixengine.protocol.writer import Writer
from fixengine.session import announcer, deliveries
from fixengine.session.deliveries import Deliveries
from fixengine.session.line import Line
from fixengine.session.sender import Sender
from fixengine.store import Store


class Fault(NamedTuple):
    owner: object
    name: str
    replacement: object
    finding: str
    focus: str | None = None
    """Where it shows soonest."""


def nothing(*_, **__):
    return None


def count_any_number(self, received):
    self.skip_to(max(self.next_in, received.seq_num + 1))
    return True


def deliver_on_arrival(self, seq_num, received, hold=Sequencer.hold):
    if received is not None and not received.admin:
        self._inbound.accept_late(received)
    return hold(self, seq_num, None)


def replay_unflagged(self, stored, now):
    self.pass_over(stored.seq_num - 1)
    self.fill_gap(now)
    self.frames.append(stored.data)
    self.replays[0].uncovered = self.replays[0].unread = stored.seq_num + 1


def write_at_once(self, now, take=Line.take):
    take(self, now)
    self.stored(now.wall_ns)


def record_nothing(self, messages, time, version):
    return sum(received.weight for received in messages), range(0)


def drop_kept_at_a_reset(self, end_numbering=Inbound.end_numbering):
    self._kept.clear()
    end_numbering(self)


def drop_kept_at_a_gap_fill(self, next_in):
    self.next_in = next_in
    while self._kept and self._kept[0].seq_num < next_in:
        self._kept.popleft()


def drop_kept_at_a_skip(self, seq_num, skip_gap=Inbound.skip_gap):
    self._kept.clear()
    return skip_gap(self, seq_num)


def all_is_handled(self, progress=Inbound.progress):
    return progress(self)[0], 0


def journal_the_copy_too(self, copy):
    self._kept.popleft()
    self.keep(copy)
    self.skip_to(self.next_in + 1)
    self.inbox.add(copy)


def reuse_positions(self, number, next_position, last_session, begin=Store._begin_term):
    begin(self, number, max(next_position - 1, 1), last_session)


def ignore_age(self, recovered, objection=Deliveries._objection):
    return objection(self, recovered) if recovered.withdrawn else None


def jump_the_queue(self, item, *, hold=True):
    self.prepend([item])
    return self.extent.first


def leave_in_the_store(self, place, item, remove=StoredQueue.remove):
    remove(self, place, item)
    del self._changes.queued[self.kind, place]


def forget_the_key(self, note, time, set_key=Outbox.set_key):
    if time is None:
        set_key(self, note, time)


def never_free_the_key(self, note, time, set_key=Outbox.set_key):
    if time is not None:
        set_key(self, note, time)


def lose_unstored_posts(self, numbers, mark_unsent=Ledger.mark_unsent):
    self.unstored_posts.clear()
    mark_unsent(self, numbers)


def ignore_the_outbox(self):
    return bool(self._backlog.callers) or not self._outlet.has_room()


def expire_in_silence(self, item, cause):
    self.set_key(item.note, None)


def expire_and_replay(self, seq_num, post, cause):
    self.outbox.expire(post, cause)


def written_counts_as_unsent(self):
    return max(self._handed_below - 1, 1)


def announce_without_a_commit(self, *parts, init=announcer.Announcer.__init__):
    init(self, *parts)
    self._final_stored = inf


SESSION = {
    "number stored before its handler ends": Fault(Inbox, "first_unhandled", nothing, "never arrived"),
    "Logout above a gap moves the number": Fault(Inbound, "count", count_any_number, "never arrived"),
    "no queue behind a gap": Fault(Sequencer, "hold", deliver_on_arrival, "out of order"),
    "messages in flight dropped by a reset": Fault(Sequencer, "take_straggler", nothing, "never arrived"),
    "replay without PossDupFlag": Fault(Writer, "resend", replay_unflagged, "twice without a flag"),
    "orders gap-filled": Fault(Writer, "is_due", nothing, "gap-filled over"),
    "written before stored": Fault(Line, "take", write_at_once, "before storing it"),
    "kept dropped at a skipped gap": Fault(
        Inbound, "skip_gap", drop_kept_at_a_skip, "never handled it", "gaps skipped"
    ),
    "no ResendRequest": Fault(Gap, "next_request", nothing, "never got back in step"),
}
JOURNAL = {
    "arrivals not stored": Fault(Arrivals, "record", record_nothing, "out of the journal"),
    "kept dropped at a reset": Fault(Inbound, "end_numbering", drop_kept_at_a_reset, "never handled it"),
    "kept dropped at a gap fill": Fault(
        Inbound, "skip_to", drop_kept_at_a_gap_fill, "never handled it", "recovery"
    ),
    "position stored before its handler ends": Fault(Inbound, "progress", all_is_handled, "never handled it"),
    "copy stored as new": Fault(
        Inbound, "_accept_replayed", journal_the_copy_too, "in its journal twice", "recovery"
    ),
    "positions reused": Fault(Store, "_begin_term", reuse_positions, "gave out position"),
    "reports perish": Fault(
        deliveries, "is_perishable", lambda _: True, "set the report .* aside", "recovery"
    ),
    "withdrawn orders handled": Fault(
        deliveries, "is_perishable", nothing, "the peer had withdrawn", "recovery"
    ),
    "stale orders handled": Fault(Deliveries, "_objection", ignore_age, "the stale order"),
    "failure not marked": Fault(Ledger, "mark_failed", nothing, "reads back another journal"),
    "deaths not counted": Fault(Deaths, "count", lambda *_: 0, "crash loop", "recovery"),
}
OUTBOX = {
    "newest post first": Fault(StoredQueue, "append", jump_the_queue, "posts out of order"),
    "send overtakes posts": Fault(Sender, "_must_wait", ignore_the_outbox, "overtook"),
    "key not stored": Fault(Outbox, "set_key", forget_the_key, "with one key"),
    "key not freed": Fault(Outbox, "set_key", never_free_the_key, "which was free"),
    "item not removed": Fault(
        StoredQueue, "remove", leave_in_the_store, "anew a second time|expire, and wrote it"
    ),
    "unwritten post not put back": Fault(
        Ledger, "mark_unsent", lose_unstored_posts, "neither wrote the post", "nothing stored"
    ),
    "withheld post replayed later": Fault(
        Ledger, "withdraw", expire_and_replay, "expire, and wrote it", "lost gap fills"
    ),
}
RESETS = {
    "reports not carried": Fault(outbox, "outlasts_period", nothing, "let the report .* expire"),
    "perishables carried": Fault(outbox, "outlasts_period", lambda _: True, "outlast its period"),
    "expiry not told": Fault(Outbox, "expire", expire_in_silence, "neither wrote the post"),
    "numbered posts dropped": Fault(Outbox, "end_period_of_numbered", nothing, "neither wrote the post"),
    "replayed numbers left unsent": Fault(
        Ledger, "mark_covered", nothing, "as unsent, and wrote it", "unread messages"
    ),
    "unwritten numbers not listed": Fault(Writer, "mark_unwritten", nothing, "never left", "unread messages"),
    "written number listed": Fault(
        Line, "_first_unwritten", written_counts_as_unsent, "unsent, and wrote it", "unread messages"
    ),
}
# Each of these undoes the cure of a fault that the simulation found.
RELAPSES = {
    "expiry told before it is stored": Fault(
        announcer.Announcer,
        "__init__",
        announce_without_a_commit,
        "expiry of .* before storing",
        "crash at a reset",
    ),
    "unsent listed before the reset is stored": Fault(
        announcer, "NumbersReset", type(None), "unsent before storing", "crash at a reset"
    ),
    "a reset's TestRequests outrun a recovery": Fault(
        reset_check, "_FIRST_PAUSE", 0, "never falls quiet", "reset during a gap"
    ),
    "two full gap queues chase each other's requests": Fault(
        gap, "_SPARE_MARKS", 0, "never falls quiet", "full gap queues"
    ),
}
FAULTS = SESSION | JOURNAL | OUTBOX | RESETS | RELAPSES
