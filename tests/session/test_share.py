"""Long work's share of the loop, on clocks that the test moves."""

from types import SimpleNamespace

import pytest

from fixengine.system import share
from fixengine.system.share import Share, Slices


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=100.0, used=0.0)
    monkeypatch.setattr(share, "monotonic", lambda: clock.now)
    monkeypatch.setattr(share, "thread_time", lambda: clock.used)
    return clock


def sessions(count):
    common = Share()
    return [Slices(common) for _ in range(count)]


def test_long_work_rests_only_while_another_session_has_traffic(clock):
    worker, other = sessions(2)
    worker.note_traffic(clock.now)
    assert worker.reserve() == 0
    other.note_traffic(clock.now)
    worker.note_traffic(clock.now)
    assert worker.reserve() == pytest.approx(0.001)
    clock.now += 2
    assert worker.reserve() == 0


def test_workers_share_one_line_and_one_that_orders_wait_for_has_another(clock):
    other, venue, *clients = sessions(5)
    other.note_traffic(clock.now)
    venue.hurry()
    assert [each.reserve() for each in (*clients, venue)] == pytest.approx([0.001, 0.002, 0.003, 0.001])


def test_a_slice_grows_with_what_the_others_used(clock):
    worker, other = sessions(2)
    other.note_traffic(clock.now)
    lengths = []
    for used in (0, 0.0002 + 0.008, 0.002 + 1):
        clock.used += used
        lengths.append(worker.begin())
    assert lengths == pytest.approx([0.0002, 0.002, 0.005])
    assert not worker.due
    clock.now += 0.006
    assert worker.due
