"""Reads sessions and their messages from the tables, and from the recent commits that those still lack.

Recent commits are always fetched first. Whatever is indexed in between is then seen twice, and never missed.
"""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, TypeAlias

from fixengine.store import record
from fixengine.store.medium import Source
from fixengine.store.record import BadRecord, Commit, Run
from fixengine.store.segment import Segment, session_checksum, state_checksum
from fixengine.store.values import MAX_SEQ_NUM, Period, StoredMessage, StoredSession
from fixengine.system.share import Slices

READ_SIZE = 256 * 1024
_MESSAGE_OVERHEAD = 32

Recent: TypeAlias = Callable[[], Awaitable[Sequence[Commit]]]

_SESSIONS = """
SELECT id, identity, profile, checksum, trimmed_in, trimmed_out FROM journal_sessions WHERE journal = $journal
"""
# With `indexed` from the same moment, to tell which recent commits are later than these rows.
_PERIODS = """
SELECT indexed, session, number, started, ended, checksum, state FROM journals
LEFT JOIN journal_periods ON journal = id AND state IS NOT NULL AND {} WHERE id = $journal
"""
_NEXT_ROWS = """
SELECT reach, size FROM journal_runs WHERE journal = $journal AND session = ? AND period = ? AND reach >= ?
ORDER BY reach LIMIT ?
"""
_ROWS = """
SELECT position, checksum, record FROM journal_runs
WHERE journal = $journal AND session = ? AND period = ? AND reach BETWEEN ? AND ? ORDER BY reach
"""
_MAX_ROWS = 1000


class Reader:
    def __init__(self, source: Source, recent: Recent, *, complete: bool = True) -> None:
        """Unless it is `complete`, a period may have lost its oldest messages."""
        self.source = source
        self.recent = recent
        self._complete = complete

    async def sessions(self, identity: str | None = None) -> list[StoredSession]:
        """All of them, or the one with this identity."""
        return await self._sessions(await self.recent(), identity)

    async def periods(self, identity: str | None = None) -> list[Period]:
        """One session's periods, oldest first; or else every session's current one."""
        commits = await self.recent()
        identities = {session.id: session.identity for session in await self._sessions(commits, identity)}
        only = None if identity is None else next(iter(identities), 0)
        if only is None:
            rows = await self.source.query(_PERIODS.format("ended IS NULL"))
        else:
            rows = await self.source.query(_PERIODS.format("session = ?"), only)
        found: dict[tuple[int, int], tuple[str, int | None, bytes]] = {}
        for _, session, number, started, ended, checksum, state in rows:
            if session is None:
                continue
            if not isinstance(state, bytes) or state_checksum(session, number, state) != checksum:
                raise self.source.damaged(f"period {number} of session {session} fails its checksum")
            found[session, number] = started, ended, state
        _overlay(found, Segment((commit for commit in commits if commit[0] > rows[0][0]), only))
        try:
            periods = [
                _period(session, identities[session], number, *found[session, number])
                for session, number in sorted(found)
                if session in identities
            ]
        except record.UNPARSABLE as error:
            raise self.source.damaged(f"the row of a period cannot be read: {error}") from None
        current = [period for period in periods if period.ended is None]
        if len(current) != len(identities):
            raise self.source.damaged("a session has no current period")
        return sorted(current, key=lambda period: period.identity) if identity is None else periods

    async def sent(
        self, session: int, period: int, last_stored: int, begin: int, end: int, slices: Slices | None = None
    ) -> list[StoredMessage]:
        """The first stored messages from `begin` to `end` inclusive, in order.

        Returns about READ_SIZE at most, and is empty only if the range holds nothing.
        """
        if begin > min(end, last_stored):
            return []
        commits = await self.recent()
        rows = await self._rows(session, period, begin, min(end - begin + 1, _MAX_ROWS))
        rows = rows or _recent_rows(commits, session, period, begin)
        if not rows and self._complete:
            raise self.source.damaged(f"it lacks message {last_stored} of session {session}")
        found: list[StoredMessage] = []
        size = 0
        for message in self._messages(_runs_in(rows), begin):
            if message.seq_num > end or size >= READ_SIZE:
                break
            found.append(message)
            size += len(message.data) + _MESSAGE_OVERHEAD
            if slices is not None and slices.due:
                await slices.rest()
        return found

    async def runs(self, session: int, period: int, reach: int, limit: int = _MAX_ROWS) -> list[Run]:
        """Those in about READ_SIZE of a session's indexed rows, from the first that reaches so far."""
        return list(_runs_in(await self._rows(session, period, reach, limit)))

    async def _rows(self, session: int, period: int, reach: int, limit: int) -> list[bytes]:
        through, total = None, 0
        for row in await self.source.query(_NEXT_ROWS, session, period, min(reach, MAX_SEQ_NUM), limit):
            through, total = row[0], total + row[1]
            if total >= READ_SIZE:
                break
        rows = [] if through is None else await self.source.query(_ROWS, session, period, reach, through)
        return [self.verified(*row) for row in rows]

    def verified(self, key: int, checksum: int, data: object) -> bytes:
        try:
            return record.verified(data, key, checksum)
        except BadRecord as error:
            raise self.source.damaged(str(error)) from None

    async def _sessions(self, commits: Sequence[Commit], identity: str | None) -> list[StoredSession]:
        introduced = Segment(_with_extras(commits)).sessions
        if identity is None:
            rows = await self.source.query(_SESSIONS)
        else:
            rows = await self.source.query(_SESSIONS + "AND identity = ?", identity)
        found = {row[0]: self._session(*row) for row in rows}
        for session, (known_as, profile) in introduced.items():
            if identity in (None, known_as):
                stored = found.get(session) or StoredSession(session, known_as, profile)
                found[session] = replace(stored, profile=profile)
        return sorted(found.values(), key=lambda session: session.identity)

    def _messages(self, runs: Iterable[Run], begin: int) -> Iterator[StoredMessage]:
        """A missing row must not pass for numbers that were skipped, which a replay would gap-fill."""
        reached = begin - 1
        for run in runs:
            if run.seq_num + run.length <= begin:
                continue
            if run.previous > reached and self._complete:
                raise self.source.damaged(f"it lacks the row that holds message {run.previous}")
            reached = run.seq_num + run.length - 1
            yield from (message for message in run.messages() if message.seq_num >= begin)

    def _session(
        self, session: int, identity: str, profile: Any, checksum: int, *trimmed: int
    ) -> StoredSession:
        if not isinstance(profile, bytes) or session_checksum(session, identity, profile) != checksum:
            raise self.source.damaged(f"the row of session {session} fails its checksum")
        return StoredSession(session, identity, record.unpack_profile(profile), *trimmed)


def _runs_in(rows: Iterable[bytes]) -> Iterator[Run]:
    return (run for row in rows for run in record.runs(row))


def _recent_rows(commits: Sequence[Commit], session: int, period: int, reach: int) -> list[bytes]:
    rows: list[bytes] = []
    size = 0
    for row in Segment(commits, session).rows():
        if row.period == period and row.reach >= reach:
            rows.append(row.record)
            if (size := size + len(row.record)) >= READ_SIZE:
                break
    return rows


def _with_extras(commits: Sequence[Commit]) -> list[Commit]:
    return [(0, 0, [part for _, _, parts in commits for part in parts if part[5]])]


def _overlay(found: dict[tuple[int, int], tuple[str, int | None, bytes]], recent: Segment) -> None:
    for (session, number), state in recent.states.items():
        if begun := recent.periods.get((session, number)):
            found[session, number] = begun[0].isoformat(), None, state
            if before := found.get((session, number - 1)):
                found[session, number - 1] = before[0], begun[1], before[2]
        elif stored := found.get((session, number)):
            found[session, number] = stored[0], stored[1], state


def _period(
    session: int, identity: str, number: int, started: str, ended: int | None, state: bytes
) -> Period:
    session_record, last_stored = record.unpack_state(state, datetime.fromisoformat(started))
    end = None if ended is None else datetime.fromtimestamp(ended / 1e9, UTC)
    return Period(session, identity, number, session_record, end, last_stored)
