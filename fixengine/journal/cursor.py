"""A reader's place in the journal. It outlives the connection, the store's owner and any failed read."""

from collections.abc import AsyncGenerator, Callable, Sequence
from contextlib import aclosing

from fixengine.journal.entry import Entry
from fixengine.journal.selection import Selection
from fixengine.store import VoidPosition
from fixengine.store.reader import Reader
from fixengine.store.record import Commit
from fixengine.store.scan import NEVER, START, Snapshot, TimeSlice

_RESTORED = "SELECT 1 FROM journal_voids WHERE journal = $journal AND first <= ? AND last >= ?"
_TRIMMED = """
SELECT id, trimmed_in, trimmed_out FROM journal_sessions
WHERE journal = $journal AND (trimmed_in > ? OR trimmed_out > ?)
"""


class Cursor:
    """Moves only past what has been yielded or passed over, so going on after an error repeats nothing."""

    def __init__(self, selection: Selection, after: int | None, *, follow: bool) -> None:
        self._selection = selection
        self._position = START if after is None else max(after, START)
        self._gapless = (follow or after is not None) and not selection.query.failed
        """Retention must not take entries from ahead of the cursor. It never takes failed ones."""
        self._began: int | None = START if after is not None else None
        """Retention may take entries below this unnoticed. START once the caller has a position."""
        self._known_trimmed: dict[tuple[int, str], int] = {}
        self._slice = TimeSlice()

    async def advance(
        self, reader: Reader, usable: Callable[[], bool], *, handled_only: bool = False
    ) -> AsyncGenerator[Entry]:
        """Everything that is committed by now, unless the reader ceases to be `usable` on the way."""
        snapshot = await Snapshot.take(reader)
        await self._selection.update(reader, snapshot)
        if self._began is None:
            self._began = snapshot.next_position
        await self._check_given_out(reader, snapshot)
        await self._check_not_trimmed(reader)
        stop = await snapshot.first_unhandled(self._selection.sieve.sessions) if handled_only else NEVER
        async with aclosing(snapshot.spans(self._position)) as spans:
            async for span in spans:
                found = await snapshot.entries(span, self._selection.sieve)
                # Checked after fetching, or rows could go between the two.
                await self._check_not_trimmed(reader)
                for each in found:
                    if self._slice.spent():
                        await self._slice.renew()
                    if each.entry.position < stop and (entry := self._selection.entry(each)):
                        self._began = START
                        yield entry
                self._position = max(self._position, min(span.last, stop - 1))
                if span.last >= stop or not usable():
                    return
        if self._position < snapshot.indexed:
            # The last segments went while we read.
            await self._check_not_trimmed(reader)

    async def advance_over(self, reader: Reader, commits: Sequence[Commit]) -> AsyncGenerator[Entry]:
        """The entries of the commits that directly follow those seen so far. It makes no query."""
        snapshot = await Snapshot.of_commits(reader, commits)
        await self._selection.update(reader, snapshot, tables=False)
        async for span in snapshot.spans(self._position):
            for each in await snapshot.entries(span, self._selection.sieve):
                if self._slice.spent():
                    await self._slice.renew()
                if entry := self._selection.entry(each):
                    self._began = START
                    yield entry
            self._position = span.last

    async def _check_given_out(self, reader: Reader, snapshot: Snapshot) -> None:
        position = self._position
        if position >= snapshot.next_position:
            raise VoidPosition(
                f"position {position} is beyond the journal's last, {snapshot.next_position - 1}: "
                "this is another store, or it has lost its latest commits"
            )
        if position > START and await reader.source.search(_RESTORED, position, position):
            raise VoidPosition(f"position {position} is void: the store was restored from an earlier backup")

    async def _check_not_trimmed(self, reader: Reader) -> None:
        if not self._gapless:
            return
        selection, position = self._selection, self._position
        for session, *marks in await reader.source.search(_TRIMMED, position, position):
            for direction, mark in zip(("in", "out"), marks, strict=True):
                if session not in selection.matchers or selection.query.direction not in (None, direction):
                    continue
                if mark in (0, self._known_trimmed.get((session, direction))) or mark <= position:
                    continue
                if mark >= (self._began or START):
                    raise VoidPosition(
                        f"retention has deleted entries of {selection.sessions[session].name!r} "
                        f"up to position {mark}, which this reader had not reached"
                    )
                self._known_trimmed[session, direction] = mark
