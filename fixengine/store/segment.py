"""Consecutive commits, regrouped by session: what one transaction moves from the tail into the tables.

A session's runs of one direction share a row, so that a replay reads only that session's messages, and
retention can delete what was received and keep what was sent. The rows of a segment overlap in position;
segments do not.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import accumulate
from typing import NamedTuple

from fixengine.store import record
from fixengine.store.medium import Statement
from fixengine.store.packing import bounds_of
from fixengine.store.record import Commit
from fixengine.store.values import Profile

RECEIVED = 0
"""In place of a period's number, for the rows that hold everything but numbered messages of ours."""
ROW_OVERHEAD = 100
_ROW_SIZE = 64 * 1024

_SESSION = """
INSERT INTO journal_sessions VALUES ($journal, ?, ?, ?, ?, 0, 0)
ON CONFLICT (journal, id) DO UPDATE SET profile = excluded.profile, checksum = excluded.checksum
"""
_PERIOD_ENDS = "UPDATE journal_periods SET ended = ? WHERE journal = $journal AND session = ? AND number = ?"
_PERIOD = "INSERT INTO journal_periods VALUES ($journal, ?, ?, ?, NULL, 0, 0, NULL)"
_STATE = """
UPDATE journal_periods SET unhandled = ?, checksum = ?, state = ?
WHERE journal = $journal AND session = ? AND number = ?
"""
_SEGMENT = "INSERT INTO journal_segments VALUES ($journal, ?, ?, ?, ?, ?)"
_RUNS = "INSERT INTO journal_runs VALUES ($journal, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
_FAILS = """
INSERT INTO journal_failed VALUES ($journal, ?, ?, ?)
ON CONFLICT (journal, position) DO UPDATE SET reason = excluded.reason
"""
_SUCCEEDS = "DELETE FROM journal_failed WHERE journal = $journal AND position = ?"
_QUEUES = """
INSERT INTO journal_queues VALUES ($journal, ?, ?, ?, ?, ?)
ON CONFLICT (journal, session, queue, place) DO UPDATE SET checksum = excluded.checksum, item = excluded.item
"""
_LEAVES = "DELETE FROM journal_queues WHERE journal = $journal AND session = ? AND queue = ? AND place = ?"
_KEY = """
INSERT INTO journal_keys VALUES ($journal, ?, ?, ?)
ON CONFLICT (journal, session, key) DO UPDATE SET time = excluded.time
"""
_FREES = "DELETE FROM journal_keys WHERE journal = $journal AND session = ? AND key = ?"
_TOTALS = """
UPDATE journals SET received_size = received_size + ?,
    next_position = CASE WHEN next_position < ? THEN ? ELSE next_position END
WHERE id = $journal
"""


class Row(NamedTuple):
    """Of `journal_runs`, without its segment and checksum."""

    position: int
    last: int
    session: int
    period: int
    reach: int
    """What the session finds it by: the last MsgSeqNum if it was sent, or else the last position."""
    earliest: int
    latest: int
    record: bytes


class Segment:
    def __init__(self, commits: Iterable[Commit], session: int | None = None) -> None:
        """With `session`, all others are left out."""
        self.sessions: dict[int, tuple[str, Profile]] = {}
        self.periods: dict[tuple[int, int], tuple[datetime, int]] = {}
        """Those that begin here, by session and number, with their start and the end of the one before."""
        self.states: dict[tuple[int, int], bytes] = {}
        self.failed: dict[int, tuple[int, str | None]] = {}
        """By position: the session, and the reason or None."""
        self._queued: dict[tuple[int, int, int], bytes | None] = {}
        self._keys: dict[tuple[int, str], int | None] = {}
        self._runs: defaultdict[tuple[int, int], list[bytes]] = defaultdict(list)
        self._next_position = 0
        self._session = session
        self.add(commits)

    def add(self, commits: Iterable[Commit]) -> None:
        states, runs, session = self.states, self._runs, self._session
        for _, self._next_position, parts in commits:
            for owner, period, state, received, sent, extras in parts:
                if session is not None and owner != session:
                    continue
                states[owner, period] = state
                if received:
                    runs[owner, RECEIVED].append(received)
                if sent:
                    runs[owner, period].append(sent)
                if extras:
                    self._add_extras(owner, period, record.unpack_extras(extras))

    def rows(self) -> Iterator[Row]:
        for (session, period), pieces in self._runs.items():
            for group in _groups(pieces):
                position, last, seq_num, earliest, latest = bounds_of(joined := b"".join(group))
                reach = last if period == RECEIVED else min(seq_num, 2**63 - 1)
                yield Row(position, last, session, period, reach, earliest, latest, joined)

    def checked_rows(self) -> Iterator[tuple[Row, int]]:
        """Each with its checksum. This is most of the work of `statements`, and can be done ahead."""
        return ((row, record.checksum(row.record, row.position)) for row in self.rows())

    def statements(self, checked_rows: Iterable[tuple[Row, int]] | None = None) -> list[Statement]:
        rows = sorted(checked_rows or self.checked_rows())
        received_size = sum(len(row.record) + ROW_OVERHEAD for row, _ in rows if row.period == RECEIVED)
        statements = [
            *self._session_statements(),
            *_row_statements(rows),
            *self._change_statements(),
            (_TOTALS, [(received_size, self._next_position, self._next_position)]),
        ]
        return [statement for statement in statements if statement[1]]

    def _add_extras(self, session: int, period: int, extras: record.Unpacked) -> None:
        if extras.introduction:
            self.sessions[session] = extras.introduction
        if extras.period:
            self.periods[session, period] = extras.period
        for position, why in extras.failed:
            self.failed[position] = session, why
        for queue, place, item in extras.queued:
            self._queued[session, queue, place] = item
        for key, time in extras.keys.items():
            self._keys[session, key] = time

    def _session_statements(self) -> Iterator[Statement]:
        sessions = []
        for session, (identity, profile) in self.sessions.items():
            packed = record.pack_profile(profile)
            sessions.append((session, identity, packed, session_checksum(session, identity, packed)))
        yield _SESSION, sessions
        periods = self.periods.items()
        yield _PERIOD, [(*period, started.isoformat()) for period, (started, _) in periods]
        yield _PERIOD_ENDS, [(ended, session, number - 1) for (session, number), (_, ended) in periods]
        states = self.states.items()
        yield _STATE, [(record.unhandled_of(s), state_checksum(*key, s), s, *key) for key, s in states]

    def _change_statements(self) -> Iterator[Statement]:
        failed, text = self.failed.items(), record.pack_text
        yield _FAILS, [(at, session, text(why)) for at, (session, why) in failed if why is not None]
        yield _SUCCEEDS, [(at,) for at, (_, why) in failed if why is None]
        items = [(place, item) for place, item in self._queued.items() if item]
        yield _QUEUES, [(*place, record.checksum(item, place[2]), item) for place, item in items]
        yield _LEAVES, [place for place, item in self._queued.items() if item is None]
        keys = self._keys.items()
        yield _KEY, [(session, text(key), time) for (session, key), time in keys if time is not None]
        yield _FREES, [(session, text(key)) for (session, key), time in keys if time is None]


def session_checksum(session: int, identity: str, profile: bytes) -> int:
    return record.checksum(record.pack_text(identity) + profile, session)


def state_checksum(session: int, number: int, state: bytes) -> int:
    return record.checksum(state, session << 32 | number)


def _row_statements(checked: list[tuple[Row, int]]) -> Iterator[Statement]:
    if not checked:
        return
    firsts, lasts, _, _, _, earliest, latest, records = zip(*[row for row, _ in checked], strict=True)
    last = max(lasts)
    yield _SEGMENT, [(last, firsts[0], min(earliest), max(latest), sum(map(len, records)))]
    yield _RUNS, [(*row[:5], last, row.latest, len(row.record), crc, row.record) for row, crc in checked]


def _groups(pieces: list[bytes]) -> Iterator[list[bytes]]:
    """Cut into rows, so that reading one message never means reading much more."""
    ends, start = list(accumulate(map(len, pieces), initial=0)), 0
    while start < len(pieces):
        stop = bisect_left(ends, ends[start] + _ROW_SIZE, start)
        yield pieces[start:stop]
        start = stop
