from collections import Counter

import pytest

from fixengine.protocol import Inbox, Link
from fixengine.protocol.gap import Gap
from fixengine.protocol.sequencer import Sequencer
from fixengine.protocol.writer import Writer
from tests.simulation.world import World


@pytest.mark.parametrize("first", range(0, 600, 150))
def test_the_invariants_hold(first):
    counts = Counter()
    for seed in range(first, first + 150):
        try:
            counts += World(seed).run()
        except AssertionError as error:
            error.add_note(f"repeat it with: python -m tests.simulation {seed}")
            raise
    assert all(counts[kind] for kind in ("deliveries", "replays", "gap fills", "losses", "crashes", "resets"))


@pytest.mark.parametrize("seed", [8654, 42948])
def test_two_full_gap_queues_do_not_chase_each_others_requests(seed):
    assert World(seed).run()["gap fills"] < 100


def test_a_seed_decides_everything():
    assert World(7).run() == World(7).run() != World(8).run()


def count_any_logout(self, received):
    self._ledger.next_in = max(self._ledger.next_in, received.seq_num + 1)
    return True


def replay_unflagged(self, seq_num, stored, now):
    self.pass_over(seq_num - 1)
    self.fill_gap(now)
    self.frames.append(stored)
    self.replays[0].uncovered = self.replays[0].unread = seq_num + 1


def take_without_waiting(self, now):
    frames = self.writer.frames
    if frames:
        self.writer.frames = []
        self.liveness.last_sent = now
    return frames


def deliver_on_arrival(self, seq_num, received, hold=Sequencer.hold):
    if received is not None and not received.admin:
        self._inbox.append(received)
    return hold(self, seq_num, None)


@pytest.mark.parametrize(
    ("owner", "name", "fault", "finding"),
    [
        (Inbox, "first_unhandled", lambda self: None, "never arrived|never left"),
        (Sequencer, "_count", count_any_logout, "never arrived"),
        (Sequencer, "hold", deliver_on_arrival, "out of order"),
        (Sequencer, "take_straggler", lambda self, received: None, "never arrived"),
        (Writer, "resend", replay_unflagged, "twice without a flag"),
        (Writer, "resend", lambda self, seq_num, *_: self.pass_over(seq_num), "gap-filled over"),
        (Link, "take", take_without_waiting, "before storing it"),
        (Gap, "next_request", lambda *_: None, "never got back in step"),
    ],
    ids=[
        "number stored before its handler ends",
        "Logout above a gap moves the number",
        "no queue behind a gap",
        "messages in flight dropped by a reset",
        "replay without PossDupFlag",
        "orders gap-filled",
        "written before stored",
        "no ResendRequest",
    ],
)
def test_a_planted_fault_is_caught(monkeypatch, owner, name, fault, finding):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises(AssertionError, match=finding):
        for seed in range(600):
            World(seed).run()
