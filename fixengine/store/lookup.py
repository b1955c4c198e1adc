"""Finds one sent message by its number, cheaply enough for each of a flood of rejects."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from fixengine.store import record
from fixengine.store.reader import Reader
from fixengine.store.record import Commit, Run
from fixengine.store.values import Sent

_PAGES = 8


class _Page(NamedTuple):
    previous: int
    """The period's highest stored MsgSeqNum before these."""
    messages: list[Sent]


class Lookup:
    def __init__(self, reader: Reader) -> None:
        self._reader = reader
        self._pages: dict[tuple[int, int], _Page] = {}
        """By session and period, the messages around the one last asked for. Rejects come in order."""

    async def first_sent(self, session: int, period: int, seq_num: int) -> Sent | None:
        """A period's first stored message from `seq_num` on."""
        page = self._pages.get((session, period))
        if page is None or not page.previous < seq_num <= page.messages[-1].message.seq_num:
            if not (runs := await self._runs(session, period, seq_num)):
                return None
            page = _Page(runs[0].previous, [sent for run in runs for sent in _messages_of(run)])
            self._pages.pop((session, period), None)
            self._pages[session, period] = page
            if len(self._pages) > _PAGES:
                del self._pages[next(iter(self._pages))]
        return page.messages[bisect_left(page.messages, seq_num, key=lambda sent: sent.message.seq_num)]

    async def _runs(self, session: int, period: int, seq_num: int) -> list[Run]:
        """Some that hold it. A recent message is found without a query."""
        later: list[Run] = []
        for run in _newest_first(await self._reader.recent(), session, period):
            if run.seq_num + run.length <= seq_num:
                return []
            later = [run]
            if run.previous < seq_num:
                return later
        return await self._reader.runs(session, period, seq_num, 1) or later


def _newest_first(commits: Sequence[Commit], session: int, period: int) -> Iterator[Run]:
    for _, _, parts in reversed(commits):
        for owner, number, _, _, sent, _ in reversed(parts):
            if owner == session and number == period:
                yield from record.runs(sent)


def _messages_of(run: Run) -> Iterator[Sent]:
    return (Sent(position, message) for position, message in enumerate(run.messages(), run.position))
