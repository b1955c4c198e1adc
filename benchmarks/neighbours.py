"""The hundredth peer of benchmarks/isolation.py, in each of its tempers."""

import ctypes
import itertools
import multiprocessing
import os
import select
import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager

from benchmarks.parties import ORDER, REPORT, Party, stamp

NAME = "NEIGHBOUR"
DAY = 100_000
"""The orders that it sent earlier, numbered from 2, and the fills that it got."""
_NEXT_OUT = DAY + 3
_SLOW_BYTES_A_SECOND = 500_000
_COPIES_AT_ONCE = 1000
_POSS_DUP = b"\x0143=Y\x01"


class Counts(ctypes.Structure):
    _fields_ = [(name, ctypes.c_long) for name in ("ready", "begun", "fills", "replayed", "copies")]


@contextmanager
def neighbour(scenario: str, port: int) -> Iterator[Counts]:
    """It has a process of its own, and shares its counts. A replay waits until `begun` is set."""
    context = multiprocessing.get_context("fork")
    counts = context.RawValue(Counts)
    process = context.Process(target=_live, args=(scenario, port, counts), daemon=True)
    process.start()
    try:
        while not counts.ready and process.is_alive():
            time.sleep(0.005)
        if counts.ready:
            yield counts
        if not process.is_alive():
            raise SystemExit(f"the hundredth peer failed in the scenario {scenario}")
    finally:
        process.kill()
        process.join()


def _live(scenario: str, port: int, counts: Counts) -> None:
    party = Party(NAME, next_out=_NEXT_OUT)
    if scenario != "absent":
        party.log_on(port, narrow=scenario in ("slow", "silent"))
    copies = _copies(party) if scenario == "copies" else []
    # It stands for another machine, so it runs only on a core that neither the hub nor the others want.
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    counts.ready = True
    match scenario:
        case "absent" | "silent":
            signal.pause()
        case "slow":
            _read_slowly(party, counts)
        case "resends":
            _ask_for_the_day(party, counts)
        case "copies":
            _replay_the_day(party, counts, copies)
        case _:
            while True:
                _read(party, counts)


def _read(party: Party, counts: Counts, most: int = 2**18) -> bytes:
    messages = party.read(most)
    replayed = messages.count(_POSS_DUP)
    counts.replayed += replayed
    counts.fills += messages.count(REPORT) - replayed
    return messages


def _read_slowly(party: Party, counts: Counts) -> None:
    due = time.monotonic()
    while True:
        size = len(_read(party, counts, 2**13))
        # It makes up for a late timer, but not for a spell with nothing to read.
        due = max(due, time.monotonic() - 0.05) + size / _SLOW_BYTES_A_SECOND
        time.sleep(max(due - time.monotonic(), 0))


def _ask_for_the_day(party: Party, counts: Counts) -> None:
    party.socket.settimeout(None)
    asked = 0
    while True:
        # Asks again before the replay ends, so that the hub is never without one.
        if counts.begun and counts.replayed >= asked - DAY // 2:
            party.send(b"2", b"7=2\x0116=%d\x01" % (DAY + 1))
            asked += DAY
        if select.select([party.socket], [], [], 0.01)[0]:
            _read(party, counts)


def _copies(party: Party) -> list[bytes]:
    rest = b"43=Y\x01122=%b\x01%b" % (stamp(), ORDER)
    frames = [party.frame(b"D", rest, seq_num) for seq_num in range(2, DAY + 2)]
    return [b"".join(frames[at : at + _COPIES_AT_ONCE]) for at in range(0, DAY, _COPIES_AT_ONCE)]


def _replay_the_day(party: Party, counts: Counts, copies: list[bytes]) -> None:
    """A TestRequest follows each batch. Its answer shows that the hub has read so far."""
    party.socket.setblocking(False)
    batches = itertools.cycle(copies)
    while True:
        readable, writable, _ = select.select([party.socket], [party.socket] * counts.begun, [], 0.01)
        if readable:
            counts.copies += _COPIES_AT_ONCE * _read(party, counts).count(b"\x01112=COPIES\x01")
        if writable and party.offer():
            party.offer(next(batches) + party.frame(b"1", b"112=COPIES\x01"))
