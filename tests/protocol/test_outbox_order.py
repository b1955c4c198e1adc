"""The outbox against a plain model, while senders take turns and reads of the store are under way."""

from contextlib import ExitStack
from random import Random

import pytest

from fixengine.codec import peek
from fixengine.codec.wire import enframe
from fixengine.protocol import queue
from fixengine.protocol.marks import Sheet
from fixengine.protocol.outbox import Outbox, as_post
from fixengine.store.values import Changes, Marks, Note, Queued, StoredMessage


class Bench:
    def __init__(self):
        self.changes, self.stored = Changes(), {}
        self.outbox = Outbox(Sheet(Marks()), self.changes)
        self.left = []
        self._read = None

    def commit(self):
        for (_, place), item in self.changes.take().queued.items():
            self.stored[place] = item
        self.stored = {place: item for place, item in self.stored.items() if item}

    def step(self):
        """One message leaves, or a read begins or ends."""
        waiting = self.outbox.waiting
        if self._read is not None:
            stack, take, items = self._read
            with stack:
                take(items)
            self._read = None
        elif waiting.head is not None:
            self.left.append(waiting.head[1].frame)
            self.outbox.remove(*waiting.head)
        elif waiting.length:
            stack = ExitStack()
            take = stack.enter_context(waiting.refilling())
            self.commit()
            self._read = stack, take, sorted(it for it in self.stored.items() if it[0] >= waiting.unread)[:4]


@pytest.mark.parametrize("seed", range(200))
def test_all_leave_once_in_their_senders_order_and_none_passes_a_post(monkeypatch, seed):
    monkeypatch.setattr(queue, "_HELD_SIZE", 20)
    random, bench, added = Random(seed), Bench(), []
    for _ in range(300):
        if random.random() < 0.5:
            sender = random.choices(["A", "B", "C", None], [20, 4, 2, 1])[0]
            added.append((sender, b"%05d" % len(added)))
            bench.outbox.add(Queued(added[-1][1], Note(True)), sender, hold=random.random() < 0.9)
        else:
            bench.step()
        assert sum(len(item.frame) for _, item in bench.outbox.waiting._held) <= 80
    while bench.outbox.waiting.length:
        bench.step()
    assert sorted(bench.left) == [frame for _, frame in added]
    for sender in "ABC":
        own = [frame for each, frame in added if each == sender]
        assert [frame for frame in bench.left if frame in own] == own
    assert all(bench.left[index] == frame for index, (sender, frame) in enumerate(added) if sender is None)


def test_a_newcomer_waits_one_round_however_long_the_queue():
    bench = Bench()
    for n in range(100):
        bench.outbox.add(Queued(b"%d" % n, Note(True)), "flood")
    for _ in range(10):
        bench.step()
    bench.outbox.add(Queued(b"new", Note(True)), "other")
    for _ in range(3):
        bench.step()
    assert bench.left[9:] == [b"9", b"10", b"new", b"11"]


@pytest.mark.parametrize(("msg_type", "carried"), [("8", True), ("D", False)])
def test_a_report_that_format_1_routed_is_carried_as_a_possible_resend(msg_type, carried):
    frame = enframe(
        b"FIX.4.4", f"35={msg_type}|34=2|52=20270104-09:00:00|11=A1|".replace("|", "\x01").encode()
    )
    post = as_post(StoredMessage(2, frame, Note(origin="2 1.0 FIX.4.4:HUB->VENUE")))
    assert (post and (post.note.posted, *peek(post.frame, 97, 11))) == (
        (True, "Y", "A1") if carried else None
    )
