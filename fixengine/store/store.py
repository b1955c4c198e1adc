"""One engine's journal, as its owner uses it. Every method raises StoreError when the medium fails.

A commit is one append to the medium's tail, however many sessions it covers. The indexer moves commits into
the tables later, and until then readers find them in memory.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import count

from fixengine.store import history, record
from fixengine.store.errors import OwnershipLost, StoreError
from fixengine.store.heads import Heads
from fixengine.store.indexer import BACKLOG_LIMIT, Indexer, read_tail
from fixengine.store.lookup import Lookup
from fixengine.store.medium import Medium
from fixengine.store.packing import pack_commit
from fixengine.store.parts import Moved
from fixengine.store.reader import READ_SIZE, Reader
from fixengine.store.record import Commit
from fixengine.store.retention import Retention
from fixengine.store.scramble import unscrambled
from fixengine.store.segment import RECEIVED
from fixengine.store.values import (
    Batch,
    Kind,
    Period,
    Positions,
    Profile,
    Queued,
    Sent,
    SessionRecord,
    StoredEntry,
    StoredMessage,
)
from fixengine.system.logs import Log, Warnings
from fixengine.system.share import Slices
from fixengine.system.tasks import Tasks
from fixengine.system.waiting import Signal

_RETRY_PAUSE = 0.25
_IMPORT_SPAN = 2**36
_QUEUE_PAGE = 1000
_QUEUED = """
SELECT place, checksum, item FROM journal_queues
WHERE journal = $journal AND session = ? AND queue = ? AND place >= ? ORDER BY place LIMIT ?
"""
_RESTORED = "SELECT max(last) + 1 FROM journal_voids WHERE journal = $journal"
_KEY = "SELECT 1 FROM journal_keys WHERE journal = $journal AND session = ? AND key = ?"


class Store:
    _complete = True
    """Whether a period keeps all its messages."""
    _periods: dict[str, Period]
    """Each session's current period, as of the claim."""

    def __init__(
        self, medium: Medium, *, retention_days: float | None = None, max_journal_size: int | None = None
    ) -> None:
        self.positions = Positions()
        self.restored_from = 0
        """The first position after the latest restore, or 0. It is also the restore's time in µs."""
        self.committed = Signal()
        """Notified after each commit."""
        self.reader = Reader(medium, self._recent, complete=self._complete)
        self._medium = medium
        self._retention = Retention(medium, self.reader, retention_days, max_journal_size)
        self._warn = Warnings(Log())
        self._begin_term(0, 1, 0)

    @property
    def last_commit(self) -> int:
        """Its number. Commits are numbered without a hole."""
        return self._number

    async def open(self) -> None:
        """Create or check the store. An embedded one that another engine holds is refused."""
        await self._medium.open()

    async def claim(self) -> bool:
        """Try once to become the owner. Only the owner may go on to load, commit and read."""
        self._begin_term(0, 1, 0)
        if not await self._medium.claim():
            return False
        try:
            number, next_position, left_over = await read_tail(self._medium)
            await Indexer(self._medium, left_over).catch_up()
        except record.UNPARSABLE as error:
            raise self._medium.damaged(f"a commit in its tail cannot be read: {error}") from error
        periods = await self.reader.periods()
        last_session = max((period.session for period in periods), default=0)
        await self._check_listed(last_session)
        self.restored_from = (await self._medium.query(_RESTORED))[0][0] or 0
        self._begin_term(number, next_position, last_session)
        self._periods = {period.identity: period for period in periods}
        return True

    async def watch(self) -> None:
        """Do the owner's background work, and return when ownership is lost."""
        tasks = Tasks()
        tasks.spawn(self._keep_indexing(), "index")
        tasks.spawn(self._keep_trimming(), "retention")
        try:
            await self._medium.watch()
        finally:
            await tasks.cancel()

    async def close(self) -> None:
        """Release everything, ownership too. Safe to call twice, or after a failed open."""
        indexer = self._indexer
        self._begin_term(0, 1, 0)
        try:
            if not indexer.behind:
                await indexer.catch_up()
        except StoreError as error:
            self._warn("the latest commits stay in the tail until the next start", error=str(error))
        finally:
            await self._medium.close()

    def has(self, identity: str) -> bool:
        """Whether a session was ever loaded or created."""
        return identity in self._periods or self._heads.place(identity) is not None

    def as_claimed(self) -> Iterable[Period]:
        """Each session's current period, as it was when this engine became the owner."""
        return self._periods.values()

    async def load(self, identity: str, profile: Profile | None = None) -> SessionRecord:
        """A session's record, at 1 and 1 if it is new. Its next commit stores it, and its profile."""
        period = self._periods.get(identity)
        if self._heads.place(identity) is not None:
            # It may have moved on since the claim.
            period = next(reversed(await self.reader.periods(identity)), None)
        if profile is None:
            stored = await self.reader.sessions(identity)
            profile = stored[0].profile if stored else Profile()
        if period is not None:
            numbers = period.number, period.record.next_out, period.last_stored
            self._heads.resume(identity, profile, period.session, *numbers)
            return period.record
        await self._medium.check_new(identity)
        place, started = self._heads.place(identity), datetime.now(UTC)
        self._heads.begin(identity, profile, place[0] if place else next(self._ids), started)
        return SessionRecord(1, 1, started)

    async def create(self, identity: str, profile: Profile, batches: Iterable[Batch]) -> bool:
        """Add a session with a history, all or nothing. The first batch starts its period.

        Returns False, without touching `batches`, if the store has the session already.
        """
        if self.has(identity):
            return False
        await self._medium.check_new(identity)
        session, positions = next(self._ids), Positions()
        # Below all that an engine gives out: these came before the journal, and nobody is following them.
        positions.next = -session * _IMPORT_SPAN
        await self._medium.write(history.statements(session, profile, batches, positions))
        [self._periods[identity]] = (await self.reader.periods(identity))[-1:]
        return True

    def commit(self, batches: Sequence[Batch]) -> Awaitable[None] | None:
        """Store all of the batches or none, in order; a session may have several.

        Returns None if that is done already, which spares a turn of the loop. One commit runs at a time.
        After a failure the next call has the same batches, and they are stored once.
        """
        if self._indexer.behind or self._medium.tail_full:
            return self._commit_after_indexing(batches)
        return self._append(batches)

    async def read(
        self, identity: str, begin: int, end: int, slices: Slices | None = None
    ) -> list[StoredMessage]:
        """The first stored messages of the current period from `begin` to `end` inclusive, in order.

        Returns about 256 KiB at most, and is empty only if the range holds nothing.
        """
        return await self.reader.sent(*self._place(identity), begin, end, slices)

    def period_of(self, identity: str) -> int:
        """The number of a session's current period, as committed."""
        return self._place(identity)[1]

    async def first_sent(self, identity: str, period: int, seq_num: int) -> Sent | None:
        """The first committed message of any period from `seq_num` on."""
        return await self._lookup.first_sent(self._place(identity)[0], period, seq_num)

    async def read_unhandled(self, identity: str, position: int) -> list[StoredEntry]:
        """A session's received entries from `position` on."""
        session = self._place(identity)[0]
        await self._indexer.catch_up()
        found: list[StoredEntry] = []
        while runs := await self.reader.runs(session, RECEIVED, position):
            entries = (entry for run in runs if run.kind == Kind.RECEIVED for entry in run.entries(session))
            found += [entry for entry in entries if entry.position >= position]
            position = runs[-1].position + runs[-1].length
        return found

    async def read_queue(
        self, identity: str, queue: int, place: int, limit: int, slices: Slices | None = None
    ) -> list[tuple[int, Queued]]:
        """Up to `limit` of a queue's committed items from `place` on, each with its place."""
        session = self._place(identity)[0]
        await self._indexer.catch_up()
        found = []
        size = 0
        for row in await self._medium.query(_QUEUED, session, queue, place, limit):
            item = record.unpack_queued(self.reader.verified(*row))
            found.append((row[0], item._replace(frame=unscrambled(item.frame))))
            if (size := size + len(row[2])) >= READ_SIZE:
                break
            if slices is not None and slices.due:
                await slices.rest()
        return found

    async def queue_pages(
        self, identity: str, queue: int, place: int
    ) -> AsyncIterator[list[tuple[int, Queued]]]:
        """All of a queue's committed items from `place` on, one `read_queue` at a time."""
        while page := await self.read_queue(identity, queue, place, _QUEUE_PAGE):
            yield page
            place = page[-1][0] + 1

    async def has_key(self, identity: str, key: str) -> bool:
        """Whether a committed post has this key."""
        recent = self._recent_keys.get((identity, key))
        if recent is not None:
            return recent[1]
        return bool(await self._medium.query(_KEY, self._place(identity)[0], record.pack_text(key)))

    def _begin_term(self, number: int, next_position: int, last_session: int) -> None:
        self.positions.next = next_position
        self._number = number
        self._indexer = Indexer(self._medium, [])
        self._heads = Heads()
        self._lookup = Lookup(self.reader)
        self._ids = count(last_session + 1)
        self._periods = {}
        self._recent_keys: dict[tuple[str, str], tuple[int, bool]] = {}
        """Those that the tables may lack: the commit that last changed each, and whether it is taken."""

    async def _check_listed(self, last_session: int) -> None:
        """A session whose row is lost must not start again at 1."""
        orphans = """
        SELECT 1 FROM journal_periods WHERE journal = $journal AND ended IS NULL
        AND session NOT IN (SELECT id FROM journal_sessions WHERE journal = $journal) LIMIT 1
        """
        if await self._medium.query(orphans):
            raise self._medium.damaged("it holds the numbers of a session that it does not list")
        [(highest,)] = await self._medium.query(
            "SELECT max(session) FROM journal_runs WHERE journal = $journal"
        )
        if highest is not None and highest > last_session:
            raise self._medium.damaged("it holds the messages of a session that it does not list")

    async def _recent(self) -> Sequence[Commit]:
        return self._indexer.recent[:]

    def _place(self, identity: str) -> tuple[int, int, int]:
        if (place := self._heads.place(identity)) is None:
            raise StoreError(f"{identity} was not loaded from the store")
        return place

    def _append(self, batches: Sequence[Batch]) -> Awaitable[None] | None:
        parts, moved = self._heads.pack(batches)
        commit = self._number + 1, self.positions.next, parts
        data = pack_commit(*commit)
        if (pending := self._medium.append(commit[0], data)) is not None:
            return self._confirm_later(pending, batches, commit, moved, len(data))
        self._confirm(batches, commit, moved, len(data))
        return None

    async def _commit_after_indexing(self, batches: Sequence[Batch]) -> None:
        await self._indexer.catch_up()
        # Commits that outrun the indexer would outrun retention too. Its own task reports its failures.
        with suppress(StoreError):
            await self._retention.enforce_size(at_most=2 * BACKLOG_LIMIT)
        if (pending := self._append(batches)) is not None:
            await pending

    async def _confirm_later(
        self, pending: Awaitable[None], batches: Sequence[Batch], commit: Commit, moved: Moved, size: int
    ) -> None:
        await pending
        self._confirm(batches, commit, moved, size)

    def _confirm(self, batches: Sequence[Batch], commit: Commit, moved: Moved, size: int) -> None:
        self._number = number = commit[0]
        self._heads.confirm(moved)
        self._indexer.add(commit, size)
        for batch in batches:
            if batch.changes is not None:
                for key, time in batch.changes.keys.items():
                    self._recent_keys[batch.identity, key] = number, time is not None
        if self.committed.waiters:
            self.committed.notify()

    async def _keep_indexing(self) -> None:
        while True:
            await self._indexer.due()
            try:
                through = self._number
                await self._indexer.catch_up()
                self._recent_keys = {key: it for key, it in self._recent_keys.items() if it[0] > through}
                await self._trim_to_size()
            except OwnershipLost:
                return
            except StoreError as error:
                self._warn("cannot index the journal", error=str(error))
                await asyncio.sleep(_RETRY_PAUSE)

    async def _trim_to_size(self) -> None:
        await self._retention.enforce_size()

    async def _keep_trimming(self) -> None:
        while True:
            try:
                await self._retention.enforce_age()
                await self._retention.enforce_size()
            except OwnershipLost:
                return
            except StoreError as error:
                self._warn("cannot trim the journal", error=str(error))
            await asyncio.sleep(self._retention.interval)
