"""Corners that chance alone seldom reaches. A seed's remainder chooses one, or none."""

from collections.abc import Mapping
from typing import NamedTuple

from tests.simulation.audit.frames import ORDER, REPORT


class Focus(NamedTuple):
    faults: bool | None = None
    resets: bool | None = None
    session: Mapping = {}
    """Settings of both sides."""
    habits: Mapping = {}
    """Fields of both sides' plans."""
    weights: Mapping = {}
    """Of the storm's steps."""


_TINY_GAP_QUEUE = {"max_gap_queue_size": 1, "resend_chunk_size": 1, "rate_limit": None}
_STORING = {"store_messages": True, "resend_limit": 0, "queue_offline": True}

FOCUSES = {
    "recovery": Focus(
        True,
        False,
        _STORING,
        {"suspending": 0.9, "withholding": 0.5, "poisoned": True, "retried": (ORDER, REPORT)},
        {"crash_with_backlog": 1.5},
    ),
    "unread messages": Focus(
        True,
        True,
        _STORING,
        {"window": 1, "withholding": 0.5},
        {"cut": 2, "post": 8, "settle": 3, "crash": 0},
    ),
    "lost gap fills": Focus(
        True, False, _STORING, {"window": 1, "withholding": 0.5}, {"cut_under_load": 2, "lose_replay": 2}
    ),
    "nothing stored": Focus(True, False, {"store_messages": False}, {"window": 1}, {"cut_under_load": 2}),
    "crash at a reset": Focus(
        True, True, {"reset_on_disconnect": True}, {"slowness": 1, "window": 1}, {"cut_under_load": 1.5}
    ),
    "full gap queues": Focus(True, False, _TINY_GAP_QUEUE, {}, {"lose_both": 4, "settle": 3}),
    "reset during a gap": Focus(True, True, _TINY_GAP_QUEUE, {}, {"lose_both": 4, "reset": 3, "settle": 3}),
    "gaps skipped": Focus(
        True,
        False,
        {"on_gap": "skip", "next_expected_msg_seq_num": False, "queue_offline": False},
        {"suspending": 0.9, "window": 10_000},
        {"crash_with_backlog": 1.5},
    ),
}
_ORDER = (*FOCUSES, *[None] * 8)


def focus_of(seed):
    return FOCUSES.get(_ORDER[seed % len(_ORDER)], Focus())


def seeds_with(name, count):
    """None for any seeds."""
    return range(count) if name is None else range(_ORDER.index(name), count * len(_ORDER), len(_ORDER))
