"""Reads entries in position order, a span at a time, while commits, indexing and trimming go on.

Invariants:
- A snapshot fetches the recent commits before it looks at the tables, so it may see an entry in both and
  cannot miss one. What it has from the tables it leaves out of the commits.
- A span ends where a segment or a commit does. So it holds every entry between its ends that still exists.
"""

import asyncio
from collections.abc import AsyncGenerator, Iterable, Iterator, Mapping, Sequence, Set
from operator import itemgetter
from time import perf_counter
from typing import Any, NamedTuple, Self, TypeAlias

from fixengine.store import record
from fixengine.store.medium import JOINED_RECORDS
from fixengine.store.reader import Reader
from fixengine.store.record import Commit, Run
from fixengine.store.segment import RECEIVED, Row, Segment
from fixengine.store.values import Kind, Profile, StoredEntry

START = -(2**63)
"""Before every position, imported ones too."""
NEVER = 2**63 - 1
SPAN_SIZE = 1024 * 1024
_SPAN_SEGMENTS = 4096
_SPAN_COMMITS = 128
_SLICE = 0.001
_MAX_LISTED = 100

_ENDS = """
SELECT next_position, (
    SELECT last FROM journal_segments WHERE journal = $journal ORDER BY last DESC LIMIT 1
) FROM journals WHERE id = $journal
"""
_SPAN = """
SELECT count(*), sum(size), min(first), max(last), min(earliest), max(latest) FROM (
    SELECT size, first, last, earliest, latest FROM journal_segments
    WHERE journal = $journal AND last > ? AND last <= ? ORDER BY last LIMIT ?
) AS span
"""
_IN_SPAN = "FROM journal_runs WHERE journal = $journal AND position BETWEEN ? AND ?"
_FAILED = "SELECT position, reason FROM journal_failed WHERE journal = $journal AND position BETWEEN ? AND ?"
_UNHANDLED = "SELECT session, unhandled FROM journal_periods WHERE journal = $journal AND ended IS NULL"

_PlainRun: TypeAlias = tuple[Any, ...]
"""A Run's fields and its session. Thousands of named tuples would set off full garbage collections."""


class Sieve(NamedTuple):
    """What can be asked of an entry without parsing its frame."""

    kinds: frozenset[int] = frozenset(Kind)
    sessions: frozenset[int] | None = None
    since: int = START
    until: int = NEVER
    """The first time that is too late."""
    failed: bool = False
    all_of: Sequence[bytes] = ()
    any_of: Sequence[bytes] = ()
    """The frame holds all of the former and, unless there are none, one of these."""

    def may_pass(self, data: bytes) -> bool:
        """Whether these bytes, be they a frame or many, hold what is asked for."""
        holds = data.__contains__
        return all(map(holds, self.all_of)) and (not self.any_of or any(map(holds, self.any_of)))

    def passes(self, found: "Found") -> bool:
        """For an entry that was fetched through another sieve."""
        entry = found.entry
        return (
            entry.kind in self.kinds
            and (self.sessions is None or entry.session in self.sessions)
            and self.since <= entry.time < self.until
            and (found.failure is not None or not self.failed)
        )


class Span(NamedTuple):
    """The entries above `after`, up to `last`."""

    after: int
    last: int
    first: int
    """Where its first row starts, which may be below `after`."""
    earliest: int
    latest: int
    segments: int
    rows: Sequence[Row] | None = None
    """If it is not yet in the tables."""


class Found(NamedTuple):
    """An entry, and why it is kept as failed."""

    entry: StoredEntry
    failure: str | None


class TimeSlice:
    """Lets long work share the loop: `if time_slice.spent(): await time_slice.renew()`."""

    def __init__(self) -> None:
        self._ends = perf_counter() + _SLICE

    def spent(self) -> bool:
        """Whether it is the turn of others."""
        return perf_counter() > self._ends

    async def renew(self) -> None:
        """Give the loop a turn."""
        await asyncio.sleep(0)
        self._ends = perf_counter() + _SLICE


class Snapshot:
    """What had been committed at one moment, less what retention deletes while it is read."""

    def __init__(self, reader: Reader) -> None:
        self.next_position = 1
        """The first that has not been given out."""
        self.indexed = START
        """The last position that is read from the tables."""
        self.introduced: dict[int, tuple[str, Profile]] = {}
        """The sessions whose identity or profile the tables may lack, by id."""
        self._reader = reader
        self._recent: list[Segment] = []
        self._failed: dict[int, tuple[int, str | None]] = {}
        self._slice = TimeSlice()

    @classmethod
    async def take(cls, reader: Reader) -> Self:
        """Of the whole journal."""
        snapshot = await cls.of_commits(reader, await reader.recent())
        [(next_position, last)] = await reader.source.search(_ENDS)
        snapshot.next_position = max(snapshot.next_position, next_position)
        snapshot.indexed = START if last is None else last
        return snapshot

    @classmethod
    async def of_commits(cls, reader: Reader, commits: Sequence[Commit]) -> Self:
        """Of these commits alone. Reading it asks nothing of the medium."""
        snapshot = cls(reader)
        for start in range(0, len(commits), _SPAN_COMMITS):
            if snapshot._slice.spent():
                await snapshot._slice.renew()
            segment = Segment(commits[start : start + _SPAN_COMMITS])
            snapshot._recent.append(segment)
            snapshot._failed |= segment.failed
            snapshot.introduced |= segment.sessions
            snapshot.next_position = commits[-1][1]
        return snapshot

    async def spans(self, after: int = START) -> AsyncGenerator[Span]:
        """In order. One from the tables has about SPAN_SIZE, or else a single segment."""
        limit = 1
        while after < self.indexed:
            [(count, size, first, last, *times)] = await self._search(_SPAN, after, self.indexed, limit)
            if not count:
                break
            limit = max(1, min(count * SPAN_SIZE // int(size), _SPAN_SEGMENTS))
            if count == 1 or size <= 2 * SPAN_SIZE:
                yield Span(after, last, first, times[0], times[1], count)
                after = last
        after = max(after, self.indexed)
        for segment in self._recent:
            if rows := [row for row in segment.rows() if row.last > after]:
                last = max(row.last for row in rows)
                yield Span(after, last, after + 1, START, NEVER, 0, rows)
                after = last

    async def entries(self, span: Span, sieve: Sieve) -> Iterable[Found]:
        """Those of a span that pass, in order. All are fetched on return, and unpacked as they are taken."""
        if span.latest < sieve.since or span.earliest >= sieve.until or sieve.sessions == frozenset():
            return ()
        failures = await self._failures(span) if sieve.failed else {}
        if sieve.failed and not failures:
            return ()
        runs = await self._runs(span, sieve, failures.keys() if sieve.failed else None)
        if runs and not sieve.failed:
            failures = await self._failures(span)
        return _unpacked(runs, span.after, sieve, failures)

    async def content(self, span: Span) -> bytes:
        """A span's frames among other bytes, unchecked and in no order: the quickest way to see them all."""
        if span.rows is not None:
            return b"".join([row.record for row in span.rows])
        if span.segments > 16:
            # The rows are small, and fetching each would cost more than all the rest.
            sql = f"SELECT sum(size), {JOINED_RECORDS} {_IN_SPAN}"
            pieces = await self._search(sql, span.first, span.last)
            # An old SQLite stops joining at the first NUL.
            if all(isinstance(joined, bytes) and len(joined) == size for size, joined in pieces):
                return b"".join([joined for _, joined in pieces])
        rows = await self._search(f"SELECT position, checksum, record {_IN_SPAN}", span.first, span.last)
        return b"".join([self._reader.verified(*row) for row in rows])

    async def first_unhandled(self, sessions: frozenset[int] | None) -> int:
        """A position below which these sessions have handled everything, or NEVER."""
        recent = {
            session: record.unhandled_of(state)
            for segment in self._recent
            for (session, _), state in segment.states.items()
        }
        marks = [*recent.items(), *await self._search(_UNHANDLED)]
        covered = (mark for session, mark in marks if mark and (sessions is None or session in sessions))
        return min(covered, default=NEVER)

    async def _runs(self, span: Span, sieve: Sieve, only: Set[int] | None) -> list[_PlainRun]:
        records: Iterable[tuple[int, bytes]]
        if span.rows is None:
            sql, arguments = _rows_query(span, sieve)
            rows = await self._search(sql, *arguments)
            records = ((session, self._reader.verified(*stored)) for session, *stored in rows)
        else:
            records = ((row.session, row.record) for row in span.rows if _may_hold(row, sieve))
        runs: list[_PlainRun] = []
        by_bytes = bool(sieve.all_of or sieve.any_of)
        for session, data in records:
            if sieve.sessions is not None and session not in sieve.sessions:
                continue
            for run in record.runs(data):
                if self._slice.spent():
                    await self._slice.renew()
                if run.kind not in sieve.kinds or run.position + run.length <= span.after + 1:
                    continue
                if only is not None and only.isdisjoint(range(run.position, run.position + run.length)):
                    continue
                if sieve.since <= run.time < sieve.until and (not by_bytes or sieve.may_pass(run.body)):
                    runs.append((*run, session))
        runs.sort(key=itemgetter(0))
        return runs

    async def _failures(self, span: Span) -> dict[int, str]:
        rows = await self._search(_FAILED, span.after + 1, span.last) if span.rows is None else ()
        reasons: dict[int, str | None] = {position: record.unpack_text(reason) for position, reason in rows}
        reasons |= {at: why for at, (_, why) in self._failed.items() if span.after < at <= span.last}
        return {position: reason for position, reason in reasons.items() if reason is not None}

    async def _search(self, sql: str, *arguments: object) -> Sequence[Sequence[Any]]:
        return await self._reader.source.search(sql, *arguments)


def _unpacked(
    runs: list[_PlainRun], after: int, sieve: Sieve, failures: Mapping[int, str]
) -> Iterator[Found]:
    by_bytes = bool(sieve.all_of or sieve.any_of)
    for run in runs:
        for entry in Run._make(run[:-1]).entries(run[-1]):
            failure = failures.get(entry.position)
            if entry.position <= after or (sieve.failed and failure is None):
                continue
            if not by_bytes or sieve.may_pass(entry.frame):
                yield Found(entry, failure)


def _may_hold(row: Row, sieve: Sieve) -> bool:
    kinds_fit = sieve.kinds != {Kind.SENT} if row.period == RECEIVED else Kind.SENT in sieve.kinds
    return kinds_fit and sieve.may_pass(row.record)


def _rows_query(span: Span, sieve: Sieve) -> tuple[str, list[object]]:
    # "+ 0" keeps the planner from a session's index, which it would read whole for each span.
    tests = [f"SELECT session, position, checksum, record {_IN_SPAN}", "last > ?"]
    if sieve.sessions is not None and len(sieve.sessions) <= _MAX_LISTED:
        tests.append(f"session + 0 IN ({', '.join(map(str, sorted(sieve.sessions)))})")
    if Kind.SENT not in sieve.kinds:
        tests.append(f"period + 0 <= {RECEIVED}")
    elif sieve.kinds == {Kind.SENT}:
        tests.append(f"period + 0 > {RECEIVED}")
    tests += ["instr(record, ?) > 0"] * len(sieve.all_of)
    if sieve.any_of:
        tests.append(f"({' OR '.join(['instr(record, ?) > 0'] * len(sieve.any_of))})")
    sql = f"{' AND '.join(tests)} ORDER BY position"
    return sql, [span.first, span.last, span.after, *sieve.all_of, *sieve.any_of]
